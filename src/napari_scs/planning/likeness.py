"""Suggesting the axes whose neighbouring planes are alike, so that using them together pays."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_scs.core.blocks import Array
from napari_scs.parallel.progress import Progress, waiting
from napari_scs.parallel.threads import one_blas_thread
from napari_scs.series.likeness import COMPARED_PLANES, are_alike, likeness
from napari_scs.series.sample import aligned_runs
from napari_scs.tiling.axes import Axes
from napari_scs.tiling.axis_names import DEPTH_WORDS, KNOWN_LETTERS
from napari_scs.tiling.sampling import read_sample, run_boxes
from napari_scs.tiling.sources import Source

# Fewer planes gain little. Along an unnamed axis, so few are likelier to be channels.
_FEWEST_NAMED, _FEWEST_UNNAMED = 4, 6
# The sample: about a million and a half pixels for each axis, from the first few channels.
_RUNS, _SIDE, _MOST_CHANNELS = 8, 192, 4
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
        if not is_named and not _is_steady(runs):
            continue
        with one_blas_thread():
            share = likeness(runs) or 0
            if not are_alike(share):
                share = likeness(aligned_runs(runs).runs) or 0
        if are_alike(share):
            # Roughly how many planes can be averaged: until they end, or have changed.
            worth[axis] = 1 / (1 / planes + 1 - share)
    best = sorted(worth, key=worth.__getitem__, reverse=True)[:2]
    if len(best) < 2:
        return next(iter(best), None)
    # Unnamed, time is usually stored before z.
    time, z = sorted(best, key=lambda axis: (letters[axis] != "T", letters[axis] == "Z", axis))
    return time, z


def _runs(
    source: Source, axes: Axes, missing: Source | None, progress: Progress | None
) -> list[Array]:
    channels = range(min(axes.channels, _MOST_CHANNELS))
    boxes = [
        box
        for channel in channels
        for box in run_boxes(axes, channel, COMPARED_PLANES, _SIDE, _RUNS // len(channels))
    ]
    return read_sample(source, axes, boxes, missing, progress)


def _is_steady(runs: Sequence[Array]) -> bool:
    """Tell whether most planes have about the contrast of the next."""
    planes = (np.ma.masked_invalid(run.mean(axis=1, dtype=float)) for run in runs)
    variances = np.array([run.var(axis=(1, 2)).filled(0) for run in planes])
    pairs = np.sort([variances[:, :-1].ravel(), variances[:, 1:].ravel()], axis=0)
    low, high = pairs[:, pairs[0] > 0]
    return bool(2 * np.count_nonzero(high < _STEADY**2 * low) > len(low))
