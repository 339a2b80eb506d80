"""New mask layers that lie on an image's own grid."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import zarr
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer, Shapes

from napari_scs.geometry import finest, grid_shape, placement
from napari_scs.parallel.progress import Progress, waiting
from napari_scs.parallel.threads import parallel_map
from napari_scs.planning.inputs import checked_image
from napari_scs.planning.outliers import plan_impulses
from napari_scs.settings.base import Axis
from napari_scs.tiling.axes import Box, full_box
from napari_scs.tiling.job import TILE, JobResult, tiles
from napari_scs.tiling.sources import read

# napari holds a whole plane of labels, and whole stacks unless they are zarr.
_LARGEST_PLANE, _LARGEST_DENSE = 8192**2, 1 << 28
# In the metadata of a mask of saturated pixels.
_SATURATED_KEY = "napari_scs_saturated"


def _blank(shape: tuple[int, ...]) -> Any:
    if math.prod(shape) <= _LARGEST_DENSE:
        return np.zeros(shape, np.uint8)
    return zarr.zeros(shape, chunks=(*[1] * (len(shape) - 2), TILE, TILE), dtype=np.uint8)


def as_labels(image: Image, data: Any, suffix: str) -> Labels:
    return Labels(data, name=f"{image.name} {suffix}", opacity=0.4, **placement(image))


def found_mask(image: Image, data: Any, kind: str) -> Labels:
    """Return the layer for what `marking_request` found."""
    layer = as_labels(image, data, kind)
    if kind == "saturated":
        layer.metadata[_SATURATED_KEY] = True
    return layer


def marks_saturation(mask: Layer | None) -> bool:
    return mask is not None and _SATURATED_KEY in mask.metadata


def new_region(image: Image) -> Shapes:
    """Return an empty layer for outlines of where to take texture from."""
    return Shapes(
        ndim=image.ndim,
        name=f"{image.name} texture",
        edge_color="lime",
        edge_width=2,
        face_color="transparent",
        **placement(image),
    )


def new_mask(viewer: ViewerModel, image: Image) -> Layer:
    """Add an empty mask with its brush picked: labels, or paths over a very large plane."""
    shape = grid_shape(image)
    if math.prod(shape[-2:]) > _LARGEST_PLANE:
        layer = viewer.add_layer(
            Shapes(ndim=image.ndim, name=f"{image.name} mask", edge_width=10, **placement(image))
        )
        layer.mode = "add_path"
    else:
        layer = viewer.add_layer(as_labels(image, _blank(shape), "mask"))
        layer.mode = "paint"
    return layer


def marking_request(
    image: Image, kind: str, channel_axis: int | Axis | None
) -> Callable[[Progress], Any]:
    """Return the call that finds "impulses", "saturated" or "NaN" pixels, as label data."""
    data, shape, rgb = finest(image), grid_shape(image), image.rgb
    boxes = tiles(full_box(data.shape), [*[1] * (len(shape) - 2), TILE, TILE, 4][: len(data.shape)])

    def largest(box: Box) -> Any:
        pixels = read(data, box)[..., :3] if rgb else read(data, box)
        return pixels[np.isfinite(pixels)].max(
            initial=-np.inf if pixels.dtype.kind == "f" else np.iinfo(pixels.dtype).min
        )

    def find(progress: Progress) -> Any:
        labels = _blank(shape)
        impulses = None
        if kind == "impulses":
            impulses = JobResult(
                plan_impulses(*checked_image(data, rgb, channel_axis, None), progress)
            )
        # A 12-bit camera saturates far below the limit of its dtype.
        ceiling = (
            max(parallel_map(largest, boxes, waiting(progress))) if kind == "saturated" else None
        )

        def mark(box: Box) -> None:
            if impulses is not None:
                found = read(impulses, box)
            else:
                found = (
                    ~np.isfinite(read(data, box)) if ceiling is None else read(data, box) == ceiling
                )
            labels[box[: len(shape)]] = found[..., :3].any(axis=-1) if rgb else found

        parallel_map(mark, boxes, progress)
        return labels

    return find
