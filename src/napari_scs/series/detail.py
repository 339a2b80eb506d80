"""Planes in the form in which they are compared: binned, without shading, at an even contrast."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_scs.core.blocks import Array, Floats, working_dtype
from napari_scs.core.jit import kernel, subroutine
from napari_scs.series.scales import Placed, blurred

# In the image's pixels: the side of a bin, and of a cell. Local motion has one value for each cell.
BIN, CELL = 2, 8
_BINS_A_CELL = CELL // BIN
# The share of a bin's white noise variance that is left in `Detail.warped`.
WARPED_NOISE = 0.06
# Shading is what survives this many halvings of the bins: a blur of about 11 pixels.
_SHADING_LEVELS = 3
# Local energy counts up to this many times the usual, so that one bright thing cannot outvote
# the rest of the field.
_MOST_ENERGY = 9
# Beyond this many median deviations, brightness counts by its log, or it would cast a wide halo.
_LINEAR = 6


@dataclass(frozen=True)
class Detail:
    # Both have the axes (plane, y, x). NaN where the image has no data.
    bins: Floats
    # The diagonal difference within each bin. White noise is as strong there as in the bin's mean.
    finest: Floats

    @classmethod
    def of(cls, blocks: Iterable[Array]) -> "Detail":
        """Take blocks of consecutive planes, at least `BIN` pixels high and wide."""
        bins, finest = np.concatenate([_binned(_grey(block)) for block in blocks], axis=1)
        sample = bins.ravel()[:: 1 + 2 * (bins.size >> 15)]
        sample = np.append(sample[np.isfinite(sample)], [] if np.isfinite(sample).any() else 0)
        middle = float(np.median(sample))
        spread = abs(sample - middle)
        unit = _LINEAR * float(np.median(spread) or spread.mean() or 1)
        with np.errstate(over="ignore"):
            bins, finest = (
                (values / unit).clip(-1e9, 1e9).astype(np.float32, copy=False)
                for values in (bins - middle, finest)
            )
        bins, finest = np.arcsinh(bins), np.nan_to_num(finest / np.hypot(bins, 1))
        missing = np.isnan(bins)
        bins[missing] = 0
        coverage = _smoothed((~missing).astype(np.float32)) + 1e-6 if missing.any() else 1
        bins -= _smoothed(bins) / coverage
        bins[missing] = 0
        # Stripes belong to the sensor, and would hold the planes in place.
        for axis in (1, 2):
            bins -= bins.mean(axis=axis, keepdims=True)
        energy = _smoothed(bins**2) / coverage
        sample = energy[:, ::8, ::8][~missing[:, ::8, ::8]]
        usual = max(np.median(sample), 0.01 * sample.mean(), 1e-12) if sample.size else 1
        gains = 1 / np.sqrt(energy + np.float32(_MOST_ENERGY * usual))
        bins[missing] = np.nan
        return cls(bins * gains, finest * gains)

    @property
    def cells(self) -> tuple[int, int]:
        """How many rows and columns of cells cover a plane."""
        _, height, width = self.bins.shape
        return -(-height // _BINS_A_CELL), -(-width // _BINS_A_CELL)

    @cached_property
    def shared_noise(self) -> Array:
        """The covariance of the finest detail between planes that are 0, 1, ... apart."""
        flat = self.finest.reshape(len(self.finest), -1)
        products = flat @ flat.T / flat.shape[1]
        return np.array([products.diagonal(lag).mean() for lag in range(len(flat))])

    @cached_property
    def _blurred(self) -> Floats:
        return blurred(self.bins)

    def warped(self, plane: int, offsets: Array) -> Floats:
        """Return a blurred plane, read some pixels away from each place.

        ``offsets`` is (y, x), or a field with the axes (y or x, row of cells, column of cells).
        """
        field = offsets.reshape(2, 1, 1) if offsets.ndim == 1 else offsets
        return _warped(self._blurred[plane], np.ascontiguousarray(field / BIN, np.float32))


def _grey(block: Array) -> Array:
    if block.shape[1] == 1:
        return np.require(block[:, 0], working_dtype(block.dtype), ["C", "W"])
    with np.errstate(invalid="ignore", over="ignore"):
        return np.ascontiguousarray(block.mean(axis=1, dtype=working_dtype(block.dtype)))


def _smoothed(planes: Floats) -> Floats:
    *finer, size = Placed(planes, 0, 0).pyramid(_SHADING_LEVELS + 1)
    for target in reversed(finer):
        size = target.holding(size.doubled_onto(target))
    return size.planes


@kernel
def _binned(planes: Array) -> Array:
    """Return the mean of each bin's finite pixels, and its diagonal difference."""
    count, height, width = planes.shape
    result = np.empty((2, count, height // 2, width // 2), planes.dtype)
    for at in range(count):
        for y in range(height // 2):
            above, below = planes[at, 2 * y], planes[at, 2 * y + 1]
            for x in range(width // 2):
                a, b, c, d = above[2 * x], above[2 * x + 1], below[2 * x], below[2 * x + 1]
                mean, finest = (a + b + c + d) / 4, (a - b - c + d) / 4
                # Fast arithmetic would take `isfinite` of a sum for true.
                if not abs(mean) < np.inf:
                    total, known, finest = 0.0, 0, 0.0
                    for value in (a, b, c, d):
                        if np.isfinite(value):
                            total, known = total + value, known + 1
                    mean = total / known if known else np.nan
                result[0, at, y, x], result[1, at, y, x] = mean, finest
    return result


@subroutine
def between_cells(place: int, side: int, cells: int) -> tuple[int, int, np.float32]:
    """Return the cells whose centres a pixel lies between, and the share of the second."""
    twice = min(max(2 * place + 1 - side, 0), 2 * side * (cells - 1))
    first = twice // (2 * side)
    return first, min(first + 1, cells - 1), np.float32(twice % (2 * side) / (2 * side))


@subroutine
def field_along_row(field: Floats, y: int, left: int, side: int, row: Floats) -> None:
    """Interpolate a field of cells into ``row``, which has the axes (y or x, pixel)."""
    above, below, down = between_cells(y, side, field.shape[1])
    x, cells = 0, field.shape[2]
    while x < row.shape[1]:
        # From one cell's centre to the next, the field is a straight line.
        first, second, along = between_cells(left + x, side, cells)
        stop = x + side - (left + x + side // 2) % side if first < cells - 1 else row.shape[1]
        step = np.float32((left + x >= side // 2) / side)
        for axis in range(2):
            start, end = field[axis, above, first], field[axis, above, second]
            start += down * (field[axis, below, first] - start)
            end += down * (field[axis, below, second] - end)
            for at in range(x, min(stop, row.shape[1])):
                row[axis, np.uintp(at)] = start + (along + step * np.float32(at - x)) * (
                    end - start
                )
        x = stop


@kernel
def _warped(plane: Floats, field: Floats) -> Floats:
    """Sample with a quadratic B-spline, which blurs alike at every fraction of a pixel."""
    height, width = plane.shape
    result, row = np.full_like(plane, np.nan), np.empty((2, width), np.float32)
    half = np.float32(0.5)
    for y in range(height):
        field_along_row(field, y, 0, _BINS_A_CELL, row)
        for x in range(width):
            down, along = np.rint(row[0, x]), np.rint(row[1, x])
            top, left = y + int(down) - 1, x + int(along) - 1
            if 0 <= top < height - 2 and 0 <= left < width - 2:
                v, u = row[0, x] - down, row[1, x] - along
                before, after = half * (half - u) ** 2, half * (half + u) ** 2
                up, below = half * (half - v) ** 2, half * (half + v) ** 2
                total = np.float32(0)
                for step, weight in enumerate((up, np.float32(1) - up - below, below)):
                    a, b = plane[top + step, left], plane[top + step, left + 1]
                    c = plane[top + step, left + 2]
                    total += weight * (b + before * (a - b) + after * (c - b))
                result[y, x] = total
    return result


@kernel
def cell_products(first: Floats, second: Floats) -> Floats:
    """Return the mean product of two planes of bins in each cell, or NaN if it lacks any."""
    height, width = first.shape
    sums = np.zeros((-(-height // _BINS_A_CELL), -(-width // _BINS_A_CELL)), np.float32)
    for y in range(height):
        row = sums[y // _BINS_A_CELL]
        for x in range(width):
            row[x // _BINS_A_CELL] += first[y, x] * second[y, x] / _BINS_A_CELL**2
    return sums
