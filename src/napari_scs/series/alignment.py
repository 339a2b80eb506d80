"""Moving planes onto one canvas by whole pixels, and putting a result back where they came from.

No pixel is interpolated, so the noise stays as it was. What the last fraction of a pixel changes is
foretold from the slopes of the planes' mean: it is taken off on the way there, and added on the way
back.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from napari_scs.core.blocks import Array, Floats, Region, working_dtype
from napari_scs.core.jit import kernel
from napari_scs.core.statistics import finite_mean
from napari_scs.parallel.threads import run_each
from napari_scs.series.detail import CELL, field_along_row
from napari_scs.series.frames import Frames
from napari_scs.series.scales import blurred
from napari_scs.tiling.axes import box_shape, full_box, overlap, within

# In periods: how far the slopes at a pixel reach, and the search around a pixel that was left out.
SLOPE_REACH, _AROUND = 8, 3
# How far a result may correct the slopes, in deviations of their noise.
_DOUBT = 3


@dataclass(frozen=True, eq=False)
class Alignment:
    """Areas are (rows, columns), of the canvas unless said otherwise. They may start below 0."""

    frames: Frames
    # Which of the frames, and the shift of each. All other planes here count these.
    planes: Array
    shifts: Array
    # In pixels: how much local motion may add to a shift.
    slack: int
    # Returns the motion of all planes over some cells, as `Motion.field` does.
    field: Callable[[Region], Floats]
    # 2 keeps each pixel of a Bayer mosaic on its own colour.
    period: int = 1

    def canvas(self, planes: slice) -> Region:
        """Return what some planes cover. A thin empty rim would repeat the noise of their edges."""
        whole = full_box(self.frames.extent[1:])
        if self.slack:
            return self.footprint(planes, whole)
        return _swept(whole, -self._whole_shifts(planes), 0)

    def footprint(self, planes: slice, area: Region) -> Region:
        """Return what it takes of the canvas to put back an area of the image, in some planes."""
        slack = self.period + (self.slack and self.slack + _AROUND * self.period)
        return _swept(area, -self._whole_shifts(planes), slack)

    def gathered(self, planes: slice, area: Region, slopes: Array | None = None) -> Array:
        """Return a block of the canvas, with NaN where a plane does not reach."""
        field, corner = self._field(area)
        breaks = np.flatnonzero(np.diff(self.planes[planes]) > 1) + 1
        slopes, sources = slopes if slopes is None else np.ascontiguousarray(slopes), []
        for run in np.split(np.arange(planes.start, planes.stop), breaks):
            around = _swept(area, self._whole_shifts(slice(run[0], run[-1] + 1)), self.slack)
            block, held = self._read(run[0], len(run), around)
            sources += [(plane, held) for plane in block]
        canvas = np.full((len(sources), block.shape[1], *box_shape(area)), np.nan, block.dtype)

        def move(at: int) -> None:
            motion = field[planes.start + at]
            self._move(*sources[at], canvas[at], area, motion, corner, slopes, back=False)

        run_each(move, range(len(sources)))
        return canvas

    def slopes(self, planes: slice, area: Region) -> Array:
        """Return the slopes of some planes' scene along y and x, and their noise's deviation."""
        count, step = planes.stop - planes.start, self.period
        parts = np.array_split(range(planes.start, planes.stop), 4 if count >= 4 else min(count, 2))
        means = np.array([finite_mean(self.gathered(slice(p[0], p[-1] + 1), area)) for p in parts])
        slopes = np.zeros((3, *means.shape[1:]), means.dtype)
        if count > 1:
            np.copyto(means, finite_mean(means), where=np.isnan(means))
            for y, x in np.ndindex(step, step):
                slopes[..., y::step, x::step] = (
                    _slopes_and_noise(means[..., y::step, x::step]) / step
                )
        return slopes

    def put_back(
        self, index: int, result: Array, held: Region, slopes: Array, area: Region
    ) -> Array:
        """Return an area of the image for one plane, from a result on the canvas area ``held``."""
        margin = _AROUND * self.period if self.slack else 0
        [raw], wide = self._read(index, 1, _swept(area, np.zeros((1, 2), int), margin))
        plane = self.moved_back(index, result.astype(raw.dtype, copy=False), held, slopes, wide)
        if self.slack:
            plane = _with_left_out(plane, raw, self.period)
        return plane[:, *within(area, wide)]

    def moved_back(
        self, index: int, result: Array, held: Region, slopes: Array, area: Region | None = None
    ) -> Array:
        """Like `put_back`, with NaN for pixels that are not on the canvas."""
        area, (field, corner) = area or held, self._field(held)
        plane = np.full((len(result), *box_shape(area)), np.nan, result.dtype)
        # The result shows the slopes better. Beyond their noise, it shows things that move.
        doubt = _DOUBT * slopes[2]
        slopes = slopes[:2] + (_gradient(result, self.period) - slopes[:2]).clip(-doubt, doubt)
        self._move(plane, area, result, held, field[index], corner, slopes, back=True)
        return plane

    def _whole_shifts(self, planes: slice) -> Array:
        return self.period * np.rint(self.shifts[planes] / self.period).astype(int)

    def _field(self, area: Region) -> tuple[Floats, tuple[int, int]]:
        """Return the motion over an area, and where that area starts in it."""
        rows, columns = (slice(part.start // CELL - 1, part.stop // CELL + 2) for part in area)
        corner = area[0].start - CELL * rows.start, area[1].start - CELL * columns.start
        field = self.field((rows, columns))
        is_rigid = (field == field[..., :1, :1]).all()
        return np.ascontiguousarray(field[..., :1, :1] if is_rigid else field), corner

    def _read(self, index: int, count: int, area: Region) -> tuple[Array, Region]:
        """Return as much of an area as the image has, or else its nearest pixels."""
        held = tuple(
            slice(int(np.clip(part.start, 0, side - 1)), int(np.clip(part.stop, 1, side)))
            for part, side in zip(area, self.frames.extent[1:], strict=True)
        )
        first = int(self.planes[index])
        block = self.frames.read((slice(first, first + count), *held))
        return np.require(block, working_dtype(block.dtype), ["C", "W"]), held

    def _move(
        self,
        plane: Array,
        held: Region,
        canvas: Array,
        area: Region,
        field: Floats,
        corner: tuple[int, int],
        slopes: Array | None,
        back: bool,
    ) -> None:
        offset = int(area[0].start - held[0].start), int(area[1].start - held[1].start)
        slopes = np.empty((0,) * 4, plane.dtype) if slopes is None else np.ascontiguousarray(slopes)
        if field[0].size == 1:
            _shift(plane, canvas, offset, field.ravel(), slopes, self.period, back)
        else:
            _move(plane, canvas, *offset, field, *corner, slopes, self.period, back)


def _swept(area: Region, shifts: Array, margin: int) -> Region:
    """Return what an area covers under all of some shifts, and a margin."""
    lows, highs = (shifts.min(axis=0) - margin).tolist(), (shifts.max(axis=0) + margin).tolist()
    return tuple(slice(p.start + a, p.stop + b) for p, a, b in zip(area, lows, highs, strict=True))


def _slopes_and_noise(means: Array) -> Array:
    """Take the median among the means of two or four stretches, so that nothing brief counts."""
    with np.errstate(invalid="ignore", over="ignore"):
        found = [_gradient(mean) for mean in means]
    if len(found) == 4:
        a, b, c, d = found
        found = [
            np.maximum(np.minimum(a, b), np.minimum(c, d)),
            np.minimum(np.maximum(a, b), np.maximum(c, d)),
        ]
    slopes, noise = (found[0] + found[1]) / 2, found[0] - found[1]
    # Brought near 1, so that squares fit in single precision. A power of two rounds nothing.
    unit = 2.0 ** np.frexp(abs(noise).max())[1]
    energy = ((noise / unit) ** 2).mean(axis=0, dtype=np.float32)
    return np.array([*slopes, 0.7 * unit * np.sqrt(blurred(blurred(blurred(energy))))])


def _gradient(planes: Array, step: int = 1) -> Array:
    """Return central differences along y and x, and 0 where a neighbour is missing."""
    slopes = np.zeros((2, *planes.shape), planes.dtype)
    slopes[0, :, step:-step] = planes[:, 2 * step :] - planes[:, : -2 * step]
    slopes[1, :, :, step:-step] = planes[..., 2 * step :] - planes[..., : -2 * step]
    return np.nan_to_num(slopes / (2 * step), copy=False, posinf=0, neginf=0)


def _shift(
    plane: Array,
    canvas: Array,
    offset: tuple[int, int],
    shift: Floats,
    slopes: Array,
    period: int,
    back: bool,
) -> None:
    """Do what `_move` does, several times as fast, where all pixels move alike."""
    whole = period * np.rint(shift / period)
    corner = np.add(offset, whole).astype(int).tolist()
    moved = tuple(slice(at, at + side) for at, side in zip(corner, canvas.shape[1:], strict=True))
    shared = overlap(moved, full_box(plane.shape[1:]))
    if min(box_shape(shared)) <= 0:
        return
    on_canvas, (down, along) = within(shared, moved), whole - shift
    change = (
        down * slopes[0][:, *on_canvas] + along * slopes[1][:, *on_canvas] if len(slopes) else 0
    )
    if back:
        plane[:, *shared] = canvas[:, *on_canvas] + change
    else:
        canvas[:, *on_canvas] = plane[:, *shared] - change


@kernel
def _move(
    plane: Array,
    canvas: Array,
    top: int,
    left: int,
    field: Floats,
    field_top: int,
    field_left: int,
    slopes: Array,
    period: int,
    back: bool,
) -> None:
    """Copy a plane to a canvas, or back. Unmoved, the canvas starts at ``(top, left)`` in it."""
    components, height, width = canvas.shape
    row, step = np.empty((2, width), np.float32), np.float32(period)
    for y in range(height):
        field_along_row(field, field_top + y, field_left, CELL, row)
        for x in range(width):
            down, along = step * np.rint(row[0, x] / step), step * np.rint(row[1, x] / step)
            v, u = top + y + int(down), left + x + int(along)
            if 0 <= v < plane.shape[1] and 0 <= u < plane.shape[2]:
                down, along = down - row[0, x], along - row[1, x]
                for at in range(components):
                    change = 0.0
                    if len(slopes):
                        change = down * slopes[0, at, y, x] + along * slopes[1, at, y, x]
                    if back:
                        plane[at, v, u] = canvas[at, y, x] + change
                    else:
                        canvas[at, y, x] = plane[at, v, u] - change


@kernel
def _with_left_out(result: Array, raw: Array, period: int) -> Array:
    """Fill the pixels that stretching left off the canvas, from the results beside them.

    None is changed by much more than those around it were, so a bright point stays.
    """
    components, height, width = raw.shape
    filled = result.copy()
    for at, y, x in np.ndindex(components, height, width):
        if not np.isnan(result[at, y, x]) or not np.isfinite(raw[at, y, x]):
            continue
        total, count, most = 0.0, 0, 0.0
        for down in range(-_AROUND, _AROUND + 1):
            for along in range(-_AROUND, _AROUND + 1):
                v, u = y + period * down, x + period * along
                if 0 <= v < height and 0 <= u < width and not np.isnan(result[at, v, u]):
                    most = max(most, abs(raw[at, v, u] - result[at, v, u]))
                    if max(abs(down), abs(along)) == 1:
                        total, count = total + result[at, v, u], count + 1
        change = total / count - raw[at, y, x] if count else 0.0
        filled[at, y, x] = raw[at, y, x] + min(max(change, -2 * most), 2 * most)
    return filled
