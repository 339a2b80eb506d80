"""The loops that choose a patch of the donor for each node of a grid, and paste them.

Node ``(i, j)`` is the patch whose corner is at ``(i * STRIDE, j * STRIDE)``. Its *match* is the
corner of a patch in the donor, or -1 while it has none.
"""

import heapq
from typing import NamedTuple

import numpy as np

from napari_scs.core.blocks import Array, Floats, Mask
from napari_scs.core.jit import kernel

PATCH, STRIDE = 12, 4
# Three for colour and one for contrast, side by side, so that a patch's row is one vector loop.
FEATURES = 4
_ROW = PATCH * FEATURES
_OVERLAPPING = PATCH // STRIDE - 1
# A blurred patch is told well enough by 3 x 3 of its pixels.
_PROBES = 2, 6, 9
# A copied pixel's weight in a match. A known one has 1, so that the hole's rim decides.
_COPIED_WEIGHT = 0.5
# The cost of carrying on a neighbour's patch is cut to this share: longer runs have fewer seams.
_CARRY_ON = 0.7
# Each use of a place adds this share to its cost, so that one patch is not stamped all over.
_REUSE = 0.1
# The best match so far is moved at random: eight times within 16 pixels, then 8, 4, 2 and 1.
_NUDGE_RADIUS, _NUDGES_A_RADIUS, _NUDGES = 16, 8, 40
# Added to every cost, so that the two shares above also decide between perfect matches.
_LEAST_COST = 1e-4


class Target(NamedTuple):
    """What is to be filled. Features have the axes ``(y, x, feature)``."""

    features: Floats
    known: Mask
    # For each node, its distance from known pixels, or 0 if it needs no match.
    depth: Floats
    # The blurred features that the fill should have, and the weight of each.
    guide: Floats
    guide_weights: Floats


class Donor(NamedTuple):
    """What is copied from."""

    features: Floats
    blurred: Floats
    # The corners of the patches that may be copied, as a mask and as a list.
    usable: Mask
    corners: Array
    # From 0 to 1: how surely a pixel lies on a line that should be drawn before all else.
    lines: Floats


