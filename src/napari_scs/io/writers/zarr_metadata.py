"""Describing images, and groups of them, as OME-Zarr 0.5 does."""

import re
from base64 import b64encode
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import tifffile

from napari_scs.io.readers.ome_zarr import OUR_KEY
from napari_scs.io.stored import (
    CHUNK,
    SCANNED_AXES,
    SEPARATE_AXES,
    StoredImage,
    is_grey_with_alpha,
    is_inverted,
    length_of,
    per_channel,
)
from napari_scs.io.units import unit_of
from napari_scs.io.writers.text import valid

_VERSION = "0.5"
_TYPES = {"T": "time", "C": "channel"} | SCANNED_AXES | dict.fromkeys("ZYX", "space")
_COLOURS = ("00FF00", "FF00FF", "00FFFF", "FFFF00", "FF0000", "0000FF")
_RGBA = {"red": "FF0000", "green": "00FF00", "blue": "0000FF", "alpha": "FFFFFF"}


def not_held(axes: str) -> str:
    """Return the axes along which images go separately: there is room for one like a channel."""
    others = [letter for letter in (*SCANNED_AXES, *"CS") if letter in axes]
    return "".join([*SEPARATE_AXES, *others[:-1]])


def file_order(image: StoredImage) -> tuple[str, tuple[int, ...]]:
    """Return the axes that an image has in OME-Zarr, and which of its own each one is."""
    standard = image.standard_axes(colour_as_channel=True)
    if "C" in standard and SCANNED_AXES.keys() & set(standard):
        raise ValueError(f"OME-Zarr holds at most five axes, but this image has {image.axes}.")
    axes = "".join(letter for letter in _TYPES if letter in standard)
    return axes, tuple(standard.index(letter) for letter in axes)


def axis_names(image: StoredImage) -> list[str]:
    return [SCANNED_AXES.get(letter, letter.lower()) for letter in file_order(image)[0]]


