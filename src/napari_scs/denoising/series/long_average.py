"""Denoising the means of groups of planes, as a shorter and far less noisy series."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from napari_scs.core.blocks import Array, Floats, Position, Region, crop
from napari_scs.core.transforms import across
from napari_scs.denoising.channel import ChannelDenoiser, widest_halo
from napari_scs.denoising.depth import WINDOW, Windows
from napari_scs.denoising.series.texture import TEXTURE_REACH, LostTexture
from napari_scs.denoising.series.tile import Tile
from napari_scs.noise.stabiliser import Stabiliser, to_colours, to_components
from napari_scs.series.gaps import with_gaps_filled
from napari_scs.series.scales import Placed
from napari_scs.tiling.axes import grown, within

# A series that is not much longer than a window makes one group.
_LEAST_PLANES = 12
_LEAST_GROUP, _STEP = 6, 4
# The cascade for single planes does better on a window's mean, most of all under a fixed pattern.
_SINGLE_SHARE = np.float32(0.7)


def group_count(planes: int) -> int:
    """Return how many groups a series has: of a window's length, or as many as fill one window."""
    if planes < _LEAST_PLANES:
        return 1
    return max(round(planes / WINDOW), min(planes // _LEAST_GROUP, WINDOW))


@dataclass(frozen=True)
class Averages:
    """The denoised means of the groups around some planes, as blocks of components."""

    groups: Floats
    # Where each plane lies: the index of a group, with a fraction of the way to the next.
    places: Array
    # By group: the texture that was lost along with a fixed pattern, if there is one.
    texture: Floats

    def scenes(self) -> Iterator[Floats]:
        """Yield for each plane the colours of the mean of the four groups around it."""
        for place in self.places:
            before = min(int(place), len(self.groups) - 2)
            yield to_colours(self.groups[max(before - 1, 0) : before + 3].mean(axis=0)[None])[0]

    def less_texture(self, planes: Floats) -> Floats:
        if not self.texture.size:
            return planes
        shares = np.maximum(1 - abs(self.places[:, None] - np.arange(len(self.groups))), 0)
        return planes - across(shares, self.texture)


@dataclass(frozen=True, eq=False)
class LongAverage:
    # For one window of the groups' means, by the length of the series. Any other series of several
    # groups takes that of the longest.
    denoisers: Mapping[int, ChannelDenoiser]
    # For the mean of a window, by the number of planes in it.
    singles: Mapping[int, ChannelDenoiser]
    # Gives the units of the result.
    scaling: Stabiliser
    # With it, the result has twice the components: last comes the texture that the first lost.
    texture: LostTexture | None = None

    @property
    def reach(self) -> int:
        halo = widest_halo([*self.denoisers.values(), *self.singles.values()])
        return max(halo[1:]) + TEXTURE_REACH * bool(self.texture)

    def __call__(self, tile: Tile) -> Averages | None:
        """Return ``None`` for a short part of a series that has cuts."""
        planes, keep = tile.planes, tile.keep
        count = group_count(planes.length)
        if count == 1 and planes.length not in self.denoisers:
            return None
        denoiser = self.denoisers.get(planes.length) or self.denoisers[max(self.denoisers)]
        single = self.singles.get(min(planes.length, WINDOW**2))
        edges = np.arange(count + 1) * planes.length // count
        kept = np.arange(keep[0].start, keep[0].stop)
        places = np.interp(kept + 0.5, (edges[1:] + edges[:-1]) / 2, np.arange(count))
        windows = Windows(count, _STEP)

        def denoised(start: int) -> Floats:
            groups = pairwise(edges[start : start + windows.size + 1].tolist())
            means = with_gaps_filled(np.stack([planes.mean(*group) for group in groups]))
            tile.make_room()
            return self._denoised(denoiser, single, means, (start, *tile.corner), keep)

        def run(start: int, part: slice) -> Floats:
            return tile.shared((self, start), lambda: denoised(start))[part]

        # The two groups that a plane lies between, and one more on either side.
        first, last = (min(int(place), count - 2) for place in places[[0, -1]])
        first, end = max(first - 1, 0), min(last + 3, count)
        groups, texture = np.split(
            windows.blend(first, end, run), [len(self.scaling.transforms)], 1
        )
        return Averages(groups, places - first, texture)

    def _denoised(
        self,
        denoiser: ChannelDenoiser,
        single: ChannelDenoiser | None,
        means: Array,
        origin: Position,
        keep: Region,
    ) -> Floats:
        keep, margin = (slice(0, len(means)), *keep[1:]), TEXTURE_REACH * bool(self.texture)
        wide = grown(keep, (0, margin, margin), (len(means), *means.shape[2:]))
        mean = means.mean(axis=0, keepdims=True)
        noisy = self.scaling.stabilise(crop(means, wide)) if self.texture else means[:0]
        block = denoiser.across_gaps(means, origin, wide, overwrite=True)
        if single is not None:
            mean = single.across_gaps(mean, (0, *origin[1:]), (slice(0, 1), *wide[1:]))
            block += _SINGLE_SHARE * (mean - block.mean(axis=0))
        denoised = to_components(self.scaling.stabilise(block))
        if self.texture is None:
            return denoised
        removed = np.nan_to_num(to_components(noisy) - denoised)
        corner = origin[1] + wide[1].start, origin[2] + wide[2].start
        lost = self.texture(Placed(denoised.mean(axis=0), *corner), removed.mean(axis=0))
        return crop(
            np.concatenate([denoised, np.broadcast_to(lost, denoised.shape)], axis=1),
            within(keep, wide),
        ).copy()
