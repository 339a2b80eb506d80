"""Reading OME-Zarr up to 0.5: an image, a collection, a well or a plate."""

import math
from base64 import b64decode
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import zarr

from napari_scs.io.readers.contents import Contents, display_range, distinct, laid_out
from napari_scs.io.readers.zarr_arrays import checked, open_node, plain_image
from napari_scs.io.stored import INVERTED_TABLE, Place, StoredImage
from napari_scs.io.urls import Url
from napari_scs.tiling.axis_names import UNNAMED, letter_of

OUR_KEY = "napari_scs"
# Later ones keep their axes elsewhere, and would be misread.
_VERSIONS = ("0.4", "0.5")

# An image, and the levels of its pyramid from the finest on.
Pyramid: TypeAlias = tuple[StoredImage, list[Any]]


def read(path: Path | Url) -> Contents:
    return Contents([image for image, _ in read_pyramids(path)])


def read_pyramids(path: Path | Url) -> list[Pyramid]:
    found = list(_pyramids(open_node(path), "", {}))
    if not found:
        raise ValueError(
            "it is a group without an image; give the folder or address of one image inside it"
        )
    return found


def _metadata(group: Any) -> dict[str, Any]:
    attributes = dict(group.attrs)
    attributes = attributes.get("ome", attributes)
    if not str(attributes.get("version", "0.5")).startswith(_VERSIONS) and "ome" in group.attrs:
        raise ValueError(f"it is OME-Zarr {attributes['version']}, and versions to 0.5 are read")
    return attributes


def _member(group: Any, name: str) -> Any:
    if (member := group.get(name)) is None:
        where = f"{group.path}/{name}".lstrip("/")
        raise ValueError(f"it is incomplete: its metadata lists {where}, which is missing")
    return member


def _pyramids(node: Any, path: str, above: Mapping[str, Any]) -> Iterator[Pyramid]:
    if isinstance(node, zarr.Array):
        image = plain_image(node)
        yield image, [image.data]
        return
    metadata = _metadata(node)
    if "multiscales" in metadata:
        # Further entries are other images, or only other ways to shrink the first.
        by_array: dict[str, Any] = {}
        for scales in metadata["multiscales"]:
            by_array.setdefault(scales["datasets"][0]["path"], scales)
        for scales in by_array.values():
            image, levels = _pyramid(node, scales, metadata)
            if above:
                image = replace(image, name=path, place=Place(path, above))
            yield image, levels
        return
    if "plate" in metadata or "well" in metadata:
        kind, key = ("plate", "wells") if "plate" in metadata else ("well", "images")
        names = [member["path"] for member in metadata[kind][key]]
        above = {**above, path: {kind: metadata[kind]}}
    elif "bioformats2raw.layout" in metadata:
        listed = _metadata(node["OME"]).get("series") if "OME" in node else None
        names = listed or _numbered(node)
    else:
        yield from _unlisted(node, path)
        return
    for name in names:
        yield from _pyramids(_member(node, name), f"{path}/{name}".lstrip("/"), above)


def _numbered(group: Any) -> list[str]:
    """Return the names from "0" to the highest. A web server may not list them."""
    count = max((int(name) + 1 for name in group.group_keys() if name.isdecimal()), default=0)
    while str(count) in group:
        count += 1
    return [str(index) for index in range(count)]


def _unlisted(group: Any, path: str) -> Iterator[Pyramid]:
    members = sorted(
        group.members(), key=lambda pair: (len(pair[0]) * pair[0].isdecimal(), pair[0])
    )
    for name, member in members:
        if not isinstance(member, zarr.Array):
            yield from _pyramids(member, f"{path}/{name}".lstrip("/"), {})
        elif member.ndim > 1 and member.dtype.kind in "biufc":
            image = plain_image(member, group)
            yield image, [image.data]


def _pyramid(group: Any, scales: dict[str, Any], metadata: dict[str, Any]) -> Pyramid:
    finest = scales["datasets"][0]
    levels = [checked(_member(group, finest["path"]))]
    levels += [
        checked(group[level["path"]]) for level in scales["datasets"][1:] if level["path"] in group
    ]
    described = scales.get("axes") or list("tczyx"[-levels[0].ndim :])
    described = [axis if isinstance(axis, dict) else {"name": axis} for axis in described]
    if len(described) != levels[0].ndim:
        raise ValueError(f"it names {len(described)} axes for an array of {levels[0].shape}")
    ours: Any = group.attrs.get(OUR_KEY, {})
    axes = _letters(described).replace("C", "S" if ours.get("rgb") else "C")
    spacing, origin = np.ones(len(axes)), np.zeros(len(axes))
    for step in (
        *finest.get("coordinateTransformations", ()),
        *scales.get("coordinateTransformations", ()),
    ):
        spacing *= step.get("scale", 1)
        origin = origin * step.get("scale", 1) + step.get("translation", 0)
    sizes = zip(axes, spacing.tolist(), described, strict=True)
    steps = {
        a: (size, axis.get("unit")) for a, size, axis in sizes if size != 1 or axis.get("unit")
    }
    channels = [] if ours.get("rgb") else metadata.get("omero", {}).get("channels", [])
    windows = [channel.get("window", {}) for channel in channels]
    inverted = bool(channels) and all(channel.get("inverted") for channel in channels)
    image = laid_out(
        levels[0],
        axes,
        steps,
        origin=dict(zip(axes, origin.tolist(), strict=True)),
        name=str(scales.get("name") or ""),
        channel_names=tuple(str(channel.get("label") or "") for channel in channels),
        channel_colours=tuple(
            str(channel.get("color") or "").lstrip("#")[:6].upper() for channel in channels
        ),
        display_ranges=tuple(
            display_range(window.get("start"), window.get("end")) for window in windows
        ),
        lookup_tables=(INVERTED_TABLE,) if inverted and len(channels) == 1 else (),
        has_alpha=bool(ours.get("alpha")),
        record=record if isinstance(record := ours.get("record"), dict) else {},
        **{key: b64decode(ours[key]) for key in ("colour_profile", "exif") if key in ours},
    )
    # Here a negative step is meant: it mirrors the image.
    signed = {a: math.copysign(n, steps.get(a, (n,))[0]) for a, n in image.spacing.items()}
    image = replace(image, spacing=signed)
    return image, [image.data, *(laid_out(level, axes).data for level in levels[1:])]


def _letters(described: list[dict[str, Any]]) -> str:
    """Go by an axis's name where its type agrees, and else by its type."""
    by_type = {"time": "T", "channel": "C", "space": "XYZ"}
    letters = []
    for axis in described:
        letter = letter_of(axis["name"]).replace("S", UNNAMED)
        letters.append(letter if letter in by_type.get(axis.get("type", ""), letter) else UNNAMED)
    for at in reversed(range(len(letters))):
        free = [
            letter
            for letter in by_type.get(described[at].get("type", ""), "")
            if letter not in letters
        ]
        if letters[at] == UNNAMED and free:
            letters[at] = free[0]
    return distinct("".join(letters))
