"""Shapes, labels or a picture as a mask on an image's grid, worked out box by box."""

import math
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import asdict, astuple, dataclass
from functools import reduce
from typing import Any

import numpy as np
import zarr
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer, Shapes

from napari_scs.core.blocks import Array
from napari_scs.geometry import (
    current_index,
    displayed_axes,
    finest,
    grid_shape,
    pixels_to_layer,
)
from napari_scs.masks.pictures import fits, is_mask_picture, marked_by
from napari_scs.masks.shapes import ShapesMask, mapped
from napari_scs.settings.base import choice
from napari_scs.tiling.axes import Box, box_shape, full_box, overlap, within
from napari_scs.tiling.cache import ArrayCache
from napari_scs.tiling.job import TILE, tiles
from napari_scs.tiling.sources import ComputedArray, Source, is_dask, read

PLANES = ("drawn", "current", "all")
# In pixels. Transforms that differ by less are the same but for rounding.
_ROUNDING = 1e-9
# In pixels of the image: the mask is read in pieces of at least this side, however fine the labels.
_SMALLEST_PIECE = 16
# Labels on disk are read whole up to this many.
_LARGEST_SNAPSHOT = 1 << 26


@dataclass(frozen=True)
class Marking:
    """Which of a mask layer's marks count, and where. `inpaint_layer` describes each field."""

    planes: str = "drawn"
    label: int | None = None
    invert: bool = False

    def __post_init__(self) -> None:
        choice("planes", self.planes, PLANES)

    def changed(self) -> dict[str, object]:
        usual = asdict(Marking())
        return {name: value for name, value in asdict(self).items() if value != usual[name]}


def dims_that_matter(
    viewer: ViewerModel, image: Image, layers: Sequence[Layer], marking: Marking
) -> dict[str, tuple[float, ...]]:
    """Return the attributes of ``viewer.dims`` that the masks of these layers depend on."""
    dims, found = viewer.dims, {}
    if layers and dims.order != tuple(sorted(dims.order)):
        found["order"] = dims.order
    if any(marking.planes == "current" or layer.ndim > image.ndim for layer in layers):
        found["point"] = tuple(map(float, dims.point))
    return found


def layer_mask(
    viewer: ViewerModel | None, image: Image, layer: Layer, marking: Marking | None = None
) -> Source:
    """Take a snapshot of a mask layer, which later painting does not change if `holds_still`.

    ``viewer`` may be ``None`` where the sliders do not matter.
    """
    if not isinstance(layer, Shapes | Labels) and not is_mask_picture(layer):
        raise TypeError(
            f"A mask must be a Shapes or a Labels layer, not {type(layer).__name__}. "
            "An image serves only if it is black and white."
        )
    if isinstance(layer, Image) and not fits(layer, image):
        raise ValueError(
            f"The mask {layer.name!r} has the shape {grid_shape(layer)}, but {image.name!r} has "
            f"{grid_shape(image)}."
        )
    planes, label, invert = astuple(marking or Marking())
    displayed = displayed_axes(viewer, layer.ndim) if viewer else [layer.ndim - 2, layer.ndim - 1]
    if label is not None and not isinstance(layer, Labels):
        holds = "shapes" if isinstance(layer, Shapes) else "an image"
        raise ValueError(f"label applies to a Labels layer, but {layer.name!r} holds {holds}.")
    mask: Source
    if not isinstance(layer, Shapes):
        index = current_index(viewer, layer) if viewer else (0,) * layer.ndim
        mask = _LabelsMask(layer, image, label, index, displayed if planes == "all" else None)
    else:
        mask = ShapesMask(layer, image, displayed, every_plane=planes == "all")
    limit = full_box(mask.shape)
    if planes == "current":
        shown, index = displayed_axes(viewer, image.ndim), current_index(viewer, image)
        limit = tuple(
            limit[axis] if axis in shown else slice(at, at + 1) for axis, at in enumerate(index)
        )
    return _Limited(mask, limit, invert)


def holds_still(layer: Layer) -> bool:
    """Tell whether `layer_mask` can keep a layer's marks as they are. Large ones on disk change."""
    if not isinstance(layer, Labels):
        return True
    return _is_zarr_in_memory(finest(layer)) or _is_read_whole(finest(layer))


def _is_read_whole(data: Any) -> bool:
    in_memory = isinstance(data, np.ndarray) and not isinstance(data, np.memmap)
    return in_memory or (not is_dask(data) and math.prod(data.shape) <= _LARGEST_SNAPSHOT)


