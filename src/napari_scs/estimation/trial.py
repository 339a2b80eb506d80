"""Trying an estimate of the noise on the sample, and weakening one that would take structure."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from napari_scs.bases.catalogue import shipped
from napari_scs.core.blocks import Array, Floats, whole
from napari_scs.core.gaps import fill_gaps
from napari_scs.core.pyramid import double
from napari_scs.denoising.context.method import context_denoiser
from napari_scs.noise.channel import ChannelNoise
from napari_scs.noise.map import with_halvings, working_units
from napari_scs.noise.stabiliser import to_components

_SIDE, _SQUARES, _LEAST_SIDE, _CELL = 128, 4, 48, 16
# Noise is removed nearly whole wherever the scene is flat. The best tenth of the cells should show
# this share of the claimed variance.
_FOUND = 0.75
# That counts for nothing at the first of these log odds that the noise is much weaker.
_CERTAIN = -5.0, -4.4
# Between these log odds that the noise is much weaker, its variance goes from whole to a share.
_DOUBTS, _DOUBTED_SHARE = (-3.0, -1.5), 0.25
# Slight doubt ends as the share of the claimed variance that is removed overall goes through these.
_BORNE_OUT = 0.6, 0.8
# Noise that is removed has no frequency this many times stronger than its neighbours, which a
# pattern has for more than this share of its power.
_PEAK, _PERIODIC_SHARE = 20, 0.3
# Noise whose neighbours are this alike is a sum of many draws, and so has at least this kurtosis.
_CORRELATED, _LEAST_KURTOSIS = 0.4, 2.3
# Only sparse photons have this much, and of those the estimator is sure.
_MOST_KURTOSIS, _SURE = 20, -3.2
# Nor is much more removed than was claimed.
_MOST_REMOVED = 1.35
# What is left of a variance that failed one of those tests.
_FAILED_SHARE = 0.01
# A weakened estimate is reported if, as a share of the image's deviation, this much less is removed
# for it, or this much is still removed.
_NOTICEABLY_LESS, _NOTICEABLE = 0.12, 0.07
# Weakening by less than this is within the estimator's usual error.
_USUAL_SHARE = 0.88


@dataclass(frozen=True)
class _Removed:
    """What the fast cascade takes from squares of the luminance."""

    # In units of the claimed deviation, with the axes (square, y, x).
    pixels: Floats
    # Its deviation, over that of the squares.
    share: float
    # The share of the claimed variance that the best tenth of the cells yield.
    found: float

    def flaw(self, correlation: float, doubt: float) -> str:
        """Say how it is unlike noise, if it is."""
        squares = self.pixels**2
        power = abs(np.fft.rfft2(self.pixels)) ** 2
        peaks = power > _PEAK * ndimage.uniform_filter(power, 11, axes=(1, 2))
        # A sensor's odd and even rows or columns are noise.
        peaks[:, 0, -1] = peaks[:, len(peaks[0]) // 2, 0] = False
        if power[peaks].sum() > _PERIODIC_SHARE * power.sum():
            return "is a regular pattern"
        kurtosis = (squares**2).mean() / (squares.mean() ** 2 + 1e-300)
        if correlation > _CORRELATED and kurtosis < _LEAST_KURTOSIS:
            return "is made of even patches"
        if doubt > _SURE and kurtosis > _MOST_KURTOSIS:
            return "is a few bright pixels"
        return "is stronger than the noise" if squares.mean() > _MOST_REMOVED else ""


def tried(noise: ChannelNoise, doubt: float, sample: Sequence[Array]) -> ChannelNoise:
    """Return the estimate, or a weaker one. ``doubt`` is the estimator's own, as log odds."""
    if (removed := _removed(noise, _squares(sample))) is None:
        return noise
    if flaw := removed.flaw(max(noise.spectra[0].correlation), doubt):
        share = _FAILED_SHARE
    else:
        flaw = "could be fine structure"
        doubted = np.interp(doubt, _DOUBTS, (1, _DOUBTED_SHARE))
        if doubt < _DOUBTS[1]:
            doubted = np.interp(np.mean(removed.pixels**2), _BORNE_OUT, (doubted, 1))
        share = min(removed.found / _FOUND, 1) ** np.interp(doubt, _CERTAIN, (0, 2)) * doubted
        share = max(float(share), _FAILED_SHARE)
    weakened = replace(
        noise,
        curves=tuple(curve.scaled(share) for curve in noise.curves),
        measured=tuple((intensity, share * variance) for intensity, variance in noise.measured),
    )
    left = removed.share * share**0.5
    if share < _USUAL_SHARE and (left > _NOTICEABLE or removed.share - left > _NOTICEABLY_LESS):
        weakened = replace(weakened, caution=f"what would be removed {flaw}")
    # A local level would bring the same structure back in.
    return weakened if share > 0.5 else replace(weakened, drift=None)


def _squares(sample: Sequence[Array]) -> list[Array]:
    """Return a few squares of one size that are mostly known and not constant, spread evenly."""
    side = min(_SIDE, *(min(block.shape[2:]) for block in sample)) // _CELL * _CELL
    if side < _LEAST_SIDE:
        return []
    squares = [
        block[..., top : top + side, left : left + side]
        for block in sample
        for top in range(block.shape[2] % side // 2, block.shape[2] - side + 1, side)
        for left in range(block.shape[3] % side // 2, block.shape[3] - side + 1, side)
    ]
    glances = ((each, each[..., ::4, ::4]) for each in squares)
    usable = [
        each
        for each, few in glances
        if np.isfinite(few).mean() > 0.9 and np.nanmin(few) < np.nanmax(few)
    ]
    # Steps of the golden ratio do not fall into one row or column.
    order = np.argsort((np.arange(len(usable)) + 1) * 0.618034 % 1)
    return [usable[at] for at in order[:_SQUARES]]


def _removed(noise: ChannelNoise, squares: list[Array]) -> _Removed | None:
    if not squares:
        return None
    scaling, mapper = working_units(noise, squares[0].shape[1], noise.typical)
    cascade = shipped("context-fast").cascade_for(plain=False)
    denoiser = context_denoiser(cascade, mapper.spectra[:1], mapper)
    luminances, taken, deviations = [], [], []
    for square in squares:
        block = to_components(np.array([list(map(fill_gaps, scaling.stabilise(square)[0]))]))
        noise_map, luminance = mapper(with_halvings(block[0]), 0, 0), block[:, :1]
        variance = noise_map[0].variance[0, :1]
        for side in (block.shape[2] // 2, block.shape[2]):
            variance = double(variance, 0, 0, side, side)
        denoised = denoiser(luminance, (0, 0, 0), whole(block), noise_map=noise_map)
        luminances.append(luminance[0, 0])
        taken.append((luminance - denoised)[0, 0])
        deviations.append(np.sqrt(variance[0] * mapper.spectra[0].variance))
    share = np.std(taken, dtype=float) / (np.std(luminances, dtype=float) + 1e-30)
    pixels = np.divide(taken, deviations, dtype=float)
    # Padding and empty background have no noise to yield.
    live = np.ptp(_cells(np.array(luminances)), axis=(2, 4)) > 0
    energies = _cells(pixels**2).mean(axis=(2, 4))[live]
    return _Removed(pixels, float(share), float(np.quantile(energies, 0.9)) if live.any() else 0)


def _cells(squares: Array) -> Array:
    count = squares.shape[1] // _CELL
    return squares.reshape(-1, count, _CELL, count, _CELL)
