"""The noise of one channel, from a sample of it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from napari_scs.core.blocks import Array
from napari_scs.core.patches import windows
from napari_scs.core.statistics import typical_intensity
from napari_scs.denoising.waves import without_waves
from napari_scs.estimation.enlargement import find_enlargement
from napari_scs.estimation.interpretation import interpret, line_from, misfit
from napari_scs.estimation.layout import Layout
from napari_scs.estimation.mosaic import colour_planes
from napari_scs.estimation.network import read_noise
from napari_scs.estimation.patch_features import describe
from napari_scs.estimation.periodic import with_specks_copied
from napari_scs.estimation.trial import USUAL_DOUBT, tried, white_floor
from napari_scs.noise import fit_curve
from napari_scs.noise.background import from_background
from napari_scs.noise.channel import ChannelNoise, NoiseWarning, Stain
from napari_scs.noise.curve import VarianceCurve
from napari_scs.noise.spectrum import BINS, Spectrum
from napari_scs.noise.stripes import stripe_variances
from napari_scs.notes import warn
from napari_scs.parallel.threads import one_blas_thread
from napari_scs.series.shared_noise import revised_by_runs

_PATTERN = (
    "A regular pattern with a period of {:.2g} pixels runs through the image. It may be the "
    "specimen's, so it does not count as noise, and stays. A detector's ripple needs a notch "
    "filter."
)
# Noise counts as white, even and Gaussian above these log odds of the estimator. They are below 0
# because training labels rounded noise, which looks the same, as not plain.
_PLAIN = -1.2
_PATCHES = 1200
# The estimator needs the area of this many patches, all of them whole.
_FEWEST_PATCHES = 12
# A patch whose range is this many times its usual step between pixels is unlike any in training.
_GLARE = 500
# A measured line replaces the estimator's curve if their log variances differ by less (rms).
_AGREEMENT = 0.15
# Stripes below this share of the variance may be chance, and are not modelled.
_FAINT_STRIPES = 0.09


@one_blas_thread()
def estimate_channel(
    sample: Sequence[Array],
    background: Sequence[Array] = (),
    runs: Sequence[Array] = (),
    layout: Layout | None = None,
    correlated: bool | None = None,
) -> ChannelNoise:
    """Estimate from blocks with NaN where pixels are missing.

    Blocks of ``background``, if given, hold noise alone, and settle its level and spectrum.
    ``runs`` are blocks of consecutive planes. ``correlated`` is as for `denoise`.
    """
    stains, mosaic, waves = (layout or Layout()).with_waves(sample)

    def of_part(split: Callable[[Sequence[Array]], list[Array]], index: int) -> ChannelNoise:
        part = Layout(waves=(waves[index],))
        return estimate_channel(split(sample), split(background), split(runs), part, correlated)

    if stains:
        noises = (of_part(partial(stains.one, at), at) for at in range(len(stains.colours)))
        return ChannelNoise.of_stains(list(map(Stain, stains.colours, noises)))
    if mosaic:
        return replace(of_part(colour_planes, 0), mosaic=True)
    noise = _from_planes(sample, waves[0], correlated)
    if noise.is_silent:
        return noise
    if background:
        gain = noise.gain if noise.curves[0].is_line else 0
        return from_background(background, gain, typical_intensity(background))
    estimate = partial(estimate_channel, correlated=correlated)
    return revised_by_runs(noise, runs, estimate) if runs else noise


def _from_planes(sample: Sequence[Array], waves: Array, correlated: bool | None) -> ChannelNoise:
    sample = list(map(with_specks_copied, sample))
    if len(waves):
        warn(NoiseWarning(_PATTERN.format(1 / np.hypot(*waves[0]))))
        sample = [without_waves(block, waves) for block in sample]
    noise, doubt = _estimated(sample)
    if correlated is not None and not correlated:
        is_white = all(len(spectrum.power) == 1 for spectrum in noise.spectra)
        return noise if is_white else white_floor(noise)
    enlargement = find_enlargement(sample) if doubt > USUAL_DOUBT else None
    # An original too small for the estimator would be taken for white noise, with no doubt.
    if enlargement and whole_patches(enlargement.original) is not None:
        original, original_doubt = _estimated(enlargement.original)
        if original_doubt < doubt:
            noise, doubt = enlargement.applied_to(original), original_doubt
    return noise if correlated or noise.is_silent else tried(noise, doubt, sample)


def _estimated(sample: Sequence[Array]) -> tuple[ChannelNoise, float]:
    """Return the noise, and the network's doubt of it."""
    typical = typical_intensity(sample)
    patches = whole_patches(sample)
    if patches is None:
        return _from_few_pixels(sample, typical), 0.0
    described = describe(patches)
    reading = read_noise(described)
    noise = interpret(described, reading, typical)
    # The network leaves stripes out of the spectra: they reach further than its patches.
    stripes = stripe_variances(sample) / max(noise.sigma**2, 1e-300)
    if (stripes := stripes * (stripes > _FAINT_STRIPES)).any():
        noise = interpret(described, reading, typical, stripes)
    plain = bool(reading.plain > _PLAIN and not stripes.any())
    return _sharpened(noise, plain, sample), float(reading.doubt)


