"""Making up for what napari's built-in reader loses: a photo's orientation, and its low bits."""

from contextlib import suppress
from pathlib import Path

import numpy as np
from napari.layers import Image

from napari_scs.io import StoredImage
from napari_scs.io.readers.contents import upright
from napari_scs.io.reading import opened
from napari_scs.layers.metadata import ORIGIN_KEY, declared_origin, described

# Where a PNG says how many bits a value has.
_PNG_DEPTH_AT = 24
_FROM_8_TO_16_BITS = 257


def note_file(layer: Image) -> None:
    """Put a layer's file in its metadata. Split Stack passes that on, and drops `layer.source`."""
    if layer.source.path and ORIGIN_KEY not in layer.metadata:
        layer.metadata[ORIGIN_KEY] = declared_origin(layer)


def show_upright(layer: Image) -> bool:
    """Turn a photo on screen as its EXIF tag asks, and tell whether it was. Its data stays."""
    if layer.source.reader_plugin != "napari" or layer.ndim != 2:
        return False
    is_placed = not np.array_equal(layer.affine.affine_matrix, np.eye(3))
    if is_placed or (orientation := described(layer)[1].orientation) == 1:
        return False
    # Where the corners of the image go, numbered in reading order.
    turned = upright(StoredImage(np.arange(4).reshape(2, 2), "YX"), orientation).data
    first, right, below = (np.argwhere(np.asarray(turned) == corner)[0] for corner in range(3))
    matrix = np.eye(3)
    matrix[:2, :2] = np.transpose([below - first, right - first])
    corners = matrix[:2, :2] @ layer.extent.world.T
    matrix[:2, 2] = layer.extent.world[0] - corners.min(axis=1)
    layer.affine = matrix
    return True


def restore_depth(layer: Image) -> None:
    """Give a 16-bit colour PNG its low bits. It looks the same."""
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
            layer.metadata.pop(ORIGIN_KEY, None)
            note_file(layer)
