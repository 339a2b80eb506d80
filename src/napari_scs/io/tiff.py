"""TIFF in its plain, ImageJ and OME kinds. Output is OME-TIFF."""

import math
import string
import warnings
import weakref
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import dask.array as da
import numpy as np
import tifffile
import zarr

from napari_scs.core.blocks import Array
from napari_scs.io.stored import Reordered, StoredImage, unit_name, unit_symbol
from napari_scs.tiling.axes import Box
from napari_scs.tiling.sources import ComputedArray

_EAGER_BYTES = 1 << 28
# No lossless compression of real pixels comes near this.
_BEST_COMPRESSION = 50_000


def read_tiff(path: Path) -> StoredImage:
    with tifffile.TiffFile(path) as file:
        series = file.series[0]
        page = series.keyframe
        if series.nbytes > _BEST_COMPRESSION * file.filehandle.size + _EAGER_BYTES:
            raise ValueError(f"its header claims the shape {series.shape}, far more than it holds")
        if len(file.series) > 1 and file.is_ome:
            warnings.warn(
                f"{path} holds {len(file.series)} images; only the first is used.", stacklevel=3
            )
        axes, calibration = _unique(series.axes), _calibration(file, page)
        if series.nbytes <= _EAGER_BYTES:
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
                data = np.moveaxis(
                    data if isinstance(data, np.ndarray) else da.from_array(data, name=False),
                    axes.index("S"),
                    -1,
                )
            axes = axes.replace("S", "") + "S"
        else:
            axes = _unique(axes.replace("S", "C"))
    return replace(StoredImage(data, axes), **calibration)


def _is_ramp(palette: Array) -> bool:
    """Tell whether a palette only tints the values, which are then intensities."""
    return bool((np.diff(palette.astype(int)) >= 0).all())


def _unique(axes: str) -> str:
    spare = (letter for letter in "Q" + string.ascii_uppercase if letter not in axes + "TCZS")
    return "".join(next(spare) if letter in axes[:at] else letter for at, letter in enumerate(axes))


def _calibration(file: tifffile.TiffFile, page: tifffile.TiffPage) -> dict[str, Any]:
    found: dict[str, tuple[Any, Any]] = {}
    names: tuple[str, ...] = ()
    per_unit = dict(zip("XY", page.resolution, strict=True))
    if file.ome_metadata:
        pixels = ElementTree.fromstring(file.ome_metadata).find(".//{*}Pixels")
        if pixels is not None:
            found = {
                a: (pixels.get(f"PhysicalSize{a}"), pixels.get(f"PhysicalSize{a}Unit", "µm"))
                for a in "ZYX"
            }
            found["T"] = pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s")
            names = tuple(channel.get("Name", "") for channel in pixels.findall("{*}Channel"))
    elif imagej := file.imagej_metadata:
        unit = imagej.get("unit")
        if unit_name(unit):
            found = {
                a: (1 / n, imagej.get(f"{a.lower()}unit", unit)) for a, n in per_unit.items() if n
            }
        found["Z"] = imagej.get("spacing"), imagej.get("zunit", unit)
        found["T"] = imagej.get("finterval"), imagej.get("tunit", "s")
        labels = imagej.get("Labels")
        if isinstance(labels, list) and len(labels) == imagej.get("channels"):
            names = tuple(map(str, labels))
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
    }


class RawArray(ComputedArray):
    """An uncompressed array inside a file, which is mapped only while a box is read."""

    def __init__(self, path: Path, offset: int, shape: tuple[int, ...], dtype: Any) -> None:
        super().__init__(shape, dtype)
        self._path, self._offset = path.resolve(), offset

    def read_box(self, box: Box) -> Array:
        return np.array(np.memmap(self._path, self.dtype, "r", self._offset, self.shape)[box])

    def __setitem__(self, box: Box, values: Array) -> None:
        # Plain writes report a full disk as an error, where a mapped file would kill the process.
        strides = np.cumprod([self.dtype.itemsize, *self.shape[:0:-1]])[::-1]
        corner = self._offset + sum(
            int(part.start * step) for part, step in zip(box, strides, strict=True)
        )
        outer = max(
            (axis for axis in range(self.ndim) if values.shape[axis] < self.shape[axis]), default=0
        )
        values = np.ascontiguousarray(values, self.dtype)
        with self._path.open("r+b") as file:
            for index in np.ndindex(values.shape[:outer]):
                file.seek(corner + int(np.dot(index, strides[:outer])))
                file.write(values[index].data)


def create_tiff(path: Path, image: StoredImage) -> Reordered:
    """Write an OME-TIFF without its pixels, and return where to put them."""
    standard = image.standard_axes(colour_as_channel=False)
    axes = "".join(sorted(standard, key=lambda letter: "YXS".find(letter)))
    order = tuple(standard.index(letter) for letter in axes)
    shape, dtype = (
        tuple(image.data.shape[axis] for axis in order),
        image.data.dtype.newbyteorder("="),
    )
    if dtype.name in ("float16", "int64", "uint64"):
        raise ValueError(
            f"OME-TIFF cannot hold {dtype.name} pixels: write a .zarr, or choose another dtype."
        )
    metadata: dict[str, Any] = {"axes": axes}
    for own, letter in zip(image.axes, standard, strict=True):
        if own in image.spacing and letter in "TZYX":
            key = "TimeIncrement" if letter == "T" else f"PhysicalSize{letter}"
            metadata[key] = image.spacing[own]
            if own in image.units:
                metadata[f"{key}Unit"] = unit_symbol(image.units[own])
    if len(image.channel_names) == (shape[axes.index("C")] if "C" in axes else 1):
        metadata["Channel"] = {"Name": list(image.channel_names)}
    photometric = "rgb" if "S" in axes else "minisblack"
    offset, _ = tifffile.imwrite(  # type: ignore[misc]
        path,
        shape=shape,
        dtype=dtype,
        ome=True,
        photometric=photometric,
        metadata=metadata,
        bigtiff=math.prod(shape) * dtype.itemsize > 2**31,
        returnoffset=True,
    )
    return Reordered(RawArray(path, offset, shape, dtype), order)
