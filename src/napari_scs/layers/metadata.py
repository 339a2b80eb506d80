"""A layer's axes and calibration, by its own labels or else by the file that it came from.

napari's own reader keeps none of a file's axes, calibration or channel names.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image

from napari_scs.geometry import finest
from napari_scs.io import StoredImage
from napari_scs.io.readers.contents import Coding, Contents
from napari_scs.io.reading import opened
from napari_scs.io.stamps import Stamp
from napari_scs.io.stored import UNKNOWN_AXES
from napari_scs.io.units import unit_name
from napari_scs.provenance.call import SUMMARY_KEY
from napari_scs.tiling.axis_names import UNNAMED, letter_of

# Where a layer's metadata has its `Origin`, if napari's own account of its source is not enough.
ORIGIN_KEY = "napari_scs_origin"


@dataclass(frozen=True)
class Origin:
    """Where a layer's pixels came from, before any restoration."""

    path: str | None
    dtype: np.dtype[Any] | None
    # Which of the file's images, if that is known.
    index: int | None = None
    # napari's own reader neither turns pixels upright nor gives them the values that they mean.
    is_as_stored: bool = False


def origin_of(layer: Image) -> Origin:
    if isinstance(origin := layer.metadata.get(ORIGIN_KEY), Origin):
        return origin
    path = layer.source.path or layer.metadata.get(SUMMARY_KEY, {}).get("file")
    # Some libraries have types of their own.
    dtype = layer.dtype if isinstance(layer.dtype, np.dtype) else None
    if layer.source.reader_plugin == "napari":
        return Origin(path, dtype, index=0, is_as_stored=True)
    return Origin(path, dtype)


def file_of(layer: Image) -> str | None:
    """Return the path that a layer, or the source of a result, was opened from."""
    return origin_of(layer).path


@lru_cache(maxsize=8)
def _outline(stamp: Stamp) -> Contents:
    """Return what a file says, without its pixels. Widgets ask often, and a long TIFF is slow."""
    contents = opened(stamp.path)
    blanks = (np.broadcast_to(np.uint8(0), image.data.shape) for image in contents.images)
    pairs = zip(contents.images, blanks, strict=True)
    return replace(contents, images=[replace(image, data=blank) for image, blank in pairs])


def _in_file(origin: Origin, shape: tuple[int, ...]) -> tuple[StoredImage, Coding] | None:
    """Return the image of a file, if it is still there, has this shape, and can be told."""
    if origin.path is None:
        return None
    try:
        path = Path(origin.path)
        contents = _outline(Stamp.of(path)) if path.is_file() else opened(path)
    except (OSError, ValueError, ImportError):  # such as a format that only another plugin reads
        return None
    coding = contents.coding if origin.is_as_stored else Coding()
    images = contents.images if origin.index is None else contents.images[origin.index :][:1]
    fitting = [own for own in map(coding.stored, images) if tuple(own.data.shape) == tuple(shape)]
    return (fitting[0], coding) if len(fitting) == 1 else None


def labelled(layer: Image, data: Any) -> StoredImage:
    """Describe data on a layer's grid by what the layer itself says."""
    letters = [letter_of(label).strip(UNNAMED + "YXS") for label in layer.axis_labels[:-2]]
    spare = iter(UNKNOWN_AXES)
    axes = "".join(a if a and letters.count(a) == 1 else next(spare) for a in letters) + "YX"
    units = {
        a: name for a, unit in zip(axes, layer.units, strict=True) if (name := unit_name(unit))
    }
    sizes = zip(axes, layer.scale, strict=True)
    spacing = {axis: abs(float(size)) for axis, size in sizes if size != 1 or axis in units}
    origin = dict(zip(axes, map(float, layer.translate), strict=True))
    return StoredImage(data, axes + "S" * layer.rgb, spacing, units, origin=origin)


def completed(own: StoredImage, origin: Origin) -> tuple[StoredImage, Coding]:
    """Add what the file says and the layer does not, and tell what its pixels still lack."""
    if (found := _in_file(origin, own.data.shape)) is None:
        return own, Coding()
    stored, coding = found
    pairs = list(zip(own.axes, stored.axes, strict=True))
    if any(mine != theirs and mine not in UNKNOWN_AXES for mine, theirs in pairs):
        return own, Coding()
    if not own.spacing:
        return replace(stored, data=own.data), coding
    placed: dict[str, Any] = {
        part: {dict(pairs)[axis]: value for axis, value in getattr(own, part).items()}
        for part in ("spacing", "units", "origin")
    }
    return replace(stored, data=own.data, **placed), coding


def axis_letters(layer: Image) -> str:
    """Return a letter for each axis of a layer's data, as `StoredImage.axes` has them."""
    own = labelled(layer, finest(layer))
    return completed(own, origin_of(layer))[0].axes if layer.ndim > 2 else own.axes


def channel_axis_of(layer: Image) -> int | None:
    letters = axis_letters(layer)
    return letters.index("C") if "C" in letters else None
