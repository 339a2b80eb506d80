"""Trying a doubtful estimate of the noise on the sample, to see whether it takes the specimen."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_scs.bases.catalogue import shipped
from napari_scs.core.blocks import Array, whole
from napari_scs.core.gaps import fill_gaps
from napari_scs.core.pyramid import double
from napari_scs.denoising.context.method import context_denoiser
from napari_scs.noise.channel import ChannelNoise
from napari_scs.noise.map import with_halvings, working_units
from napari_scs.noise.spectrum import Spectrum
from napari_scs.noise.stabiliser import to_components

_SIDE, _SQUARES, _LEAST_SIDE = 128, 4, 48
# Doubt is the log of a factor by which the variance may be too high. Ordinary noisy images have
# less than this.
USUAL_DOUBT = 0.12
# Past these, the log of the variance falls `_CAUTION` times as fast: in a nearly clean image, which
# has little to gain; in noise that is mostly white; and in filtered noise, which is always doubted.
_DOUBT_IF_CLEAN, _DOUBT_IF_WHITE, _DOUBT_IF_FILTERED, _CAUTION = 0.33, 0.8, 1.1, 5
# The share of the noise's deviation that is in its white floor: filtering leaves less than the
# first, and raw noise has more than the second.
_MOSTLY_WHITE, _WHITE = 0.62, 0.9
# Between those, the rest may be particles that touch, which are not skewed. It takes this much
# doubt, and this share of the image's contrast.
_DOUBT_IF_CROWDED, _SHARE_IF_CROWDED = 0.25, 0.2
_LEAST_SHARE = 0.01
# How many of a spectrum's frequencies along each axis count as its finest.
_FINEST = 5
# Noise whose neighbours are this alike is a sum of several draws, and so is nearly Gaussian: it has
# at least this kurtosis.
_CORRELATED, _LEAST_KURTOSIS = 0.1, 2.3
# Grain is skewed and sits on a white floor; filtered noise is symmetric and has little floor. This
# product of skewness, the floor's share of the deviation and doubt parts them. It takes more for
# white noise, which can be skewed itself.
_GRAIN_IF_CORRELATED, _GRAIN_IF_WHITE = 0.05, 0.08
# Narrow particles reach the finest frequencies too, so only this share of those counts as noise.
_FLOOR_SHARE = 0.7
# A change is noticed from this share of the image's contrast on.
_NOTICEABLE = 0.1
_REMOVED = "what would be removed "


@dataclass(frozen=True)
class _Residual:
    """What the fast cascade takes from squares of the luminance."""

    # Its deviation, over the squares' contrast.
    share: float
    # Beyond what the growth of the noise with intensity explains.
    skewness: float
    kurtosis: float


def white_floor(noise: ChannelNoise) -> ChannelNoise:
    """Return white noise as strong as the finest frequencies, where a specimen has least."""
    spectra = [
        Spectrum.of(np.mean(np.array(s.power)[-_FINEST:, -_FINEST:]), s.rows, s.columns)
        for s in noise.spectra
    ]
    share = float(np.mean([spectrum.variance for spectrum in spectra]))
    return replace(_scaled(noise, share), spectra=tuple(s.scaled(1 / share) for s in spectra))


def tried(noise: ChannelNoise, doubt: float, sample: Sequence[Array]) -> ChannelNoise:
    """Return the estimate, or a weaker one."""
    if doubt <= USUAL_DOUBT or (removed := _residual(noise, _squares(sample))) is None:
        return noise
    # Fine lines lift the finest frequencies above the rest, and then those are no floor.
    floor = min(white_floor(noise), noise, key=lambda model: model.sigma)
    whiteness, is_clean = floor.sigma / noise.sigma, removed.share <= _NOTICEABLE
    bearable = _DOUBT_IF_WHITE if whiteness > _MOSTLY_WHITE else _DOUBT_IF_FILTERED
    excess = max(doubt - (_DOUBT_IF_CLEAN if is_clean else bearable), 0)
    share, flaw = max(math.exp(-_CAUTION * excess), _LEAST_SHARE), "could be fine structure"

    is_correlated = max(noise.spectra[0].correlation) > _CORRELATED
    graininess = removed.skewness * whiteness * min(doubt, _DOUBT_IF_CLEAN)
    is_skewed = graininess > (_GRAIN_IF_CORRELATED if is_correlated else _GRAIN_IF_WHITE)
    is_crowded = _MOSTLY_WHITE < whiteness < _WHITE and doubt > _DOUBT_IF_CROWDED
    is_crowded &= removed.share > _SHARE_IF_CROWDED
    if is_correlated and removed.kurtosis < _LEAST_KURTOSIS:
        share, flaw = _LEAST_SHARE, "is made of even patches"
    elif is_skewed or is_crowded:
        flaw = "is skewed, as particles are" if is_skewed else flaw
        return replace(_scaled(floor, min(share, _FLOOR_SHARE)), caution=_REMOVED + flaw)
    if share == 1:
        return noise
    is_noticeable = removed.share * (1 - share) > _NOTICEABLE
    return replace(_scaled(noise, share), caution=(_REMOVED + flaw) * is_noticeable)


def _scaled(noise: ChannelNoise, share: float) -> ChannelNoise:
    return replace(
        noise,
        curves=tuple(curve.scaled(share) for curve in noise.curves),
        measured=tuple((intensity, share * variance) for intensity, variance in noise.measured),
        # A local level would bring the same structure back in.
        drift=None,
    )


def _squares(sample: Sequence[Array]) -> list[Array]:
    """Return a few squares of one size that are mostly known and not constant, spread evenly."""
    side = min(_SIDE, *(min(block.shape[2:]) for block in sample)) // 4 * 4
    if side < _LEAST_SIDE:
        return []
    squares = [
        block[..., top : top + side, left : left + side]
        for block in sample
        for top in range(block.shape[2] % side // 2, block.shape[2] - side + 1, side)
        for left in range(block.shape[3] % side // 2, block.shape[3] - side + 1, side)
    ]
    glances = ((square, square[..., ::4, ::4]) for square in squares)
    usable = [
        square
        for square, few in glances
        if np.isfinite(few).mean() > 0.9 and np.nanmin(few) < np.nanmax(few)
    ]
    # Steps of the golden ratio do not fall into one row or column.
    order = np.argsort((np.arange(len(usable)) + 1) * 0.618034 % 1)
    return [usable[at] for at in order[:_SQUARES]]


def _residual(noise: ChannelNoise, squares: list[Array]) -> _Residual | None:
    if not squares:
        return None
    scaling, mapper = working_units(noise, squares[0].shape[1], noise.typical)
    cascade = shipped("context-fast").cascade_for(plain=False)
    denoiser = context_denoiser(cascade, mapper.spectra[:1], mapper)
    luminances, taken, deviations, skews = [], [], [], []
    for square in squares:
        block = to_components(np.array([list(map(fill_gaps, scaling.stabilise(square)[0]))]))
        noise_map, luminance = mapper(with_halvings(block[0]), 0, 0), block[:, :1]
        variance = noise_map[0].variance[0, :1]
        skews.append(np.mean(noise_map[0].third_moment[0, :1] / variance / np.sqrt(variance)))
        for side in (block.shape[2] // 2, block.shape[2]):
            variance = double(variance, 0, 0, side, side)
        denoised = denoiser(luminance, (0, 0, 0), whole(block), noise_map=noise_map)
        luminances.append(luminance[0, 0])
        taken.append((luminance - denoised)[0, 0])
        deviations.append(np.sqrt(variance[0] * mapper.spectra[0].variance))
    # A picture of two tones has twice the usual deviation for its range, and hides no more noise.
    contrast = min(np.std(luminances, dtype=float), np.ptp(luminances) / 4)
    share = np.std(taken, dtype=float) / (contrast + 1e-30)
    pixels = np.divide(taken, deviations, dtype=float)
    power = np.mean(pixels**2) + 1e-100
    skewness = abs(np.mean(pixels**3)) / power**1.5 - abs(np.mean(skews))
    return _Residual(float(share), float(skewness), float(np.mean(pixels**4) / power**2))
