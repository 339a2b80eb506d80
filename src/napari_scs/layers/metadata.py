"""A layer's axes and calibration, by its labels or else by the file that it came from.

napari's built-in reader keeps none of a file's axes, calibration or channel names.
"""

from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from napari.layers import Image

from napari_scs.geometry import finest
from napari_scs.io import StoredImage
from napari_scs.io.readers.contents import Coding, Contents, upright
from napari_scs.io.reading import opened
from napari_scs.io.stamps import Stamp
from napari_scs.io.stored import UNKNOWN_AXES, separated
from napari_scs.io.units import unit_name
from napari_scs.io.urls import Url, location
from napari_scs.provenance.call import SUMMARY_KEY
from napari_scs.provenance.history import Record
from napari_scs.tiling.axis_names import UNNAMED, letter_of
from napari_scs.tiling.sources import Source, read
from napari_scs.tiling.views import part

# Where a layer's metadata has its `Origin`, if napari's account of its source is not enough.
ORIGIN_KEY = "napari_scs_origin"
# Such as for a format that only another plugin reads.
_UNREADABLE = OSError, ValueError, ImportError

# Finding a layer's channel reads its file, and the widgets ask at every change of the selection.
_found_channels: WeakKeyDictionary[Image, int | None] = WeakKeyDictionary()


@dataclass(frozen=True)
class Origin:
    """Where a layer's pixels came from, before any restoration."""

    path: str | None
    dtype: np.dtype[Any] | None
    # Which of the file's images, if that is known.
    index: int | None = None
    # napari's built-in reader neither turns pixels upright nor gives them the values they mean.
    is_as_stored: bool = False
    # Which of that image's channels, if the layer holds only one.
    channel: int | None = None
    # Other files that the pixels have been saved to and read back from.
    copies: tuple[str, ...] = ()
    # If ``path`` is such a copy: the record that the first file had.
    record: Record | None = field(default=None, compare=False)


def origin_of(layer: Image) -> Origin:
    origin = declared_origin(layer)
    if origin.path is None or origin.channel is not None:
        return origin
    if layer not in _found_channels:
        _found_channels[layer] = _channel_with_pixels_of(layer, origin)
    return replace(origin, channel=_found_channels[layer])


def declared_origin(layer: Image) -> Origin:
    """Return what the layer itself says, without opening its file."""
    if isinstance(origin := layer.metadata.get(ORIGIN_KEY), Origin):
        return origin
    parent: Any = layer.source.parent
    if parent is not None and isinstance(original := parent(), Image):
        return declared_origin(original)
    path = layer.source.path or layer.metadata.get(SUMMARY_KEY, {}).get("file")
    # Some libraries have types of their own.
    dtype = layer.dtype if isinstance(layer.dtype, np.dtype) else None
    if layer.source.reader_plugin == "napari":
        return Origin(path, dtype, index=0, is_as_stored=True)
    return Origin(path, dtype)


def file_of(layer: Image) -> str | None:
    """Return the path that a layer, or the source of a result, was opened from."""
    return declared_origin(layer).path


def outline_of(origin: Origin) -> Contents | None:
    """Return what a layer's file says, if it can be read. The pixels are not to be used."""
    if origin.path is None:
        return None
    try:
        if isinstance(place := location(origin.path), Url):
            return _outline(place)
        return _outline(Stamp.of(place)) if place.is_file() else opened(place)
    except _UNREADABLE:
        return None


def image_in_file(origin: Origin) -> StoredImage | None:
    """Return the outline of the image that a layer is, or is a part of."""
    contents = outline_of(origin)
    return next(iter(contents.images[origin.index or 0 :]), None) if contents else None


def record_in_file(origin: Origin) -> Record:
    """Return how napari-scs made the pixels that were opened, if it did."""
    if origin.record is not None:
        return origin.record
    record = image.record if (image := image_in_file(origin)) else {}
    channels = record.get("channels")
    if origin.channel is not None and isinstance(channels, list):
        return next(iter(channels[origin.channel :]), record)
    return record


@lru_cache(maxsize=8)
def _outline(place: Stamp | Url) -> Contents:
    """Widgets ask often, and a long TIFF or a server is slow to answer."""
    contents = opened(place.path if isinstance(place, Stamp) else place)
    blanks = (np.broadcast_to(np.uint8(0), image.data.shape) for image in contents.images)
    pairs = zip(contents.images, blanks, strict=True)
    return replace(contents, images=[replace(image, data=blank) for image, blank in pairs])


def _in_file(origin: Origin, shape: tuple[int, ...]) -> tuple[StoredImage, Coding] | None:
    """Return the image of a file, if it is still there, has this shape, and can be told."""
    if (contents := outline_of(origin)) is None:
        return None
    images, coding = _candidates(contents, origin)
    fitting = [image for image in images if tuple(image.data.shape) == tuple(shape)]
    fitting = fitting or [less for image in images if (less := _less_one_axis(image, tuple(shape)))]
    return (fitting[0], coding) if len(fitting) == 1 else None


