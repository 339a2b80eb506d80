"""Gaussian blobs at scattered places of a stack: reading their traces, and drawing them."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from napari_scs.core.blocks import Array, Floats
from napari_scs.core.jit import kernel
from napari_scs.core.vectors import LANES, load, spread, store

# A blob ends at this many of its widths.
EXTENT = 2.5
# Some pixels of an sCMOS have many times the variance of those around. They are sought this far
# from a blob's centre, and count from this ratio on.
_NOISY_RADIUS, _NOISY_RATIO = 2, 2


class Blobs(NamedTuple):
    """One entry for each blob, in the planes and pixels of some stack."""

    plane: Array
    y: Array
    x: Array
    width: Array

    def only(self, chosen: Array) -> "Blobs":
        return Blobs(*(column[chosen] for column in self))


@dataclass(frozen=True)
class BlobTable:
    """Blobs, and in the fields of a subclass an entry for each."""

    blobs: Blobs

    def only(self, chosen: Array) -> Self:
        _, *columns = vars(self).values()
        return type(self)(self.blobs.only(chosen), *(column[chosen] for column in columns))


@kernel
def traces(planes: Floats, blobs: Blobs, around: int) -> tuple[Floats, Floats, Floats]:
    """Return each blob's mean in the planes around its own, weighted by it and by its square.

    Planes beyond the stack give 0. Last comes the variance of the first under unit white noise.
    """
    count, height, width = planes.shape
    means = np.zeros((len(blobs.y), 2 * around + 1), np.float32)
    cores, variances = np.zeros_like(means), np.empty(len(means), np.float32)
    # Vectors reach past a blob, where they have no weight. The last ones are read from a copy.
    values, sums = planes.reshape(-1), np.empty((2, LANES), np.float32)
    last, end = max(len(values) - LANES, 0), np.zeros(2 * LANES, np.float32)
    for at in range(last, len(values)):
        end[at - last] = values[at]
    for index in range(len(means)):
        top, down = _profile(blobs.y[index], blobs.width[index], height)
        left, along = _profile(blobs.x[index], blobs.width[index], width)
        total, energy = down.sum() * along.sum(), (down * down).sum() * (along * along).sum()
        variances[index] = energy / total**2
        padded = np.zeros(len(along) + LANES, np.float32)
        for x in range(len(along)):
            padded[x] = along[x]
        first = blobs.plane[index] - around
        for plane in range(max(first, 0), min(first + 2 * around + 1, count)):
            mean = core = spread(np.float32(0))
            for x in range(0, len(along), LANES):
                across = load(padded, (x,))
                for y in range(len(down)):
                    at = (plane * height + top + y) * width + left + x
                    pixels = load(values, (at,)) if at < last else load(end, (at - last,))
                    weights = down[y] * across
                    mean += weights * pixels
                    core += weights * pixels * weights
            store(sums, (0, 0), mean)
            store(sums, (1, 0), core)
            plain = squared = np.float32(0)
            for lane in range(LANES):
                plain += sums[0, lane]
                squared += sums[1, lane]
            means[index, plane - first] = plain / total
            cores[index, plane - first] = squared / energy
    return means, cores, variances


@kernel
def from_noisy_pixels(planes: Floats, blobs: Blobs, around: int, least: float) -> Array:
    """Return the variance that unusually noisy pixels add to each blob's mean.

    It is measured in the planes around. No pixel's usual variance is taken for less than ``least``.
    """
    count, height, width = planes.shape
    side, added = 2 * _NOISY_RADIUS + 1, np.zeros(len(blobs.y))
    variances, weights = np.empty(side**2), np.empty(side**2)
    for index in range(len(added) if min(height, width) > side + 1 else 0):
        middle, square = blobs.plane[index], blobs.width[index] ** 2
        first, end = max(middle - around, 0), min(middle + around + 1, count)
        top = min(max(int(blobs.y[index] + 0.5) - _NOISY_RADIUS, 1), height - side - 1)
        left = min(max(int(blobs.x[index] + 0.5) - _NOISY_RADIUS, 1), width - side - 1)
        logs = 0.0
        for at in range(side**2):
            y, x, total, energy = top + at // side, left + at % side, 0.0, 0.0
            for t in range(first, end):
                # Light that came through a lens changes a pixel's neighbours too.
                beside = planes[t, y, x - 1] + planes[t, y, x + 1]
                apart = planes[t, y, x] - (beside + planes[t, y - 1, x] + planes[t, y + 1, x]) / 4
                total, energy = total + apart, energy + apart**2
            variances[at] = max(energy - total**2 / (end - first), 0) / (end - first)
            weights[at] = np.exp(-((y - blobs.y[index]) ** 2 + (x - blobs.x[index]) ** 2) / square)
            logs += np.log(variances[at] + least + 1e-30)
        usual = _NOISY_RATIO * np.exp(logs / side**2)
        for at in range(side**2):
            added[index] += weights[at] * max(variances[at] - usual, 0) / (2 * np.pi * square) ** 2
    return added


@kernel
def draw(planes: Floats, blobs: Blobs, heights: Floats) -> None:
    """Add blobs of some heights to their planes."""
    for index in range(len(heights)):
        top, down = _profile(blobs.y[index], blobs.width[index], planes.shape[1])
        left, along = _profile(blobs.x[index], blobs.width[index], planes.shape[2])
        for y in range(len(down)):
            row = planes[blobs.plane[index], top + y, left:]
            for x in range(len(along)):
                row[x] += heights[index] * down[y] * along[x]


@kernel
def _profile(centre: float, width: float, length: int) -> tuple[int, Floats]:
    """Return the first pixel and the values of a Gaussian that is lowered to end at 0."""
    first = max(int(np.ceil(centre - EXTENT * width)), 0)
    values = np.empty(min(int(centre + EXTENT * width) + 1, length) - first, np.float32)
    for at in range(len(values)):
        values[at] = np.exp(-(((first + at - centre) / width) ** 2) / 2) - np.exp(-(EXTENT**2) / 2)
    return first, values


@kernel
def peaks(planes: Floats, least: float) -> Array:
    """Return a row of (plane, y, x) for each local maximum above a value, between pixels too."""
    count, height, width = planes.shape
    found = []
    for plane in range(count):
        for y in range(height):
            above, row = planes[plane, max(y - 1, 0)], planes[plane, y]
            below = planes[plane, min(y + 1, height - 1)]
            for x in range(width):
                if row[x] <= least:
                    continue
                left, right, highest = max(x - 1, 0), min(x + 1, width - 1), row[x]
                for other in (left, x, right):
                    highest = max(highest, above[other], row[other], below[other])
                if row[x] == highest:
                    down = _vertex(above[x], row[x], below[x])
                    found.append(
                        (float(plane), y + down, x + _vertex(row[left], row[x], row[right]))
                    )
    table = np.empty((len(found), 3))
    for index in range(len(found)):
        table[index, 0], table[index, 1], table[index, 2] = found[index]
    return table


@kernel
def _vertex(before: float, peak: float, after: float) -> float:
    return (after - before) / (2 * (2 * peak - before - after) + 1e-3)
