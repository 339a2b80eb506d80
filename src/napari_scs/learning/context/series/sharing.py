"""Noise that frames share, which learning from neighbours would take for the specimen."""

from collections.abc import Sequence

import numpy as np

from napari_scs.bases.catalogue import shipped
from napari_scs.core.blocks import Array, Floats, Mask
from napari_scs.estimation.noise import estimate_channel
from napari_scs.estimation.trial import tried
from napari_scs.learning.scene import Scene, denoised
from napari_scs.noise.map import working_units

_CELL, _LONGEST_LAG = 16, 8
# Frames are independent at the lag from which their differences rise by no more than the first
# of these shares, or in a small sample, by no more than chance and the second.
_LEVELLED_OFF = 0.03, 0.12
# The error of keeping a share of the noise goes with its square, so this much does no harm.
_HARMLESS_SHARE = 0.005


def finest(planes: Floats) -> Floats:
    """Return the finest detail of the last two axes, which is nearly all noise."""
    return np.diff(np.diff(planes, 2, axis=-1), 2, axis=-2)


def independent_lag(runs: Sequence[Floats], estimates: Sequence[Floats]) -> int | None:
    """Return how far apart frames must be to share no passing noise, if the runs are that long.

    A running mean and interpolation between planes both make near frames differ less than far ones.
    The runs and their denoised estimates have the axes (frame, y, x).
    """
    # The first and last frames alone are too few to go by, unless there are only three.
    lags = range(1, int(np.clip(len(runs[0]) - 2, 2, _LONGEST_LAG + 2)) + 1)
    cells = []
    for run, estimate in zip(runs, estimates, strict=True):
        detail = finest(run)
        own = np.array([_cell_means((detail[lag:] - detail[:-lag]) ** 2) for lag in lags])
        cells.append(_in_flat_cells(own, own.mean(axis=0), estimate))
    if not (spreads := np.hstack(cells)).size:
        return None

    def still_rises(lag: int) -> bool:
        rises = spreads[lag : lag + 2] - spreads[lag - 1]
        chance = 3 * rises.std(axis=1) / np.sqrt(rises.shape[1])
        return bool((rises.mean(axis=1) > chance.clip(*_LEVELLED_OFF)).any())

    return next((lag for lag in lags[:-1][:_LONGEST_LAG] if not still_rises(lag)), None)


def shares_noise(run: Floats, means: Floats, estimate: Floats) -> bool:
    """Tell whether the means of each frame's neighbours hold some of what denoising removes."""
    removed, left = finest(run - estimate), finest(means - estimate)
    shares = _in_flat_cells(_cell_means(removed * left), _cell_means(removed**2), estimate)
    return bool(shares.size and shares.mean() > _HARMLESS_SHARE)


def without_pattern(means: Floats) -> Floats:
    """Denoise means of frames, in which a sensor's fixed pattern is most of the noise."""
    cleaned = means.copy()
    for planes in cleaned.swapaxes(0, 1):
        noise = estimate_channel([planes[at][None, None] for at in (0, -1)], trial=tried)
        if noise.is_silent:
            continue
        scaling, mapper = working_units(noise, 1, noise.typical)
        cascade = shipped("context-balanced").cascade_for(plain=False)
        denoiser = Scene([], mapper.spectra, mapper).denoiser(cascade)
        stable = scaling.stabilise(planes[:, None])
        result = np.array([denoised(denoiser, plane) for plane in stable])
        planes[:] = scaling.restore(result, stable, planes[:, None])[:, 0]
    return cleaned


def without_stripes(differences: Floats, used: Mask) -> Floats:
    """Take out what whole rows and columns share: a sensor's stripes are too faint to detect."""
    for axis in (-2, -1):
        counts = used.sum(axis=axis, keepdims=True, dtype=np.float32).clip(1)
        differences = differences - (differences * used).sum(axis=axis, keepdims=True) / counts
    return differences


def _in_flat_cells(values: Array, scale: Array, estimate: Floats) -> Array:
    """Return values over their scale, in the half of the cells with the least fine structure."""
    live = scale > 0
    structure = _cell_means(finest(estimate) ** 2)[live] / scale[live]
    flat = np.argsort(structure)[: (len(structure) + 1) // 2]
    return (values[..., live] / scale[live])[..., flat]


def _cell_means(frames: Floats) -> Array:
    mean = frames.mean(axis=0, dtype=float)
    rows, columns = (side // _CELL for side in mean.shape)
    cells = mean[: rows * _CELL, : columns * _CELL].reshape(rows, _CELL, columns, _CELL)
    return cells.mean(axis=(1, 3)).ravel()
