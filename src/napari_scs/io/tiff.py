"""Reading TIFF in its plain, ImageJ and OME kinds."""

import math
import string
import warnings
import weakref
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile
import zarr

from napari_scs.core.blocks import Array
from napari_scs.io.raw_array import RawArray
from napari_scs.io.stored import RECORD_KEY, StoredImage, own_text, unit_name
from napari_scs.tiling.lazy import wrapped

_EAGER_BYTES = 1 << 28
# No lossless compression of real pixels comes near this.
_BEST_COMPRESSION = 50_000


def read_tiff(path: Path, *, lazy: bool) -> StoredImage:
    with tifffile.TiffFile(path) as file:
        series = file.series[0]
        page = series.keyframe
        if series.nbytes > _BEST_COMPRESSION * file.filehandle.size + _EAGER_BYTES:
            raise ValueError(f"its header claims the shape {series.shape}, far more than it holds")
        if len(file.series) > 1 and file.is_ome:
            warnings.warn(
                f"{path} holds {len(file.series)} images; only the first is used.", stacklevel=3
            )
        axes, described = _unique(series.axes), _described(file, page)
        if series.nbytes <= _EAGER_BYTES and not lazy:
            data: Any = series.asarray()
        elif series.dataoffset is not None:
            data = RawArray(
                path, series.dataoffset, series.shape, series.dtype.newbyteorder(file.byteorder)
            )
            if series.dataoffset + series.nbytes > file.filehandle.size:
                raise ValueError("it is cut short")
        else:
            store = tifffile.imread(path, aszarr=True, level=0)
            data = zarr.open_array(store, mode="r")
            weakref.finalize(data, store.close)
        expected = (file.imagej_metadata or {}).get("images", 1)
        if series.kind != "imagej" and file.is_imagej and math.prod(series.shape[:-2]) < expected:
            raise ValueError(f"it is cut short: it should hold {expected} planes")
        # ImageJ keeps measurements under a display palette; elsewhere the palette is the picture.
        palette = (
            page.colormap
            if page.photometric == tifffile.PHOTOMETRIC.PALETTE and not file.is_imagej
            else None
        )
        coloured = page.photometric in (tifffile.PHOTOMETRIC.RGB, tifffile.PHOTOMETRIC.YCBCR)
    if palette is not None and not _is_ramp(palette):
        colours = palette >> 8 if palette.max() > 255 else palette
        data, axes = colours.T.astype(np.uint8)[np.asarray(data)], axes + "S"
    elif "S" in axes:
        if coloured and data.shape[axes.index("S")] in (3, 4):
            if axes[-1] != "S":
                whole: Any = data if isinstance(data, np.ndarray) else wrapped(data)
                data = np.moveaxis(whole, axes.index("S"), -1)
            axes = axes.replace("S", "") + "S"
        else:
            axes = _unique(axes.replace("S", "C"))
    return replace(StoredImage(data, axes), **described)


def _is_ramp(palette: Array) -> bool:
    """Tell whether a palette only tints the values, which are then intensities."""
    return bool((np.diff(palette.astype(int)) >= 0).all())


def _unique(axes: str) -> str:
    spare = (letter for letter in "Q" + string.ascii_uppercase if letter not in axes + "TCZS")
    return "".join(next(spare) if letter in axes[:at] else letter for at, letter in enumerate(axes))


def _described(file: tifffile.TiffFile, page: tifffile.TiffPage) -> dict[str, Any]:
    found: dict[str, tuple[Any, Any]] = {}
    names: tuple[str, ...] = ()
    text = None
    per_unit = dict(zip("XY", page.resolution, strict=True))
    if file.ome_metadata:
        document = ElementTree.fromstring(file.ome_metadata)
        pixels, text = document.find(".//{*}Pixels"), document.findtext("{*}Image/{*}Description")
        if pixels is not None:
            found = {
                a: (pixels.get(f"PhysicalSize{a}"), pixels.get(f"PhysicalSize{a}Unit", "µm"))
                for a in "ZYX"
            }
            found["T"] = pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s")
            names = tuple(channel.get("Name", "") for channel in pixels.findall("{*}Channel"))
    elif imagej := file.imagej_metadata:
        unit, text = imagej.get("unit"), imagej.get("Info")
        if unit_name(unit) or (unit and set(per_unit.values()) != {1}):
            found = {
                a: (1 / n, imagej.get(f"{a.lower()}unit", unit)) for a, n in per_unit.items() if n
            }
        found["Z"] = imagej.get("spacing"), imagej.get("zunit", unit)
        found["T"] = imagej.get("finterval"), imagej.get("tunit", "s")
        # Each plane has a label. They name the channels if they repeat with them.
        labels, count = np.atleast_1d(imagej.get("Labels", [])).tolist(), imagej.get("channels", 1)
        if labels == labels[:count] * (len(labels) // count):
            names = tuple(labels[:count])
    elif page.resolutionunit == tifffile.RESUNIT.CENTIMETER or min(per_unit.values()) > 2400:
        # Fewer dots an inch than that are a setting for printing, not a measurement.
        unit = (
            page.resolutionunit.name if isinstance(page.resolutionunit, tifffile.RESUNIT) else None
        )
        found = {axis: (1 / count, unit) for axis, count in per_unit.items() if count}
    found = {
        axis: (abs(float(size)), unit)
        for axis, (size, unit) in found.items()
        if size and float(size)
    }
    return {
        "spacing": {axis: size for axis, (size, _) in found.items()},
        "units": {axis: name for axis, (_, unit) in found.items() if (name := unit_name(unit))},
        "channel_names": names if any(names) else (),
        "record": own_text(text).get(RECORD_KEY, {}),
        "colour_profile": page.iccprofile,
    }
