"""The loops of one pass. Matrices have one patch a row, and codes are in units of their noise.

``noisy`` is the code of the input and ``removed`` that of the noise taken out so far, so their
difference is the code of the current estimate.
"""

from typing import NamedTuple

import numpy as np

from napari_scs.core.blocks import Array, Floats
from napari_scs.core.jit import kernel
from napari_scs.core.patches import extract, overlap_add

FEATURE_SCALE = np.float32(0.5)

# Of each patch's noise: its deviation and one over that, and its skew's sign and size.
DEVIATION, INVERSE, POLARITY, SKEW = range(4)

_ZERO, _HALF, _ONE = np.float32(0), np.float32(0.5), np.float32(1)
# log(1 + m) / m for m in [0, 1], highest power first (Abramowitz and Stegun 4.1.43).
_LOG_SERIES = tuple(map(np.float32, (0.03215845, -0.13606275, 0.28947478, -0.49190896, 0.99949556)))
_LOG_TWO = np.float32(np.log(2))


class TunedPass(NamedTuple):
    """The weights of a pass with the noise spectrum folded in, laid out for the products."""

    analysis: Floats
    input: Floats
    neighbours: Floats
    input_bias: Floats
    middle: Floats
    middle_bias: Floats
    output: Floats
    output_bias: Floats
    synthesis: Floats
    # The most that the pass takes from a coefficient.
    limit: np.float32
    # Added to the codes before their magnitudes are taken, in the direction of the noise's skew.
    offsets: Floats
    # Added to the first layer, as far as the noise is skewed.
    skew: Floats


class Links(NamedTuple):
    """Hidden layers that pass between planes and passes.

    Each has the axes (row, column, unit), with no rows if it is not wanted.
    """

    # The last layer of the pass before, and its nearest row and column to each of this grid's.
    before: Floats
    rows: Array
    columns: Array
    # Added to the second layer.
    guidance: Floats
    # These receive the first and the second layer.
    contexts: Floats
    after: Floats


@kernel
def magnitude(code: np.float32) -> np.float32:
    """Return ``FEATURE_SCALE * log(1 + code**2)`` in a way that vectorises."""
    bits = np.float32(_ONE + code * code).view(np.int32)
    mantissa = np.float32(np.int32(bits & 0x7FFFFF)) * np.float32(2.0**-23)
    a, b, c, d, e = _LOG_SERIES
    series = (((a * mantissa + b) * mantissa + c) * mantissa + d) * mantissa + e
    return FEATURE_SCALE * (np.float32(np.int32((bits >> 23) - 127)) * _LOG_TWO + mantissa * series)


@kernel
def sigmoid(value: np.float32) -> np.float32:
    return _HALF + _HALF * value / np.sqrt(_ONE + value * value)


@kernel
def limited(code: np.float32, limit: np.float32) -> np.float32:
    return min(max(code, -limit), limit)


@kernel
def scale_rows(codes: Floats, factors: Floats) -> None:
    for patch in range(codes.shape[0]):
        factor = factors[patch]
        for atom in range(codes.shape[1]):
            codes[patch, atom] *= factor


@kernel
def add_outer(amounts: Floats, direction: Floats, units: Floats) -> None:
    for patch in range(units.shape[0]):
        amount = amounts[patch]
        for unit in range(units.shape[1]):
            units[patch, unit] += amount * direction[unit]


@kernel
def describe(
    noisy: Floats, removed: Floats, offsets: Floats, polarity: Floats, features: Floats
) -> None:
    """Write the magnitudes of the estimate's code, then those of the input's."""
    count, atoms = noisy.shape
    for patch in range(count):
        sign = polarity[patch]
        for atom in range(atoms):
            estimate = noisy[patch, atom] - removed[patch, atom]
            features[patch, atom] = magnitude(estimate + sign * offsets[atom])
        for atom in range(atoms):
            second = np.uintp(atoms + atom)
            features[patch, second] = magnitude(noisy[patch, atom] + sign * offsets[second])


@kernel
def carry(units: Floats, columns: Array, features: Floats) -> None:
    """Write the hidden units of the nearest patches of the pass before as the last features."""
    first = features.shape[1] - units.shape[1]
    for patch in range(len(columns)):
        nearest = np.uintp(columns[patch])
        for unit in range(units.shape[1]):
            features[patch, np.uintp(first + unit)] = units[nearest, unit]