def _candidates(contents: Contents, origin: Origin) -> tuple[list[StoredImage], Coding]:
    coding = contents.coding if origin.is_as_stored else Coding()
    images = contents.images if origin.index is None else contents.images[origin.index :][:1]
    if origin.channel is not None:
        images = [channel for image in images for channel in _channels(image)[origin.channel :][:1]]
    return [coding.stored(image) for image in images], coding


def _channels(image: StoredImage) -> list[StoredImage]:
    return [replace(channel, name=image.name) for channel in separated(image, "C")]


def _less_one_axis(image: StoredImage, shape: tuple[int, ...]) -> StoredImage | None:
    """Describe a layer that lacks one axis of its file's image, as after Split Stack."""
    whole = tuple(image.data.shape)
    spare = [a for at, a in enumerate(image.axes) if whole[:at] + whole[at + 1 :] == shape]
    spare = [letter for letter in spare if letter not in "YX"]
    if not spare:
        return None
    # If it is a channel, which one is not known, so it gets no channel's name or colour.
    data = part(image.data, {image.axes.index(spare[0]): 0})
    profile = None if spare[0] == "S" else image.colour_profile
    axes = image.axes.replace(spare[0], "")
    return replace(image, data=data, axes=axes, colour_profile=profile, filled=None)


def _channel_with_pixels_of(layer: Image, origin: Origin) -> int | None:
    """Tell which channel of its file a layer is, by a row of pixels: napari does not say."""
    data, outline = finest(layer), outline_of(origin)
    if outline is None or not isinstance(data, np.ndarray) or not data.size:
        return None

    def fitting(contents: Contents) -> list[tuple[int, StoredImage]]:
        images = [image for image in _candidates(contents, origin)[0] if "C" in image.axes]
        numbered = (pair for image in images for pair in enumerate(_channels(image)))
        return [pair for pair in numbered if tuple(pair[1].data.shape) == data.shape]

    try:
        channels = fitting(opened(location(str(origin.path)))) if fitting(outline) else []
        same = [at for at, channel in channels if _middle_row(channel.data) == _middle_row(data)]
    except _UNREADABLE:
        return None
    return same[0] if len(same) == 1 else None


def _middle_row(data: Source) -> bytes:
    middle = (slice(length // 2, length // 2 + 1) for length in data.shape[:-1])
    return read(data, (*middle, slice(0, data.shape[-1]))).real.astype(float).tobytes()


def labelled(layer: Image, data: Any) -> StoredImage:
    """Describe data on a layer's grid by what the layer itself says."""
    letters = [letter_of(label) for label in layer.axis_labels]
    channels_last = letters[-1] == "C" and letters.count("C") == 1 and layer.ndim > 2
    plane = "YXC" if channels_last and not layer.rgb else "YX"
    letters = [letter.strip(UNNAMED + "YXS") for letter in letters[: -len(plane)]]
    spare = iter(UNKNOWN_AXES)
    axes = "".join(a if a and letters.count(a) == 1 else next(spare) for a in letters) + plane
    units = {
        a: name for a, unit in zip(axes, layer.units, strict=True) if (name := unit_name(unit))
    }
    sizes = zip(axes, layer.scale, strict=True)
    spacing = {axis: abs(float(size)) for axis, size in sizes if size != 1 or axis in units}
    origin = dict(zip(axes, map(float, layer.translate), strict=True))
    return StoredImage(data, axes + "S" * layer.rgb, spacing, units, origin=origin)


def completed(image: StoredImage, origin: Origin) -> tuple[StoredImage, Coding]:
    """Add what the file says and the layer does not, and tell what its pixels still lack."""
    if (found := _in_file(origin, image.data.shape)) is None:
        return image, Coding()
    stored, coding = found
    pairs = list(zip(image.axes, stored.axes, strict=True))
    if any(mine != theirs and mine not in UNKNOWN_AXES for mine, theirs in pairs):
        return image, Coding()
    if not image.spacing:
        return replace(stored, data=image.data), coding
    placed: dict[str, Any] = {
        kind: {dict(pairs)[axis]: value for axis, value in getattr(image, kind).items()}
        for kind in ("spacing", "units", "origin")
    }
    # Split Stack keeps the scale, and drops its units.
    placed["units"] |= {
        axis: unit
        for axis, unit in stored.units.items()
        if axis not in placed["units"]
        and placed["spacing"].get(axis, 1) == stored.spacing.get(axis)
    }
    return replace(stored, data=image.data, **placed), coding


def described(layer: Image) -> tuple[StoredImage, Coding]:
    """Return all that the layer and its file say of its pixels."""
    return completed(labelled(layer, finest(layer)), origin_of(layer))


def upright_marks(layer: Image, marks: Source) -> Source:
    """Turn a mask on a layer's grid as the layer is turned when it is saved."""
    axes = labelled(layer, finest(layer)).axes[: len(marks.shape)]
    return upright(StoredImage(marks, axes), described(layer)[1].orientation).data


def axis_letters(layer: Image) -> str:
    """Return a letter for each axis of a layer's data, as `StoredImage.axes` has them."""
    return (described(layer)[0] if layer.ndim > 2 else labelled(layer, finest(layer))).axes


def channel_axis_of(layer: Image) -> int | None:
    letters = axis_letters(layer)
    return letters.index("C") if "C" in letters else None
