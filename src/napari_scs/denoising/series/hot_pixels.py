"""Replacing the pixels that a sensor has wrong in every plane."""

from dataclasses import dataclass

import numpy as np

from napari_scs.core.blocks import Array, Mask, working_dtype
from napari_scs.denoising.planes import Planes
from napari_scs.noise.channel import ChannelNoise
from napari_scs.noise.hot_pixels import STRETCHES, lasting_outliers
from napari_scs.tiling.cache import ArrayCache

_STRETCH = 8


@dataclass(frozen=True, eq=False)
class HotPixels:
    noise: ChannelNoise
    cache: ArrayCache

    def __call__(self, planes: Planes) -> Mask:
        """Return the axes (colour, y, x), from stretches that are spread over the whole series."""

        def find() -> Mask:
            size = min(_STRETCH, max(planes.length // STRETCHES, 1))
            starts = np.unique(np.linspace(0, planes.length - size, STRETCHES).astype(int))
            return lasting_outliers((planes.read(at, at + size) for at in starts), self.noise)

        return self.cache.compute_once(("hot", planes.key), find)


def mended(block: Array, hot: Mask) -> Array:
    """Return a copy of a block, with hot pixels at the mean of their sound neighbours."""
    block = block.astype(working_dtype(block.dtype))
    colour, y, x = (at[:, None] for at in np.nonzero(hot))
    down, right = np.indices((3, 3)).reshape(2, -1) - 1
    near = colour, (y + down).clip(0, hot.shape[1] - 1), (x + right).clip(0, hot.shape[2] - 1)
    values = block[:, *near]
    sound = np.isfinite(values) & ~hot[near]
    means = values.sum(axis=-1, where=sound) / np.maximum(sound.sum(axis=-1), 1)
    block[:, hot] = np.where(sound.any(axis=-1) & np.isfinite(block[:, hot]), means, block[:, hot])
    return block
