"""Rounding a fill to whole numbers without shifting its local mean."""

import numpy as np

from napari_scs.core.blocks import Array, Region

# Steps in depth, y and x whose multiples are spread evenly along any line and over any area:
# the golden ratio's inverse, and the plastic number's first two inverse powers.
_STEPS = 0.6180339887498949, 0.5698402909980532, 0.7548776662466927
# A value this near a whole number is that number, so that a flat fill stays flat.
_FLAT = 0.005


def dither(region: Region) -> Array:
    """Return what to add to a block before rounding. It depends only on the place in the image."""
    depth, rows, columns = (at * step for at, step in zip(np.ogrid[region], _STEPS, strict=True))
    return ((depth + rows + columns)[:, np.newaxis] % 1 - 0.5) * (1 - 2 * _FLAT)
