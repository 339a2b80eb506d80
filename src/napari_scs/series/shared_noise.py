"""What the planes of a series share of their noise, from runs of consecutive planes."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from napari_scs.core.blocks import Array
from napari_scs.core.statistics import finite_mean
from napari_scs.noise.channel import ChannelNoise, SeriesNoise
from napari_scs.noise.curve import VarianceCurve
from napari_scs.noise.spectrum import BINS, Spectrum
from napari_scs.noise.stripes import stripe_variances
from napari_scs.noise.sums import added, noise_gain, scaled, variance_ratio
from napari_scs.series.differences import from_differences
from napari_scs.series.likeness import are_alike, likeness
from napari_scs.series.run_patches import RunPatches

_FLAT_SHARE = 0.4
# What planes this far apart still share counts as fixed.
_FAR = 12
# Slow motion of faint texture gives a correlation below the first. It ends at the second.
_LEAST_CORRELATION, _NO_CORRELATION = 0.15, 0.04
# As shares of the noise: a fixed part worth estimating, and one that is sure beside a given level.
_FAINT_PATTERN, _SURE_PATTERN = 0.015, 0.12
# In pixels.
_APART = 2


def under_given(noise: ChannelNoise, runs: Sequence[Array]) -> ChannelNoise:
    """Return noise of a known level, with what the planes share of it."""
    if (patches := RunPatches.of(runs, noise)) is None:
        return replace(noise, series=SeriesNoise())
    return _with_shares(noise, Variogram(patches))


def revised_by_runs(
    noise: ChannelNoise, runs: Sequence[Array], estimate: Callable[[list[Array]], ChannelNoise]
) -> ChannelNoise:
    """Return an estimate from single planes, corrected by their differences and their means."""
    if (patches := RunPatches.of(runs, noise)) is None:
        return replace(noise, series=SeriesNoise())
    variogram = Variogram(patches)
    correlation = variogram.correlation
    alike = are_alike(likeness(runs, noise.spectra[0]))
    measured = from_differences(noise, patches, len(correlation) + 1) if alike else None
    changing = measured or scaled(noise, max(variogram.changing / variogram.top, 1e-3))
    pattern = _pattern(noise, changing, variogram, runs, estimate)
    if measured is not None:
        noise = added(measured, pattern, 1) if pattern else measured
    if measured is None and pattern is None:
        return _with_shares(noise, variogram)
    return replace(noise, series=SeriesNoise(correlation, pattern))


def pattern_along_motion(run: Array, shifts: Array) -> ChannelNoise | None:
    """Return what aligned planes still share of a sensor's pattern, from a grey run as it was.

    The pattern moves once the scene stands still. Its fine part then averages away, but what is
    coarser than the motion stays, where differences of planes cannot show it.
    """
    planes = run[:, 0].astype(float)
    finest = np.nan_to_num(np.diff(np.diff(planes, axis=1), axis=2)[:, ::2, ::2] / 2)
    finest = finest.reshape(len(run), -1)
    products = finest @ finest.T / finest.shape[1]
    # Between planes that lie this far apart, the scene's finest detail is not shared.
    apart = abs(shifts[:, None] - shifts).max(axis=2) >= _APART
    if 2 * apart.sum() < apart.size or (variance := products[apart].mean()) < (
        _SURE_PATTERN * products.diagonal().mean()
    ):
        variance = 0.0
    stripes = stripe_variances([finite_mean(run)[None]]) * (shifts.std(axis=0) > _APART / 2)
    if not variance and not stripes.any():
        return None
    down, along = np.exp(1j * np.pi * shifts.T[..., None] * np.arange(BINS) / BINS)
    staying = np.mean([abs(down.T @ turned / len(run)) ** 2 for turned in (along, along.conj())], 0)
    power = variance * np.maximum(staying - 1 / len(run), 0)
    spectrum = Spectrum.of(power + 1e-3 * (variance + stripes.sum()), *stripes)
    return ChannelNoise(
        (VarianceCurve.line(0, spectrum.variance),), (spectrum.scaled(1 / spectrum.variance),)
    )


class Variogram:
    """How planes differ with their distance, in the fine detail of the flattest patches.

    Variances are in units of the noise model.
    """

    def __init__(self, patches: RunPatches) -> None:
        contrast = patches.energies(patches.coarse)
        flat = contrast <= np.quantile(contrast, _FLAT_SHARE)
        codes = patches.codes[flat][..., patches.fine].swapaxes(0, 1).reshape(patches.planes, -1)
        products = np.float64(codes @ codes.T) / (
            codes.shape[1] * patches.power[patches.fine].mean()
        )
        self.total = float(products.diagonal().mean())
        # Planes may fade, so each pair counts by its own variances.
        most = np.sqrt(np.outer(products.diagonal(), products.diagonal())) + 1e-300
        alike = [products.trace(lag) / most.trace(lag) for lag in range(1, patches.planes)]
        # The variance that planes 1, 2, ... apart do not share.
        self._lags = self.total * (1 - np.array(alike))
        self._far = min(_FAR, (patches.planes + 1) // 2)
        # Whatever exceeds the model is the scene's.
        self.top = min(self.total, 1.0) + 1e-12
        self.changing = min(float(self._lags[self._far - 1 :].mean()), self.top)
        self.fixed = max(self.total - float(self._lags[self._far - 1 :].mean()), 0)

    @property
    def correlation(self) -> tuple[float, ...]:
        shares = 1 - self._lags[: self._far - 1] / (self.changing + 1e-12)
        if not len(shares) or shares[0] < _LEAST_CORRELATION or self.changing < _FAINT_PATTERN:
            return ()
        return tuple(shares[np.minimum.accumulate(shares) > _NO_CORRELATION].tolist())


def _with_shares(noise: ChannelNoise, variogram: Variogram) -> ChannelNoise:
    share = 1 - variogram.changing / variogram.top
    pattern = scaled(replace(noise, measured=()), share) if share > _SURE_PATTERN else None
    return replace(noise, series=SeriesNoise(variogram.correlation, pattern))


def _pattern(
    noise: ChannelNoise,
    changing: ChannelNoise,
    variogram: Variogram,
    runs: Sequence[Array],
    estimate: Callable[[list[Array]], ChannelNoise],
) -> ChannelNoise | None:
    """Return what looks like noise in the runs' means, beyond what is left of the changing part.

    Shares are of ``noise``, the estimate from single planes.
    """
    means, planes = [finite_mean(run)[None] for run in runs], len(runs[0])
    stripes = stripe_variances(means).sum() / max(noise.sigma**2, 1e-300)
    changing_share = variance_ratio(changing, noise)
    if max(variogram.fixed, stripes) < _FAINT_PATTERN * changing_share:
        return None
    left = noise_gain(SeriesNoise(variogram.correlation), np.full(planes, 1 / planes))
    found = _shaped_like(replace(estimate(means), typical=noise.typical), changing)
    share = variance_ratio(found, noise) - left * changing_share
    if found.caution or share < max(_FAINT_PATTERN, left / 4) * changing_share:
        return None
    # The estimator can take still texture for noise, but no more than was measured as fixed.
    return scaled(added(found, changing, -left), min((variogram.fixed + stripes) / share, 1))


def _shaped_like(pattern: ChannelNoise, changing: ChannelNoise) -> ChannelNoise:
    """Make a pattern no coarser than the changing noise, which passed through the same sensor.

    Whatever is coarser and stays is the specimen's texture.
    """
    count = max(len(pattern.spectra), len(changing.spectra))
    spectra = []
    for found, model in zip(
        *(n.for_components(count)[1] for n in (pattern, changing)), strict=True
    ):
        most = np.multiply(model.power, found.finest_power / model.finest_power)
        spectra.append(Spectrum.of(np.minimum(found.power, most), found.rows, found.columns))
    level = float(np.mean([spectrum.variance for spectrum in spectra]))
    return replace(scaled(pattern, level), spectra=tuple(s.scaled(1 / level) for s in spectra))
