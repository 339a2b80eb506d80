"""Finding an axis whose neighbouring planes are alike, so that using them together would pay.

Planes are compared by the slopes between small bins of pixels. Shading, stripes and white noise
are left out, since unrelated planes share the first two and related ones differ in the third.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.polynomial.legendre import legvander2d

from napari_scs.core.blocks import Array
from napari_scs.parallel.progress import Progress, waiting
from napari_scs.parallel.threads import one_blas_thread
from napari_scs.tiling.axes import Axes
from napari_scs.tiling.axis_names import DEPTH_WORDS, KNOWN_LETTERS
from napari_scs.tiling.sampling import read_sample, run_boxes
from napari_scs.tiling.sources import Source

# Fewer planes gain little. Along an unnamed axis, so few are likelier to be channels.
_FEWEST_NAMED, _FEWEST_UNNAMED = 4, 6
# The sample: about a million and a half pixels for each axis, from the first few channels.
_RUNS, _RUN_PLANES, _SIDE, _MOST_CHANNELS = 8, 5, 192, 4
# Bins this wide hide a motion of a pixel or two. The wider finds structure in a photon a pixel.
# Each comes with the side of the smallest image in which it can tell structure from shading.
_BINS = {4: 16, 8: 96}
# Each patch has one vote, so that dust or the rim of the field cannot outweigh the specimen.
_PATCH = 32
# A hot pixel would drown its patch. It stands out this many times as far as most pixels do.
_HOT, _USUAL = 5, 0.95
# Vignetting is close to a polynomial of this degree.
_SHADING_DEGREE = 6
# The share of a plane's structure that the next must have too. Unrelated planes have next to
# none, and noise that is not white counts against it.
_ALIKE = 0.4
# What is shared must be this many standard errors, and this share of all variance, above nothing.
_SIGNIFICANT, _FAINTEST = 5, 0.02
# Channels of one scene may look alike, but seldom have the same contrast to within this factor.
_STEADY = 1.3


def suggested_depth(
    source: Source,
    axes: Axes,
    letters: str,
    missing: Source | None = None,
    progress: Progress | None = None,
) -> int | tuple[int, int] | None:
    """Return the axis along which neighbouring planes are alike, or the best two, time first.

    ``letters`` names the axes. Only z, time and those of unknown meaning are tried.
    """
    worth: dict[int, float] = {}
    for axis in axes.independent:
        planes, is_named = axes.shape[axis], letters[axis] in DEPTH_WORDS
        is_other = axis == axes.channel or (letters[axis] in KNOWN_LETTERS and not is_named)
        if is_other or planes < (_FEWEST_NAMED if is_named else _FEWEST_UNNAMED):
            continue
        runs = _runs(source, replace(axes, depth=axis), missing, waiting(progress))
        with one_blas_thread():
            share = _likeness(runs)
        if share and (is_named or _is_steady(runs)):
            # Roughly how many planes can be averaged: until they end, or have changed.
            worth[axis] = 1 / (1 / planes + 1 - share)
    best = sorted(worth, key=worth.__getitem__, reverse=True)[:2]
    if len(best) < 2:
        return next(iter(best), None)
    # Unnamed, time is usually stored before z.
    time, z = sorted(best, key=lambda axis: (letters[axis] != "T", letters[axis] == "Z", axis))
    return time, z


best_depth_axis = suggested_depth


def _likeness(runs: Sequence[Array]) -> float:
    """Return the share of their structure that neighbours have in common, or 0 if it is little."""
    for side, least in _BINS.items():
        if min(runs[0].shape[1:]) < least:
            break
        shared, structure = np.concatenate([_votes(run, side) for run in runs], axis=1)
        if len(shared) < 2:
            break
        error = shared.std() / np.sqrt(len(shared))
        if shared.mean() > max(_SIGNIFICANT * error, _FAINTEST, _ALIKE * structure.mean()):
            return float(shared.mean() / max(structure.mean(), shared.mean()))
    return 0


def _runs(
    source: Source, axes: Axes, missing: Source | None, progress: Progress | None
) -> list[Array]:
    """Return runs with the axes (plane, y, x), and NaN where pixels are missing."""
    channels = range(min(axes.channels, _MOST_CHANNELS))
    boxes = [
        box
        for channel in channels
        for box in run_boxes(axes, channel, _RUN_PLANES, _SIDE, _RUNS // len(channels))
    ]
    blocks = read_sample(source, axes, boxes, missing, progress)
    return [_without_hot_pixels(block.mean(axis=1, dtype=float)) for block in blocks]


def _without_hot_pixels(run: Array) -> Array:
    from scipy import ndimage

    still = np.nan_to_num(_mean(run, 0))
    excess = np.abs(still - ndimage.median_filter(still, 3))
    return np.where(excess > _HOT * np.quantile(excess, _USUAL), np.nan, run)


def _votes(run: Array, side: int) -> Array:
    """Return each patch's shared structure and all its structure, as shares of its variance."""
    patch = min(_PATCH, *(length // side * side for length in run.shape[1:]))
    run = run[:, : run.shape[1] // patch * patch, : run.shape[2] // patch * patch]
    # Both are scaled so that white noise keeps its variance.
    bins = _without_shading(_binned(run, side)) * side / np.sqrt(2)
    slopes = [np.diff(bins, axis=axis, append=np.nan) for axis in (1, 2)]
    finest = np.diff(np.diff(run, axis=1, append=np.nan), axis=2, append=np.nan) / 2
    covariance, variance = np.mean([_moments(each, patch // side) for each in slopes], axis=0)
    # A sensor's fixed pattern is white too, and shared.
    fixed, white = _moments(finest, patch)
    usable = (variance > 0) & (white > 0)
    votes = np.stack([covariance - fixed, variance - white])[:, usable]
    return votes / np.maximum(variance, white)[usable]


def _moments(values: Array, side: int) -> Array:
    """Return the covariance of neighbouring planes, and their variance, for each square."""
    first, second = values[:-1], values[1:]
    products = np.stack([first * second, (first**2 + second**2) / 2])
    return _binned(_mean(products, 1), side)


def _without_shading(bins: Array) -> Array:
    for axis in (1, 2):
        bins = bins - np.expand_dims(_mean(bins, axis), axis)
    known = np.isfinite(bins).any(axis=0)
    rows, columns = np.meshgrid(*(np.linspace(-1, 1, n) for n in known.shape), indexing="ij")
    # A small image has too few bins to tell a high degree from its structure.
    degree = min(_SHADING_DEGREE, 3 * min(known.shape) // 8)
    terms = legvander2d(rows, columns, (degree, degree))
    weights = np.linalg.lstsq(terms[known], np.nan_to_num(bins[:, known]).T, rcond=None)[0]
    return bins - np.moveaxis(terms @ weights, -1, 0)


def _is_steady(runs: Sequence[Array]) -> bool:
    """Tell whether most planes have about the contrast of the next."""
    variances = np.concatenate([_neighbours_variances(run) for run in runs], axis=1)
    low, high = np.sort(variances[:, (variances > 0).all(axis=0)], axis=0)
    return bool(2 * np.count_nonzero(high < _STEADY**2 * low) > len(low))


def _neighbours_variances(run: Array) -> Array:
    variances = _mean((run - _mean(run, (1, 2))[:, None, None]) ** 2, (1, 2))
    return np.stack([variances[:-1], variances[1:]])


def _binned(planes: Array, side: int) -> Array:
    count, height, width = planes.shape
    return _mean(planes.reshape(count, height // side, side, width // side, side), (2, 4))


def _mean(values: Array, axis: int | tuple[int, ...]) -> Array:
    """Like `np.nanmean`, without its warning where all are missing."""
    known = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return np.where(known, values, 0).sum(axis) / known.sum(axis)
