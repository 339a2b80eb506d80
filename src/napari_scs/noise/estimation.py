"""The noise of one channel, from a sample of it."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from napari_scs.core.blocks import Array
from napari_scs.core.gaps import flat_areas
from napari_scs.core.statistics import typical_intensity
from napari_scs.noise import fit_curve
from napari_scs.noise.channel import ChannelNoise
from napari_scs.noise.curve import VarianceCurve
from napari_scs.noise.fit_spectrum import Component, fit_spectrum, measure_spectrum
from napari_scs.noise.spectrum import BINS, Spectrum
from napari_scs.noise.stabiliser import Stabiliser, to_components
from napari_scs.parallel.threads import one_blas_thread

_FLAT_SIDE = 7
# Colours share a curve unless their variances differ by more than this factor: different curves
# would turn grey edges into coloured ones.
_COLOUR_TOLERANCE = 1.4


@one_blas_thread()
def estimate_channel(sample: Sequence[Array], background: Sequence[Array] = ()) -> ChannelNoise:
    """Estimate from blocks with NaN where pixels are missing.

    Blocks of ``background``, if given, hold noise alone, and settle its level and spectrum.
    """
    sample = [_without_flat_areas(block) for block in sample]
    typical = typical_intensity(background or sample)
    colours = sample[0].shape[1]
    points = [
        fit_curve.measure([block[0, colour] for block in sample]) for colour in range(colours)
    ]
    measured = [each for each in points if each is not None]
    if len(measured) < colours:
        return _from_differences(background or sample, typical)
    pooled = fit_curve.Points(
        *map(np.concatenate, zip(*(vars(p).values() for p in measured), strict=True))
    )
    if pooled.variances.max() < 1e-200:
        return ChannelNoise((VarianceCurve.line(0, 0),), typical=typical)
    curves = _colour_curves(fit_curve.fit(pooled, may_bend=colours > 1), measured)

    if background:
        return _from_background(background, curves[0], typical)
    spectra = _spectra(sample, curves, Stabiliser.of(curves, typical))
    variance = level = float(np.mean([spectrum.variance for spectrum in spectra]))
    if curves[0].gain and all(spectrum.is_nearly_white for spectrum in spectra):
        # The curve measured this noise directly, and few photons stabilise to less than 1.
        level = max(variance, 1)
    return ChannelNoise(
        curves=tuple(curve.scaled(level) for curve in curves),
        spectra=tuple(_floored(spectrum.scaled(1 / variance)) for spectrum in spectra),
        typical=typical,
        measured=tuple(
            zip(pooled.intensities.tolist(), (level * pooled.variances).tolist(), strict=True)
        ),
    )


def _component_planes(sample: Sequence[Array], stabiliser: Stabiliser) -> list[list[Array]]:
    stable = [to_components(stabiliser.stabilise(block))[0] for block in sample]
    return [list(planes) for planes in zip(*stable, strict=True)]


def _spectra(
    sample: Sequence[Array], curves: list[VarianceCurve], stabiliser: Stabiliser
) -> list[Spectrum]:
    sample = _without_clipping(sample)
    if gain := curves[0].gain:
        # Below a photon or so a pixel, noise cannot be stabilised and would pass for calm.
        means = [ndimage.uniform_filter(np.nan_to_num(block), (1, 1, 8, 8)) for block in sample]
        lit = [curves[0](mean) > gain**2 for mean in means]
        sample = [np.where(keep, block, np.nan) for keep, block in zip(lit, sample, strict=True)]
    planes = _component_planes(sample, stabiliser)
    values = np.concatenate([plane.ravel()[::7] for plane in planes[0]])
    values = values[np.isfinite(values)]
    extent = float(np.ptp(np.quantile(values, (0.001, 0.999)))) if len(values) else 0.0
    kinds: tuple[Component, ...] = (
        ("grey",) if len(planes) == 1 else ("luminance", "chroma", "chroma")
    )
    return [
        fit_spectrum(own, kind, extent) or Spectrum()
        for own, kind in zip(planes, kinds, strict=True)
    ]


def _from_background(
    background: Sequence[Array], curve: VarianceCurve, typical: float
) -> ChannelNoise:
    """Measure level and spectrum directly. Only the photon gain comes from elsewhere."""
    unit = float(np.mean([np.nanvar(block, dtype=float) for block in background]))
    if not unit:
        return ChannelNoise((VarianceCurve.line(0, 0),), typical=typical)
    stabiliser = Stabiliser.of([VarianceCurve.line(0, unit)] * background[0].shape[1], typical)
    found = [measure_spectrum(planes) for planes in _component_planes(background, stabiliser)]
    spectra = [spectrum for spectrum in found if spectrum]
    if not spectra:
        raise ValueError(
            f"The background region is too small: it should hold a square of {BINS + 4} "
            "pixels a side."
        )
    variance = float(np.mean([spectrum.variance for spectrum in spectra]))
    white = all(spectrum.is_nearly_white for spectrum in spectra)
    gain = curve.gain if white else 0
    # Patches miss a little of correlated noise, and the plain variance includes any shading.
    level = unit * min(1, variance * (1 if white else 1.5))
    line = VarianceCurve.line(gain, level - gain * typical)
    return ChannelNoise(
        (line,), tuple(_floored(each.scaled(1 / variance)) for each in spectra), typical
    )


def _floored(spectrum: Spectrum) -> Spectrum:
    """Keep a component without noise, such as the chroma of a grey picture, from being 0."""
    return Spectrum.of(np.maximum(spectrum.power, 1e-6), spectrum.rows, spectrum.columns)


def _without_flat_areas(block: Array) -> Array:
    """Mark padding and saturation as missing: they have no noise, but say nothing of the rest."""
    flat = flat_areas(block, _FLAT_SIDE).all(axis=1, keepdims=True)
    return np.where(flat, np.nan, block) if flat.any() else block


def _without_clipping(sample: Sequence[Array]) -> Sequence[Array]:
    """Mark as missing where noise runs into the ends of the range, if enough else is left."""
    values = np.concatenate([block[np.isfinite(block)] for block in sample])
    low, high = values.min(), values.max()
    at_limit = [((block == low) | (block == high)).any(axis=1, keepdims=True) for block in sample]
    clipped = [
        ndimage.uniform_filter(each.astype(np.float32), (1, 1, 12, 12)) > 0.1 for each in at_limit
    ]
    if np.mean([each.mean() for each in clipped]) > 0.7:
        return sample
    return [np.where(near, np.nan, block) for near, block in zip(clipped, sample, strict=True)]


def _colour_curves(shared: VarianceCurve, points: list[fit_curve.Points]) -> list[VarianceCurve]:
    factors = [np.median(p.variances / np.maximum(shared(p.intensities), 1e-300)) for p in points]
    if max(factors) < _COLOUR_TOLERANCE * min(factors):
        return [shared] * len(points)
    return [shared.scaled(float(np.clip(factor, 1e-3, 1e3))) for factor in factors]


def _from_differences(sample: Sequence[Array], typical: float) -> ChannelNoise:
    """Return white noise from neighbouring pixels, for images too small or holed for patches."""
    parts = [
        np.diff(block.astype(float), 2, axis=axis).ravel() for block in sample for axis in (2, 3)
    ]
    differences = np.concatenate(parts)
    differences = np.abs(differences[np.isfinite(differences)])
    sigma = np.median(differences) / 0.6745 / np.sqrt(6) if len(differences) else 0
    return ChannelNoise((VarianceCurve.line(0, sigma**2),), typical=typical)
