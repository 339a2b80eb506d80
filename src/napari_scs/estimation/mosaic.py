"""Recognising a colour camera's raw Bayer mosaic."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from napari_scs.core.blocks import Array

_CELL, _BIN, _MOST_SIDE = 6, 4, 256
# The pattern of a mosaic is the same from cell to cell, and that of noise or of an edge is not.
_COHERENCE = 0.3
# In standard errors, so that a few cells cannot agree by chance.
_SIGNIFICANCE = 7
# Colour filters scale the scene, so its contrast differs between the four places by this factor.
# A sensor's pattern, or what demosaicing leaves, only adds an offset.
_LEAST_GAIN = 1.1
# In a field with no contrast, the places' means must differ by this many of their deviations.
_LEAST_OFFSET = 2


def is_mosaic(sample: Sequence[Array], given: bool | None = None) -> bool:
    """Tell whether grey blocks alternate from pixel to pixel along both axes, if not ``given``."""
    if given and sample[0].shape[1] != 1:
        raise ValueError("mosaic=True needs a grey image, but this one is RGB.")
    if given is not None:
        return bool(given)
    planes = [_middle(block[0, 0]) for block in sample if min(block.shape[2:]) > 3 * _CELL]
    if sample[0].shape[1] != 1 or not planes:
        return False
    alternates = partial(_alternates, planes)
    # Along one axis alone, it is a sensor's odd and even lines.
    if not (alternates((0, 1)) or (alternates((0,)) and alternates((1,)))):
        return False
    return 2 * sum(map(_is_filtered, planes)) >= len(planes)


def colour_planes(sample: Sequence[Array]) -> list[Array]:
    """Return a block for each of the four places in the pattern, of each block."""
    return [block[..., y::2, x::2] for block in sample for y, x in np.ndindex(2, 2)]


def _middle(plane: Array) -> Array:
    top, left = (max(side - _MOST_SIDE, 0) // 2 for side in plane.shape)
    return plane[top : top + _MOST_SIDE, left : left + _MOST_SIDE].astype(float)


def _is_filtered(plane: Array) -> bool:
    places = [values[np.isfinite(values)] for values in colour_planes([plane])]
    if not all(map(len, places)):
        return False
    means, deviations = np.transpose([(values.mean(), values.std()) for values in places])
    contrasts = list(map(_contrast, colour_planes([plane])))
    is_scaled = max(contrasts) > _LEAST_GAIN * min(contrasts)
    return bool(is_scaled or np.ptp(means) > _LEAST_OFFSET * deviations.max())


def _contrast(plane: Array) -> float:
    """Return the deviation of local means: demosaicing leaves each place a noise of its own."""
    rows, columns = (side // _BIN for side in plane.shape)
    bins = plane[: rows * _BIN, : columns * _BIN].reshape(rows, _BIN, columns, _BIN)
    known = np.isfinite(bins)
    counts = known.sum(axis=(1, 3))
    means = bins.sum(axis=(1, 3), where=known)[counts > 0] / counts[counts > 0]
    return float(means.std()) if len(means) else 0.0


def _alternates(planes: list[Array], axes: tuple[int, ...]) -> bool:
    cells = [_alternation(plane, axes) for plane in planes]
    energy = np.mean(np.concatenate([(grid**2).ravel() for grid in cells]))
    for turned in (cells, [grid.T for grid in cells]):
        products = np.concatenate([(grid[1:] * grid[:-1]).ravel() for grid in turned])
        if products.mean() <= _COHERENCE * energy:
            return False
        if products.sum() <= _SIGNIFICANCE * np.sqrt(products @ products):
            return False
    return True


def _alternation(plane: Array, axes: tuple[int, ...]) -> Array:
    """Return the amplitude, in each cell, of the pattern that flips sign along the axes."""
    for axis in axes:
        # The second difference is blind to slopes.
        plane = np.diff(plane, 2, axis)
        plane.swapaxes(0, axis)[1::2] *= -1
    rows, columns = (side // _CELL for side in plane.shape)
    cells = plane[: rows * _CELL, : columns * _CELL].reshape(rows, _CELL, -1).sum(axis=1)
    return np.nan_to_num(cells.reshape(rows, columns, _CELL).sum(axis=2)) / (
        _CELL**2 * 4 ** len(axes)
    )