@kernel
def sweep(
    matches: Array, target: Target, donor: Donor, window: Floats, tries: int, seed: int
) -> None:
    """Improve every match in place, from the rim inwards."""
    depth = target.depth
    wanted, weights = np.empty((PATCH, _ROW), np.float32), np.empty((PATCH, _ROW), np.float32)
    uses = np.zeros((len(donor.usable) // STRIDE + 1, donor.usable.shape[1] // STRIDE + 1))
    waiting = depth > 0
    queue = [(depth[i, j], i, j) for i, j in np.argwhere(waiting)]
    heapq.heapify(queue)
    for _, i, j in queue:
        if matches[i, j, 0] >= 0:
            uses[matches[i, j, 0] // STRIDE, matches[i, j, 1] // STRIDE] += 1
    state = np.array([seed], np.uint64)
    while queue:
        turn, i, j = heapq.heappop(queue)
        if not waiting[i, j]:
            continue
        waiting[i, j] = False
        if matches[i, j, 0] >= 0:
            uses[matches[i, j, 0] // STRIDE, matches[i, j, 1] // STRIDE] -= 1
        _surroundings(i, j, matches, target, donor.features, window, wanted, weights)
        # The guide has lost thin lines, so a node that follows one heeds it less.
        guide_weights = target.guide_weights * (turn / depth[i, j])
        top, left = _best_match(
            i, j, matches, target, donor, wanted, weights, guide_weights, uses, tries, state
        )
        matches[i, j, 0], matches[i, j, 1] = top, left
        uses[top // STRIDE, left // STRIDE] += 1
        for a in range(max(i - 1, 0), min(i + 2, depth.shape[0])):
            for b in range(max(j - 1, 0), min(j + 2, depth.shape[1])):
                y, x = top + PATCH // 2 + (a - i) * STRIDE, left + PATCH // 2 + (b - j) * STRIDE
                if waiting[a, b] and donor.lines[y, x] > 0:
                    sooner = depth[a, b] * (np.float32(1) - donor.lines[y, x])
                    heapq.heappush(queue, (sooner, a, b))


@kernel
def _surroundings(
    i: int,
    j: int,
    matches: Array,
    target: Target,
    source: Floats,
    window: Floats,
    wanted: Floats,
    weights: Floats,
) -> None:
    """Write what a node's patch should look like: known pixels, and what other nodes have put."""
    wanted[:] = 0
    weights[:] = 0
    for a in range(max(i - _OVERLAPPING, 0), min(i + _OVERLAPPING + 1, matches.shape[0])):
        for b in range(max(j - _OVERLAPPING, 0), min(j + _OVERLAPPING + 1, matches.shape[1])):
            top, left = matches[a, b, 0], matches[a, b, 1]
            if top < 0 or (a == i and b == j):
                continue
            dy, dx = (i - a) * STRIDE, (j - b) * STRIDE
            for y in range(max(-dy, 0), min(PATCH - dy, PATCH)):
                for x in range(max(-dx, 0), min(PATCH - dx, PATCH)):
                    share = window[y + dy, x + dx]
                    weights[y, x * FEATURES] += share
                    row, column = np.uintp(top + y + dy), np.uintp(left + x + dx)
                    for f in range(FEATURES):
                        wanted[y, np.uintp(x * FEATURES + f)] += share * source[row, column, f]
    for y in range(PATCH):
        for x in range(PATCH):
            shares = weights[y, x * FEATURES]
            row, column = np.uintp(i * STRIDE + y), np.uintp(j * STRIDE + x)
            for f in range(FEATURES):
                at = x * FEATURES + f
                if target.known[row, column]:
                    wanted[y, at], weights[y, at] = target.features[row, column, f], 1
                elif shares > 0:
                    wanted[y, at], weights[y, at] = wanted[y, at] / shares, _COPIED_WEIGHT


@kernel
def _best_match(
    i: int,
    j: int,
    matches: Array,
    target: Target,
    donor: Donor,
    wanted: Floats,
    weights: Floats,
    guide_weights: Floats,
    uses: Array,
    tries: int,
    state: Array,
) -> tuple[int, int]:
    """Try the matches of the 3 x 3 nodes around, random places, and nudges."""
    usable, corners, blurred, guide = donor.usable, donor.corners, donor.blurred, target.guide
    flat, pitch = donor.features.reshape(-1), usable.shape[1] * FEATURES
    best_top, best_left, best = corners[0, 0], corners[0, 1], np.inf
    for attempt in range(-9, tries + _NUDGES):
        # Knuth's linear congruential generator: the same on every machine and in every thread.
        state[0] = state[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
        chance, factor = np.int64(state[0] >> np.uint64(32)), 1.0
        if attempt < 0:
            dy, dx = attempt % 9 // 3 - 1, attempt % 3 - 1
            a, b = i + dy, j + dx
            if not (0 <= a < matches.shape[0] and 0 <= b < matches.shape[1]):
                continue
            if matches[a, b, 0] < 0:
                continue
            top, left = matches[a, b, 0] - dy * STRIDE, matches[a, b, 1] - dx * STRIDE
            if dy or dx:
                factor = _CARRY_ON
        elif attempt < tries:
            pick = chance * len(corners) >> 32
            top, left = corners[pick, 0], corners[pick, 1]
        else:
            radius = _NUDGE_RADIUS >> (attempt - tries) // _NUDGES_A_RADIUS
            top = best_top - radius + ((chance & 0xFFFF) * (2 * radius + 1) >> 16)
            left = best_left - radius + ((chance >> 16) * (2 * radius + 1) >> 16)
        if not (0 <= top < usable.shape[0] and 0 <= left < usable.shape[1] and usable[top, left]):
            continue
        factor *= 1 + _REUSE * uses[top // STRIDE, left // STRIDE]
        cost, limit = np.float32(_LEAST_COST), best / factor
        for y in _PROBES:
            for x in _PROBES:
                row, column = np.uintp(i * STRIDE + y), np.uintp(j * STRIDE + x)
                for f in range(FEATURES):
                    gap = guide[row, column, f] - blurred[np.uintp(top + y), np.uintp(left + x), f]
                    cost += guide_weights[f] * gap * gap
        for y in range(PATCH):
            if cost >= limit:
                break
            start = np.uintp((top + y) * pitch + left * FEATURES)
            for x in range(_ROW):
                gap = wanted[y, x] - flat[start + np.uintp(x)]
                cost += weights[y, x] * gap * gap
        if cost < limit:
            best_top, best_left, best = top, left, cost * factor
    return best_top, best_left


@kernel
def paste(matches: Array, planes: Floats, window: Floats) -> tuple[Floats, Mask]:
    """Return the weighted mean of the matched patches of some planes, and where there are any."""
    rows, columns = matches.shape[:2]
    height, width = (rows - 1) * STRIDE + PATCH, (columns - 1) * STRIDE + PATCH
    sums = np.zeros((len(planes), height, width), np.float32)
    shares = np.zeros((height, width), np.float32)
    for i in range(rows):
        for j in range(columns):
            top, left = matches[i, j, 0], matches[i, j, 1]
            if top < 0:
                continue
            for y in range(PATCH):
                for x in range(PATCH):
                    row, column = np.uintp(i * STRIDE + y), np.uintp(j * STRIDE + x)
                    shares[row, column] += window[y, x]
                    for index in range(len(planes)):
                        value = planes[index, np.uintp(top + y), np.uintp(left + x)]
                        sums[index, row, column] += window[y, x] * value
    for index in range(len(planes)):
        for y in range(height):
            for x in range(width):
                if shares[y, x] > 0:
                    sums[index, y, x] /= shares[y, x]
    return sums, shares > 0
