"""Whether neighbouring planes are alike, so that using them together pays.

Planes are compared by the slopes between small bins of pixels. Shading, stripes and noise are left
out, since unrelated planes share the first two and related ones differ in the third.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.polynomial.legendre import legvander2d

from napari_scs.core.blocks import Array
from napari_scs.core.statistics import finite_mean
from napari_scs.noise.spectrum import Spectrum
from napari_scs.parallel.threads import run_each
from napari_scs.series.scales import response

# The share of a plane's structure that the next must have too. Unrelated planes have next to none.
_ALIKE = 0.4
# So many planes of each run are compared.
COMPARED_PLANES = 5
# Bins this wide hide a motion of a pixel or two. The wider finds structure in a photon a pixel.
# Each comes with the side of the smallest image in which it can tell structure from shading.
_BINS = {4: 16, 8: 96}
# Each patch has one vote, so that dust or the rim of the field cannot outweigh the specimen.
_PATCH = 32
# A hot pixel would drown its patch. It stands out this many times as far as most pixels do.
_HOT, _USUAL = 5, 0.95
# Vignetting is close to a polynomial of this degree.
_SHADING_DEGREE = 6
# What is shared must be this many standard errors, and this share of all variance, above nothing.
_SIGNIFICANT, _FAINTEST = 5, 0.02
# Structure that is not shared could be an error of the noise's spectrum, up to this share.
_PLAIN = 0.3


def likeness(runs: Sequence[Array], noise: Spectrum | None = None) -> float | None:
    """Return the share of their structure that neighbours have in common, in blocks of planes.

    It is ``None`` if no structure can be made out. ``noise`` is taken to be white if not given.
    """
    planes = run_each(_without_hot_pixels, [_middle(r).mean(axis=1, dtype=float) for r in runs])
    found = None
    for side, least in _BINS.items():
        usable = [run for run in planes if len(run) > 1 and min(run.shape[1:]) >= least]
        votes = run_each(partial(_votes, side=side, coarseness=_coarseness(noise, side)), usable)
        shared, structure = np.concatenate([np.empty((2, 0)), *votes], axis=1)
        if len(shared) < 2:
            break
        share = float(shared.mean() / max(structure.mean(), abs(shared.mean()), 1e-12))
        if share > _ALIKE and _is_significant(shared, _FAINTEST):
            return share
        if share <= _ALIKE and _is_significant(structure, _PLAIN):
            found = share
    return found


def are_alike(share: float | None) -> bool:
    """Tell whether a `likeness` shows one scene. A faint one is neither this nor unrelated."""
    return share is not None and share > _ALIKE


def are_unrelated(share: float | None) -> bool:
    """Tell whether a `likeness` speaks against using planes together."""
    return share is not None and share <= _ALIKE


def _middle(run: Array) -> Array:
    return run[max(len(run) - COMPARED_PLANES, 0) // 2 :][:COMPARED_PLANES]


def _is_significant(votes: Array, least: float) -> bool:
    return bool(votes.mean() > max(_SIGNIFICANT * votes.std() / np.sqrt(len(votes)), least))


def _coarseness(noise: Spectrum | None, side: int) -> float:
    """Return how much more of the noise lies in the slopes of bins than in the finest detail."""
    if noise is None:
        return 1.0
    noise = Spectrum(noise.power)
    slope = np.outer(np.repeat([1, 0], side), np.repeat([1, -1], side)) / side / np.sqrt(2)
    coarse = np.mean([response(weights, noise, 0) for weights in (slope, slope.T)])
    return float(coarse) / response(np.outer([1, -1], [1, -1]) / 2, noise, 0)


def _without_hot_pixels(run: Array) -> Array:
    still = np.nan_to_num(finite_mean(run))
    # The median of the rows' medians is nearly that of the square, and far quicker.
    around = _median_of_three(_median_of_three(np.pad(still, 1, "edge")).T).T
    excess = np.abs(still - around)
    return np.where(excess > _HOT * np.quantile(excess, _USUAL), np.nan, run)


def _median_of_three(rows: Array) -> Array:
    above, middle, below = rows[:-2], rows[1:-1], rows[2:]
    return middle.clip(np.minimum(above, below), np.maximum(above, below))


def _votes(run: Array, side: int, coarseness: float) -> Array:
    """Return each patch's shared structure and all its structure, as shares of its variance."""
    # Small images have smaller patches, so that there are several to vote.
    patch = max(min(_PATCH, *(length // (2 * side) * side for length in run.shape[1:])), 2 * side)
    run = run[:, : run.shape[1] // patch * patch, : run.shape[2] // patch * patch]
    # Both are scaled so that white noise keeps its variance.
    bins = _without_shading(_binned(run, side)) * side / np.sqrt(2)
    slopes = [np.diff(bins, axis=axis, append=np.nan) for axis in (1, 2)]
    finest = np.diff(np.diff(run, axis=1, append=np.nan), axis=2, append=np.nan) / 2
    covariance, variance = np.mean([_moments(slope, patch // side) for slope in slopes], axis=0)
    # A sensor's fixed pattern is as fine as noise, and shared.
    fixed, noise = coarseness * _moments(finest, patch)
    usable = (variance > 0) & (noise > 0)
    votes = np.stack([covariance - fixed, variance - noise])[:, usable]
    return votes / np.maximum(variance, noise)[usable]


def _moments(values: Array, side: int) -> Array:
    """Return the covariance of neighbouring planes, and their variance, for each square."""
    first, second = values[:-1], values[1:]
    products = np.stack([first * second, (first**2 + second**2) / 2])
    return _binned(finite_mean(products.swapaxes(0, 1)), side)


def _without_shading(bins: Array) -> Array:
    for axis in (1, 2):
        bins = bins - np.expand_dims(finite_mean(np.moveaxis(bins, axis, 0)), axis)
    known = np.isfinite(bins).any(axis=0)
    rows, columns = np.meshgrid(*(np.linspace(-1, 1, n) for n in known.shape), indexing="ij")
    # A small image has too few bins to tell a high degree from its structure.
    degree = min(_SHADING_DEGREE, 3 * min(known.shape) // 8)
    terms = legvander2d(rows, columns, (degree, degree))
    weights = np.linalg.lstsq(terms[known], np.nan_to_num(bins[:, known]).T, rcond=None)[0]
    return bins - np.moveaxis(terms @ weights, -1, 0)


def _binned(planes: Array, side: int) -> Array:
    count, height, width = planes.shape
    # Summed down first, the lines that are added are long.
    blocks, sums = planes.reshape(count, height // side, side, width), []
    known = np.isfinite(blocks)
    for values in np.where(known, blocks, 0), known:
        sums.append(values.sum(axis=2).reshape(count, -1, width // side, side).sum(axis=3))
    with np.errstate(invalid="ignore"):
        return sums[0] / sums[1]
