"""Filters and grids for stacks of planes, which have the axes ``(plane, y, x)``."""

import math

import numpy as np
from scipy import ndimage

from napari_scs.core.blocks import Array, Floats, Mask
from napari_scs.core.pyramid import double, halve
from napari_scs.inpainting.first_fill import smooth_fill
from napari_scs.inpainting.texture.kernels import PATCH, STRIDE

# The frame lets a pixel at the image's edge lie under as many patches as any other.
FRAME = PATCH - STRIDE
# From this width on, a blur loses nothing by being done at half size.
_HALVED_BLUR = 3


def blur(planes: Floats, sigma: float) -> Floats:
    """Blur by a Gaussian, at a cost that does not grow with its width."""
    if sigma < _HALVED_BLUR:
        return ndimage.gaussian_filter(planes, sigma, truncate=3, axes=(1, 2))
    # Halving and doubling add a variance of 3/4 each.
    coarse = blur(halve(np.ascontiguousarray(planes), 0, 0), math.sqrt(sigma**2 - 1.5) / 2)
    return double(coarse, 0, 0, *planes.shape[1:])


def spread(planes: Floats, given: Mask) -> Floats:
    """Continue the values at some pixels smoothly over all others."""
    return smooth_fill(planes[np.newaxis], ~given)[0]


def pooled(planes: Array) -> Floats:
    """Return the mean of each 2 x 2 pixels. Unlike `halve`, it keeps a hole's values inside it."""
    odd = [(0, 0)] * (planes.ndim - 2) + [(0, side % 2) for side in planes.shape[-2:]]
    even = np.pad(planes.astype(np.float32, copy=False), odd, "edge")
    rows = even[..., ::2, :] + even[..., 1::2, :]
    return (rows[..., ::2] + rows[..., 1::2]) / 4


def framed(planes: Array) -> Array:
    """Pad to a whole grid of nodes: masks with false, and values with the nearest."""
    widths = [(0, 0)] * (planes.ndim - 2)
    widths += [(FRAME, FRAME + -side % STRIDE) for side in planes.shape[-2:]]
    return np.pad(planes, widths) if planes.dtype == bool else np.pad(planes, widths, "edge")


def patch_sums(plane: Array) -> Array:
    """Return the sum over each patch that fits in a plane, by its corner."""
    sums = np.pad(plane, (1, 0)).cumsum(0, dtype=float).cumsum(1)
    rows = sums[PATCH:] - sums[:-PATCH]
    return rows[:, PATCH:] - rows[:, :-PATCH]


def window(sigma: float) -> Floats:
    """Return Gaussian weights for the pixels of a patch."""
    line = np.exp(-0.5 * ((np.arange(PATCH) - (PATCH - 1) / 2) / sigma) ** 2)
    return np.outer(line, line).astype(np.float32)
