"""Using neighbouring planes: overlapping windows along depth, each denoised as a whole."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from napari_scs.core.blocks import Array, Denoiser, Floats, Position, Region
from napari_scs.core.transforms import across, dct_matrix
from napari_scs.parallel.threads import parallel_map

WINDOW = 8


@dataclass(frozen=True, eq=False)
class AcrossDepth:
    """Runs a denoiser of single planes on the DCT of a window's planes."""

    inner: Denoiser
    # Of the noise in each plane of the DCT. They differ from 1 if planes share their noise.
    deviations: Array

    @property
    def halo(self) -> Position:
        return self.inner.halo

    def __call__(self, block: Floats, origin: Position, keep: Region, /) -> Floats:
        # A window at a cut may have fewer planes than the deviations are for.
        frequencies = np.arange(len(block)) * len(self.deviations) // len(block)
        transform, deviations = dct_matrix(len(block)), self.deviations[frequencies, None]
        everything = slice(0, len(block)), *keep[1:]
        spectrum = self.inner(across(transform / deviations, block), origin, everything)
        return across((transform * deviations).T, spectrum)[keep[0]]


@dataclass(frozen=True)
class Windows:
    """Windows of `WINDOW` planes, on a grid that is anchored to the image."""

    # The image's length along depth, and how far apart the windows start.
    length: int
    step: int

    @classmethod
    def evenly(cls, length: int, longest_step: int) -> "Windows":
        """Return no more windows than the longest step gives, with their overlaps about equal."""
        last = max(length - WINDOW, 1)
        return cls(length, math.ceil(last / math.ceil(last / longest_step)))

    @property
    def size(self) -> int:
        return min(WINDOW, self.length)

    def blend(self, first: int, end: int, run: Callable[[int, slice], Array]) -> Array:
        """Return planes ``first:end``. ``run(start, part)`` gives a part of one window's planes."""
        size, last = self.size, self.length - self.size
        # Planes in the middle of a window have more neighbours, and count for more.
        taper = np.sin(np.pi * (np.arange(size) + 0.5) / size)
        candidates = range(max(first - size + 1, 0), min(end, last + 1))
        starts = [start for start in candidates if not start % self.step or start == last]
        # In double precision, or shares that miss 1 by a rounding would scale an image's offset.
        weights = np.zeros(end - first + 2 * size)
        for start in starts:
            weights[start - first + size :][:size] += taper
        total = None
        for start in starts:
            low, high = max(start, first), min(start + size, end)
            planes = run(start, slice(low - start, high - start))
            if total is None:
                total = np.zeros((end - first, *planes.shape[1:]), planes.dtype)
            for at, plane in enumerate(planes, low):
                total[at - first] += float(taper[at - start] / weights[at - first + size]) * plane
        assert total is not None
        return total


@dataclass(frozen=True, eq=False)
class DepthWindows:
    inner: Denoiser
    windows: Windows

    @property
    def halo(self) -> Position:
        return WINDOW - 1, *self.inner.halo[1:]

    def __call__(self, block: Floats, origin: Position, keep: Region, /) -> Floats:
        def run(start: int, part: slice) -> Floats:
            window = block[start - origin[0] :][: self.windows.size]
            return self.inner(window, (start, *origin[1:]), (part, *keep[1:]))

        return self.windows.blend(origin[0] + keep[0].start, origin[0] + keep[0].stop, run)


@dataclass(frozen=True, eq=False)
class EachPlane:
    """Runs a denoiser on each kept plane by itself."""

    inner: Denoiser

    @property
    def halo(self) -> Position:
        return self.inner.halo

    def __call__(self, block: Floats, origin: Position, keep: Region, /) -> Floats:
        corner, region = (0, *origin[1:]), (slice(0, 1), *keep[1:])
        planes = list(block[keep[0], None])
        return np.concatenate(parallel_map(lambda one: self.inner(one, corner, region), planes))
