"""Masks that were opened as images."""

import re
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from napari.layers import Image, Layer

from napari_scs.batch.masks import marked_in
from napari_scs.geometry import finest, grid_shape
from napari_scs.io import StoredImage
from napari_scs.io.readers.contents import distinct
from napari_scs.provenance.call import SUMMARY_KEY
from napari_scs.tiling.axis_names import UNNAMED

_CALLED_A_MASK = re.compile("mask(?!ed)", re.IGNORECASE)
# A soft brush leaves some values between the two.
_LEAST_PURE_SHARE = 0.9
# Within this share of its range, a value is still JPEG's version of black or white.
_NEARLY = 0.125
# A glance at about this many values rules out nearly every other image.
_GLANCE = 10_000

# By layer: what was judged, and the verdict.
_verdicts: "WeakKeyDictionary[Image, tuple[object, bool]]" = WeakKeyDictionary()


def is_mask_picture(layer: Layer) -> bool:
    """Tell whether an image holds little but 0 and one other value. Its name may say so too."""
    if not isinstance(layer, Image) or SUMMARY_KEY in layer.metadata:
        return False
    data, is_called = finest(layer), bool(_CALLED_A_MASK.search(layer.name))
    if data.dtype == bool:
        return True
    if not isinstance(data, np.ndarray) or isinstance(data, np.memmap) or not data.size:
        return is_called
    if _verdicts.get(layer, (None,))[0] != (judged := (id(data), is_called)):
        values = data[..., :3] if layer.rgb else data
        glance = _glance(values)
        verdict = _is_stark(glance) if is_called else _is_pure(glance) and _is_pure(values)
        _verdicts[layer] = judged, verdict
    return _verdicts[layer][1]


def fits(picture: Image, image: Image) -> bool:
    """Tell whether a mask has the shape of an image, or of its last axes."""
    return picture is not image and grid_shape(picture) == grid_shape(image)[-picture.ndim :]


def is_mostly_white(picture: Image) -> bool:
    """Some programs mark what is to be kept."""
    data = finest(picture)
    if not isinstance(data, np.ndarray):
        return False
    glance = _glance(data[..., :3] if picture.rgb else data)
    return bool(np.mean(glance > glance.max() / 2) > 0.5)


def marked_by(picture: Image) -> Any:
    """Return the marked pixels, as the command reads them from the same file."""
    axes = distinct(UNNAMED * (picture.ndim - 2) + "YX" + "S" * picture.rgb)
    return marked_in(StoredImage(finest(picture), axes), Path(picture.source.path or picture.name))


def _glance(values: Any) -> Any:
    return values.flat[:: max(values.size // _GLANCE, 1)]


def _is_stark(values: Any) -> bool:
    top = float(values.max())
    return bool(np.mean((values <= _NEARLY * top) | (values >= (1 - _NEARLY) * top)) > 0.5)


def _is_pure(values: Any) -> bool:
    top = values.max()
    lit = np.count_nonzero(values == top) if top else 0
    between = np.count_nonzero(values) - lit
    # A dim micrograph is mostly 0 too, but its highest count is its rarest.
    return bool(between <= min(lit, (1 - _LEAST_PURE_SHARE) * values.size))
