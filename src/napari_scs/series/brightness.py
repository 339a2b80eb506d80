"""How the brightness of whole planes changes along a series, from blocks of aligned planes."""

from collections.abc import Iterator, Sequence

import numpy as np

from napari_scs.core.blocks import Array
from napari_scs.noise.channel import ChannelNoise

# Outlines are the slopes between bins of this side.
_BIN = 4
# In a series that fades, their energy falls by this factor, and by this many standard errors.
_FADING, _SIGNIFICANT = 1.6, 6
# Two pictures then hold this share of it. In a z-stack the outlines move, and it takes more.
_IN_TWO_PICTURES = 0.97
# The second has this share of the first's. With less all fades alike, which shrinkage keeps.
_SECOND_PICTURE = 0.01
# By chance, the planes' means reach this multiple of the variance that noise should give them.
_CHANCE = 2
# In photons a pixel.
_FEW_PHOTONS = 0.5


def fades(runs: Sequence[Array]) -> bool:
    """Tell whether things stay put and fade, each at its own rate, as along a lifetime axis."""
    votes, is_uneven = [], False
    for covariance, error in map(_outline_covariance, runs):
        quarters = np.array_split(covariance.diagonal(), min(len(covariance), 4))
        low, high = (pick(part.mean() for part in quarters) for pick in (min, max))
        # An empty place, or the end of a decay, has no say.
        if len(quarters) > 1 and high > (least := _SIGNIFICANT * error / len(quarters[0]) ** 0.5):
            second, first = np.linalg.eigvalsh(covariance)[-2:]
            falls = high > max(_FADING * low, low + least)
            votes.append(falls and first + second > _IN_TWO_PICTURES * covariance.trace())
            # Noise alone gives eigenvalues up to the edge of Wigner's semicircle.
            by_chance = error * (2 * len(covariance)) ** 0.5
            is_uneven |= votes[-1] and second > _SECOND_PICTURE * first + by_chance
    return bool(is_uneven and 2 * sum(votes) > len(votes))


def _outline_covariance(run: Array) -> tuple[Array, float]:
    """Return that between the planes without their noise, and the standard error of an entry."""
    planes, _, height, width = run.shape
    grey = run[..., : height // _BIN * _BIN, : width // _BIN * _BIN].mean(axis=1, dtype=float)
    bins = grey.reshape(planes, height // _BIN, _BIN, width // _BIN, _BIN)
    # Even and odd rows have the same scene and other noise.
    halves = np.array([bins[:, :, first::2].mean(axis=2) for first in (0, 1)])
    halves = halves @ np.full(_BIN, 1 / _BIN)
    slopes = np.diff(halves, axis=3).reshape(2, planes, -1)
    even, odd = slopes[..., np.isfinite(slopes).all(axis=(0, 1))]
    products = even @ odd.T
    error = np.mean((even - odd) ** 2) / 2 * even.shape[1] ** 0.5 if even.size else 0.0
    return (products + products.T) / 2, float(error)


def is_steady(runs: Sequence[Array]) -> bool:
    """Tell whether the planes' brightness changes no more than their noise makes it."""
    change = by_chance = 0.0
    for pixels in _in_all_planes(runs):
        change += pixels.mean(axis=1).var(ddof=1)
        by_chance += np.diff(pixels, axis=0).var(axis=1).mean() / 2 / pixels.shape[1]
    return bool(change < _CHANCE * by_chance)


def flickers_by_chance(runs: Sequence[Array], noise: ChannelNoise) -> bool:
    """Tell whether the light is steady, and so faint that its photons make planes flicker."""
    variances = (noise.curves[0](pixels.mean()) for pixels in _in_all_planes(runs))
    return all(v < _FEW_PHOTONS * noise.gain**2 for v in variances) and is_steady(runs)


def _in_all_planes(runs: Sequence[Array]) -> Iterator[Array]:
    """Yield the grey pixels that no plane of a run lacks, with the axes (plane, pixel)."""
    for run in runs:
        grey = run.mean(axis=1, dtype=float)
        pixels = grey[:, np.isfinite(grey).all(axis=0)]
        if len(run) > 1 and pixels.size:
            yield pixels
