"""Keeping a regular pattern out of denoising. Under a strong one, much of the noise would stay."""

from dataclasses import dataclass

import numpy as np

from napari_scs.core.blocks import Array, Position, Region, crop
from napari_scs.denoising.channel import BlockDenoiser, Planes, widened

# In pixels: a wave's amplitude and phase may change over this distance.
_COHERENCE = 6


def without_waves(block: Array, waves: Array) -> Array:
    """Subtract each wave (y, x), at the amplitude and phase that it has around each pixel."""
    from scipy import ndimage

    known = np.isfinite(block)

    def smoothed(planes: Array) -> Array:
        return ndimage.gaussian_filter(planes, _COHERENCE, axes=(2, 3), mode="constant", truncate=3)

    weights = np.maximum(smoothed(known.astype(float)), 1e-6)
    y, x = np.indices(block.shape[2:])
    rest = np.where(known, block, 0).astype(float)
    ground = smoothed(rest) / weights
    for down, along in waves:
        wave = np.exp(2j * np.pi * (down * y + along * x))
        rest -= 2 * (wave * smoothed((rest - ground) * known * wave.conj())).real / weights
    return np.where(known, rest, np.nan)


@dataclass(frozen=True, eq=False)
class WaveDenoiser:
    inner: BlockDenoiser
    waves: Array

    @property
    def halo(self) -> Position:
        return widened(self.inner.halo, 3 * _COHERENCE * (1 + len(self.waves)))

    def __call__(self, block: Array, origin: Position, keep: Region, planes: Planes, /) -> Array:
        rest = without_waves(block, self.waves)
        return self.inner(rest, origin, keep, planes) + crop(block, keep) - crop(rest, keep)
