"""A quick stand-in for missing pixels, so that a denoiser sees no edge where data end."""

import numpy as np

from napari_scs.core.blocks import Floats
from napari_scs.core.jit import kernel

GAP_REACH = 16


def fill_gaps(plane: Floats) -> Floats:
    """Grow the finite pixels into the others, `GAP_REACH` rings deep. What is left becomes 0."""
    missing = ~np.isfinite(plane)
    if not missing.any():
        return plane
    filled = np.where(missing, np.float32(np.nan), plane)
    _grow(filled, *np.divmod(np.flatnonzero(missing), plane.shape[1]))
    return filled


@kernel
def _grow(plane: Floats, rows: np.ndarray, columns: np.ndarray) -> None:
    height, width = plane.shape
    values = np.empty(len(rows), np.float32)
    left = len(rows)
    for _ in range(GAP_REACH):
        for index in range(left):
            total, count = 0.0, 0
            for y in range(max(rows[index] - 1, 0), min(rows[index] + 2, height)):
                for x in range(max(columns[index] - 1, 0), min(columns[index] + 2, width)):
                    if not np.isnan(plane[y, x]):
                        total, count = total + plane[y, x], count + 1
            values[index] = total / count if count else np.nan
        waiting = 0
        for index in range(left):
            y, x = rows[index], columns[index]
            plane[y, x] = values[index]
            if np.isnan(values[index]):
                rows[waiting], columns[waiting] = y, x
                waiting += 1
        left = waiting
    for index in range(left):
        plane[rows[index], columns[index]] = 0
