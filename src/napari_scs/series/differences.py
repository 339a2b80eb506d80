"""Measuring the noise that changes from plane to plane, where the scene does not.

One plane cannot tell fine texture from noise, or coarse noise from shading. A difference can.
"""

from dataclasses import replace

import numpy as np

from napari_scs.core.blocks import Array
from napari_scs.noise.background import spectrum_of
from napari_scs.noise.channel import ChannelNoise
from napari_scs.noise.curve import VarianceCurve
from napari_scs.noise.fit_curve import intensity_bins
from napari_scs.noise.spectrum import BINS
from napari_scs.noise.stabiliser import to_components
from napari_scs.series.run_patches import RunPatches

# Motion makes differences grow with distance. In a steady patch they grow less than this.
_GROWTH = 1.15
# Nor are they this much coarser than in the quietest quarter of the patches.
_COARSER = 1.5
# Nor this much stronger than in most, as under a cosmic ray.
_OUTLYING = 3
_FEWEST_STEADY, _LEAST_STEADY_SHARE = 12, 0.25
# Within this factor, the differences only bear the model out.
_AGREEMENT = 1.07
# As a share of the estimate: differences below this are those of copies.
_ROUNDING = 1e-6
_MOST_DIFFERENCES, _GROUPS = 1500, 3


def from_differences(noise: ChannelNoise, patches: RunPatches, lag: int) -> ChannelNoise | None:
    """Return the noise that planes ``lag`` apart do not share, or ``None`` if too much moves.

    ``noise`` is the estimate that the patches are in units of. The planes must be alike: the
    differences of unrelated ones hold their texture.
    """
    if (steady := _steady(patches, lag)) is None:
        return None
    pixels, colours = patches.pixels[steady], patches.pixels.shape[2]
    differences = (pixels[:, lag:] - pixels[:, :-lag]) / np.float32(np.sqrt(2))
    differences -= differences.mean(axis=(3, 4), keepdims=True)
    ratios = np.mean(differences**2, axis=(1, 3, 4), dtype=float) + 1e-12
    differences /= np.sqrt(ratios, dtype=np.float32)[:, None, :, None, None]
    flat = differences.reshape(-1, colours, BINS, BINS)
    components = to_components(flat[:: len(flat) // _MOST_DIFFERENCES + 1])
    spectra = [spectrum_of(component) for component in components.swapaxes(0, 1)]
    level = float(np.mean([spectrum.variance for spectrum in spectra]))

    curves, estimated = noise.for_components(colours)
    white = all(spectrum.is_white for spectrum in spectra)
    if white and colours == 1 and estimated[0].is_white:
        spectra, level = list(estimated), 1.0
    columns = zip(curves, patches.intensities[steady].T, level * ratios.T, strict=True)
    revised = tuple(_revised(*column) for column in columns)
    plain = noise.is_plain and white and all(curve.is_constant for curve in revised)
    if plain and np.ptp([curve.variances for curve in revised]) < 0.1 * revised[0].variances[0]:
        revised = revised[:1] * colours
    points = [
        (x, float(new(x) / max(old(x), 1e-300)) * y)
        for old, new in zip(curves[:1], revised, strict=False)
        for x, y in noise.measured
    ]
    return replace(
        noise,
        curves=revised,
        spectra=tuple(spectrum.scaled(1 / level) for spectrum in spectra),
        measured=tuple(points),
        drift=None if plain else noise.drift or 0.0,
        caution="",
    )


def _steady(patches: RunPatches, lag: int) -> Array | None:
    far = min(max(2 * lag, patches.planes // 3, lag + 2), patches.planes - 1)
    if far <= lag:
        return None
    fine, coarse = (patches.energies(band, lag) for band in (patches.fine, patches.coarse))
    later = patches.energies(patches.coarse, far)
    if fine.min() < _ROUNDING:
        return None
    coarseness = coarse / fine
    steady = (
        (fine < _OUTLYING * np.median(fine))
        & (later < _GROWTH * coarse)
        & (coarseness < _COARSER * np.quantile(coarseness, 0.25))
    )
    return (
        steady if steady.sum() >= max(_FEWEST_STEADY, _LEAST_STEADY_SHARE * len(steady)) else None
    )


def _revised(curve: VarianceCurve, intensities: Array, ratios: Array) -> VarianceCurve:
    """Return a curve times the measured ratios. Beyond their intensities it keeps its shape."""
    groups = intensity_bins(intensities, _GROUPS, _FEWEST_STEADY // 2)
    knots, factors = (
        np.array([values[g].mean() for g in groups]) for values in (intensities, ratios)
    )
    overall = float(ratios.mean())
    apart = np.diff(knots).min(initial=np.inf) > 0.1 * np.sqrt(curve(knots).min() * overall)
    if not apart or abs(np.log(factors / overall)).max() < 2 * np.log(_AGREEMENT):
        return curve if abs(np.log(overall)) < np.log(_AGREEMENT) else curve.scaled(overall)
    every = np.union1d(knots, () if curve.is_constant else curve.intensities)
    variances = curve(every) * np.interp(every, knots, factors)
    return VarianceCurve(tuple(every.tolist()), tuple(variances.tolist()), curve.gain * factors[-1])
