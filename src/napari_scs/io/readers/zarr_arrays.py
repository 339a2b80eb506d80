"""Opening zarr stores, and arrays that have no OME metadata."""

import math
import zipfile
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import zarr

from napari_scs.core.blocks import Array, working_dtype
from napari_scs.io.readers.contents import distinct, laid_out, number, plain_axes
from napari_scs.io.readers.folder_store import FolderStore
from napari_scs.io.readers.formats import ZARR_MARKS, is_zarr, real_path
from napari_scs.io.stored import StoredImage
from napari_scs.io.url_store import UrlStore
from napari_scs.io.urls import Url
from napari_scs.tiling.axis_names import UNNAMED, letters_of, names_of
from napari_scs.tiling.views import Converted

# A few bytes of JSON can declare any size. Beyond these, memory runs out before any work is done.
MOST_CHUNK_BYTES, MOST_PIXELS, MOST_CHUNKS, MOST_PLANES = 2**31, 2**43, 2**28, 2**24
# A shorter last axis is taken for colours or channels.
_NARROWEST_PLANE = 5


def open_node(path: Path | Url) -> Any:
    if isinstance(path, Url):
        try:
            return zarr.open(UrlStore(path), mode="r")
        except FileNotFoundError:
            raise ValueError(
                "there is no zarr at that address, or it is not public. Other formats are not "
                "read by address: download them first"
            ) from None
    path = real_path(path)
    if path.is_dir():
        if not is_zarr(path):
            raise ValueError("it is a folder, but not a zarr: it has no zarr.json or .zgroup")
        return zarr.open(FolderStore(path, read_only=True), mode="r")
    try:
        with zipfile.ZipFile(path) as archive:
            marks = [p for p in map(PurePosixPath, archive.namelist()) if p.name in ZARR_MARKS]
    except zipfile.BadZipFile:
        raise ValueError("it is cut short, or is no zip archive") from None
    if not marks:
        raise ValueError("it is a zip archive with no zarr in it: unpack it")
    # Zipping the folder, and not its contents, puts all one level down.
    root = min(marks, key=lambda mark: len(mark.parts)).parent
    return zarr.open(zarr.storage.ZipStore(path, mode="r"), path="/".join(root.parts), mode="r")


def checked(array: Any) -> Any:
    shape, chunks = array.shape, array.chunks
    if 0 in chunks:
        raise ValueError(f"it declares chunks of the shape {chunks}, which hold nothing")
    count = math.prod(-(-length // side) for length, side in zip(shape, chunks, strict=True))
    for amount, most, what in (
        (math.prod(chunks) * array.dtype.itemsize, MOST_CHUNK_BYTES, "bytes in a chunk"),
        (math.prod(shape), MOST_PIXELS, "pixels"),
        (count, MOST_CHUNKS, "chunks"),
        (math.prod(shape[: -2 - (shape[-1:] < (_NARROWEST_PLANE,))]), MOST_PLANES, "planes"),
        (math.prod(array.shards or chunks) // math.prod(chunks), MOST_PLANES, "chunks in a shard"),
    ):
        if amount > most:
            raise ValueError(
                f"it declares the shape {shape} in chunks of {chunks}, which is {amount:,} {what}. "
                f"The limit is {most:,}"
            )
    return _StoredArray(zarr.AsyncArray(array.metadata, array.store_path))


class _StoredArray(zarr.Array):  # type: ignore[type-arg]
    """Names itself when a chunk is damaged. A codec's error says only where it stumbled."""

    def __getitem__(self, selection: Any) -> Any:
        try:
            return super().__getitem__(selection)
        except (OSError, MemoryError, IndexError):
            raise
        except Exception as error:  # each codec has errors of its own
            raise ValueError(f"Cannot read the pixels of {self.store_path}: {error}") from error


def plain_image(array: Any, group: Any = None) -> StoredImage:
    """Describe an array by the names of its axes, and by xarray's coordinates beside it."""
    data, names = checked(array), names_of(array) or ()
    letters = letters_of(names, array.shape) if names else ""
    axes = distinct(letters) if letters.strip(UNNAMED) else plain_axes(array.shape)
    steps, origin, labels = {}, {}, tuple[str, ...]()
    for name, letter, length in zip(names, axes, array.shape, strict=False):
        along = group.get(str(name)) if group is not None else None
        if not isinstance(along, zarr.Array) or along.shape != (length,):
            continue
        values = np.asarray(checked(along)[:])
        if letter == "C" and values.dtype.kind in "OUT":
            labels = tuple(map(str, values))
        elif letter in "TZYX" and values.dtype.kind in "iuf" and length > 1:
            step = (float(values[-1]) - float(values[0])) / (length - 1)
            if np.allclose(np.diff(values.astype(float)), step, rtol=1e-3, atol=0):
                unit = str(along.attrs.get("units", "")).split(" since ")[0]
                steps[letter], origin[letter] = (step, unit), float(values[0])
    scale, offset = (number(array.attrs.get(key)) for key in ("scale_factor", "add_offset"))
    if scale or offset:
        # In format 2, xarray keeps the value for "missing" as the array's own fill value.
        fill = array.fill_value if array.metadata.zarr_format == 2 and names else None
        fill = None if getattr(array.metadata, "fill_value", None) is None else fill
        missing = number(array.attrs.get("_FillValue", fill))
        data = Converted(data, partial(_unpacked, scale or 1.0, offset or 0.0, missing))
    name = "" if group is None else array.basename
    return laid_out(data, axes, steps, origin=origin, channel_names=labels, name=name)


def _unpacked(scale: float, offset: float, missing: float | None, values: Array) -> Array:
    result = np.where(values == missing, np.nan, values * np.float64(scale) + offset)
    return result.astype(working_dtype(values.dtype))
