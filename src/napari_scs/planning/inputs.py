"""Checking images and masks, and giving their axes roles."""

from typing import Any

import numpy as np

from napari_scs.settings.base import Axis
from napari_scs.tiling.axes import Axes
from napari_scs.tiling.masks import AlignedMask
from napari_scs.tiling.sources import Source


def as_source(array: Any) -> Source:
    """Leave lazy arrays lazy, and make the rest NumPy arrays."""
    if hasattr(array, "dims") and hasattr(array, "data"):  # xarray
        array = array.data
    if isinstance(array, np.ma.MaskedArray):
        raise TypeError("Masked arrays are not supported: pass array.data, and mask=array.mask.")
    lazy = isinstance(getattr(array, "dtype", None), np.dtype) and hasattr(array, "__getitem__")
    return array if lazy and not isinstance(array, np.ndarray | np.generic) else np.asarray(array)


def checked_image(
    image: Any, rgb: bool | None, channel_axis: int | Axis | None, depth_axis: int | None
) -> tuple[Source, Axes]:
    source = as_source(image)
    shape = tuple(source.shape)
    if source.dtype.kind not in "iuf":
        raise TypeError(
            f"The image must hold integers or real numbers, but its dtype is {source.dtype}."
        )
    if np.isnan(shape).any():
        raise ValueError(
            f"The image's shape {shape} is not known: call compute_chunk_sizes() first."
        )
    if len(shape) < 2 or 0 in shape:
        raise ValueError(
            f"The image must have two or more axes and some pixels, but its shape is {shape}."
        )
    channel = None if isinstance(channel_axis, Axis) else channel_axis
    return source, Axes.of(shape, rgb, channel, depth_axis)


def checked_mask(mask: Any, axes: Axes, name: str = "mask") -> AlignedMask | None:
    if mask is None:
        return None
    source = as_source(mask)
    if source.dtype.kind not in "biuf":
        raise TypeError(
            f"The {name} must hold booleans or numbers, but its dtype is {source.dtype}."
        )
    return AlignedMask(source, axes, name)
