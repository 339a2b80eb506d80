"""One pass over a plane. A vector holds one quantity of `LANES` patches that lie side by side.

Codes are in units of their noise. ``noisy`` is the input and ``removed`` the noise taken out so
far, so their difference is the current estimate.
"""

from typing import NamedTuple

import numpy as np

from napari_scs.core.blocks import Array, Floats
from napari_scs.core.jit import kernel, subroutine
from napari_scs.core.patches import PatchGrid, mirrored
from napari_scs.core.products import SPARE_ROWS, multiply
from napari_scs.core.vectors import LANES, aligned, load, prefetch, spread, store, stretched
from napari_scs.denoising.context import lines
from napari_scs.denoising.context.formulas import (
    DEVIATION,
    INVERSE,
    POLARITY,
    SKEW,
    limited,
    magnitude,
    sigmoid,
)
from napari_scs.denoising.context.lines import Part

_ZERO = np.float32(0)


class PackedPass(NamedTuple):
    """A `TunedPass` whose matrices are packed, with the biases of the second and third layer."""

    analysis: Floats
    input: Floats
    middle: Floats
    guide: Floats
    output: Floats
    synthesis: Floats
    neighbours: Floats
    input_bias: Floats
    offsets: Floats
    skew: Floats
    limit: np.float32


class Links(NamedTuple):
    """Hidden layers that pass between planes and passes.

    Each has the axes (row, unit, column), with no rows if it is not wanted. Columns come in whole
    vectors.
    """

    # The last layer of the pass before, and its nearest row and column to each of this grid's.
    before: Floats
    rows: Array
    columns: Array
    # Added to the second layer.
    guidance: Floats
    # These receive the guidance for other planes, and the second layer.
    guiding: Floats
    after: Floats


@subroutine
def _carry(links: Links, row: int, column: int, lanes: int, first: int, features: Floats) -> None:
    """Write the hidden units of the nearest patches of the pass before, from feature ``first``."""
    before, source, start = links.before, np.uintp(links.rows[row]), links.columns[column]
    is_odd = links.columns[column + 1] > start
    # The pass before mostly has the same stride, at this level or at the next.
    in_step = at_half_step = start + LANES <= before.shape[2]
    for lane in range(lanes):
        ahead = links.columns[np.uintp(column + lane)] - start
        in_step &= ahead == lane
        at_half_step &= ahead == (lane + is_odd) // 2
    for unit in range(before.shape[1]):
        if in_step or at_half_step:
            units = load(before, (source, unit, start))
            store(features, (first + unit, 0), units if in_step else stretched(units, is_odd))
        else:
            for lane in range(lanes):
                nearest = np.uintp(links.columns[np.uintp(column + lane)])
                features[np.uintp(first + unit), lane] = before[source, unit, nearest]


@subroutine
def _mix(weights: PackedPass, mixed: Floats, row: int, rows: int, column: int, to: Floats) -> None:
    """Weigh each unit over the 3 x 3 patches around, and rectify. Edge rows are repeated."""
    above, middle, below = max(row - 1, 0) % 3, row % 3, min(row + 1, rows - 1) % 3
    for unit in range(mixed.shape[1]):
        total = spread(weights.input_bias[unit])
        for x in range(3):
            total += weights.neighbours[x, unit] * load(mixed, (above, unit, column + x))
            total += weights.neighbours[3 + x, unit] * load(mixed, (middle, unit, column + x))
            total += weights.neighbours[6 + x, unit] * load(mixed, (below, unit, column + x))
        store(to, (unit, 0), max(total, _ZERO))


