"""What the estimator sees of a sample: statistics of patches, free of its scale and offset."""

from dataclasses import dataclass

import numpy as np

from napari_scs.core.blocks import Array, Floats
from napari_scs.core.transforms import dct_matrix
from napari_scs.noise.spectrum import BINS
from napari_scs.noise.stabiliser import to_components

# The frequencies along each axis are gathered in bands that start here.
BAND_EDGES = np.array([0, 1, 2, 3, 5, 7, 10, 13, BINS])
BANDS = (len(BAND_EDGES) - 1) ** 2
_BAND_OF = np.searchsorted(BAND_EDGES, range(BINS), side="right") - 1
_AVERAGING = np.eye(len(BAND_EDGES) - 1)[_BAND_OF] / np.diff(BAND_EDGES)
_TO_BANDS = np.kron(_AVERAGING, _AVERAGING).astype(np.float32)
_WAVES = dct_matrix(BINS).astype(np.float32)
_RING = np.hypot(*np.indices((BINS, BINS)))
# Fine detail, middle detail, and the range that a small particle spans, which shows its skew.
_SHAPE_BANDS = np.array(
    [(low <= _RING) & (high > _RING) for low, high in ((7, 2 * BINS), (3, 7), (2, 12))], np.float32
)
_QUADRANTS = np.kron(*2 * [np.eye(2).repeat(BINS // 2, axis=0)]).astype(np.float32)
# Energies count from this share of the unit up to this logarithm.
_LEAST_ENERGY, _MOST_LOG_ENERGY = 1e-4, 14
# Keeps logarithms of energy near the size of the other features.
LOG_SCALE = 3


@dataclass(frozen=True, eq=False)
class PatchFeatures:
    # The axes (patch, feature). First come the log energies, by component and band.
    features: Floats
    # A typical variance of the sample's detail, of which all energies are multiples.
    unit: float
    # The axes (patch, colour), in the image's units.
    intensities: Array


def codes_of(patches: Floats) -> Floats:
    """Return the DCT across colours, rows and columns of the axes (patch, colour, y, x)."""
    count, colours = patches.shape[:2]
    return _separable(_WAVES, to_components(patches)).reshape(count, colours, BINS, BINS)


def _separable(matrix: Floats, patches: Floats) -> Floats:
    return matrix @ (patches.reshape(-1, BINS) @ matrix.T).reshape(-1, BINS, BINS)


def band_energies(codes: Floats) -> Floats:
    return ((codes * codes).reshape(-1, BINS * BINS) @ _TO_BANDS).reshape(*codes.shape[:2], BANDS)


def power_of(log_energies: Array) -> Array:
    """Interpolate the log energies of one component's bands to every frequency."""
    centres = (BAND_EDGES[1:] + BAND_EDGES[:-1] - 1) / 2
    hats = np.array([np.interp(range(BINS), centres, one) for one in np.eye(len(centres))])
    return np.exp(hats.T @ log_energies.reshape(len(centres), -1) @ hats)


def describe(patches: Array) -> PatchFeatures:
    """Describe the axes (patch, colour, y, x). No patch may be constant in all its colours."""
    count = len(patches)
    pixels = patches.reshape(count, -1, BINS * BINS)
    lowest, highest = pixels.min(), pixels.max()
    intensities = pixels.mean(axis=2, dtype=float)
    # The first pixel goes first, so that an offset costs no precision.
    detail = pixels - pixels[..., :1]
    scale = float(np.median(np.abs(detail).max(axis=(1, 2))))
    detail = (detail / scale).clip(-1e6, 1e6).astype(np.float32)
    codes = codes_of(detail)
    codes[..., 0, 0] = 0
    energies = band_energies(codes)
    unit = float(np.median(energies[..., BANDS // 4 :].mean(axis=(1, 2)))) + 1e-8
    logs = np.minimum(np.log(energies / unit + _LEAST_ENERGY), _MOST_LOG_ENERGY) / LOG_SCALE
    logs = logs.reshape(count, -1)
    codes /= np.sqrt(unit)
    deviation = scale * np.sqrt(unit)

    parts = [logs, *(_shape(codes * band) for band in _SHAPE_BANDS)]
    parts += [np.sqrt((pixels == limit).mean(axis=2)) for limit in (lowest, highest)]
    low, middle, high = np.quantile(intensities, (0.01, 0.5, 0.99))
    parts += [
        np.arcsinh(margin / deviation) / 3 for margin in (intensities - low, high - intensities)
    ]
    parts.append(np.arcsinh((intensities - float(lowest)) / deviation) / 3)
    parts.append(np.arcsinh(3 * (intensities - middle) / (high - low + deviation)))
    features = np.concatenate(parts, axis=1, dtype=np.float32)
    return PatchFeatures(features, deviation**2, intensities)


def _shape(codes: Floats) -> Floats:
    """Return how far the pixels of a band are from Gaussian, and how its components correlate."""
    count, components = codes.shape[:2]
    pixels = _separable(_WAVES.T, codes).reshape(count, components, -1)
    energy = np.einsum("pcn,pcn->pc", pixels, pixels)[..., None] / BINS**2
    pixels /= np.sqrt(energy + _LEAST_ENERGY)
    squares = pixels * pixels
    skew, kurtosis = (np.einsum("pcn,pcn->pc", squares, by) / BINS**2 for by in (pixels, squares))
    quadrants = squares @ _QUADRANTS + 1
    unevenness = np.log(quadrants.max(axis=2) / quadrants.min(axis=2))
    first, second = np.triu_indices(components, 1)
    correlation = (pixels @ pixels.swapaxes(-1, -2))[:, first, second] / BINS**2
    parts = np.arcsinh(2 * skew), 2 * np.log(kurtosis / 3 + 0.1), unevenness / 2, 2 * correlation
    return np.concatenate(parts, axis=1)
