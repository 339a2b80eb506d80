"""Shapes as a mask on an image's grid: a pixel is masked if its centre lies in a shape."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from napari.layers import Image, Shapes
from skimage.measure import points_in_poly

from napari_scs.core.blocks import Array, Mask
from napari_scs.geometry import grid_shape, pixels_to_layer
from napari_scs.tiling.axes import Box, box_shape, within
from napari_scs.tiling.job import tiles
from napari_scs.tiling.sources import ComputedArray

# Keeps a pixel's centre that lies on an edge inside, whichever way the transform rounds.
_SLACK = 1e-6
# What rounding leaves of a transform's zeros, and a reach past the end of any image.
_NEGLIGIBLE, _ENDLESS = 1e-12, 1e12
# Shapes are drawn in pieces of this side, to bound memory.
_PIECE = 512
# Short strokes keep the boxes around a long diagonal small: their length in half-widths, and count.
_SEGMENT, _MOST_SEGMENTS = 128, 256


@dataclass(frozen=True, eq=False)
class _Figure:
    """A polygon, an ellipse or a straight stroke, in the two axes it was drawn in."""

    kind: str
    points: Array
    half_width: float
    plane: list[int]
    # Its position along the other axes; NaN where it applies to every plane.
    place: Array

    def holds(self, first: Array, second: Array) -> Mask:
        points = self.points
        if self.kind == "polygon":
            first, second = np.broadcast_arrays(first, second)
            centres = np.stack([first.ravel(), second.ravel()], axis=1)
            return points_in_poly(centres, points).reshape(first.shape)
        if self.kind == "ellipse":
            # Stored as the corners of the box around it.
            unit = np.linalg.pinv(np.transpose([points[1] - points[0], points[3] - points[0]]) / 2)
            a, b = first - points[:, 0].mean(), second - points[:, 1].mean()
            along, across = (row[0] * a + row[1] * b for row in unit)
            return along**2 + across**2 <= 1 + _SLACK
        a, b = first - points[0, 0], second - points[0, 1]
        if self.kind == "joint":
            return a * a + b * b <= self.half_width**2
        length = np.hypot(*(points[1] - points[0]))
        down, right = (points[1] - points[0]) / length
        along, aside = a * down + b * right, a * right - b * down
        return (
            (abs(aside) <= self.half_width + _SLACK)
            & (along >= -_SLACK)
            & (along <= length + _SLACK)
        )


class ShapesMask(ComputedArray):
    """A snapshot of a Shapes layer, or ``only`` of the shape with that index.

    ``displayed`` says which of the layer's axes are on screen.
    """

    def __init__(
        self,
        shapes: Shapes,
        image: Image,
        displayed: Sequence[int],
        *,
        every_plane: bool,
        only: int | None = None,
    ) -> None:
        super().__init__(grid_shape(image), bool)
        matrix = pixels_to_layer(image, shapes)
        ndim = len(matrix) - 1
        extra, added = ndim - self.ndim, ndim - shapes.ndim
        self._linear, self._offset = matrix[:ndim, extra:ndim], matrix[:ndim, ndim]
        self._figures: list[_Figure] = []
        drawn = list(zip(shapes.data, shapes.shape_type, shapes.edge_width, strict=True))
        for vertices, kind, width in drawn if only is None else [drawn[only]]:
            vertices = np.asarray(vertices, float)
            spans = np.ptp(vertices, axis=0) > _SLACK
            ranked = sorted(
                range(shapes.ndim), key=lambda axis: (spans[axis], axis in displayed, axis)
            )
            spanned = sorted(ranked[-2:])
            plane = [axis + added for axis in spanned]
            place = np.full(ndim, np.nan)
            if not every_plane:
                place[added:] = vertices[0]
                place[plane] = place[:extra] = np.nan
            # A stroke is at least one pixel wide, or it would break up.
            least = np.linalg.norm(self._linear[plane], axis=1).max() / 2
            self._figures += _figures(
                kind, vertices[:, spanned], max(width / 2, least), plane, place
            )
        inverse = np.linalg.inv(matrix)[extra:ndim]
        self._extents = np.array(
            [self._extent(figure, inverse) for figure in self._figures]
        ).reshape(-1, 2, self.ndim)

    @property
    def bounds(self) -> Box:
        """A box around all that is masked."""
        starts = self._extents[:, 0].min(axis=0, initial=max(self.shape))
        stops = self._extents[:, 1].max(axis=0, initial=0)
        return tuple(map(slice, np.minimum(starts, stops).tolist(), stops.tolist()))

    def _extent(self, figure: _Figure, inverse: Array) -> Array:
        """Return the first and the past-the-end pixel of a box around a figure."""
        centre, radius = np.nan_to_num(figure.place), np.where(np.isnan(figure.place), _ENDLESS, 0)
        low, high = figure.points.min(axis=0), figure.points.max(axis=0)
        centre[figure.plane], radius[figure.plane] = (
            (low + high) / 2,
            (high - low) / 2 + figure.half_width,
        )
        middle, reach = inverse @ np.append(centre, 1), np.abs(inverse[:, :-1]) @ radius
        return np.clip(
            [np.floor(middle - reach), np.ceil(middle + reach) + 1], 0, self.shape
        ).astype(int)

    def read_box(self, box: Box) -> Array:
        mask = np.zeros(box_shape(box), bool)
        starts = np.maximum(self._extents[:, 0], [part.start for part in box])
        stops = np.minimum(self._extents[:, 1], [part.stop for part in box])
        for index in np.flatnonzero((starts < stops).all(axis=1)):
            near = tuple(map(slice, starts[index].tolist(), stops[index].tolist()))
            for piece in tiles(near, [_PIECE] * self.ndim):
                mask[within(piece, box)] |= self._covered(self._figures[index], piece)
        return mask

    def _covered(self, figure: _Figure, box: Box) -> Mask:
        coordinates = mapped(self._linear, self._offset, box)
        covered = figure.holds(*(coordinates[axis] for axis in figure.plane))
        for axis in np.flatnonzero(~np.isnan(figure.place)):
            half_step, distance = (
                np.abs(self._linear[axis]).sum() / 2,
                coordinates[axis] - figure.place[axis],
            )
            covered = covered & (distance > -half_step) & (distance <= half_step)
        return covered


def mapped(linear: Array, offset: Array, box: Box) -> list[Array]:
    """Map the pixels of a box. Each coordinate spans only the axes that it depends on."""
    pixels = np.ogrid[box]
    start = np.zeros((1,) * len(box))
    return [
        sum(
            (
                weight * axis
                for weight, axis in zip(row, pixels, strict=True)
                if abs(weight) > _NEGLIGIBLE
            ),
            start + shift,
        )
        for row, shift in zip(linear, offset, strict=True)
    ]


def _figures(
    kind: str, points: Array, half_width: float, plane: list[int], place: Array
) -> Iterator[_Figure]:
    if kind not in ("line", "path"):
        yield _Figure("ellipse" if kind == "ellipse" else "polygon", points, 0, plane, place)
        return
    for joint in points[1:-1]:
        yield _Figure("joint", joint[None], half_width, plane, place)
    for start, end in pairwise(points):
        count = min(
            int(np.ceil(np.hypot(*(end - start)) / (_SEGMENT * half_width))), _MOST_SEGMENTS
        )
        for ends in pairwise(np.linspace(start, end, count + 1)):
            yield _Figure("stroke", np.array(ends), half_width, plane, place)
