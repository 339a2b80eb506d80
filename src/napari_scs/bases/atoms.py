"""Atoms and filters as squares or as rows, and the sizes that a basis may have."""

import numpy as np

from napari_scs.core.blocks import Array, Floats

PATCH_SIZES = range(2, 33)
MOST_ATOMS = 4096


def flat(squares: Array) -> Array:
    """Return atoms or filters with one a row."""
    return squares.reshape(len(squares), -1)


def squared(rows: Array) -> Floats:
    """Undo `flat`."""
    size = round(rows.shape[1] ** 0.5)
    return np.ascontiguousarray(rows, np.float32).reshape(len(rows), size, size)


def centred(rows: Array) -> Array:
    return rows - rows.mean(axis=1, keepdims=True)


def unit_rows(rows: Array) -> Array:
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-30)
