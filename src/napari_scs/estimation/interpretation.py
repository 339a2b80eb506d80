"""From what the estimator reads in each patch to curves and spectra."""

import numpy as np

from napari_scs.core.blocks import Array
from napari_scs.estimation.network import Reading
from napari_scs.estimation.patch_features import BAND_EDGES, PatchFeatures, power_of
from napari_scs.noise.channel import ChannelNoise
from napari_scs.noise.curve import VarianceCurve
from napari_scs.noise.fit_curve import intensity_bins
from napari_scs.noise.spectrum import BINS, Spectrum

_KNOTS, _FEWEST_IN_BIN = 6, 4
# A straight curve, or a white spectrum, is taken if the log of the reading is this near it (rms).
_CURVE_TOLERANCE, _WHITE_TOLERANCE = 0.06, 0.08
_NO_STRIPES = np.zeros(2)
# The largest deviation of the log variance over the field that a model may have.
_MOST_DRIFT = 1.5


def interpret(
    patches: PatchFeatures, reading: Reading, typical: float, stripes: Array = _NO_STRIPES
) -> ChannelNoise:
    """``stripes`` is the variance of row and of column offsets, over that of the other noise."""
    spectra = [_spectrum(logs, stripes) for logs in reading.spectra]
    level = float(np.mean([spectrum.variance for spectrum in spectra]))
    variances = np.exp(reading.variances) * (patches.unit * level)
    points = [_points(*colour) for colour in zip(patches.intensities.T, variances.T, strict=True)]
    return ChannelNoise(
        curves=tuple(_curve(*colour) for colour in points),
        spectra=tuple(spectrum.scaled(1 / level) for spectrum in spectra),
        typical=typical,
        measured=tuple(
            (float(x), float(y)) for colour in points for x, y in zip(*colour[:2], strict=True)
        ),
        drift=float(np.clip(reading.drift, 0, _MOST_DRIFT)),
    )


def _spectrum(log_energies: Array, stripes: Array) -> Spectrum:
    power = power_of(log_energies.clip(-12, 8))
    # The coarsest bands are few, and the least certain.
    coarse = BAND_EDGES[2]
    logs = np.log(power)[np.hypot(*np.indices((BINS, BINS))) >= coarse]
    white = logs.std() < _WHITE_TOLERANCE
    return Spectrum.of(power.mean() if white else power, *(stripes * power.mean()))


def _points(intensities: Array, variances: Array) -> tuple[Array, Array, Array]:
    """Return the mean intensity and variance of groups of patches, and a weight for each."""
    groups = intensity_bins(intensities, _KNOTS, max(_FEWEST_IN_BIN, len(intensities) // 200))
    levels, means = (
        np.array([values[g].mean() for g in groups]) for values in (intensities, variances)
    )
    weights = np.sqrt([len(group) for group in groups])
    apart = np.append(True, np.diff(levels) > 1e-3 * np.sqrt(means.min()))
    return levels[apart], means[apart], weights[apart] / weights[apart].sum()


def _curve(intensities: Array, variances: Array, weights: Array) -> VarianceCurve:
    """Return a constant, a rising line or lines between the points: the simplest that fits."""
    mean = float(np.exp(weights @ np.log(variances)))
    level = VarianceCurve.line(0, mean)
    if len(intensities) < 3 or misfit(level, intensities, variances, weights) < _CURVE_TOLERANCE:
        return level
    gain, constant = _line(intensities, variances, weights)
    if gain > 0:
        line = line_from(intensities[0], gain, constant)
        if misfit(line, intensities, variances, weights) < _CURVE_TOLERANCE:
            return line
    # Spots are brighter than any patch, or darker if the image was inverted: go on at both ends.
    middle = len(intensities) // 2
    falling = _line(intensities[: middle + 1], variances[: middle + 1], weights[: middle + 1])[0]
    rising = _line(intensities[middle:], variances[middle:], weights[middle:])[0]
    if falling < 0:
        beyond = np.ptp(intensities)
        intensities = np.append(intensities[0] - beyond, intensities)
        variances = np.append(variances[0] - falling * beyond, variances)
    return VarianceCurve(tuple(intensities.tolist()), tuple(variances.tolist()), max(rising, 0.0))


def line_from(darkest: float, gain: float, constant: float) -> VarianceCurve:
    """Return a line that stops falling a little below the darkest intensity that was measured."""
    least = max(gain * darkest + constant, 0) / 2
    return VarianceCurve((float((least - constant) / gain),), (float(least),), float(gain))


def _line(intensities: Array, variances: Array, weights: Array) -> tuple[float, float]:
    """Return the slope and the constant with the least relative error."""
    pull = weights * (variances.min() / variances) ** 2
    x, y = (pull @ values / pull.sum() for values in (intensities, variances))
    slope = pull @ ((intensities - x) * (variances - y)) / (pull @ (intensities - x) ** 2)
    return float(slope), float(y - slope * x)


def misfit(curve: VarianceCurve, intensities: Array, variances: Array, weights: Array) -> float:
    """Return the root mean square of the log of the variances over the curve."""
    ratios = np.maximum(curve(intensities) / variances, 1e-3)
    return float(np.sqrt(weights @ np.log(ratios) ** 2))
