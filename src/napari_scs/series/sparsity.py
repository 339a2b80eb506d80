"""How much to rely on neighbouring planes, judged by how much sparser they are together."""

from collections.abc import Sequence

import numpy as np

from napari_scs.core.blocks import Array
from napari_scs.core.transforms import dct_matrix
from napari_scs.noise.channel import ChannelNoise
from napari_scs.noise.spectrum import BINS
from napari_scs.noise.sums import dct_variances
from napari_scs.series.run_patches import COARSEST, RunPatches

# The coarsest frequencies count up to this many noise deviations, so that no spot rules them.
_MOST = 5
# Their energy beyond the noise's, from which a scene is plain.
_PLAIN = 1.3
# Coefficients cost their noise once their energy is this many times the noise's.
_KEPT = 2.5
# The cost of noise alone, and what keeps an empty sample from giving any ratio at all.
_CHANCE, _LEAST_COST = np.exp(-2 * _KEPT), 0.002
# Below the first ratio of the costs, windows alone do best. Above it, a blend beats either.
_RATIOS, _SHARES = (0.72, 1.15), (0.55, 0.8)


def single_share(noise: ChannelNoise, runs: Sequence[Array], window: int) -> float:
    """Return the share of the result that should come from denoising each plane by itself.

    ``window`` is how many planes are otherwise denoised together.
    """
    if (patches := RunPatches.of(runs, noise)) is None:
        return 0.0
    codes = patches.codes / np.sqrt(patches.power, dtype=np.float32)
    coarse = codes[..., COARSEST].clip(-_MOST, _MOST)
    energy = np.mean(coarse**2) - 1
    size = min(window, patches.planes)
    windows = codes[:, : patches.planes // size * size].reshape(-1, size, BINS**2)
    variances = dct_variances(noise, size).astype(np.float32)
    spectrum = (dct_matrix(size) / np.sqrt(variances[:, None])).astype(np.float32) @ windows
    together, alone = (
        max(cost - _CHANCE, 0) + _LEAST_COST
        for cost in (_costs(spectrum) @ variances / size, _costs(windows).mean())
    )
    # Fewer planes than a window can save less.
    ratio = (together / alone) ** (np.log(window) / np.log(size))
    return (
        0.0 if energy < _PLAIN or ratio < _RATIOS[0] else float(np.interp(ratio, _RATIOS, _SHARES))
    )


def _costs(windows: Array) -> Array:
    """Return about the error of shrinking each plane, from squares of 2 x 2 frequencies."""
    squares = windows.reshape(*windows.shape[:2], BINS // 2, 2, BINS // 2, 2) ** 2
    rows = squares[:, :, :, 0] + squares[:, :, :, 1]
    energies = (rows[..., 0] + rows[..., 1]) / 4
    return np.mean(1 - _KEPT / np.maximum(energies, _KEPT), axis=(0, 2, 3))
