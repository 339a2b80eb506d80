"""The mask of filled pixels, which is kept in a file beside its image."""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_scs.core.blocks import Array
from napari_scs.io.stored import StoredImage, aligned, is_photo
from napari_scs.provenance.digest import digest
from napari_scs.tiling.axes import Axes
from napari_scs.tiling.sampling import sample_boxes
from napari_scs.tiling.views import Converted

_OPERATION = "mask of filled pixels"
# How much of a mask is read to tell it from another.
_READ_PIXELS = 1 << 25


def filled_path(path: Path) -> Path:
    """Return where the mask of an image's filled pixels is saved."""
    if path.suffix in (".tif", ".zarr"):
        return path.with_suffix(f".filled{path.suffix}")
    # With the whole name, so that a.png and a.jpg do not share one.
    return path.with_name(
        f"{path.name}.filled{'.zarr' if path.suffix.lower() == '.zarr' else '.tif'}"
    )


def is_filled_mask(image: StoredImage) -> bool:
    return image.record.get("operation") == _OPERATION


def filled_mask(image: StoredImage) -> StoredImage:
    """Return a lazy image without colours that is 255 where pixels were filled, and else 0."""
    nowhere = np.broadcast_to(False, image.data.shape)
    filled = aligned(nowhere if image.filled is None else image.filled, image)
    data = Converted(
        filled, _white_if_any if is_photo(image) else _white, has_samples=is_photo(image)
    )
    axes = image.axes[: data.ndim]
    return StoredImage(data, axes, image.spacing, image.units, origin=image.origin, name=image.name)


def _white(filled: Array) -> Array:
    return filled * np.uint8(255)


def _white_if_any(filled: Array) -> Array:
    return _white(np.asarray(filled.any(axis=-1)))


def with_masks(
    images: Sequence[StoredImage], path: Path
) -> tuple[list[StoredImage], list[StoredImage]]:
    """Return the images and their masks, with records by which each knows the other."""
    masks, records = [*map(filled_mask, images)], [dict(image.record) for image in images]
    # Without it, a renamed image could take the mask of its successor for its own.
    pair = digest([json.dumps(records, default=float), *(_digest(mask.data) for mask in masks)])
    link = {"filled": {"file": filled_path(path).name, "id": pair}}
    return (
        [replace(image, record={**image.record, **link}) for image in images],
        [replace(mask, record={"operation": _OPERATION, "id": pair}) for mask in masks],
    )


def _digest(mask: Converted) -> str:
    if mask.size <= _READ_PIXELS:
        return digest(np.asarray(mask))
    return digest([mask[box] for box in sample_boxes(Axes.of(mask.shape, False), 0, _READ_PIXELS)])
