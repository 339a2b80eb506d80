"""Writing TIFF: the header and metadata first, then the pixels in any order."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_scs.io.raw_array import RawArray
from napari_scs.io.stored import RECORD_KEY, Reordered, StoredImage, unit_symbol

# Classic TIFF has 32-bit offsets, and each plane needs a directory too.
_CLASSIC_BYTES, _PLANE_BYTES = 2**32 - 2**25, 512
_IMAGEJ_AXES = "TZCYXS"


def create_tiff(path: Path, image: StoredImage, *, ome: bool) -> Reordered:
    """Write a TIFF without its pixels, and return where to put them.

    It is an ImageJ hyperstack unless ``ome`` is true or ImageJ's format cannot hold the image.
    """
    standard = image.standard_axes(colour_as_channel=False)
    axes = "".join(sorted(standard, key="YXS".find))
    order = tuple(standard.index(letter) for letter in axes)
    shape = tuple(image.data.shape[axis] for axis in order)
    dtype = image.data.dtype.newbyteorder("=")
    planes = math.prod(shape[: axes.index("Y")])
    big = math.prod(shape) * dtype.itemsize + planes * _PLANE_BYTES > _CLASSIC_BYTES
    steps = {
        letter: (image.spacing[own], unit_symbol(image.units[own]) if own in image.units else None)
        for own, letter in zip(image.axes, standard, strict=True)
        if own in image.spacing and letter in "TZYX"
    }
    text = json.dumps({RECORD_KEY: dict(image.record)}) if image.record else None
    if not (ome or big) and _suits_imagej(axes, shape, dtype):
        keywords = _imagej(steps, image.names * (planes // max(len(image.names), 1)), text)
    elif dtype.name not in ("float16", "int64", "uint64"):
        keywords = _ome(steps, image.names, text)
    else:
        raise ValueError(
            f"OME-TIFF cannot hold {dtype.name} pixels: write a .zarr, or choose another dtype."
        )
    keywords["metadata"]["axes"] = axes
    offset, _ = tifffile.imwrite(  # type: ignore[misc]
        path,
        shape=shape,
        dtype=dtype,
        photometric="rgb" if "S" in axes else "minisblack",
        iccprofile=image.colour_profile,
        bigtiff=big,
        returnoffset=True,
        **keywords,
    )
    return Reordered(RawArray(path, offset, shape, dtype), order)


def _suits_imagej(axes: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> bool:
    if list(axes) != sorted(axes, key=_IMAGEJ_AXES.index):
        return False
    if "S" in axes:
        return dtype.name == "uint8" and shape[-1] == 3
    return dtype.name in ("uint8", "uint16", "float32")


def _imagej(
    steps: dict[str, tuple[float, str | None]], labels: tuple[str, ...], text: str | None
) -> dict[str, Any]:
    metadata: dict[str, Any] = {"Labels": list(labels)} if labels else {}
    if text:
        metadata["Info"] = text
    for letter, key in (("Z", "spacing"), ("T", "finterval")):
        if letter in steps:
            metadata[key] = steps[letter][0]
    # The description is ASCII, and ImageJ reads "um" as micrometres.
    units = {
        letter: (unit or "pixel").replace("µ", "u").replace("Å", "angstrom")
        for letter, (_, unit) in steps.items()
    }
    if units.keys() - {"T"}:
        metadata["unit"] = units.get("X", "pixel")
    for letter, unit in units.items():
        if letter == "T":
            metadata["tunit"] = "frame" if unit == "pixel" else unit
        elif unit != metadata["unit"]:
            metadata[f"{letter.lower()}unit"] = unit
    resolution = tuple(1 / steps.get(letter, (1,))[0] for letter in "XY")
    return {"imagej": True, "metadata": metadata, "resolution": resolution}


def _ome(
    steps: dict[str, tuple[float, str | None]], names: tuple[str, ...], text: str | None
) -> dict[str, Any]:
    metadata: dict[str, Any] = {"Channel": {"Name": list(names)}} if names else {}
    if text:
        metadata["Description"] = text
    for letter, (size, unit) in steps.items():
        key = "TimeIncrement" if letter == "T" else f"PhysicalSize{letter}"
        metadata[key] = size
        # A length without a unit would be taken for micrometres.
        if unit or letter != "T":
            metadata[f"{key}Unit"] = unit or "pixel"
    return {"ome": True, "metadata": metadata}
