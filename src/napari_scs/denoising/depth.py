"""Using neighbouring planes: overlapping windows along depth, each denoised as a whole."""

from dataclasses import dataclass

import numpy as np

from napari_scs.core.blocks import Denoiser, Floats, Position, Region, crop
from napari_scs.core.transforms import across, dct_matrix

WINDOW = 8


@dataclass(frozen=True, eq=False)
class AcrossDepth:
    """Runs a denoiser of single planes on the DCT of a window's planes."""

    inner: Denoiser

    @property
    def halo(self) -> Position:
        return self.inner.halo

    def __call__(self, block: Floats, origin: Position, keep: Region, /) -> Floats:
        transform = dct_matrix(len(block))
        spectrum = self.inner(across(transform, block), origin, (slice(0, len(block)), *keep[1:]))
        return across(transform.T, spectrum)[keep[0]]


@dataclass(frozen=True, eq=False)
class DepthWindows:
    inner: Denoiser
    # The image's length along depth, and how far apart the windows start.
    length: int
    step: int

    @property
    def halo(self) -> Position:
        return WINDOW - 1, *self.inner.halo[1:]

    def __call__(self, block: Floats, origin: Position, keep: Region, /) -> Floats:
        size = min(WINDOW, self.length)
        last = self.length - size
        first_kept, end_kept = origin[0] + keep[0].start, origin[0] + keep[0].stop
        # Planes in the middle of a window have more neighbours, and count for more.
        taper = np.sin(np.pi * (np.arange(size, dtype=np.float32) + 0.5) / size)
        total = np.zeros_like(crop(block, keep))
        weights = np.zeros(len(total), np.float32)
        for start in range(max(first_kept - size + 1, 0), min(end_kept, last + 1)):
            if start % self.step and start != last:
                continue
            low, high = max(start, first_kept), min(start + size, end_kept)
            inside, target = (
                slice(low - start, high - start),
                slice(low - first_kept, high - first_kept),
            )
            window = block[start - origin[0] :][:size]
            result = self.inner(window, (start, *origin[1:]), (inside, *keep[1:]))
            total[target] += taper[inside, None, None, None] * result
            weights[target] += taper[inside]
        return total / weights[:, None, None, None]
