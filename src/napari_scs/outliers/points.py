"""Finding points too sharp to have come through a lens: hot and cold pixels, and radiation hits."""

from typing import NamedTuple

import numpy as np

from napari_scs.core.blocks import Array, Mask, working_dtype
from napari_scs.core.jit import kernel, subroutine
from napari_scs.noise.curve import VarianceCurve

# The background of a pixel is the median of the square ring at this distance.
_RING = 3
# A hit reaches no further than this from its sharp pixel, and has no more pixels than this.
_HIT_RADIUS, _HIT_AREA = 10, 40
REACH = 2 * _HIT_RADIUS + 2
# A spot that came through a lens lifts its four nearest neighbours by more than this share.
_SHOULDER = 0.1
# The standard deviation in pixels of a spot that is too narrow to be real, and may be a hit.
_NARROW = 0.66


class Points(NamedTuple):
    found: Mask
    # How many pixels differ that much from a neighbour, as those of any sharp edge do too.
    steep: int


def find_points(
    plane: Array, curve: VarianceCurve, deviations: float, *, hits: bool = True
) -> Points:
    """Find what stands so many deviations of the noise above or below its surroundings."""
    pixels = np.require(plane, working_dtype(plane.dtype), ["C", "W"])
    found = np.zeros(plane.shape, bool)
    knots = np.array([curve.intensities, curve.variances], float)
    # In a Gaussian spot, this is the product of a pixel's two neighbours over its own square.
    sharpness = np.exp(-1 / _NARROW**2) * hits
    limits = float(curve.gain), float(deviations), float(sharpness)
    return Points(found, _scan(pixels, knots, _line_under(curve), *limits, found))


def _line_under(curve: VarianceCurve) -> tuple[float, float, float]:
    """Return a curve's lowest variance, its intensity, and a slope from there that stays below."""
    knots = list(zip(curve.variances, curve.intensities, strict=True))
    lowest, start = min(knots)
    slopes = [(variance - lowest) / (at - start) for variance, at in knots if at > start]
    return float(lowest), float(start), float(min([curve.gain, *slopes]))


