"""Choosing the format by a file's name, and writing tile by tile."""

import errno
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from napari_scs.atomic import atomic_path, check_folder
from napari_scs.io.ome_zarr import is_zarr, read_zarr
from napari_scs.io.pictures import check_fits, read_picture, write_picture
from napari_scs.io.stored import StoredImage
from napari_scs.io.tiff import read_tiff
from napari_scs.io.tiff_output import create_tiff
from napari_scs.io.zarr_output import write_zarr
from napari_scs.parallel.progress import Progress, counter
from napari_scs.provenance.model import Provenance
from napari_scs.tiling.lazy import provenance_of
from napari_scs.tiling.sources import current_client
from napari_scs.tiling.storing import store_boxes

PICTURES = (".png", ".jpg", ".jpeg")
SUFFIXES = (".tif", ".tiff", ".btf", ".zarr", *PICTURES)


def read_image(path: str | PathLike[str], *, lazy: bool = False) -> StoredImage:
    """Open a TIFF, OME-Zarr, PNG or JPEG.

    Zarr is read lazily, and so is TIFF if it is over 256 MB or ``lazy`` is true.
    """
    path = Path(path)
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    try:
        if path.is_dir():
            if not is_zarr(path):
                raise ValueError("it is a folder, but not a zarr")
            return read_zarr(path)[0]
        with path.open("rb") as file:
            is_tiff = file.read(2) in (b"II", b"MM")
        return read_tiff(path, lazy=lazy) if is_tiff else read_picture(path)
    except Exception as error:  # each decoder has errors of its own
        raise ValueError(
            f"Cannot read the image {path}: {str(error).rstrip('.') or type(error).__name__}."
        ) from error


def check_output(path: Path, *, overwrite: bool) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise ValueError(
            f"Cannot write {path}: the name should end in one of {', '.join(SUFFIXES)}."
        )
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists already.")
    if path.is_dir() and not (is_zarr(path) and path.suffix.lower() == ".zarr"):
        raise FileExistsError(f"{path} is a folder that holds no zarr, and is not replaced.")
    check_folder(path)


def write_image(
    path: str | PathLike[str],
    image: StoredImage,
    *,
    overwrite: bool = False,
    progress: Progress | None = None,
    record: Mapping[str, Any] | None = None,
) -> None:
    """Write OME-Zarr, OME-TIFF, ImageJ TIFF, PNG or JPEG, by the name's ending.

    Lazy data is computed and written tile by tile; a dask array runs on dask's current scheduler.
    The output takes its name only once it is complete. If a ".zarr" is stopped before that, the
    same call goes on where it stopped; under other settings it needs ``overwrite``, and starts
    again.

    A lazy result of `denoise` or `inpaint` is written with a record of how it was made. For other
    data, ``record`` gives one in plain values.
    """
    path = Path(path).absolute()
    check_output(path, overwrite=overwrite)
    if record is None:
        provenance = provenance_of(image.data)
        record = provenance.record() if isinstance(provenance, Provenance) else {}
    image, suffix = replace(image, record=record), path.suffix.lower()
    try:
        if suffix == ".zarr":
            write_zarr(path, image, afresh=overwrite, progress=progress)
        else:
            _write_file(path, image, progress)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EFBIG):
            raise OSError(error.errno, f"Cannot write {path}: {error.strerror}.") from error
        raise


def _write_file(path: Path, image: StoredImage, progress: Progress | None) -> None:
    suffix = path.suffix.lower()
    with atomic_path(path) as scratch:
        if suffix in PICTURES:
            check_fits(image, suffix)
            pixels = np.empty(image.data.shape, image.data.dtype)
            # A cluster's workers cannot reach this process's memory.
            own = replace(image, data=np.asarray(image.data)) if current_client() else image
            _copy(own, pixels, progress)
            write_picture(scratch, pixels, image, suffix)
        else:
            ome = path.stem.lower().endswith(".ome") or suffix == ".btf"
            _copy(image, create_tiff(scratch, image, ome=ome), progress)


def _copy(image: StoredImage, target: Any, progress: Progress | None) -> None:
    data, boxes = image.in_tiles()
    advance = counter(progress, len(boxes))
    store_boxes(data, boxes, target, lambda _: advance(1))
