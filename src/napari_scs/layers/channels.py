"""Layers that each hold a channel, as one image to write."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import dask.array as da
import numpy as np
from napari.layers import Image

from napari_scs.core.blocks import Array
from napari_scs.display.colours import table_of
from napari_scs.geometry import finest, pixels_to_layer
from napari_scs.io import StoredImage
from napari_scs.io.readers.contents import colour_of
from napari_scs.provenance.call import SUMMARY_KEY
from napari_scs.tiling.axes import Box
from napari_scs.tiling.lazy import wrapped
from napari_scs.tiling.sources import ComputedArray, Source, is_dask, read

# Of a pixel.
_SAME_PLACE = 1e-6


@dataclass(frozen=True, eq=False)
class Channel:
    """How a layer shows its channel."""

    name: str
    table: Array
    shown: tuple[float, float]

    @classmethod
    def of(cls, layer: Image) -> "Channel":
        name = layer.metadata.get(SUMMARY_KEY, {}).get("layers", [layer.name])[0]
        low, high = map(float, layer.contrast_limits)
        return cls(name, table_of(layer), (low, high))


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


def joined(images: Sequence[StoredImage], channels: Sequence[Channel]) -> StoredImage:
    """Return one image whose channels come just before its plane."""
    first, arrays = images[0], [image.data for image in images]
    if "C" in first.axes:
        raise ValueError("Each of these layers has channels of its own. Save one at a time.")
    if len({array.shape for array in arrays}) > 1:
        raise ValueError("The files of these layers are turned differently. Save one at a time.")
    axis, records = len(first.axes) - 2, [dict(image.record) for image in images]
    lazy = any(map(is_dask, arrays))
    heading = {key: value for key, value in records[0].items() if key in ("version", "operation")}
    return replace(
        first,
        data=da.stack([*map(wrapped, arrays)], axis) if lazy else _Stacked(arrays, axis),
        axes=f"{first.axes[:axis]}C{first.axes[axis:]}",
        channel_names=tuple(
            (image.names and image.names[0]) or own.name
            for image, own in zip(images, channels, strict=True)
        ),
        channel_colours=tuple(colour_of(own.table) for own in channels),
        display_ranges=tuple(own.shown for own in channels),
        lookup_tables=tuple(own.table for own in channels),
        record=heading | {"channels": records} if any(records) else {},
    )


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
