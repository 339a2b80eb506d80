"""Finding padding: long runs of one value, as registering, deskewing and stitching leave."""

from collections.abc import Sequence

import numpy as np

from napari_scs.core.blocks import Array, Mask, working_dtype
from napari_scs.core.jit import kernel, subroutine

_RUN = 24
REACH, _PROBE_STEP = _RUN + 1, _RUN // 2
# Where a run of data ends, as between sparse photons, most of the next few pixels have its value.
_LOOK_AHEAD, _MOSTLY = 6, 0.6


def in_runs(colours: Array) -> Mask:
    """Return the axes (y, x): where all colours stay the same for `_RUN` pixels along either."""
    pixels = np.require(colours, working_dtype(colours.dtype), ["C", "W"])
    found = np.zeros(pixels.shape[1:], bool)
    _mark_runs(pixels, found)
    _mark_runs(pixels.swapaxes(1, 2), found.T)
    return found


def values_of_data(sample: Sequence[Array]) -> tuple[float, ...]:
    """Return the values whose runs are part of the picture. Each is a sum over the colours."""
    values, shares = [np.empty(0)], [np.empty(0)]
    for block in sample:
        if (runs := in_runs(block[0])).any():
            plane = block[0].sum(axis=0, dtype=float)
            for lines, marked in ((plane, runs), (plane.T, runs.T)):
                steps = lines[:, 1:] != lines[:, :-1]
                y, x = np.nonzero((marked[:, :-1] & steps)[:, : -_LOOK_AHEAD - 1])
                ahead = lines[y[:, None], x[:, None] + 2 + np.arange(_LOOK_AHEAD)]
                values.append(lines[y, x])
                shares.append((ahead == values[-1][:, None]).mean(axis=1))
    distinct, index, counts = np.unique(np.concatenate(values), False, True, True)
    totals = np.bincount(index, np.concatenate(shares), len(distinct))
    return tuple(distinct[totals > _MOSTLY * counts].tolist())


def find_padding(colours: Array, data: tuple[float, ...]) -> Mask:
    found = in_runs(colours)
    if data and found.any():
        found[found] = ~np.isin(colours[:, found].sum(axis=0, dtype=float), data)
    if not found.any():
        return found
    # A pixel beside padding that has its value by chance lengthens a run, but is in no square.
    wide = np.pad(found, 1, constant_values=True)
    squares = wide[1:, 1:] & wide[1:, :-1] & wide[:-1, 1:] & wide[:-1, :-1]
    return squares[1:, 1:] | squares[1:, :-1] | squares[:-1, 1:] | squares[:-1, :-1]


@kernel
def _mark_runs(colours: Array, found: Mask) -> None:
    """Mark the runs along rows. Each covers two of the probes, so the rest is mostly not read."""
    _, height, width = colours.shape
    for y in range(height):
        end = 0
        for probe in range(0, width - _PROBE_STEP, _PROBE_STEP):
            if probe < end or not _are_equal(colours, y, probe, probe + _PROBE_STEP):
                continue
            first, end = probe, probe + 1
            while first and _are_equal(colours, y, probe, first - 1):
                first -= 1
            while end < width and _are_equal(colours, y, probe, end):
                end += 1
            for x in range(first, end if end - first >= _RUN else 0):
                found[y, x] = True


@subroutine
def _are_equal(colours: Array, y: int, x: int, other: int) -> bool:
    same = True
    for colour in range(len(colours)):
        same &= colours[colour, y, np.uintp(x)] == colours[colour, y, np.uintp(other)]
    return same
