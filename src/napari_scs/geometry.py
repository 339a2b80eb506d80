"""Where a layer's pixels lie, and what a result takes over from its source."""

from collections.abc import Sequence
from copy import copy
from itertools import product
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_scs.core.blocks import Array
from napari_scs.tiling.axes import Box

PLACEMENT = ("scale", "translate", "rotate", "shear", "units", "axis_labels")
# How values become colours.
TONES = ("colormap", "contrast_limits", "gamma")
LOOK = (
    *TONES,
    *("blending", "opacity", "interpolation2d", "projection_mode"),
    *("interpolation3d", "rendering", "iso_threshold", "attenuation"),
)


def finest(layer: Layer) -> Any:
    """Return a layer's full-size data. NumPy would take the coarsest level of a multiscale one."""
    return layer.data[0] if layer.multiscale else layer.data


def grid_shape(layer: Layer) -> tuple[int, ...]:
    """Return the shape of a layer's data without its colour axis."""
    return tuple(finest(layer).shape[: layer.ndim])


def placement(layer: Layer) -> dict[str, Any]:
    """Return the keywords that put a new layer on the same grid."""
    # Two layers given one Affine object would share it.
    return {name: copy(getattr(layer, name)) for name in PLACEMENT} | {
        "affine": layer.affine.affine_matrix.copy()
    }


def look(layer: Image) -> dict[str, Any]:
    kept = {name: getattr(layer, name) for name in LOOK if name != "colormap" or not layer.rgb}
    return kept | {"contrast_limits": tuple(layer.contrast_limits), "rgb": layer.rgb}


def copy_tones(source: Image, target: Image) -> None:
    for name in TONES[1:] if source.rgb else TONES:
        if getattr(target, name) != getattr(source, name):
            setattr(target, name, getattr(source, name))


def finite_range(values: Array) -> tuple[float, float] | None:
    if not values.size:
        return None
    low, high = float(np.fmin.reduce(values, None)), float(np.fmax.reduce(values, None))
    return (
        (low, high) if np.isfinite([low, high]).all() else finite_range(values[np.isfinite(values)])
    )


def widen_slider(layer: Image, values: Sequence[float] | None) -> None:
    """Let the contrast slider reach some values, and leave the contrast as it is."""
    ends = [*layer.contrast_limits_range, *(values or ())]
    layer.contrast_limits_range = min(ends), max(ends)


def _to_world(layer: Layer, ndim: int) -> Array:
    """Return the homogeneous matrix, in a world whose leading axes the layer may lack."""
    # data_to_world takes one point at a time.
    origin = np.array(layer.data_to_world(np.zeros(layer.ndim)))
    steps = [np.array(layer.data_to_world(step)) - origin for step in np.eye(layer.ndim)]
    matrix, first = np.eye(ndim + 1), ndim - layer.ndim
    matrix[first:ndim, first:ndim], matrix[first:ndim, ndim] = np.transpose(steps), origin
    return matrix


def pixels_to_layer(image: Image, other: Layer) -> Array:
    """Return the homogeneous matrix from an image's pixels to another layer's coordinates.

    Both are given the axes of whichever has more, aligned at the last one as napari does.
    """
    ndim = max(image.ndim, other.ndim)
    factors = np.ones(ndim + 1)
    for axis in range(-min(image.ndim, other.ndim), 0):
        unit, other_unit = image.units[axis], other.units[axis]
        # Where one layer has no units, napari draws both by their bare numbers.
        if unit != other_unit and unit.dimensionality == other_unit.dimensionality:
            factors[axis - 1] = (1 * unit).to(other_unit).magnitude
    return np.linalg.solve(_to_world(other, ndim), factors[:, None] * _to_world(image, ndim))


def index_at(viewer: ViewerModel, layer: Layer, position: Sequence[float]) -> tuple[int, ...]:
    """Return the layer's data index nearest to a position in the viewer's world."""
    point = np.array(position[-layer.ndim :], float)
    for axis, world in enumerate(viewer.dims.units[-layer.ndim :] if viewer.dims.units else ()):
        if world != layer.units[axis] and world.dimensionality == layer.units[axis].dimensionality:
            point[axis] *= (1 * world).to(layer.units[axis]).magnitude
    return tuple(int(value) for value in np.rint(layer.world_to_data(point)))


def current_index(viewer: ViewerModel, layer: Layer) -> tuple[int, ...]:
    """Return the layer's data index nearest to the viewer's sliders."""
    return index_at(viewer, layer, viewer.dims.point)


def box_on_screen(viewer: ViewerModel, layer: Layer, canvas: tuple[int, int]) -> Box:
    """Return the pixels that a 2D canvas of this height and width shows. It may be empty."""
    # Before napari 0.9, the camera is the viewer's own.
    camera, corners = getattr(viewer, "scene", viewer).camera, []
    for side in product((-0.5, 0.5), repeat=2):
        point = np.array(viewer.dims.point)
        offset = np.multiply(side, canvas) / camera.zoom
        point[list(viewer.dims.displayed)] = camera.center[-2:] + offset
        corners.append(index_at(viewer, layer, point.tolist()))
    ends = np.clip([np.min(corners, 0), np.max(corners, 0) + 1], 0, grid_shape(layer))
    return tuple(map(slice, *ends.tolist()))


def displayed_axes(viewer: ViewerModel, ndim: int) -> list[int]:
    """Return which of a layer's axes span the plane on screen."""
    offset = viewer.dims.ndim - ndim
    return sorted([axis - offset for axis in viewer.dims.order if axis >= offset][-2:])
