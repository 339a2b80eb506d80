"""Fixed orthonormal transforms."""

import numpy as np

from napari_scs.core.blocks import Array


def dct_matrix(length: int) -> Array:
    """Return the DCT-II, one frequency a row. Across R, G, B it gives luminance and two chromas."""
    cosines = np.cos(np.pi * np.outer(np.arange(length), np.arange(length) + 0.5) / length)
    return cosines / np.linalg.norm(cosines, axis=1, keepdims=True)


def across(matrix: Array, stack: Array) -> Array:
    """Apply a matrix along the first axis of a stack, keeping the stack's dtype."""
    mixed = matrix.astype(stack.dtype) @ stack.reshape(len(stack), -1)
    return mixed.reshape(len(matrix), *stack.shape[1:])


def cosine_codes(patches: Array) -> Array:
    """Return the 2D DCT of square patches less their means, one patch a row."""
    count, size, _ = patches.shape
    waves = dct_matrix(size).astype(patches.dtype)
    # The first pixel is subtracted so that an offset costs no precision.
    codes = ((patches - patches[:, :1, :1]).reshape(-1, size) @ waves.T).reshape(count, size, size)
    codes = (waves @ codes).reshape(count, size * size)
    codes[:, 0] = 0
    return codes.astype(float)