def whole_patches(sample: Sequence[Array]) -> Array | None:
    """Return the axes (patch, colour, y, x), or ``None`` if there are too few.

    Constant patches are padding or saturation: they have no noise, but say nothing of the rest.
    Nor do those with a glaring point.
    """
    if sum(block[0, 0].size for block in sample) < _FEWEST_PATCHES * BINS**2:
        return None
    patches = windows([block[0] for block in sample], BINS, _PATCHES)
    if not len(patches):
        return None
    spans = np.ptp(patches.reshape(*patches.shape[:2], -1), axis=2).max(axis=1)
    steps = np.quantile(abs(np.diff(patches[..., ::5, :])).max(axis=1), 0.75, axis=(1, 2))
    glaring = spans > _GLARE * steps
    patches = patches[(spans > 0) & ~(glaring & (glaring.mean() < 0.5))]
    return patches if len(patches) >= 2 * _FEWEST_PATCHES else None


def _sharpened(noise: ChannelNoise, plain: bool, sample: Sequence[Array]) -> ChannelNoise:
    """Measure white noise on the flattest patches, and take that if the estimator agrees.

    Its level and photon gain are then right to a few percent.
    """
    white = all(spectrum.is_nearly_white for spectrum in noise.spectra)
    if not white or not (points := _flattest(sample)):
        return noise
    line = fit_curve.fit(points)
    finest = np.mean([spectrum.finest_power for spectrum in noise.spectra])
    line = line.scaled(1 if plain else 1 / float(finest))
    intensities, variances = np.transpose(noise.measured)
    if line.gain:
        line = line_from(intensities.min(), line.gain, line.constant)
    weights = np.full(len(variances), 1 / len(variances))
    if misfit(line, intensities, variances, weights) > _AGREEMENT:
        return noise
    if plain:
        return replace(noise, curves=(line,), spectra=(Spectrum(),), drift=None)
    return replace(noise, curves=(line,))


def _flattest(sample: Sequence[Array]) -> fit_curve.Measurements | None:
    return fit_curve.measure([plane for block in sample for plane in block[0]])


def _from_few_pixels(sample: Sequence[Array], typical: float) -> ChannelNoise:
    """Return white noise, for images too small, too holed or too flat for the network."""
    if points := _flattest(sample):
        silent = points.variances.max() < 1e-200
        curve = VarianceCurve.line(0, 0) if silent else fit_curve.fit(points)
        return ChannelNoise((curve,), typical=typical)
    blocks = [block.astype(float) for block in sample]
    differences = np.concatenate([np.diff(b, 2, axis).ravel() for b in blocks for axis in (2, 3)])
    differences = np.abs(differences[np.isfinite(differences)])
    sigma = np.median(differences) / 0.6745 / np.sqrt(6) if len(differences) else 0
    return ChannelNoise((VarianceCurve.line(0, sigma**2),), typical=typical)
