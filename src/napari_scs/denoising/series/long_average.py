"""Denoising the means of groups of planes, as a shorter and far less noisy series."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from napari_scs.core.blocks import Array, Floats, Position, Region
from napari_scs.core.statistics import finite_mean
from napari_scs.denoising.channel import ChannelDenoiser
from napari_scs.denoising.depth import WINDOW, Windows
from napari_scs.denoising.planes import Planes
from napari_scs.noise.stabiliser import Stabiliser, to_components
from napari_scs.tiling.cache import ArrayCache

# A series that is not much longer than a window makes one group.
_LEAST_PLANES = 12
_LEAST_GROUP, _STEP = 6, 4


def group_count(planes: int) -> int:
    """Return how many groups a series has: of a window's length, or as many as fill one window."""
    if planes < _LEAST_PLANES:
        return 1
    return max(round(planes / WINDOW), min(planes // _LEAST_GROUP, WINDOW))


@dataclass(frozen=True, eq=False)
class LongAverage:
    # For one window of the groups' means.
    plan: ChannelDenoiser
    # The image's length in depth.
    length: int
    # Gives the units of the result.
    scaling: Stabiliser
    # A window serves several tiles along depth.
    cache: ArrayCache

    @property
    def is_one_mean(self) -> bool:
        return group_count(self.length) == 1

    def __call__(self, planes: Planes, origin: Position, keep: Region) -> tuple[Floats, Array]:
        """Return the components of the groups around the kept planes, and where those planes lie.

        A place is the index of a group, with a fraction of the way to the next.
        """
        count = group_count(self.length)
        edges = np.arange(count + 1) * self.length // count
        kept = origin[0] + np.arange(keep[0].start, keep[0].stop)
        places = np.interp(kept + 0.5, (edges[1:] + edges[:-1]) / 2, np.arange(count))
        windows = Windows(count, _STEP)

        def denoised(start: int) -> Floats:
            groups = pairwise(edges[start : start + windows.size + 1])
            means = np.stack([finite_mean(planes.read(*group)) for group in groups])
            block = self.plan(means, (start, *origin[1:]), (slice(0, len(means)), *keep[1:]))
            return to_components(self.scaling.stabilise(block))

        def run(start: int, part: slice) -> Floats:
            key = planes.key, start, *((own.start, own.stop) for own in keep[1:])
            return self.cache.compute_once(key, lambda: denoised(start))[part]

        if self.is_one_mean:
            return run(0, slice(None)), places
        # The two groups that a plane lies between, and one more on either side.
        first, last = (min(int(place), count - 2) for place in places[[0, -1]])
        first, end = max(first - 1, 0), min(last + 3, count)
        return windows.blend(first, end, run), places - first
