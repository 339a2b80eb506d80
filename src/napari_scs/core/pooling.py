"""Means over a wide window of patches, which tell a pass what kind of scene it is in.

A faint peak is likely real among many spots, and likely noise in an empty field. The 3 x 3 patches
around it cannot tell the two apart.
"""

import numpy as np

from napari_scs.core.blocks import Floats

# In steps of the patch grid.
POOL_RADIUS = 6
# A unit that answers to spots is silent in most patches, so its mean needs a gain.
_GAIN = np.float32(4)


def pooled(units: Floats) -> Floats:
    """Return the scaled mean around each patch, over the last two axes and within the grid."""
    return _window_sums(units) * _weights(units)


def pooled_back(slopes: Floats) -> Floats:
    """Take a gradient back through `pooled`."""
    return _window_sums(slopes * _weights(slopes))


def _weights(units: Floats) -> Floats:
    rows, columns = (
        1 + np.minimum(at, POOL_RADIUS) + np.minimum(at[::-1], POOL_RADIUS)
        for at in (np.arange(length, dtype=np.float32) for length in units.shape[-2:])
    )
    return _GAIN / np.outer(rows, columns)


def _window_sums(units: Floats) -> Floats:
    # A running sum would round differently in each tile.
    for _ in range(2):
        units = np.ascontiguousarray(units.swapaxes(-1, -2))
        sums = units.copy()
        for step in range(1, POOL_RADIUS + 1):
            sums[..., step:, :] += units[..., :-step, :]
            sums[..., :-step, :] += units[..., step:, :]
        units = sums
    return units
