"""Each point, shape or label of a layer as a region of one of an image's planes."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import TypeAlias

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Points, Shapes

from napari_scs.core.blocks import Array
from napari_scs.geometry import current_index, displayed_axes, finest, grid_shape, pixels_to_layer
from napari_scs.masks.shapes import ShapesMask, mapped
from napari_scs.tiling.axes import Box, box_shape, full_box, overlap
from napari_scs.tiling.masks import bounds
from napari_scs.tiling.sources import ComputedArray, Source, read

Marks: TypeAlias = Points | Shapes | Labels

# More than this cannot be told apart in a plot, and a layer of detections may hold thousands.
MOST_REGIONS = 20
# A plane of labels is searched on the window's thread.
_LARGEST_LABELS = 4096**2


@dataclass(frozen=True, eq=False)
class Region:
    name: str
    # On the image's grid, without colour. It is one plane thick.
    box: Box
    # True within the region, on the same grid. With none, the region is its box.
    mask: Source | None
    # Equal for regions that hold the same pixels.
    outline: Hashable


def regions_of(
    viewer: ViewerModel, image: Image, marks: Marks, plane: tuple[int, int], free: Sequence[int]
) -> tuple[list[Region], list[str]]:
    """Return a snapshot of the regions, and a sentence on any marks that were left out.

    ``plane`` has the image's y and x. Along the ``free`` axes it does not matter where a mark is,
    and its box starts at 0. Along the axes that ``marks`` lacks, it is where the sliders are.
    """
    placing = _Placing(viewer, image, marks, plane, free)
    if isinstance(marks, Labels):
        found, count = _labels(placing, marks)
    else:
        count = len(marks.data)
        chosen = sorted(marks.selected_data) if count > MOST_REGIONS else []
        one = _point if isinstance(marks, Points) else _shape
        found = [one(placing, marks, index) for index in (chosen or range(count))[:MOST_REGIONS]]
    notes = []
    if count > len(found):
        notes.append(f"Only {len(found)} of the {count:,} are traced: select those that you want.")
    if outside := [region.name for region in found if not all(box_shape(region.box))]:
        notes.append(f"Not within a plane of {image.name}: {', '.join(outside)}.")
    return [region for region in found if region.name not in outside], notes


class _Placing:
    """Carries a layer's coordinates to an image's pixels."""

    def __init__(
        self,
        viewer: ViewerModel,
        image: Image,
        marks: Marks,
        plane: tuple[int, int],
        free: Sequence[int],
    ) -> None:
        self.viewer, self.image, self.plane, self._free = viewer, image, plane, free
        self.matrix = pixels_to_layer(image, marks)
        # Its coordinates along axes that only the image has.
        here = np.array([*current_index(viewer, image), 1])
        self._lacking = (self.matrix[:, -len(here) :] @ here)[: -marks.ndim - 1]

    def pixels(self, points: Array) -> Array:
        lacking = np.tile(self._lacking, (len(points), 1))
        whole = np.c_[lacking, points, np.ones(len(points))]
        return np.linalg.solve(self.matrix, whole.T).T[:, -self.image.ndim - 1 : -1]

    def box(self, points: Array, around: Box | None = None) -> Box:
        """Return the box of some points, which is empty unless they lie in one plane.

        ``around`` overrules its height and width.
        """
        pixels = np.floor(self.pixels(points) + 0.5).astype(int)
        box = list(map(slice, pixels.min(axis=0).tolist(), (pixels.max(axis=0) + 1).tolist()))
        for axis, part in enumerate(box):
            if axis in self.plane:
                box[axis] = around[axis] if around else part
            elif part.stop - part.start > 1:
                box[axis] = slice(0, 0)
            elif axis in self._free:
                box[axis] = slice(0, 1)
        return overlap(tuple(box), full_box(grid_shape(self.image)))


def _point(placing: _Placing, points: Points, index: int) -> Region:
    return Region(f"Point {index + 1}", placing.box(points.data[index : index + 1]), None, None)


def _shape(placing: _Placing, shapes: Shapes, index: int) -> Region:
    displayed = displayed_axes(placing.viewer, shapes.ndim)
    mask = ShapesMask(shapes, placing.image, displayed, every_plane=True, only=index)
    vertices = np.asarray(shapes.data[index], float)
    drawn = shapes.shape_type[index], float(shapes.edge_width[index]), vertices.tobytes()
    box = placing.box(vertices, mask.bounds)
    return Region(f"Shape {index + 1}", box, mask, (*drawn, placing.matrix.tobytes()))


def _labels(placing: _Placing, labels: Labels) -> tuple[list[Region], int]:
    """Return the labels of the plane that is on screen, and how many it has."""
    data, shown = finest(labels), displayed_axes(placing.viewer, labels.ndim)
    if math.prod(data.shape[axis] for axis in shown) > _LARGEST_LABELS:
        raise ValueError(f"{labels.name} is too large to trace: use points or shapes.")
    index = current_index(placing.viewer, labels)
    box = tuple(
        slice(0, length) if axis in shown else slice(at, at + 1)
        for axis, (at, length) in enumerate(zip(index, data.shape, strict=True))
    )
    if not all(box_shape(overlap(box, full_box(data.shape)))):
        return [], 0
    painted = read(data, box)
    values = [value for value in np.unique(painted).tolist() if value]
    picked = len(values) > MOST_REGIONS and labels.selected_label in values
    regions = []
    for value in [labels.selected_label] if picked else values[:MOST_REGIONS]:
        near = bounds(inside := painted == value)
        corner = np.array([side.start + part.start for side, part in zip(near, box, strict=True)])
        # Out to the edges of its pixels, which may be larger than the image's.
        ends = [
            (at - 0.5, at + length - 0.5) if axis in shown else (at,)
            for axis, (at, length) in enumerate(zip(corner, box_shape(near), strict=True))
        ]
        mask = _Outline(inside[near].copy(), corner, shown, placing)
        outline = inside[near].tobytes(), placing.matrix.tobytes()
        regions.append(
            Region(f"Label {value}", placing.box(np.array([*product(*ends)])), mask, outline)
        )
    return regions, len(values)


class _Outline(ComputedArray):
    """One plane of one label, at the nearest of its pixels to each of the image's."""

    def __init__(
        self, inside: Array, corner: Array, shown: Sequence[int], placing: _Placing
    ) -> None:
        super().__init__(grid_shape(placing.image), bool)
        rows = placing.matrix[-len(corner) - 1 : -1][list(shown)]
        # Places outside the region read this border of False.
        self._inside = np.pad(inside.reshape([inside.shape[axis] for axis in shown]), 1)
        self._linear = rows[:, -self.ndim - 1 : -1]
        self._offset = rows[:, -1] - corner[list(shown)] + 1

    def read_box(self, box: Box) -> Array:
        places = zip(mapped(self._linear, self._offset, box), self._inside.shape, strict=True)
        nearest = (
            np.floor(place + 0.5).astype(int).clip(0, length - 1) for place, length in places
        )
        return np.broadcast_to(self._inside[tuple(nearest)], box_shape(box))
