"""Finding padding: long runs of one value, as registering, deskewing and stitching leave."""

from collections.abc import Sequence

import numpy as np

from napari_scs.core.blocks import Array, Mask, working_dtype
from napari_scs.core.jit import kernel

_RUN = 24
REACH = _RUN + 1
# Where a run of data ends, as between sparse photons, most of the next few pixels have its value.
_LOOK_AHEAD, _MOSTLY = 6, 0.6


def in_runs(colours: Array) -> Mask:
    """Return the axes (y, x): where all colours stay the same for `_RUN` pixels along either."""
    pixels = np.require(colours, working_dtype(colours.dtype), ["C", "W"])
    found = np.zeros(pixels.shape[1:], bool)
    _mark_runs(pixels, found)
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
    count, height, width = colours.shape
    # How many pixels the run down each column has so far, and which pixels repeat their left one.
    lengths, repeats = np.zeros(width, np.int32), np.empty(width, np.int32)
    for y in range(height):
        for x in range(width):
            repeats[x] = 1
        for colour in range(count):
            row, above = colours[colour, y], colours[colour, max(y - 1, 0)]
            for x in range(width):
                lengths[x] *= row[x] == above[x]
            for x in range(width - 1):
                repeats[x] *= row[x] == row[np.uintp(x + 1)]
        # Nearly always no run is near, which loops that vectorise can tell.
        near = np.int32(0)
        for x in range(width):
            lengths[x] += 1
            near |= np.int32(lengths[x] >= _RUN)
        for x in range(width - _RUN + 1):
            in_run = repeats[x]
            for ahead in range(3, _RUN - 1, 3):
                in_run &= repeats[np.uintp(x + ahead)]
            near |= in_run
        length = 1
        for x in range(width if near else 0):
            if lengths[x] >= _RUN:
                for back in range(_RUN if lengths[x] == _RUN else 1):
                    found[y - back, x] = True
            if length >= _RUN:
                for back in range(_RUN if length == _RUN else 1):
                    found[y, x - back] = True
            length = length * repeats[x] + 1
