"""A file's channel colours as napari's colormaps, and back."""

import numpy as np
from napari.layers import Image
from napari.utils.colormaps import AVAILABLE_COLORMAPS, Colormap

from napari_scs.core.blocks import Array
from napari_scs.io.readers.contents import colour_of
from napari_scs.io.stored import StoredImage, length_of, per_channel

_RAMP = np.linspace(0, 1, 256)
_NAMED = ("gray", "gray_r", "red", "green", "blue", "cyan", "magenta", "yellow")
# For channels that have no colour of their own.
_USUAL = ("green", "magenta", "cyan", "yellow", "red", "blue", "gray")


def colormaps_of(image: StoredImage) -> list[Colormap | str]:
    """Return a colormap for each channel."""
    count = length_of(image, "C")
    tables = per_channel(image, image.lookup_tables)
    colours = per_channel(image, image.channel_colours) or ("",) * count
    if tables:
        return [_colormap(table) for table in tables]
    return [
        _colormap(np.outer(list(bytes.fromhex(colour)), _RAMP).round())
        if colour.strip("0")
        else (_USUAL[channel % len(_USUAL)] if count > 1 else "gray")
        for channel, colour in enumerate(colours)
    ]


def table_of(layer: Image) -> Array:
    """Return a layer's colormap as ImageJ's table of 3 x 256 bytes."""
    return _table(layer.colormap)


def _table(colormap: Colormap) -> Array:
    return np.rint(255 * colormap.map(_RAMP)[:, :3].T).astype(np.uint8)


def _colormap(table: Array) -> Colormap | str:
    for name in _NAMED:
        if np.allclose(_table(AVAILABLE_COLORMAPS[name]), table.astype(int), atol=1):
            return name
    return Colormap(table.T / 255, name=f"#{colour_of(table)}")