@subroutine
def _describe(
    weights: PackedPass,
    noisy: Floats,
    removed: Floats,
    local: Floats,
    row: int,
    column: int,
    codes: Floats,
    features: Floats,
) -> None:
    """Keep the codes, and write the magnitudes of the estimate's, then those of the input's."""
    atoms, offsets = len(weights.offsets) // 2, weights.offsets
    inverse = load(local, (INVERSE, row % local.shape[1], column))
    sign = load(local, (POLARITY, row % local.shape[1], column))
    for atom in range(atoms):
        code, taken = load(noisy, (atom, 0)) * inverse, load(removed, (atom, 0)) * inverse
        at = 2 * (column // LANES * atoms + atom)
        store(codes, (row % 2, at, 0), code - taken)
        store(codes, (row % 2, at + 1, 0), taken)
        store(features, (atom, 0), magnitude(code - taken + sign * offsets[atom]))
        store(features, (atoms + atom, 0), magnitude(code + sign * offsets[atoms + atom]))


@subroutine
def _repeat_edges(mixed: Floats, slot: int, columns: int) -> None:
    """Fill the column on either side of the grid, and the last one, which spare lanes read."""
    for unit in range(mixed.shape[1]):
        mixed[slot, unit, 0] = mixed[slot, unit, 1]
        mixed[slot, unit, columns + 1] = mixed[slot, unit, -1] = mixed[slot, unit, columns]


@subroutine
def _shrink(
    weights: PackedPass,
    logits: Floats,
    codes: Floats,
    local: Floats,
    row: int,
    column: int,
    change: Floats,
) -> None:
    """Write the code to take from the estimate: a share of it, less a share of what was removed."""
    atoms = len(weights.offsets) // 2
    deviation = load(local, (DEVIATION, row % local.shape[1], column))
    for atom in range(atoms):
        at = 2 * (column // LANES * atoms + atom)
        estimate = limited(load(codes, (row % 2, at, 0)), weights.limit)
        take = sigmoid(load(logits, (atom, 0))) * estimate
        give_back = sigmoid(load(logits, (atoms + atom, 0))) * load(codes, (row % 2, at + 1, 0))
        store(change, (atom, 0), (take - give_back) * deviation)


@kernel
def run_rows(
    weights: PackedPass,
    grid: PatchGrid,
    noisy: Part,
    removed: Part,
    links: Links,
    local: Floats,
    first: int,
    last: int,
    result: Floats,
) -> None:
    """Write ``removed`` plus what the pass takes, from the top of grid row ``first`` to ``last``'s.

    One row is in work at a time, with the first layer running one ahead, so all stays in cache.
    What the next row needs from memory is fetched meanwhile.
    ``local`` is from `patch_noise`, and may have one row for all.
    """
    size, stride, (height, width) = grid.size, grid.stride, grid.shape
    atoms, hidden, columns = len(weights.offsets) // 2, len(weights.skew), local.shape[2]
    overlap = (size - 1) // stride
    ring = size, stride, columns + overlap
    noisy_ring, removed_ring = np.empty(ring, np.float32), np.empty(ring, np.float32)
    total = np.empty(ring, np.float32)
    sources, places = np.empty(ring[1:], np.uintp), np.empty(size * size, np.intp)
    lines.find_sources(grid.left, width, sources)
    # Of two rows: the codes of the estimate, and of what was removed.
    codes = aligned(2 * (columns // LANES * 2 * atoms)).reshape(2, -1, LANES)
    # Of three rows: the first layer, before its neighbours are weighed.
    mixed = np.empty((3, hidden, columns + 2), np.float32)
    room = max(size * size, hidden, weights.input.shape[1]) + SPARE_ROWS
    inputs, outputs, second = aligned(room), aligned(room), aligned(room)
    for slot in range(size):
        lines.clear_line(total, slot)

    start = max(first - overlap, 0)
    ready = max(start - 1, 0)
    unread = ready * stride
    for row in range(start, last):
        while ready <= min(row + 1, grid.rows - 1):
            while unread < ready * stride + size:
                y = mirrored(unread - grid.top, height)
                lines.read_line(noisy, y, grid, sources, noisy_ring, unread % size)
                lines.read_line(removed, y, grid, sources, removed_ring, unread % size)
                unread += 1
            lines.find_places(total, ready, places)
            for column in range(0, columns, LANES):
                lanes = min(grid.columns - column, LANES)
                prefetch(noisy.plane, noisy.top + unread - grid.top, stride, column, columns)
                prefetch(removed.plane, removed.top + unread - grid.top, stride, column, columns)
                lines.cut_patches(noisy_ring, places, column, inputs)
                multiply(weights.analysis, inputs, outputs, lanes)
                lines.cut_patches(removed_ring, places, column, inputs)
                multiply(weights.analysis, inputs, second, lanes)
                _describe(weights, outputs, second, local, ready, column, codes, inputs)
                if len(links.before):
                    _carry(links, ready, column, lanes, 2 * atoms, inputs)
                    prefetch(links.before, links.rows[ready] + 1, 1, column, columns)
                multiply(weights.input, inputs, outputs, lanes)
                skew = load(local, (SKEW, ready % local.shape[1], column))
                for unit in range(hidden):
                    units = load(outputs, (unit, 0)) + weights.skew[unit] * skew
                    store(mixed, (ready % 3, unit, column + 1), units)
            _repeat_edges(mixed, ready % 3, grid.columns)
            ready += 1

        # Rows before the first only complete its pixels: another thread hands on their layers.
        is_in_band = row >= first
        lines.find_places(total, row, places)
        for column in range(0, columns, LANES):
            lanes = min(grid.columns - column, LANES)
            _mix(weights, mixed, row, grid.rows, column, inputs)
            if is_in_band and len(links.guiding):
                multiply(weights.guide, inputs, outputs, lanes)
                for unit in range(hidden):
                    store(links.guiding, (row, unit, column), load(outputs, (unit, 0)))
            multiply(weights.middle, inputs, outputs, lanes)
            for unit in range(hidden):
                units = load(outputs, (unit, 0))
                if len(links.guidance):
                    units += load(links.guidance, (row, unit, column))
                units = max(units, _ZERO)
                store(inputs, (unit, 0), units)
                if is_in_band and len(links.after):
                    store(links.after, (row, unit, column), units)
            prefetch(links.after, row + 1, 1, column, columns)
            multiply(weights.output, inputs, outputs, lanes)
            prefetch(result, row * stride - grid.top, stride, column, columns)
            _shrink(weights, outputs, codes, local, row, column, inputs)
            multiply(weights.synthesis, inputs, outputs, lanes)
            lines.add_patches(outputs, places, column, total)
        for line in range(row * stride, (row + 1) * stride):
            if is_in_band and 0 <= line - grid.top < height:
                lines.write_line(total, line % size, grid.left, removed, line - grid.top, result)
            lines.clear_line(total, line % size)
