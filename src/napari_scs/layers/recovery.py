"""Getting back what napari's own reader and its Split Stack lose of a file."""

import glob
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from napari.layers import Image
from napari.utils.history import get_open_history

from napari_scs.io.readers.formats import why_not_read
from napari_scs.io.reading import opened
from napari_scs.layers.metadata import ORIGIN_KEY, Origin, channel_in_file, origin_of

_SPLIT = re.compile(r"(.+) layer (\d+)")
# Where a PNG says how many bits a value has.
_PNG_DEPTH_AT = 24
_FROM_8_TO_16_BITS = 257


def inherit_file(layer: Image, stack_name: str, origin: Origin) -> None:
    """Give a layer the file of the stack that has just been removed, if it was split from that."""
    if (match := _SPLIT.fullmatch(layer.name)) and match[1] == stack_name and origin.path:
        layer.metadata[ORIGIN_KEY] = replace(origin, step=int(match[2]), row=None)


def find_file(layer: Image) -> None:
    """Look for the file of a channel that was split off unseen, among those opened lately.

    Only one that has both the name and the pixels counts.
    """
    origin, match = origin_of(layer), _SPLIT.fullmatch(layer.name)
    if origin.path is not None or match is None:
        return
    for folder in dict.fromkeys([*map(Path, get_open_history()), Path.cwd()]):
        with suppress(OSError, ValueError):
            for path in folder.glob(f"{glob.escape(Path(match[1]).name)}.*"):
                found = replace(origin, path=str(path), index=0, is_as_stored=True)
                if why_not_read(path) is None and channel_in_file(found, layer.data.shape):
                    layer.metadata[ORIGIN_KEY] = found
                    return


def restore_depth(layer: Image) -> None:
    """Give a 16-bit colour PNG its low bits, which napari's reader drops. It looks the same."""
    path = Path(layer.source.path or "")
    is_cut = layer.rgb and layer.dtype == np.uint8 and path.suffix.lower() == ".png"
    if not is_cut or not isinstance(layer.data, np.ndarray):
        return
    with suppress(OSError, ValueError):
        with path.open("rb") as file:
            if file.read(_PNG_DEPTH_AT + 1)[_PNG_DEPTH_AT:] != bytes([16]):
                return
        contents = opened(path)
        pixels = np.array(contents.coding.stored(contents.images[0]).data)
        # Else the layer has been edited, or the file replaced.
        if np.array_equal(pixels >> 8, layer.data):
            limits = [_FROM_8_TO_16_BITS * end for end in layer.contrast_limits]
            layer.data = pixels
            layer.contrast_limits_range, layer.contrast_limits = (0, np.iinfo("u2").max), limits