def _is_zarr_in_memory(data: Any) -> bool:
    return isinstance(data, zarr.Array) and isinstance(data.store, zarr.storage.MemoryStore)


class _Limited(ComputedArray):
    """A mask or its opposite within a box, and false outside."""

    def __init__(self, mask: Source, limit: Box, invert: bool) -> None:
        super().__init__(mask.shape, bool)
        self._mask, self._limit, self._invert = mask, limit, invert

    def read_box(self, box: Box) -> Array:
        result, shared = np.zeros(box_shape(box), bool), overlap(box, self._limit)
        if all(box_shape(shared)):
            result[within(shared, box)] = read(self._mask, shared) ^ self._invert
        return result


class _LabelsMask(ComputedArray):
    """Labels, taken at the nearest voxel to each of the image's pixels.

    With ``plane``, what is painted anywhere along the other axes applies all along them.
    """

    def __init__(
        self,
        labels: Labels | Image,
        image: Image,
        label: int | None,
        index: tuple[int, ...],
        plane: list[int] | None,
    ) -> None:
        super().__init__(grid_shape(image), bool)
        self._data, self._label = finest(labels), label
        matrix = pixels_to_layer(image, labels)
        # A picture's file seldom has the calibration of the image that it was drawn on.
        if isinstance(labels, Image):
            self._data, self._label, matrix = marked_by(labels), None, np.eye(image.ndim + 1)
        elif _is_zarr_in_memory(self._data):
            # Only the chunks that have been painted, as they are compressed.
            self._data = deepcopy(self._data)
        elif _is_read_whole(self._data):
            self._data, self._label = self._chosen(np.asarray(self._data)), None
        ndim = len(matrix) - 1
        self._linear = matrix[ndim - labels.ndim : ndim, ndim - self.ndim : ndim].copy()
        self._offset = matrix[ndim - labels.ndim : ndim, ndim].copy()
        # Axes that the image lacks stay where the sliders are.
        extra = max(labels.ndim - self.ndim, 0)
        self._linear[:extra], self._offset[:extra] = 0, index[:extra]
        self._merged = [axis for axis in range(labels.ndim) if plane and axis not in plane]
        self._linear[self._merged], self._offset[self._merged] = 0, 0
        self._projections = ArrayCache()
        self._same_grid = self._data.shape == self.shape and np.allclose(
            np.c_[self._linear, self._offset],
            np.eye(self.ndim, self.ndim + 1),
            rtol=0,
            atol=_ROUNDING,
        )

    def _chosen(self, labels: Array) -> Array:
        if self._label is not None:
            return labels == self._label
        # Booleans are our own snapshot; napari keeps labels as integers.
        return labels.astype(bool, copy=False)

    def read_box(self, box: Box) -> Array:
        if self._same_grid:
            return self._read(box)
        result = np.zeros(box_shape(box), bool)
        # Pieces small enough that finer labels under them still fit in memory.
        side = max(int(TILE / max(np.abs(self._linear).max(), 1)), _SMALLEST_PIECE)
        for piece in tiles(box, [side] * self.ndim):
            voxels = [
                np.floor(coordinate + 0.5 + _ROUNDING).astype(int)
                for coordinate in mapped(self._linear, self._offset, piece)
            ]
            near = overlap(
                tuple(slice(int(v.min()), int(v.max()) + 1) for v in voxels),
                full_box(self._data.shape),
            )
            if not all(box_shape(near)) or not (chosen := self._read(near)).any():
                continue
            clipped = tuple(
                v.clip(part.start, part.stop - 1) for v, part in zip(voxels, near, strict=True)
            )
            values = chosen[tuple(v - part.start for v, part in zip(clipped, near, strict=True))]
            for voxel, inside in zip(voxels, clipped, strict=True):
                values = values & (voxel == inside)
            result[within(piece, box)] = values
        return result

    def _read(self, box: Box) -> Array:
        if not self._merged:
            return self._chosen(read(self._data, box))

        def project() -> Array:
            through = tuple(
                slice(0, self._data.shape[a]) if a in self._merged else part
                for a, part in enumerate(box)
            )
            planes = (
                self._chosen(read(self._data, plane)) for plane in tiles(through, box_shape(box))
            )
            return reduce(np.logical_or, planes)

        return self._projections.get_or_compute(str(box), project)
