"""Choosing the format by a file's name, and writing so that nothing partial looks complete."""

import errno
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from napari_scs.atomic import atomic_path, check_folder
from napari_scs.io.readers.formats import is_zarr
from napari_scs.io.stored import StoredImage, is_photo, separated
from napari_scs.io.writers.arrays import MRC, write_mrc, write_npy
from napari_scs.io.writers.ome_zarr import write_zarr
from napari_scs.io.writers.pictures import PICTURES, write_picture
from napari_scs.io.writers.tiff import write_tiff
from napari_scs.parallel.progress import Progress
from napari_scs.provenance.model import Provenance
from napari_scs.tiling.lazy import provenance_of
from napari_scs.tiling.views import rounded

SUFFIXES = (".tif", ".tiff", ".btf", ".zarr", *PICTURES, ".npy", *MRC)


def write_image(
    path: str | PathLike[str],
    image: StoredImage,
    *,
    overwrite: bool = False,
    progress: Progress | None = None,
    record: Mapping[str, Any] | None = None,
    dtype: DTypeLike | None = None,
) -> None:
    """Write OME-Zarr, OME-TIFF, ImageJ TIFF, PNG, JPEG, NPY or MRC, by the name's ending.

    Lazy data is computed and written tile by tile; a dask array runs on dask's current scheduler.
    The output takes its name only once it is complete. If a ".zarr" is stopped before that, the
    same call goes on where it stopped, and with ``overwrite`` it starts again.

    A lazy result of `denoise` or `inpaint` is written with a record of how it was made. For other
    data, ``record`` gives one in plain values. ``dtype`` rounds and clips the pixels to another
    type: few programs open colour that is not uint8 or uint16.
    """
    write_recorded(Path(path), [_recorded(image, record, dtype)], overwrite, progress)


def write_images(
    path: str | PathLike[str],
    images: Iterable[StoredImage],
    *,
    overwrite: bool = False,
    progress: Progress | None = None,
    dtype: DTypeLike | None = None,
) -> None:
    """Write several images to one file, as `write_image` writes one.

    They become the series of an OME-TIFF, or a collection in OME-Zarr. The fields of a plate or a
    well keep their places in OME-Zarr.
    """
    recorded = [_recorded(image, None, dtype) for image in images]
    if not recorded:
        raise ValueError(f"Cannot write {path}: there are no images to write.")
    write_recorded(Path(path), recorded, overwrite, progress)


def _recorded(
    image: StoredImage, record: Mapping[str, Any] | None, dtype: DTypeLike | None
) -> StoredImage:
    if record is None:
        provenance = provenance_of(image.data)
        record = provenance.record() if isinstance(provenance, Provenance) else {}
    return replace(
        image, data=image.data if dtype is None else rounded(image.data, dtype), record=record
    )


def keeps_its_type(image: StoredImage, dtype: DTypeLike, path: Path) -> bool:
    """Tell whether a result goes out in its input's type, unless another is asked for."""
    is_held = np.dtype(dtype).kind in "iu" and np.dtype(dtype).itemsize <= 4
    return path.suffix.lower() in PICTURES or (is_photo(image) and is_held)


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


def write_recorded(
    path: Path, images: Sequence[StoredImage], overwrite: bool, progress: Progress | None
) -> None:
    """Write images with the records that they have."""
    path = path.absolute()
    check_output(path, overwrite=overwrite)
    try:
        if path.suffix.lower() == ".zarr":
            write_zarr(path, images, progress, afresh=overwrite)
        else:
            _write_file(path, images, progress)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EFBIG):
            raise OSError(error.errno, f"Cannot write {path}: {error.strerror}.") from error
        raise


def _write_file(path: Path, images: Sequence[StoredImage], progress: Progress | None) -> None:
    suffix = path.suffix.lower()
    with atomic_path(path) as scratch:
        if suffix in PICTURES:
            write_picture(scratch, images, suffix, progress)
        elif suffix == ".npy":
            write_npy(scratch, images, progress)
        elif suffix in MRC:
            write_mrc(scratch, [own for image in images for own in separated(image)], progress)
        else:
            ome = path.stem.lower().endswith(".ome") or suffix == ".btf"
            write_tiff(scratch, images, progress, ome=ome)
        # Otherwise a power cut can leave the name on a file with holes in it.
        with scratch.open("r+b") as file:
            os.fsync(file.fileno())