def level_shapes(image: StoredImage) -> list[tuple[int, ...]]:
    shapes = [tuple(int(image.data.shape[axis]) for axis in file_order(image)[1])]
    while max(shapes[-1][-2:]) > CHUNK:
        shapes.append((*shapes[-1][:-2], *((side + 1) // 2 for side in shapes[-1][-2:])))
    return shapes


def image_attributes(image: StoredImage, coarsest: Any) -> dict[str, Any]:
    axes, order = file_order(image)
    source_axes = [image.axes[axis] for axis in order]
    spacing = np.array([image.spacing.get(letter, 1.0) for letter in source_axes], float)
    origin = np.array([image.origin.get(letter, 0.0) for letter in source_axes], float)
    datasets = []
    for level in range(len(level_shapes(image))):
        scale = spacing * [2**level if letter in "YX" else 1 for letter in axes]
        steps = [
            {"type": "scale", "scale": scale.tolist()},
            {"type": "translation", "translation": (origin + (scale - spacing) / 2).tolist()},
        ]
        datasets.append({"path": str(level), "coordinateTransformations": steps})
    described = [
        {"name": name, "type": _TYPES[letter]}
        | ({"unit": valid(unit)} if (unit := unit_of(image.units.get(was))) else {})
        for name, letter, was in zip(axis_names(image), axes, source_axes, strict=True)
    ]
    scales = {"name": valid(image.name) or "image", "type": "mean", "axes": described}
    ome: dict[str, Any] = {"version": _VERSION, "multiscales": [scales | {"datasets": datasets}]}
    if channels := _channels(image, coarsest, axes):
        ome["omero"] = {"channels": channels}
    # OME-Zarr has no way to say that channels are the colours of a photo, or to hold its notes.
    ours = {"rgb": "S" in image.axes, "record": dict(image.record)}
    if is_grey_with_alpha(image):
        ours["alpha"] = True
    for key in ("colour_profile", "exif"):
        if content := getattr(image, key):
            ours[key] = b64encode(content).decode()
    return {"ome": ome, OUR_KEY: ours}


def _channels(image: StoredImage, coarsest: Any, axes: str) -> list[dict[str, Any]]:
    rgb, count = "S" in image.axes, length_of(image, "S" if "S" in image.axes else "C")
    names = tuple(_RGBA) if rgb else image.names
    colours = tuple(_RGBA.values()) if rgb else per_channel(image, image.channel_colours)
    ranges = () if rgb else per_channel(image, image.display_ranges)
    if not (names or any(colours) or any(ranges) or is_inverted(image)):
        return []
    return [
        {
            "label": valid(names[index]) if names else "",
            "color": (colours and colours[index])
            or (_COLOURS[index % len(_COLOURS)] if count > 1 else "FFFFFF"),
            "active": not (rgb and index == 3),
            "window": _window(coarsest, axes, index, ranges[index] if ranges else None),
        }
        | ({"inverted": True} if is_inverted(image) else {})
        for index in range(count)
    ]


def _window(
    coarsest: Any, axes: str, channel: int, given: tuple[float, float] | None
) -> dict[str, float]:
    """Return the range that viewers open a channel with: by default, that of its middle plane."""
    lengths = zip(axes[:-2], coarsest.shape, strict=False)
    plane = coarsest[tuple(channel if axis == "C" else length // 2 for axis, length in lengths)]
    values = plane[np.isfinite(plane)]
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
    start, end = map(float, given or (low, high))
    whole = np.iinfo(plane.dtype) if plane.dtype.kind in "iu" else None
    least, most = (whole.min, whole.max) if whole else (min(low, start), max(high, end))
    return {"min": least, "max": most, "start": start, "end": end}


def hierarchy(images: Sequence[StoredImage]) -> tuple[list[str], dict[str, dict[str, Any]]]:
    """Return the path of each image, and the attributes of the groups above them."""
    places = [image.place for image in images if image.place]
    paths = [place.path for place in places]
    if len(set(paths)) == len(images) and len({str(place.groups.get("")) for place in places}) == 1:
        listed = {path: group for place in places for path, group in place.groups.items()}
        present = {*paths, *listed}
        groups = {path: _pruned(path, group, present) for path, group in listed.items()}
        # The rows of a plate are groups with nothing to say.
        rows = {path.rpartition("/")[0]: dict[str, Any]() for path in present}
        # One field that is picked from many is simply an image.
        if len(images) > 1 or all(len(_members(group)[2]) == 1 for group in listed.values()):
            return paths, rows | groups
    if len(images) == 1:
        return [""], {}
    paths = [str(index) for index in range(len(images))]
    return paths, {"": _ome(**{"bioformats2raw.layout": 3}), "OME": _ome(series=paths)}


def _ome(**metadata: Any) -> dict[str, Any]:
    return {"ome": {"version": _VERSION, **metadata}}


def _members(metadata: Mapping[str, Any]) -> tuple[str, str, list[dict[str, Any]]]:
    kind, key = ("plate", "wells") if "plate" in metadata else ("well", "images")
    return kind, key, metadata[kind][key]


def _pruned(path: str, metadata: Mapping[str, Any], present: set[str]) -> dict[str, Any]:
    """List only the wells and fields that are written."""
    kind, key, members = _members(metadata)
    kept = [member for member in members if f"{path}/{member['path']}".lstrip("/") in present]
    return _ome(**{kind: metadata[kind] | {key: kept, "version": _VERSION}})


def collection_xml(images: Sequence[StoredImage]) -> str:
    """Return the OME-XML by which readers of a collection find its images."""
    document = tifffile.OmeXml()
    for image in images:
        sizes = dict(zip(file_order(image)[0], level_shapes(image)[0], strict=True))
        extra = next((sizes[letter] for letter in ("C", *SCANNED_AXES) if letter in sizes), 1)
        shape = (sizes.get("T", 1), extra, sizes.get("Z", 1), sizes["Y"], sizes["X"])
        # OME-XML lacks a few types. The arrays say which they are.
        is_named = image.data.dtype.name not in ("float16", "int64", "uint64")
        document.addimage(
            image.data.dtype if is_named else "float64",
            shape,
            (shape[0] * shape[1] * shape[2], 1, 1, *shape[3:], 1),
            axes="TCZYX",
            Name=valid(image.name) or "image",
        )
    return re.sub("<TiffData [^>]*>", "<MetadataOnly/>", document.tostring(declaration=True))
