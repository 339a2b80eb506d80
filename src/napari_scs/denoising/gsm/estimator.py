"""The estimate of one band's coefficients from their neighbourhoods: section III of the paper."""

from dataclasses import dataclass

import numpy as np

from napari_scs.core.blocks import Array, Floats
from napari_scs.core.jit import decay, kernel

# A neighbourhood is the 3 x 3 coefficients in reading order, then the parent.
NEIGHBOURS, _CENTRE = 10, 4
# Jeffreys' prior is flat on these.
_MULTIPLIERS = np.exp(np.arange(-20.5, 3.6, 2))
# Neighbours in a smooth band are nearly dependent. Below this share, single precision has nothing.
_LEAST_EIGENVALUE = 1e-8


@dataclass(frozen=True, eq=False)
class BandModel:
    # From a neighbourhood y to the v of (11).
    diagonalise: Floats
    # For each multiplier: the log-likelihood (14) from the squares of v, and the estimate (12).
    energy: Floats
    offsets: Floats
    wiener: Floats

    @classmethod
    def fit(cls, noisy_covariance: Array, noise_covariance: Array) -> "BandModel":
        values, axes = np.linalg.eigh(noisy_covariance - noise_covariance)
        signal = (axes * np.maximum(values, 0)) @ axes.T
        values, axes = np.linalg.eigh(noise_covariance)
        roots = np.sqrt(np.maximum(values, _LEAST_EIGENVALUE * values[-1]))
        root, inverse_root = axes * roots, (axes / roots).T
        strengths, turn = np.linalg.eigh(inverse_root @ signal @ inverse_root.T)
        ratios = np.outer(_MULTIPLIERS, np.maximum(strengths, 0))
        parts = (
            turn.T @ inverse_root,
            -0.5 / (1 + ratios),
            -0.5 * np.log1p(ratios).sum(axis=1),
            (root @ turn)[_CENTRE] * ratios / (1 + ratios),
        )
        return cls(*(np.ascontiguousarray(part, np.float32) for part in parts))

    def estimate(self, band: Floats, parent: Floats) -> Floats:
        return _estimate(band, parent, self.diagonalise, self.energy, self.offsets, self.wiener)


@kernel
def _gather(band: Floats, parent: Floats, y: int, neighbourhoods: Floats) -> None:
    """Write one row's neighbourhoods, one a column. The band is periodic."""
    height, width = band.shape
    for line in range(3):
        source = band[(y + line - 1) % height]
        left, middle = neighbourhoods[3 * line], neighbourhoods[3 * line + 1]
        right = neighbourhoods[3 * line + 2]
        left[0], right[-1] = source[-1], source[0]
        for x in range(width):
            middle[x] = source[x]
        for x in range(width - 1):
            left[np.uintp(x + 1)], right[x] = source[x], source[np.uintp(x + 1)]
    for x in range(width):
        neighbourhoods[NEIGHBOURS - 1, x] = parent[y, x]


@kernel
def scatter(band: Floats, parent: Floats, counted: Floats) -> Array:
    """Sum the outer products of the neighbourhoods where ``counted`` is 1."""
    neighbourhoods = np.empty((NEIGHBOURS, band.shape[1]), np.float32)
    total = np.zeros((NEIGHBOURS, NEIGHBOURS))
    precise = np.empty((NEIGHBOURS, band.shape[1]))
    for y in range(len(band)):
        if counted[y].any():
            _gather(band, parent, y, neighbourhoods)
            for index in range(NEIGHBOURS):
                for x in range(band.shape[1]):
                    precise[index, x] = neighbourhoods[index, x] * counted[y, x]
            total += np.dot(precise, precise.T)
    return total


@kernel
def _estimate(
    band: Floats,
    parent: Floats,
    diagonalise: Floats,
    energy: Floats,
    offsets: Floats,
    wiener: Floats,
) -> Floats:
    height, width = band.shape
    result = np.empty_like(band)
    neighbourhoods = np.empty((NEIGHBOURS, width), np.float32)
    likelihoods = np.empty((len(offsets), width), np.float32)
    peak = np.empty(width, np.float32)
    codes, estimates = np.empty_like(neighbourhoods), np.empty_like(likelihoods)
    mass, total = np.empty_like(peak), np.empty_like(peak)
    for y in range(height):
        _gather(band, parent, y, neighbourhoods)
        np.dot(diagonalise, neighbourhoods, codes)
        np.dot(wiener, codes, estimates)
        for index in range(NEIGHBOURS):
            for x in range(width):
                codes[index, x] *= codes[index, x]
        np.dot(energy, codes, likelihoods)
        peak[:], mass[:], total[:] = -np.inf, 0, 0
        for z in range(len(offsets)):
            for x in range(width):
                likelihoods[z, x] += offsets[z]
                peak[x] = max(peak[x], likelihoods[z, x])
        for z in range(len(offsets)):
            for x in range(width):
                weight = decay(peak[x] - likelihoods[z, x])
                mass[x] += weight
                total[x] += weight * estimates[z, x]
        for x in range(width):
            result[y, x] = total[x] / mass[x]
    return result
