"""The motion of some consecutive planes, measured when it is first needed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np

from napari_scs.core.blocks import Array, Floats, Region
from napari_scs.series.alignment import Alignment
from napari_scs.series.detail import CELL, Detail
from napari_scs.series.frames import Frames
from napari_scs.series.shifts import find_shifts
from napari_scs.series.stretch import MOST_STRETCH, find_stretch
from napari_scs.series.subseries import Comparison, Offsets
from napari_scs.tiling.axes import full_box
from napari_scs.tiling.cache import ArrayCache

# In pixels. Shifts are measured in one square of this side, sought in the middle of a large plane.
_PROBE, _SEARCHED = 512, 2048
# Planes narrower than this show too little to be followed.
_NARROWEST = 24
# In cells. Local motion is measured panel by panel, and neighbours fade into each other.
_PANEL, _FADE = 64, 4
# A panel is left as it is unless its local motion has this `Comparison.gain`.
_PANEL_GAIN = 0.03
_PLANES_A_READ = 8
# Motion is kept in these steps of a pixel. Interpolating it is then exact, so tiles round alike.
_STEPS = 64


@dataclass(frozen=True, eq=False)
class Motion:
    """Places are those of the canvas: the plane as it lies at a shift of 0."""

    frames: Frames
    # Where the scene lies in each plane, as (y, x) in pixels.
    shifts: Array
    # For each plane, the first one that shows the same scene.
    subseries: Array
    # Holds the local motion, if that is followed too.
    panels: ArrayCache | None = None

    @classmethod
    def of(cls, frames: Frames, cache: ArrayCache, *, align: bool, stretch: bool) -> "Motion":
        planes, height, width = frames.extent
        if planes < 2 or min(height, width) < _NARROWEST:
            return cls(frames, np.zeros((planes, 2)), np.zeros(planes, int))
        panels = cache if stretch else None
        table = cache.compute_once(
            ("motion", stretch, frames.key), lambda: _measured(frames, align, panels)
        )
        return cls(frames, table[:, :2], table[:, 2].astype(int), panels)

    def rigid_if_possible(self) -> "Motion":
        """Leave no room for local motion if a plane's only panel has none. Room costs time."""
        is_small = max(self.frames.extent[1:]) <= _PANEL * CELL
        is_rigid = self.panels is not None and is_small and not self.stretches()
        return replace(self, panels=None) if is_rigid else self

    @property
    def is_still(self) -> bool:
        return self.panels is None and not self.shifts.any()

    def alignment(self, planes: Array, period: int = 1) -> Alignment:
        """Return some of the planes, moved onto one another by multiples of ``period`` pixels."""
        slack = 0 if self.panels is None else MOST_STRETCH

        def field(area: Region) -> Floats:
            return self.field(area)[planes]

        return Alignment(self.frames, planes, self.shifts[planes], slack, field, period)

    def field(self, cells: Region) -> Floats:
        """Return all motion over some cells, with the axes (plane, y or x, row, column).

        Without local motion, there is one row and one column.
        """
        shifts = self.shifts[..., None, None].astype(np.float32)
        return shifts if self.panels is None else shifts + self.stretch(cells)

    def stretch(self, cells: Region) -> Floats:
        assert self.panels is not None
        rows, columns = map(_panels_over, cells, self.frames.extent[1:])
        total = np.zeros((len(self.shifts), 2, *(p.stop - p.start for p in cells)), np.float32)
        for (down, ys, y_shares), (along, xs, x_shares) in product(rows, columns):
            key = "stretch", self.frames.key, down.start, along.start
            panel = self.panels.compute_once(key, partial(self._panel, down, along))
            total += panel[:, :, ys][..., xs] * np.outer(y_shares, x_shares)
        return np.rint(total * _STEPS) / _STEPS

    def stretches(self) -> bool:
        """Tell whether there is local motion to follow."""
        count, *sides = self.frames.extent
        if count < 2 or min(sides) < _NARROWEST:
            return False
        return bool(self.stretch(full_box([side // CELL for side in sides])).any())

    def offsets_in(self, area: Region, cells: tuple[int, int]) -> Offsets:
        """Return the motion between any two planes, over the cells of an area of the image."""
        if self.panels is None:
            return _between(self.shifts)
        corners = np.rint(([part.start for part in area] - self.shifts) / CELL).astype(int)
        low = corners.min(axis=0)
        field = self.field(tuple(map(slice, low, corners.max(axis=0) + cells)))

        def offsets(plane: int, other: int) -> Array:
            top, left = corners[plane] - low
            pair = field[[plane, other], :, top : top + cells[0], left : left + cells[1]]
            return pair[1] - pair[0]

        return offsets

    def _panel(self, *cells: slice) -> Floats:
        whole = np.rint(self.shifts)
        rigid = Motion(self.frames, whole, self.subseries).alignment(np.arange(len(whole)))
        area = tuple(slice(CELL * part.start, CELL * part.stop) for part in cells)
        detail = Detail.of(rigid.gathered(planes, area) for planes in _reads(len(whole)))
        rest = self.shifts - whole
        field = find_stretch(detail, rest)
        if not field.any():
            return field
        stretched, shifted = _between(field + rest[..., None, None]), _between(rest)
        unbroken = np.zeros(len(rest), int)
        return field * (Comparison(detail).gain(stretched, shifted, unbroken) > _PANEL_GAIN)


def _between(places: Array) -> Offsets:
    return lambda plane, other: places[other] - places[plane]


def _unmoved(plane: int, other: int) -> Array:
    return np.zeros(2)


def _measured(frames: Frames, align: bool, panels: ArrayCache | None) -> Array:
    """Return a row of (y, x, subseries) for each plane."""
    count, area = frames.extent[0], _probe(frames)
    detail = Detail.of(frames.read((planes, *area)) for planes in _reads(count))
    comparison, unbroken = Comparison(detail), np.zeros(count, int)
    shifts = np.rint(find_shifts(detail) * _STEPS) / _STEPS if align else np.zeros((count, 2))
    offsets = Motion(frames, shifts, unbroken).offsets_in(area, detail.cells)
    subseries = comparison.subseries(offsets)
    # One thing may have drawn the match while the field stands still, or outlines that grow.
    if shifts.any() and comparison.gain(offsets, _unmoved, subseries) <= 0:
        shifts, subseries = 0 * shifts, comparison.subseries(_unmoved)
    if panels is not None and subseries.any():
        stretched = Motion(frames, shifts, unbroken, panels)
        subseries = comparison.subseries(stretched.offsets_in(area, detail.cells))
    return np.column_stack([shifts, subseries])


def _probe(frames: Frames) -> Region:
    """Return the square with the most structure in the middle plane."""
    count, *sides = frames.extent
    starts = [max(side - _SEARCHED, 0) // 2 for side in sides]
    area = tuple(
        slice(at, min(at + _SEARCHED, side)) for at, side in zip(starts, sides, strict=True)
    )
    if max(sides) <= _PROBE:
        return area
    detail = Detail.of([frames.read((slice(count // 2, count // 2 + 1), *area))])
    scores = np.nan_to_num(detail.warped(0, np.zeros(2)) ** 2)
    corner = []
    for axis, part in enumerate(area):
        size = min(_PROBE * scores.shape[axis] // (part.stop - part.start), scores.shape[axis])
        windows = np.lib.stride_tricks.sliding_window_view(scores, size, axis=axis)
        scores = windows[(slice(None),) * axis + (slice(None, None, _PROBE // 16),)].sum(axis=-1)
    for at, part in zip(np.unravel_index(scores.argmax(), scores.shape), area, strict=True):
        corner.append(part.start + int(at) * _PROBE // 8)
    return tuple(slice(at, min(at + _PROBE, side)) for at, side in zip(corner, sides, strict=True))


def _reads(count: int) -> Iterator[slice]:
    for first in range(0, count, _PLANES_A_READ):
        yield slice(first, min(first + _PLANES_A_READ, count))


def _panels_over(cells: slice, side: int) -> Iterator[tuple[slice, Array, Array]]:
    """Yield each panel under a line of cells, their places in it, and its share in them."""
    length = -(-side // CELL)
    count = -(-length // _PANEL)
    edges = np.arange(count + 1) * length // count
    # Beyond the image, the motion at its edge goes on.
    places = np.arange(cells.start, cells.stop).clip(0, length - 1)

    def past(edge: int) -> Array:
        if edge in (0, length):
            return np.full(len(places), float(edge == 0))
        return ((places - edge + _FADE + 0.5) / (2 * _FADE)).clip(0, 1)

    for start, stop in zip(edges.tolist(), edges[1:].tolist(), strict=False):
        if (shares := past(start) - past(stop)).any():
            panel = slice(max(start - 2 * _FADE, 0), min(stop + 2 * _FADE, length))
            yield panel, places.clip(panel.start, panel.stop - 1) - panel.start, shares
