"""Leica LIF, through liffile. Each series is an image, and so is each tile of a tile scan."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_scs.io.raw_array import RawArray
from napari_scs.io.readers.contents import Contents, display_range, laid_out, number, reader_module
from napari_scs.io.stamps import Stamp
from napari_scs.io.stored import StoredImage, separated
from napari_scs.io.units import converted, handy_unit
from napari_scs.tiling.views import part, rearranged

_LETTERS = {name: name for name in "XYZTCSMA"} | {"λ": "E", "Λ": "E"}
_COLOURS = {
    "Red": "FF0000",
    "Green": "00FF00",
    "Blue": "0000FF",
    "Cyan": "00FFFF",
    "Magenta": "FF00FF",
    "Yellow": "FFFF00",
    "Gray": "FFFFFF",
}
_GREY, _BLUE = "0", "3"


def read(path: Path) -> Contents:
    liffile, stamp = reader_module("liffile", "LIF"), Stamp.of(path)
    images, notes = [], []
    with liffile.LifFile(path) as file:
        for series in file.images:
            if series.is_flim:
                notes.append(f"{series.path} holds photon arrival times, and is left out.")
            elif series.xml_element.find("Memory[@Size='0']") is not None:
                notes.append(f"{series.path} was never recorded, and is left out.")
            elif len(series.shape) - ("C" in series.dims) < 2:
                notes.append(f"{series.path} is a curve and no image, and is left out.")
            else:
                images += _tiles(_image(series, stamp), series.tilescan)
    return Contents(images, notes=tuple(notes))


def _pixels(series: Any, stamp: Stamp) -> Any:
    """liffile reads whole frames, which can be gigabytes. It also says where they lie."""
    try:
        block = series.memory_block
    except (KeyError, IndexError, ValueError):
        raise ValueError(f"it is cut short: the pixels of {series.path} are missing") from None
    if block.size < series.nbytes:
        raise ValueError(f"it is incomplete: {series.path} has only a part of its pixels")
    shape = list(series.shape)
    if "S" not in series.dims or "X" not in series.dims:
        return RawArray(stamp, block.offset, series.shape, series.dtype)
    # Rows of colour are padded.
    x = series.dims.index("X")
    shape[x] = block.size * shape[x] // series.nbytes
    padded = RawArray(stamp, block.offset, tuple(shape), series.dtype)
    return part(padded, {x: slice(0, series.shape[x])})


def _image(series: Any, stamp: Stamp) -> StoredImage:
    data, axes = _pixels(series, stamp), "".join(_LETTERS.get(name, "?") for name in series.dims)
    listed = series.xml_element.findall("Data/Image/ImageDescription/Channels/ChannelDescription")
    scalings = series.xml_element.findall("Data/Image/Attachment/ChannelScalingInfo")
    order = np.argsort([int(channel.get("BytesInc")) for channel in listed], kind="stable")
    channels = [listed[at] for at in order]
    if "S" in axes and (data.shape[-1] != 3 or channels[0].get("ChannelTag") == _GREY):
        axes = axes.replace("S", "C")
    elif "S" in axes:
        flipped = [len(axes) - 1] if channels[0].get("ChannelTag") == _BLUE else []
        data, channels = rearranged(data, range(len(axes)), flipped), []
    ranges = []
    for channel, at in zip(channels, order, strict=False):
        full = 2 ** int(channel.get("Resolution")) - 1
        ends = [
            number(scaling.get(end))
            for scaling in scalings[at : at + 1]
            for end in ("BlackValue", "WhiteValue")
        ]
        known = len(ends) == 2 and data.dtype.kind == "u"
        ranges.append(display_range(*((end or 0) * full for end in ends)) if known else None)
    coords = {
        _LETTERS[name]: positions
        for name, positions in series.coords.items()
        if name in _LETTERS and len(positions) > 1
    }
    length = handy_unit(coords["X"][1] - coords["X"][0]) if "X" in coords else "micrometer"
    steps: dict[str, tuple[Any, str]] = {}
    origin = {}
    for letter, (first, second, *_) in coords.items():
        if letter == "T":
            steps[letter] = second - first, "s"
        elif letter in "ZYXE":
            unit = "nanometer" if letter == "E" else length
            steps[letter] = converted(second - first, "meter", unit), unit
    if "E" in steps:
        origin["E"] = converted(float(coords["E"][0]), "meter", "nanometer")
    return laid_out(
        data,
        axes,
        steps,
        origin=origin,
        name=series.path,
        channel_colours=tuple(_COLOURS.get(channel.get("LUTName"), "") for channel in channels),
        display_ranges=tuple(ranges),
    )


def _tiles(image: StoredImage, scan: Any) -> list[StoredImage]:
    tiles = separated(image)
    if "M" not in image.axes or scan is None or len(scan) != len(tiles) or "X" not in image.units:
        return tiles
    placed = []
    for index, tile in enumerate(tiles):
        stage = {a: float(scan[index][f"pos_{a.lower()}"]) for a in "YX"}
        origin = {a: converted(at, "meter", image.units["X"]) or 0.0 for a, at in stage.items()}
        placed.append(replace(tile, origin={**tile.origin, **origin}))
    return placed
