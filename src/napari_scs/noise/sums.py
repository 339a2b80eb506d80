"""The noise of weighted sums of a series' planes, such as means and differences."""

from dataclasses import replace

import numpy as np

from napari_scs.core.blocks import Array
from napari_scs.core.transforms import dct_matrix
from napari_scs.noise.channel import ChannelNoise, SeriesNoise
from napari_scs.noise.curve import VarianceCurve
from napari_scs.noise.spectrum import BINS, Spectrum

# Where one measured variance is taken from another, this share of it is always left.
_LEAST_LEFT = 0.1
# A running mean leaves next to no noise at some frequencies, but its rounding does.
_LEAST_GAIN = 0.04


def correlation_matrix(series: SeriesNoise, planes: int) -> Array:
    """Return how the changing noise of consecutive planes is correlated."""
    lags = np.concatenate([[1], series.correlation, np.zeros(planes)])
    return lags[abs(np.arange(planes)[:, None] - np.arange(planes))]


def noise_gain(series: SeriesNoise, weights: Array) -> float:
    """Return the factor by which a sum of consecutive planes has the variance that changes."""
    exact = weights @ correlation_matrix(series, len(weights)) @ weights
    return float(max(exact, _LEAST_GAIN * (weights @ weights)))


def of_sum(noise: ChannelNoise, weights: Array) -> ChannelNoise:
    """Return the noise of a weighted sum of consecutive planes."""
    series = noise.series or SeriesNoise()
    changing = scaled(changing_part(noise), noise_gain(series, weights))
    shared = float(weights.sum()) ** 2
    if series.pattern is None or shared < 1e-6:
        return changing
    return added(changing, series.pattern, shared)


def of_means(noise: ChannelNoise, planes: int) -> ChannelNoise:
    """Return the noise of the series that the means of consecutive planes make."""
    series = noise.series or SeriesNoise()
    within, between = (
        correlation_matrix(series, 2 * planes)[:planes].reshape(-1, 2, planes).sum((0, 2))
    )
    correlation = (float(between / within),) if series.correlation else ()
    means = of_sum(noise, np.full(planes, 1 / planes))
    return replace(means, series=SeriesNoise(correlation, series.pattern))


def dct_variances(noise: ChannelNoise, planes: int) -> Array:
    """Return the variance in each plane of a window's DCT, over that in one plane."""
    return np.array([variance_ratio(of_sum(noise, row), noise) for row in dct_matrix(planes)])


def variance_ratio(noise: ChannelNoise, other: ChannelNoise) -> float:
    """Compare at the other's typical intensity, or a photon brighter if that is all dark."""
    at = other.typical + other.gain
    variance, reference = (
        np.mean([curve(at) for curve in model.curves]) for model in (noise, other)
    )
    return float(variance / reference) if reference else 1.0


def changing_part(noise: ChannelNoise) -> ChannelNoise:
    pattern = noise.series.pattern if noise.series else None
    return replace(noise, series=None) if pattern is None else added(noise, pattern, -1)


def spectra_under(noise: ChannelNoise, other: ChannelNoise, count: int) -> tuple[Spectrum, ...]:
    """Return the spectra with which another model's curves give about this noise."""
    ratio = variance_ratio(noise, other)
    return tuple(spectrum.scaled(ratio) for spectrum in noise.for_components(count)[1])


def added(noise: ChannelNoise, other: ChannelNoise, factor: float) -> ChannelNoise:
    """Return the noise with a multiple of another's variance added, or taken away."""
    count = max(len(parts) for model in (noise, other) for parts in (model.curves, model.spectra))
    (curves, spectra), (more_curves, more_spectra) = (
        model.for_components(count) for model in (noise, other)
    )
    share = factor * variance_ratio(other, noise)
    sums = [_added_spectra(*pair, share) for pair in zip(spectra, more_spectra, strict=True)]
    level = float(np.mean([spectrum.variance for spectrum in sums]))
    return ChannelNoise(
        tuple(_added_curves(*pair, factor) for pair in zip(curves, more_curves, strict=True)),
        tuple(spectrum.scaled(1 / level) for spectrum in sums),
        noise.typical,
        drift=other.drift if noise.drift is None and factor > 0 else noise.drift,
    )


def scaled(noise: ChannelNoise, factor: float) -> ChannelNoise:
    """Return the noise with its variance multiplied."""
    return replace(noise, curves=tuple(curve.scaled(factor) for curve in noise.curves))


def _floored_sum(first: Array | float, second: Array | float, factor: float) -> Array:
    return np.maximum(np.add(first, np.multiply(factor, second)), np.multiply(_LEAST_LEFT, first))


def _added_curves(curve: VarianceCurve, other: VarianceCurve, factor: float) -> VarianceCurve:
    bent = [line.intensities for line in (curve, other) if not line.is_constant]
    knots = np.unique(np.concatenate(bent or [curve.intensities[:1]]))
    variances = _floored_sum(curve(knots), other(knots), factor)
    gain = float(_floored_sum(curve.gain, other.gain, factor))
    return VarianceCurve(tuple(knots.tolist()), tuple(variances.tolist()), gain)


def _added_spectra(spectrum: Spectrum, other: Spectrum, factor: float) -> Spectrum:
    white = len(spectrum.power) == len(other.power) == 1
    powers = (
        np.broadcast_to(part.power, (1, 1) if white else (BINS, BINS)) for part in (spectrum, other)
    )
    first, second = powers
    rows = max(spectrum.rows + factor * other.rows, 0)
    columns = max(spectrum.columns + factor * other.columns, 0)
    return Spectrum.of(_floored_sum(first, second, factor), rows, columns)