@kernel
def mix_row(
    above: Floats, row: Floats, below: Floats, taps: Floats, bias: Floats, context: Floats
) -> None:
    """Weigh each unit over the 3 x 3 patches around, and rectify. Edge patches are repeated."""
    columns, hidden = row.shape
    for x in range(columns):
        left, right = np.uintp(max(x - 1, 0)), np.uintp(min(x + 1, columns - 1))
        for unit in range(hidden):
            total = bias[unit]
            total += taps[0, unit] * above[left, unit] + taps[1, unit] * above[x, unit]
            total += taps[2, unit] * above[right, unit] + taps[3, unit] * row[left, unit]
            total += taps[4, unit] * row[x, unit] + taps[5, unit] * row[right, unit]
            total += taps[6, unit] * below[left, unit] + taps[7, unit] * below[x, unit]
            context[x, unit] = max(total + taps[8, unit] * below[right, unit], _ZERO)


@kernel
def rectify(units: Floats, bias: Floats) -> None:
    for patch in range(units.shape[0]):
        for unit in range(units.shape[1]):
            units[patch, unit] = max(units[patch, unit] + bias[unit], _ZERO)


@kernel
def shrink(
    logits: Floats, bias: Floats, limit: np.float32, noisy: Floats, removed: Floats, change: Floats
) -> None:
    """Write the code to take from the estimate: a share of it, less a share of what was removed."""
    count, atoms = noisy.shape
    for patch in range(count):
        for atom in range(atoms):
            second = np.uintp(atoms + atom)
            take = sigmoid(logits[patch, atom] + bias[atom])
            give_back = sigmoid(logits[patch, second] + bias[second])
            estimate = noisy[patch, atom] - removed[patch, atom]
            change[patch, atom] = take * limited(estimate, limit) - give_back * removed[patch, atom]


@kernel
def run_rows(
    weights: TunedPass,
    noisy: Floats,
    removed: Floats,
    size: int,
    stride: int,
    links: Links,
    local: Floats,
    first: int,
    last: int,
    total: Floats,
) -> None:
    """Add what grid rows ``first:last`` take from the estimate to ``total``.

    One row is in work at a time, with a ring of three for the context, so all stays in cache.
    ``local`` is from `patch_noise`, or has no rows if the noise is the same everywhere.
    """
    rows, columns = (noisy.shape[0] - size) // stride + 1, (noisy.shape[1] - size) // stride + 1
    atoms, hidden = len(weights.synthesis), len(weights.middle)
    patches = np.empty((2 * columns, size * size), np.float32)
    codes = np.empty((3, 2 * columns, atoms), np.float32)
    mixed = np.empty((3, columns, hidden), np.float32)
    wide = np.empty((columns, 2 * atoms), np.float32)
    features = np.empty((columns, len(weights.input)), np.float32)
    scratch = np.empty((2, columns, hidden), np.float32)
    guidance = links.guidance
    change = np.empty((columns, atoms), np.float32)
    mapped, unskewed = local.shape[1] > 0, np.zeros(columns, np.float32)
    ready = max(first - 1, 0)
    for row in range(first, last):
        below = min(row + 1, rows - 1)
        while ready <= below:
            code = codes[ready % 3]
            extract(noisy, size, stride, ready, patches[:columns])
            extract(removed, size, stride, ready, patches[columns:])
            np.dot(patches, weights.analysis, code)
            if mapped:
                scale_rows(code[:columns], local[INVERSE, ready])
                scale_rows(code[columns:], local[INVERSE, ready])
            polarity = local[POLARITY, ready] if mapped else unskewed
            describe(code[:columns], code[columns:], weights.offsets, polarity, features)
            if len(links.before):
                carry(links.before[links.rows[ready]], links.columns, features)
            np.dot(features, weights.input, mixed[ready % 3])
            if mapped:
                add_outer(local[SKEW, ready], weights.skew, mixed[ready % 3])
            ready += 1
        context = links.contexts[row] if len(links.contexts) else scratch[0]
        units = links.after[row] if len(links.after) else scratch[1]
        mix_row(
            mixed[max(row - 1, 0) % 3],
            mixed[row % 3],
            mixed[below % 3],
            weights.neighbours,
            weights.input_bias,
            context,
        )
        np.dot(context, weights.middle, units)
        if len(guidance):
            for column in range(columns):
                for unit in range(hidden):
                    units[column, unit] += guidance[row, column, unit]
        rectify(units, weights.middle_bias)
        np.dot(units, weights.output, wide)
        code = codes[row % 3]
        shrink(wide, weights.output_bias, weights.limit, code[:columns], code[columns:], change)
        if mapped:
            scale_rows(change, local[DEVIATION, row])
        np.dot(change, weights.synthesis, patches[:columns])
        overlap_add(patches[:columns], size, stride, row - first, total)
