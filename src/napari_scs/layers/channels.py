"""Layers that each hold a channel: finding those of one file, and joining them to write."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import numpy as np
from napari.layers import Image

from napari_scs.core.blocks import Array
from napari_scs.display.colours import table_of
from napari_scs.geometry import finest, pixels_to_layer
from napari_scs.io import StoredImage
from napari_scs.io.readers.contents import colour_of
from napari_scs.layers.lineage import family_of
from napari_scs.layers.metadata import origin_of
from napari_scs.provenance.call import SUMMARY_KEY
from napari_scs.provenance.history import Record
from napari_scs.tiling.axes import Box
from napari_scs.tiling.lazy import wrapped
from napari_scs.tiling.sources import ComputedArray, Source, is_dask, read

# In pixels: channels that lie closer than this are in the same place.
_SAME_PLACE = 1e-6


@dataclass(frozen=True, eq=False)
class ChannelLook:
    """How a layer shows its channel."""

    name: str
    table: Array
    shown: tuple[float, float]

    @classmethod
    def of(cls, layer: Image) -> "ChannelLook":
        name = layer.metadata.get(SUMMARY_KEY, {}).get("layers", [layer.name])[0]
        low, high = map(float, layer.contrast_limits)
        return cls(name, table_of(layer), (low, high))


def image_of(layer: Image) -> Hashable:
    """Return what a layer shares with its results, and with the other channels of its file."""
    origin = origin_of(layer)
    return family_of(layer) if origin.channel is None else (origin.path, origin.index)


def channels_beside(layer: Image, layers: Sequence[Image]) -> list[Image]:
    """Return a layer and one among ``layers`` for each other channel of its file, in order."""
    channel = origin_of(layer).channel
    if channel is None or layer not in layers:
        return [layer]
    place, image, candidates = layers.index(layer), image_of(layer), []
    for index, other in enumerate(layers):
        number = origin_of(other).channel
        if number is not None and image_of(other) == image and other.data.shape == layer.data.shape:
            # Of a file that is open twice, take the layers that were opened with this one.
            is_out_of_order = (index - place) * (number - channel) < 0
            candidates.append((is_out_of_order, abs(index - place), number, index))
    nearest = {number: layers[index] for *_, number, index in sorted(candidates, reverse=True)}
    return [nearest[number] for number in sorted(nearest)]


def in_channel_order(layers: Sequence[Image]) -> list[Image]:
    """Sort layers as their file has them, or else as they were added, however they are listed."""
    by_age = sorted(layers, key=family_of)
    if len(set(map(image_of, layers))) > 1:
        return by_age
    return sorted(by_age, key=lambda layer: origin_of(layer).channel or 0)


def check_channels(layers: Sequence[Image]) -> None:
    first = layers[0]
    for layer in layers:
        if layer.rgb:
            reason = f"{layer.name} is in colour"
        elif finest(layer).shape != finest(first).shape:
            reason = f"{first.name} and {layer.name} differ in size"
        elif not np.allclose(
            pixels_to_layer(first, layer), np.eye(first.ndim + 1), atol=_SAME_PLACE
        ):
            reason = f"{first.name} and {layer.name} differ in position or pixel size"
        else:
            continue
        raise ValueError(f"These are not channels of one image: {reason}. Save one at a time.")


def joined(images: Sequence[StoredImage], channels: Sequence[ChannelLook]) -> StoredImage:
    """Return one image whose channels come just before its plane."""
    first, arrays = images[0], [image.data for image in images]
    if "C" in first.axes:
        raise ValueError("Each of these layers has channels of its own. Save one at a time.")
    if len({array.shape for array in arrays}) > 1:
        raise ValueError("The files of these layers are turned differently. Save one at a time.")
    axis, lazy = len(first.axes) - 2, any(map(is_dask, arrays))
    nothing = np.broadcast_to(False, first.data.shape)
    masks = [nothing if image.filled is None else image.filled for image in images]
    return replace(
        first,
        data=da.stack([*map(wrapped, arrays)], axis) if lazy else _Stacked(arrays, axis),
        axes=f"{first.axes[:axis]}C{first.axes[axis:]}",
        channel_names=tuple(
            (image.names and image.names[0]) or channel.name
            for image, channel in zip(images, channels, strict=True)
        ),
        channel_colours=tuple(colour_of(channel.table) for channel in channels),
        display_ranges=tuple(channel.shown for channel in channels),
        lookup_tables=tuple(channel.table for channel in channels),
        record=joined_record([image.record for image in images]),
        filled=None if all(mask is nothing for mask in masks) else _Stacked(masks, axis),
    )


def joined_record(records: Sequence[Record]) -> dict[str, Any]:
    """Return the record of an image whose channels have these. That of a raw one is empty."""
    restored = next((record for record in records if "operation" in record), {})
    heading = {key: value for key, value in restored.items() if key in ("version", "operation")}
    return heading | {"channels": [*map(dict, records)]} if any(records) else {}


class _Stacked(ComputedArray):
    """Unlike NumPy's stack and dask's, it copies no array that is in memory."""

    def __init__(self, arrays: Sequence[Source], axis: int) -> None:
        shape = arrays[0].shape
        dtype = np.result_type(*(array.dtype for array in arrays))
        super().__init__((*shape[:axis], len(arrays), *shape[axis:]), dtype)
        self._arrays, self._axis = arrays, axis

    def read_box(self, box: Box) -> Array:
        rest = box[: self._axis] + box[self._axis + 1 :]
        pieces = [read(array, rest) for array in self._arrays[box[self._axis]]]
        return np.stack(pieces, self._axis, dtype=self.dtype)
