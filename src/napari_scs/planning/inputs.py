"""Checking images and masks, and giving their axes roles."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from napari_scs.settings.base import Axis
from napari_scs.tiling.axes import Axes
from napari_scs.tiling.axis_names import UNNAMED, letters_of, names_of
from napari_scs.tiling.masks import AlignedMask
from napari_scs.tiling.sources import Source
from napari_scs.tiling.views import rearranged


def as_source(array: Any) -> Source:
    """Leave lazy arrays lazy, and make the rest NumPy arrays."""
    if hasattr(array, "dims") and hasattr(array, "data"):  # xarray
        array = array.data
    if isinstance(array, np.ma.MaskedArray):
        raise TypeError("Masked arrays are not supported: pass array.data, and mask=array.mask.")
    lazy = isinstance(getattr(array, "dtype", None), np.dtype) and hasattr(array, "__getitem__")
    return array if lazy and not isinstance(array, np.ndarray | np.generic) else np.asarray(array)


def checked_image(
    image: Any,
    rgb: bool | None,
    channel_axis: int | Axis | None,
    depth_axis: int | Sequence[int] | None,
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
    if names := names_of(image):
        return source, _named_axes(shape, letters_of(names, shape), rgb, channel, depth_axis)
    return source, Axes.of(shape, rgb, channel, depth_axis)


def _named_axes(
    shape: tuple[int, ...],
    letters: str,
    rgb: bool | None,
    channel: int | None,
    depth: int | Sequence[int] | None,
) -> Axes:
    """Let the array's own names settle what the caller has left open."""
    given = Axes.of(shape, bool(rgb), channel, depth)
    taken = {given.channel, given.depth, given.stack, given.colour}
    free = {letter: axis for axis, letter in enumerate(letters) if axis not in taken}
    if rgb is None and letters[-1] != UNNAMED:
        rgb = letters[-1] == "S" and "S" in free and len(shape) > 2
    spare = len(shape) - 2 - (given.depth is not None) - (given.stack is not None) - bool(rgb)
    if channel is None and spare > 0:
        channel = free.get("C", None if rgb else free.get("S"))
    axes = replace(Axes.of(shape, rgb, channel, depth), letters=letters)
    if axes.depth is not None and axes.stack is not None and letters[axes.stack] == "T":
        axes = replace(axes, depth=axes.stack, stack=axes.depth)
    if "Y" in free and "X" in free:
        y, x = sorted((free["Y"], free["X"]))
        return replace(axes, y=y, x=x)
    return axes


def checked_mask(mask: Any, axes: Axes, name: str = "mask") -> AlignedMask | None:
    if mask is None:
        return None
    source = as_source(mask)
    if source.dtype.kind not in "biuf":
        raise TypeError(
            f"The {name} must hold booleans or numbers, but its dtype is {source.dtype}."
        )
    letters = letters_of(names, source.shape) if (names := names_of(mask)) else UNNAMED
    if UNNAMED not in letters and set(letters) <= set(axes.letters):
        order = sorted(range(len(letters)), key=lambda axis: axes.letters.index(letters[axis]))
        source = rearranged(source, order)
    return AlignedMask(source, axes, name)