@kernel
def _scan(
    plane: Array,
    knots: Array,
    line: tuple[float, float, float],
    gain: float,
    deviations: float,
    sharpness: float,
    found: Mask,
) -> int:
    (height, width), (lowest, start, slope) = plane.shape, line
    # The neighbours of a point may be lifted a little.
    step = 0.8 * deviations
    steep, suspects = 0, np.zeros(-(-width // 8) * 8, np.bool_)
    suspects[0] = suspects[width - 1] = True
    eights, places = suspects.view(np.uint64), np.empty(len(suspects), np.intp)
    ring, queue = np.empty(8 * _RING), np.empty((_HIT_AREA + 8, 2), np.intp)
    for y in range(height):
        up, row, down = plane[max(y - 1, 0)], plane[y], plane[min(y + 1, height - 1)]
        _suspect(up, row, down, step**2 * lowest, step**2 * slope, start, suspects)
        for index in range(_list_marked(suspects, eights, places)):
            x = places[index]
            if not np.isfinite(row[x]):
                continue
            value, other, largest = row[x], row[x], 0.0
            for near in (row[max(x - 1, 0)], row[min(x + 1, width - 1)], up[x], down[x]):
                if abs(value - near) > largest:
                    other, largest = near, abs(value - near)
            if largest > step * _deviation(knots, gain, other, value):
                steep += 1
                if _is_apart(plane, y, x, (deviations - 2) * np.sqrt(lowest)):
                    _judge(plane, y, x, knots, gain, deviations, sharpness, ring, queue, found)
    return steep


@subroutine
def _suspect(
    up: Array, row: Array, down: Array, least: float, slope: float, knot: float, suspects: Mask
) -> None:
    """Mark the inner pixels whose step to a neighbour may be large enough."""
    number = row.dtype.type
    floor, rise, start, zero = number(least), number(slope), number(knot), number(0)
    for x in range(len(row) - 2):
        at = np.uintp(x + 1)
        value, is_suspect = row[at], False
        for near in (row[x], row[np.uintp(x + 2)], up[at], down[at]):
            limit = floor + rise * max(min(value, near) - start, zero)
            is_suspect |= (value - near) * (value - near) >= limit
        suspects[at] = is_suspect


@subroutine
def _list_marked(marks: Mask, eights: Array, places: Array) -> int:
    """Write where the marks are, and count them. They are few, and so are read eight at a time."""
    count = 0
    for word in range(len(eights)):
        for x in range(8 * word, 8 * word + 8 if eights[word] else 0):
            places[count] = x
            count += marks[x]
    return count


@subroutine
def _deviation(knots: Array, gain: float, ground: float, value: float) -> float:
    """Photons have a long upper tail, so a pixel above its ground counts for a quarter."""
    level, last = ground + max(value - ground, 0) / 4, knots.shape[1] - 1
    if level >= knots[0, last]:
        return np.sqrt(knots[1, last] + gain * (level - knots[0, last]))
    for knot in range(last, 0, -1):
        if level >= knots[0, knot - 1]:
            share = (level - knots[0, knot - 1]) / (knots[0, knot] - knots[0, knot - 1])
            return np.sqrt((1 - share) * knots[1, knot - 1] + share * knots[1, knot])
    return np.sqrt(knots[1, 0])


@subroutine
def _at(plane: Array, y: int, x: int) -> float:
    inside = 0 <= y < plane.shape[0] and 0 <= x < plane.shape[1]
    return np.float64(plane[y, x]) if inside else np.nan


@subroutine
def _sorted_ring(plane: Array, y: int, x: int, radius: int, ring: Array) -> int:
    """Write the finite pixels of a square ring in order, and return their number."""
    count = 0
    for dy in range(-radius, radius + 1):
        for dx in range(-radius, radius + 1, 1 if abs(dy) == radius else 2 * radius):
            value = _at(plane, y + dy, x + dx)
            if np.isfinite(value):
                place = count
                while place and ring[place - 1] > value:
                    ring[place] = ring[place - 1]
                    place -= 1
                ring[place], count = value, count + 1
    return count


@subroutine
def _is_apart(plane: Array, y: int, x: int, gap: float) -> bool:
    """Tell whether three quarters of a pixel's ring lie more than a gap below it, or above.

    `_judge` accepts no other pixel, and sorting the ring of every pixel on an edge is slow.
    """
    value, count, below, above = np.float64(plane[y, x]), 0, 0, 0
    for dy in range(-_RING, _RING + 1):
        for dx in range(-_RING, _RING + 1, 1 if abs(dy) == _RING else 2 * _RING):
            other = _at(plane, y + dy, x + dx)
            count += int(np.isfinite(other))
            below, above = below + int(other < value - gap), above + int(other > value + gap)
    return max(below, above) >= count - count // 4


@subroutine
def _judge(
    plane: Array,
    y: int,
    x: int,
    knots: Array,
    gain: float,
    deviations: float,
    sharpness: float,
    ring: Array,
    queue: Array,
    found: Mask,
) -> None:
    """Mark a pixel if it stands out alone, or the hit whose edge it is."""
    count = _sorted_ring(plane, y, x, _RING, ring)
    if count < 5:
        return
    value, ground = np.float64(plane[y, x]), ring[count // 2]
    # In texture, the ring's spread counts as noise. It is about two thirds of its deviation.
    spread = (ring[count - 1 - count // 4] - ring[count // 4]) / 2
    sigma = max(_deviation(knots, gain, ground, value), spread)
    sign, height = np.sign(value - ground), abs(value - ground)
    count = _sorted_ring(plane, y, x, 1, ring) if height > deviations * sigma else 0
    if count < 3:
        return
    # The highest neighbour is left out, as it may be the other of a pair.
    second = sign * (ring[count - 2 if sign > 0 else 1] - ground)
    nearby = max(_deviation(knots, gain, ground + sign * second, value), sigma)
    if height - second > 0.8 * deviations * nearby and second < _SHOULDER * height + 2 * sigma:
        found[y, x] = True
        # A hot pixel lifts no neighbour, but the peak of a hit does.
        if second < 4 * sigma:
            return
    for dy, dx in ((0, 1), (1, 0)):
        before, after = _at(plane, y - dy, x - dx), _at(plane, y + dy, x + dx)
        # Noise may have lowered both.
        sides = max(sign * (before - ground), 0) + 1.6 * sigma
        sides *= max(sign * (after - ground), 0) + 1.6 * sigma
        if np.isfinite(before) and np.isfinite(after) and sides < sharpness * height * height:
            rim = 3 * max(_deviation(knots, gain, ground, ground), spread)
            _mark_hit(plane, y, x, ground, sign, max(_SHOULDER * height, rim), rim, queue, found)
            return


@subroutine
def _mark_hit(
    plane: Array,
    y: int,
    x: int,
    ground: float,
    sign: float,
    core: float,
    rim: float,
    queue: Array,
    found: Mask,
) -> None:
    """Mark the connected pixels above ``core`` and their rim, unless they are a line or an area."""
    queue[0, 0], queue[0, 1] = y, x
    done, count = 0, 1
    while done < count:
        for near in range(9):
            row, column = queue[done, 0] + near // 3 - 1, queue[done, 1] + near % 3 - 1
            is_new = sign * (_at(plane, row, column) - ground) > core
            for index in range(count if is_new else 0):
                is_new &= queue[index, 0] != row or queue[index, 1] != column
            if is_new:
                if count == _HIT_AREA or max(abs(row - y), abs(column - x)) > _HIT_RADIUS:
                    return
                queue[count, 0], queue[count, 1] = row, column
                count += 1
        done += 1
    for index in range(count):
        for near in range(9):
            row, column = queue[index, 0] + near // 3 - 1, queue[index, 1] + near % 3 - 1
            if sign * (_at(plane, row, column) - ground) > rim:
                found[row, column] = True
