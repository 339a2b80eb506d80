"""A layer's axes and calibration, by its own labels or else by the file that it came from.

napari's own reader keeps none of a file's axes, calibration or channel names.
"""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image

from napari_scs.geometry import finest
from napari_scs.io import StoredImage
from napari_scs.io.readers.contents import Coding, Contents, upright
from napari_scs.io.reading import opened
from napari_scs.io.stamps import Stamp
from napari_scs.io.stored import UNKNOWN_AXES, separated
from napari_scs.io.units import unit_name
from napari_scs.provenance.call import SUMMARY_KEY
from napari_scs.tiling.axis_names import UNNAMED, letter_of
from napari_scs.tiling.sources import Source, read
from napari_scs.tiling.views import part

# Where a layer's metadata has its `Origin`, if napari's own account of its source is not enough.
ORIGIN_KEY = "napari_scs_origin"
# Such as for a format that only another plugin reads.
_UNREADABLE = OSError, ValueError, ImportError


@dataclass(frozen=True)
class Origin:
    """Where a layer's pixels came from, before any restoration."""

    path: str | None
    dtype: np.dtype[Any] | None
    # Which of the file's images, if that is known.
    index: int | None = None
    # napari's own reader neither turns pixels upright nor gives them the values that they mean.
    is_as_stored: bool = False
    # If the layer is a part of that image: which channel, and which step along the first axis.
    channel: int | None = None
    step: int | None = None
    # Where neither is known, a row of its pixels tells the channel.
    row: bytes | None = field(default=None, repr=False)
    # What the file said, if it has been written over since.
    outline: Contents | None = field(default=None, repr=False, compare=False)


def origin_of(layer: Image) -> Origin:
    if isinstance(origin := layer.metadata.get(ORIGIN_KEY), Origin):
        return origin
    parent: Any = layer.source.parent
    if parent is not None and isinstance(original := parent(), Image):
        return origin_of(original)
    path = layer.source.path or layer.metadata.get(SUMMARY_KEY, {}).get("file")
    # Some libraries have types of their own.
    dtype = layer.dtype if isinstance(layer.dtype, np.dtype) else None
    data = finest(layer)
    row = _middle_row(data) if isinstance(data, np.ndarray) and data.size else None
    if layer.source.reader_plugin == "napari":
        return Origin(path, dtype, index=0, is_as_stored=True, row=row)
    return Origin(path, dtype, row=row)


def remember_file(layer: Image) -> None:
    """Keep what a layer's file says of it, before that file is written over."""
    origin = origin_of(layer)
    if origin.path is not None and origin.outline is None and Path(origin.path).is_file():
        with suppress(*_UNREADABLE):
            outline = _outline(Stamp.of(Path(origin.path)))
            layer.metadata[ORIGIN_KEY] = replace(origin, outline=outline)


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
        contents = origin.outline or (_outline(Stamp.of(path)) if path.is_file() else opened(path))
    except _UNREADABLE:
        return None
    images, coding = _candidates(contents, origin)
    fitting = [own for own in images if tuple(own.data.shape) == tuple(shape)]
    fitting = fitting or [own for image in images if (own := _split(image, origin, tuple(shape)))]
    return (fitting[0], coding) if len(fitting) == 1 else None


def _candidates(contents: Contents, origin: Origin) -> tuple[list[StoredImage], Coding]:
    coding = contents.coding if origin.is_as_stored else Coding()
    images = contents.images if origin.index is None else contents.images[origin.index :][:1]
    if origin.channel is not None:
        images = [own for image in images for own in _channels(image)[origin.channel :][:1]]
    return [coding.stored(image) for image in images], coding


def _channels(image: StoredImage) -> list[StoredImage]:
    return [replace(own, name=image.name) for own in separated(image, "C")]


def _split(image: StoredImage, origin: Origin, shape: tuple[int, ...]) -> StoredImage | None:
    """Describe a layer that lacks one axis of its file's image."""
    whole = tuple(image.data.shape)
    spare = [a for at, a in enumerate(image.axes) if whole[:at] + whole[at + 1 :] == shape]
    spare = [letter for letter in spare if letter not in "YX"]
    if not spare:
        return None
    if origin.step is not None and spare[0] == image.axes[0] == "C":
        return next(iter(_channels(image)[origin.step :]), None)
    if origin.step is None and "C" in spare and (channel := channel_in_file(origin, shape)):
        return channel
    # Which channel it is cannot be told, so it gets no channel's name or colour.
    data = part(image.data, {image.axes.index(spare[0]): 0})
    profile = None if spare[0] == "S" else image.colour_profile
    return replace(image, data=data, axes=image.axes.replace(spare[0], ""), colour_profile=profile)


def channel_in_file(origin: Origin, shape: tuple[int, ...]) -> StoredImage | None:
    """Return the one channel of a file that has a layer's pixels."""
    if origin.path is None or origin.row is None:
        return None
    try:
        same = [
            own
            for image in _candidates(opened(Path(origin.path)), origin)[0]
            for own in _channels(image)
            if tuple(own.data.shape) == tuple(shape) and _middle_row(own.data) == origin.row
        ]
    except _UNREADABLE:
        return None
    return same[0] if len(same) == 1 else None


def _middle_row(data: Source) -> bytes:
    middle = (slice(length // 2, length // 2 + 1) for length in data.shape[:-1])
    return read(data, (*middle, slice(0, data.shape[-1]))).real.astype(float).tobytes()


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
        kind: {dict(pairs)[axis]: value for axis, value in getattr(own, kind).items()}
        for kind in ("spacing", "units", "origin")
    }
    # Split Stack keeps the scale, and drops its units.
    placed["units"] |= {
        axis: unit
        for axis, unit in stored.units.items()
        if axis not in placed["units"]
        and placed["spacing"].get(axis, 1) == stored.spacing.get(axis)
    }
    return replace(stored, data=own.data, **placed), coding


def upright_marks(layer: Image, marks: Source) -> Source:
    """Turn a mask on a layer's grid as the layer is turned when it is saved."""
    own = labelled(layer, finest(layer))
    orientation = completed(own, origin_of(layer))[1].orientation
    return upright(StoredImage(marks, own.axes.removesuffix("S")), orientation).data


def axis_letters(layer: Image) -> str:
    """Return a letter for each axis of a layer's data, as `StoredImage.axes` has them."""
    own = labelled(layer, finest(layer))
    return completed(own, origin_of(layer))[0].axes if layer.ndim > 2 else own.axes


def channel_axis_of(layer: Image) -> int | None:
    letters = axis_letters(layer)
    return letters.index("C") if "C" in letters else None
