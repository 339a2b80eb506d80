"""Orthogonal matching pursuit, for many patches at once."""

import numpy as np

from napari_scs.core.blocks import Array, Floats
from napari_scs.core.jit import kernel

# An atom with less squared length than this outside the span of those chosen adds only rounding.
_IN_THE_SPAN = 1e-4


@kernel
def pursue(
    products: Floats,
    gram: Floats,
    excess: float,
    code: Floats,
    directions: Floats,
) -> None:
    """Write the sparse code of one patch, from its products with the unit atoms.

    Atoms are added until they explain the energy ``excess``, or one has been chosen for each row
    of the scratch array ``directions``. ``products`` is overwritten.
    """
    most, count = directions.shape
    chosen, weights = np.empty(most, np.intp), np.empty(most, np.float32)
    used = 0
    while used < most and excess > 0:
        best, largest = 0, np.float32(0)
        for atom in range(count):
            if abs(products[atom]) > largest:
                best, largest = atom, abs(products[atom])
        # Products of every atom with the new atom's part outside the span of those chosen.
        direction = directions[used]
        for atom in range(count):
            direction[atom] = gram[best, atom]
        for earlier in range(used):
            overlap = directions[earlier, best]
            for atom in range(count):
                direction[atom] -= overlap * directions[earlier, atom]
        if largest == 0 or direction[best] < _IN_THE_SPAN:
            break
        scale = np.float32(1) / np.sqrt(direction[best])
        weight = products[best] * scale
        for atom in range(count):
            direction[atom] *= scale
            products[atom] -= weight * direction[atom]
        chosen[used], weights[used] = best, weight
        excess -= weight * weight
        used += 1
    code[:] = 0
    for step in range(used - 1, -1, -1):
        weight = weights[step]
        for later in range(step + 1, used):
            weight -= directions[step, chosen[later]] * code[chosen[later]]
        code[chosen[step]] = weight / directions[step, chosen[step]]


@kernel
def _pursue_all(products: Floats, gram: Floats, excess: Array, most: int) -> Floats:
    codes = np.empty_like(products)
    directions = np.empty((most, len(gram)), np.float32)
    for patch in range(len(products)):
        pursue(products[patch], gram, excess[patch], codes[patch], directions)
    return codes


def sparse_codes(patches: Array, atoms: Floats, gram: Floats, most: int, error: float) -> Floats:
    """Code each patch with at most ``most`` unit atoms, or to a squared residual ``error``."""
    excess = np.einsum("ij,ij->i", patches, patches, dtype=np.float64) - error
    return _pursue_all((patches @ atoms.T).astype(np.float32, copy=False), gram, excess, most)
