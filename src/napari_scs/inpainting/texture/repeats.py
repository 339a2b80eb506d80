"""Patterns that repeat exactly. Their period seldom survives halving, so it is measured instead."""

import numpy as np
from scipy import fft, ndimage

from napari_scs.core.blocks import Array, Floats, Mask
from napari_scs.inpainting.texture.kernels import STRIDE
from napari_scs.inpainting.texture.planes import blur

# The pattern is what lies between two blurs: finer is noise, and coarser is shading.
_NOISE_BLUR, _SHADING_BLUR = 1.0, 8.0
# A shift counts if it leaves under this share of the difference between unrelated pixels...
_MOST_MISFIT = 0.06
# ...over at least this share of the window.
_LEAST_OVERLAP = 0.2
# Stripes have thousands of good shifts, and this many reach every node.
_MOST_SHIFTS = 200


def repeating_shifts(brightness: Floats, known: Mask) -> Array:
    """Return the shifts that lay a window's known pixels on their like, the best first."""
    weights = known.astype(np.float32)
    pair = np.stack([brightness * weights, weights])
    fine, coarse = (
        sums / np.maximum(shares, 1e-6)
        for sums, shares in (blur(pair, _NOISE_BLUR), blur(pair, _SHADING_BLUR))
    )
    pattern = (fine - coarse) * weights
    shape = [fft.next_fast_len(2 * side, real=True) for side in known.shape]
    values, squares, ones = (fft.rfft2(plane, shape) for plane in (pattern, pattern**2, weights))
    products = fft.irfft2(abs(values) ** 2, shape)
    energy = fft.irfft2((squares * ones.conj()).real, shape)
    overlap = fft.irfft2(abs(ones) ** 2, shape)
    # A shift must be tested on the pattern, and not only on blank ground.
    tested = (overlap > _LEAST_OVERLAP * overlap[0, 0]) & (energy > _LEAST_OVERLAP * energy[0, 0])
    misfit = 1 - np.divide(products, energy, out=np.zeros_like(energy), where=tested)
    best = (misfit < _MOST_MISFIT) & (misfit == ndimage.minimum_filter(misfit, 3, mode="wrap"))
    # Rounded, so that equally good shifts keep their order in any units.
    shifts = np.argwhere(best)[np.argsort(misfit[best].round(4), kind="stable")[:_MOST_SHIFTS]]
    return np.where(shifts < known.shape, shifts, shifts - shape)


def shifted_matches(shifts: Array, active: Mask, usable: Mask) -> Array | None:
    """Give each active node the first shift that leads to a usable patch, if all have one."""
    matches, nodes = np.full((*active.shape, 2), -1), np.argwhere(active)
    for shift in shifts:
        corners = STRIDE * nodes + shift
        found = ((corners >= 0) & (corners < usable.shape)).all(axis=1)
        found[found] = usable[tuple(corners[found].T)]
        matches[tuple(nodes[found].T)] = corners[found]
        nodes = nodes[~found]
    return None if len(nodes) else matches
