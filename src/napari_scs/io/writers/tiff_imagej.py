"""Describing an image as ImageJ does."""

from typing import Any

import numpy as np

from napari_scs.core.blocks import Array
from napari_scs.io.stored import StoredImage, is_inverted, length_of, per_channel
from napari_scs.io.units import imagej_escaped, unit_symbol
from napari_scs.io.writers.text import valid
from napari_scs.io.writers.tiff_layout import IMAGEJ_AXES, TiffLayout

# The resolution is a fraction of two 32-bit numbers. Between these it keeps its digits.
_SMALLEST_STEP, _LARGEST_STEP = 1e-9, 1e5
_WHITE = "FFFFFF"


def why_not_imagej(layout: TiffLayout) -> str | None:
    """Return what ImageJ's format cannot hold of an image, or ``None`` if it suits."""
    axes, dtype = layout.axes, layout.dtype.name
    if axes != "".join(letter for letter in IMAGEJ_AXES if letter in axes):
        return f"the axes {axes}"
    # tifffile would take a width of 1 for a number of samples.
    if layout.shape[-1] == 1:
        return "a width of 1"
    if not all(_SMALLEST_STEP < layout.steps.get(a, (1,))[0] < _LARGEST_STEP for a in "YX"):
        return "its pixel size"
    if "S" in axes:
        return None if dtype == "uint8" and layout.shape[-1] == 3 else "alpha or deep colour"
    return None if dtype in ("uint8", "uint16", "float32") else f"{dtype} pixels"


def imagej_keywords(layout: TiffLayout) -> dict[str, Any]:
    image, steps = layout.image, layout.steps
    metadata: dict[str, Any] = {"axes": layout.axes} | _calibration(layout)
    if image.names:
        metadata["Labels"] = [*map(valid, image.names)] * (layout.planes // len(image.names))
    if text := layout.comment("TZYX", "ZYX"):
        metadata["Info"] = text
    keywords = {"metadata": metadata, "resolution": tuple(1 / steps.get(a, (1,))[0] for a in "XY")}
    if "S" in layout.axes:
        return keywords
    ranges, tables = per_channel(image, image.display_ranges), _tables(image)
    if ranges and all(ranges):
        metadata["min"], metadata["max"] = map(float, ranges[0])
    if length_of(image, "C") > 1:
        if ranges and all(ranges):
            metadata["Ranges"] = [float(end) for ends in ranges for end in ends]
        if tables:
            metadata |= {"LUTs": tables, "mode": "composite"}
    elif tables and not is_inverted(image) and (tables[0] != np.arange(256)).any():
        return keywords | {"colormap": tables[0].astype(np.uint16) * 257}
    return keywords


def _calibration(layout: TiffLayout) -> dict[str, Any]:
    steps, metadata = layout.steps, dict[str, Any]()
    for letter, key in (("Z", "spacing"), ("T", "finterval")):
        if letter in steps:
            metadata[key] = steps[letter][0]
    # ImageJ reads "um" as micrometres.
    units = {
        letter: imagej_escaped(unit_symbol(unit or "pixel").replace("µ", "u"))
        for letter, (_, unit) in steps.items()
        if letter in "TZYX"
    }
    if units.keys() - {"T"}:
        metadata["unit"] = units.get("X", "pixel")
    # It would take a missing step in depth for one unit of the plane's.
    if "Z" in layout.axes and "unit" in metadata:
        units.setdefault("Z", "pixel")
    for letter, unit in units.items():
        if letter == "T":
            metadata["tunit"] = "frame" if unit == "pixel" else unit
        elif unit != metadata["unit"]:
            metadata[f"{letter.lower()}unit"] = unit
    for letter in layout.origin.keys() & set("ZYX"):
        metadata[f"{letter.lower()}origin"] = -layout.origin[letter] / steps.get(letter, (1,))[0]
    return metadata


def _tables(image: StoredImage) -> list[Array]:
    if tables := per_channel(image, image.lookup_tables):
        return [np.ascontiguousarray(table, np.uint8) for table in tables]
    colours = per_channel(image, image.channel_colours)
    ends = [np.array([*bytes.fromhex(colour or _WHITE)]) for colour in colours if any(colours)]
    return [np.rint(np.outer(end, np.arange(256) / 255)).astype(np.uint8) for end in ends]
