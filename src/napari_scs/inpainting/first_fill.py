"""Smooth fills for the iterations to start from."""

import numpy as np
from scipy import ndimage

from napari_scs.core.blocks import Floats, Mask
from napari_scs.core.pyramid import double, halve

# The weight of the coarser level's fill, where a pixel's known neighbours weigh up to 1.
_COARSE_WEIGHT = 0.03


def smooth_fill(block: Floats, missing: Mask) -> Floats:
    """Fill each plane by normalised convolution, at ever coarser scales. An empty one gives 0."""
    known = (
        (~np.broadcast_to(missing, block.shape)).astype(np.float32).reshape(-1, *block.shape[-2:])
    )
    sums = np.where(missing, np.float32(0), block).reshape(known.shape)
    return np.where(missing, _from_coarser(sums, known).reshape(block.shape), block)


def _from_coarser(sums: Floats, weights: Floats) -> Floats:
    shape = sums.shape[1:]
    sums, weights = halve(sums, 0, 0), halve(weights, 0, 0)
    if sums.shape[1:] == (1, 1):
        coarse = sums / np.maximum(weights, 1e-30)
    else:
        coarse = (sums + _COARSE_WEIGHT * _from_coarser(sums, weights)) / (weights + _COARSE_WEIGHT)
    return double(coarse, 0, 0, *shape)


def deeper_than(missing: Mask, pixels: int) -> Mask:
    """Return the missing pixels that have no known one of their plane within a distance."""
    return ndimage.minimum_filter(missing, 2 * pixels + 1, axes=(-2, -1))


def across_planes(block: Floats, missing: Mask) -> tuple[Floats, Mask]:
    """Interpolate between the nearest known planes, and tell where there was one."""
    planes = np.arange(len(block)).reshape(-1, 1, 1, 1)
    count = len(block)
    before = np.maximum.accumulate(np.where(missing, -count, planes))
    after = np.minimum.accumulate(np.where(missing, 2 * count, planes)[::-1])[::-1]
    reached = (before >= 0) | (after < count)
    before, after = np.where(before < 0, after, before), np.where(after >= count, before, after)
    low, high = (np.take_along_axis(block, ends.clip(0, count - 1), 0) for ends in (before, after))
    share = ((planes - before) / np.maximum(after - before, 1)).astype(np.float32)
    return low + share * (high - low), reached
