"""What the estimator should find in a simulated exposure, measured on its true noise."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_scs.estimation.network import Reading
from napari_scs.estimation.patch_features import (
    BANDS,
    LOG_SCALE,
    PatchFeatures,
    band_energies,
    codes_of,
    describe,
)
from napari_scs.noise.spectrum import BINS
from training.instruments.exposures import Exposure

# Odd, so that patches do not lock onto JPEG blocks.
_STRIDE, _FEWEST_PATCHES = 15, 24
# Noise below this share of the flattest patches' finest detail cannot be seen, and does not matter.
_UNSEEN = 0.03
_LEAST_VARIANCE = 3e-3
# The share of JPEG's damage to a scene that does not count as noise. With all of it, a little noise
# would make a great difference; with none, clean photos would be changed.
_SPARED = 0.4


@dataclass(frozen=True, eq=False)
class Example:
    patches: PatchFeatures
    truth: Reading


def patches_of(planes: np.ndarray) -> np.ndarray:
    views = sliding_window_view(planes, (BINS, BINS), axis=(1, 2))[:, ::_STRIDE, ::_STRIDE]
    return np.moveaxis(views, 0, 2).reshape(-1, len(planes), BINS, BINS)


def _without_stripes(noise: np.ndarray) -> np.ndarray:
    """Take out offsets of whole rows and columns, which are measured without the network."""
    for axis in (2, 1):
        # A stripe is the same in both halves of its line, and differs from the next line.
        left, right = (np.diff(half.mean(axis=axis)) for half in np.split(noise, 2, axis))
        if np.mean(left * right) > 0.45 * np.sqrt(np.mean(left**2) * np.mean(right**2)):
            noise = noise - noise.mean(axis=axis, keepdims=True)
    return noise


def example(exposure: Exposure) -> Example | None:
    """Return ``None`` if nearly all of the exposure is constant."""
    recorded = patches_of(exposure.pair[0])
    live = np.ptp(recorded, axis=(2, 3)).any(axis=1)
    if live.sum() < _FEWEST_PATCHES:
        return None
    patches = describe(recorded[live])
    noise = (exposure.pair[0] - exposure.pair[1] - _SPARED * exposure.damage) / np.float32(
        patches.unit**0.5
    )
    noise -= noise.mean(axis=(1, 2), keepdims=True)
    flattest = np.quantile(patches.features[:, : len(noise) * BANDS], 0.2, axis=0)
    finest = flattest.reshape(-1, BANDS)[:, -BANDS // 4 :]
    unseen = _UNSEEN * np.exp(LOG_SCALE * finest.mean(axis=1))[:, None]

    variances = (patches_of(noise)[live] ** 2).mean(axis=(2, 3))
    variances = np.log(variances + _LEAST_VARIANCE * variances.mean() + unseen.mean())
    energies = band_energies(codes_of(patches_of(_without_stripes(noise))[live])) + unseen
    spectra = np.log((energies / np.exp(variances.mean(axis=1))[:, None, None]).mean(axis=0))
    spectra = np.maximum(spectra, spectra.max() - 11)
    return Example(patches, Reading(variances, spectra, exposure.drift, exposure.plain, 0))
