"""Stand-ins for missing pixels, which leave neither an edge nor a quiet patch."""

from collections.abc import Callable

import numpy as np

from napari_scs.core.blocks import Array, Floats, working_dtype
from napari_scs.core.gaps import fill_gaps
from napari_scs.core.jit import kernel, subroutine
from napari_scs.core.statistics import finite_mean
from napari_scs.parallel.threads import run_each

# How many planes away a missing pixel is sought.
BORROWING_REACH = 8
# A speck has at least this many of its eight neighbours. A pixel on a straight edge has three.
_SURROUNDED = 4
# A gap at least the first of these wide gets a mirror image of its rim, as deep as the second.
_WIDE, _MIRRORED = 4, 16
# How far from a pixel that `fill_in_planes` fills the input still matters.
FILL_REACH = 1 + 2 * _MIRRORED + 2 * _WIDE + 1


def with_specks_filled(block: Array) -> Array:
    """Return a block in which missing pixels amid known ones have their neighbours' mean."""
    if block.dtype.kind != "f" or np.isfinite(block).all():
        return block
    filled = np.array(block, working_dtype(block.dtype), order="C")
    for at in np.ndindex(block.shape[:2]):
        _fill_specks(filled[at])
    return filled


def with_gaps_filled(block: Array) -> Array:
    """Fill specks, and the rest from other planes. What no plane nearby has stays missing."""
    filled = with_specks_filled(block)
    if filled is block or not np.isnan(filled).any():
        return filled
    return np.array([borrowed(filled.__getitem__, at, len(block)) for at in range(len(block))])


def borrowed(plane_at: Callable[[int], Array], at: int, length: int) -> Array:
    """Return one plane of a series, with its gaps filled from others.

    Copies of one pixel's noise within a window would pass for signal. So the furthest plane comes
    first, and nearer ones only serve if most planes have the pixel.
    """
    filled = plane_at(at).copy()
    gaps = np.flatnonzero(np.isnan(filled))
    near = range(max(at - BORROWING_REACH, 0), min(at + BORROWING_REACH + 1, length))
    values, votes = filled.take(gaps), np.zeros(len(gaps), np.int16)
    for other in sorted(near, key=lambda other: (abs(other - at), -other)):
        vote = len(near) if abs(other - at) == BORROWING_REACH else 2
        _take_known(plane_at(other).ravel(), gaps, vote, values, votes)
    filled.put(gaps, np.where(votes >= len(near), values, np.nan))
    return filled


@kernel
def _take_known(plane: Array, gaps: Array, vote: int, values: Array, votes: Array) -> None:
    for index, place in enumerate(gaps):
        if not np.isnan(plane[place]):
            values[index] = plane[place]
            votes[index] += vote


def well_covered_mean(block: Array) -> Array:
    """Return the mean along depth, or NaN where most planes lack a pixel: that is too noisy."""
    mean = finite_mean(block)
    if block.dtype.kind == "f":
        counts = np.isfinite(block).sum(axis=0, dtype=np.int16)
        mean[2 * counts < len(block)] = np.nan
    return mean


def fill_in_planes(block: Floats) -> None:
    """Fill each plane's gaps from the plane itself, as a denoiser does where the image ends.

    Drawing the rim's values out instead would turn their noise into streaks, which are then kept.
    Far from the rim there is 0.
    """

    def fill(at: tuple[int, ...]) -> None:
        # Mostly there are only a few outliers, and that is all.
        if _fill_specks(block[at]):
            from scipy import ndimage

            missing = np.isnan(block[at])
            lines = (np.flatnonzero(missing.any(axis=axis)) for axis in (1, 0))
            plane = _mirrored(np.ascontiguousarray(block[at]), *lines)
            places = np.flatnonzero(missing := np.isnan(plane))
            # The filter is slow, and finds nothing without a run of missing pixels.
            if (places[_WIDE:] - places[:-_WIDE] == _WIDE).any():
                plane[ndimage.minimum_filter(missing, 2 * _WIDE + 1)] = 0
            block[at] = fill_gaps(plane)

    run_each(fill, [at for at in np.ndindex(block.shape[:2]) if np.isnan(block[at]).any()])


@kernel
def _mirrored(plane: Floats, rows: Array, columns: Array) -> Floats:
    """Take the rows and the columns that have gaps."""
    filled, depths = plane.copy(), np.full(plane.shape, _MIRRORED, np.int8)
    _mirror_rows(plane, rows, filled, depths)
    _mirror_rows(plane.T, columns, filled.T, depths.T)
    return filled


@subroutine
def _mirror_rows(plane: Floats, rows: Array, filled: Floats, depths: Array) -> None:
    """Mirror into each wide gap from both ends, unless a nearer rim has done so."""
    width = plane.shape[1]
    for y in rows:
        start = 0
        for stop in range(width + 1):
            if stop < width and np.isnan(plane[y, stop]):
                continue
            if stop - start >= _WIDE or start == 0 or stop == width:
                for depth in range(min(stop - start, _MIRRORED)):
                    for x, u in (
                        (start + depth, start - 1 - depth),
                        (stop - 1 - depth, stop + depth),
                    ):
                        if 0 <= u < width and depth < depths[y, x] and not np.isnan(plane[y, u]):
                            filled[y, x], depths[y, x] = plane[y, u], depth
            start = stop + 1


def _fill_specks(plane: Array) -> bool:
    """Fill the specks of a plane, and tell whether that leaves any gap."""
    places = np.flatnonzero(~np.isfinite(plane))
    plane.flat[places] = means = _neighbours_means(plane, places)
    return bool(np.isnan(means).any())


@kernel
def _neighbours_means(plane: Array, places: Array) -> Array:
    means, (height, width) = np.empty(len(places), plane.dtype), plane.shape
    for index, place in enumerate(places):
        (y, x), total, count = divmod(place, width), 0.0, 0
        for v in range(max(y - 1, 0), min(y + 2, height)):
            for u in range(max(x - 1, 0), min(x + 2, width)):
                if np.isfinite(plane[v, u]):
                    total, count = total + plane[v, u], count + 1
        means[index] = total / count if count >= _SURROUNDED else np.nan
    return means
