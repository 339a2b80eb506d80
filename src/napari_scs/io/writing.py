"""Choosing the format by a file's name, and writing so that nothing partial looks complete.

What needs zarr is imported late: other formats should not wait for it.
"""

import errno
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from napari_scs.atomic import atomic_path, check_folder, move_into_place, scratch_folder
from napari_scs.io.filled import filled_path, with_masks
from napari_scs.io.readers.formats import is_zarr
from napari_scs.io.stored import StoredImage, is_photo, separated
from napari_scs.io.urls import local_path
from napari_scs.io.writers.arrays import MRC, write_mrc, write_npy
from napari_scs.io.writers.pictures import PICTURES, write_picture
from napari_scs.io.writers.tiff import write_tiff
from napari_scs.notes import collected_notes, warn
from napari_scs.parallel.progress import Progress, waiting
from napari_scs.provenance.history import has_filled_pixels, with_earlier
from napari_scs.provenance.model import Provenance
from napari_scs.tiling.sources import current_client, is_dask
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
    imagej: bool = False,
) -> None:
    """Write OME-Zarr, OME-TIFF, ImageJ TIFF, PNG, JPEG, NPY or MRC, by the name's ending.

    Lazy data is computed and written tile by tile; a dask array runs on dask's current scheduler.
    The output takes its name only once it is complete. If a ".zarr" is stopped before that, the
    same call goes on where it stopped, and with ``overwrite`` it starts again.

    A lazy result of `denoise` or `inpaint` is written with a record of how it was made. For other
    data, ``record`` gives one in plain values. The record that the image had is kept as
    ``earlier``, and its ``filled`` pixels are saved as a mask beside it.

    ``dtype`` rounds and clips the pixels to another type: few programs open colour that is not
    uint8 or uint16. ``imagej`` puts the axes of a ".tif" in the order TZCYX, which ImageJ needs to
    open it as a hyperstack.
    """
    recorded = [_recorded(image, record, dtype)]
    write_recorded(local_path(path), recorded, overwrite, progress, imagej=imagej)


def write_images(
    path: str | PathLike[str],
    images: Iterable[StoredImage],
    *,
    overwrite: bool = False,
    progress: Progress | None = None,
    dtype: DTypeLike | None = None,
    imagej: bool = False,
) -> None:
    """Write several images to one file, as `write_image` writes one.

    They become the series of an OME-TIFF, or a collection in OME-Zarr. The fields of a plate or a
    well keep their places in OME-Zarr.
    """
    recorded = [_recorded(image, None, dtype) for image in images]
    if not recorded:
        raise ValueError(f"Cannot write {path}: there are no images to write.")
    write_recorded(local_path(path), recorded, overwrite, progress, imagej=imagej)


def _recorded(
    image: StoredImage, record: Mapping[str, Any] | None, dtype: DTypeLike | None
) -> StoredImage:
    if record is None:
        # Imported late: the command should not wait for dask.
        from napari_scs.tiling.lazy import provenance_of

        provenance = provenance_of(image.data)
        record = provenance.record() if isinstance(provenance, Provenance) else {}
    data = image.data if dtype is None else rounded(image.data, dtype)
    return replace(image, data=data, record=with_earlier(record, image.record))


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
    path: Path,
    images: Sequence[StoredImage],
    overwrite: bool,
    progress: Progress | None,
    *,
    imagej: bool = False,
) -> None:
    """Write images with the records that they have, and the mask of their filled pixels."""
    path, suffix = path.absolute(), path.suffix.lower()
    check_output(path, overwrite=overwrite)
    _warn_of_losses(path, images)
    is_lazy = any(is_dask(image.data) for image in images)
    if (client := current_client()) is not None and (is_lazy or suffix == ".zarr"):
        from napari_scs.io.writers.sharing import check_shared

        # A picture is put together here.
        check_shared(client, images, None if suffix in PICTURES else path)
    images = [
        replace(image, record={key: v for key, v in image.record.items() if key != "filled"})
        for image in images
    ]
    if all(image.filled is None for image in images):
        _write(path, images, progress, afresh=overwrite, imagej=imagej)
        return
    check_output(mask_path := filled_path(path), overwrite=overwrite)
    if suffix == ".zarr":
        from napari_scs.io.writers.zarr_metadata import not_held

        # A mask has no colours, and would be held whole where its image is not.
        images = [part for image in images for part in separated(image, not_held(image.axes))]
    images, masks = with_masks(images, path)
    # The mask is made first and named last, so that a stop leaves no image without its own.
    with scratch_folder(mask_path) as folder:
        with collected_notes():
            _write(folder / mask_path.name, masks, waiting(progress), afresh=True, imagej=imagej)
        _write(path, images, progress, afresh=overwrite, imagej=imagej)
        move_into_place(folder / mask_path.name, mask_path)


def _warn_of_losses(path: Path, images: Sequence[StoredImage]) -> None:
    suffix = path.suffix.lower()
    if suffix in (".npy", *MRC) and any(has_filled_pixels(image.record) for image in images):
        warn(UserWarning(f"A {suffix} file has no room for the record that pixels were filled in."))
    cells = [image.cell for image in images if image.cell and suffix not in MRC]
    if any(angle not in (0, 90) for cell in cells for angle in cell.angles):
        warn(UserWarning(f"The map's cell is oblique, which a {suffix} cannot say: write an .mrc."))


def _write(
    path: Path,
    images: Sequence[StoredImage],
    progress: Progress | None,
    *,
    afresh: bool,
    imagej: bool,
) -> None:
    try:
        if path.suffix.lower() == ".zarr":
            from napari_scs.io.writers.ome_zarr import write_zarr

            write_zarr(path, images, progress, afresh=afresh)
        else:
            _write_file(path, images, progress, imagej=imagej)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EFBIG):
            raise OSError(error.errno, f"Cannot write {path}: {error.strerror}.") from error
        raise


def _write_file(
    path: Path, images: Sequence[StoredImage], progress: Progress | None, *, imagej: bool
) -> None:
    suffix = path.suffix.lower()
    with atomic_path(path) as scratch:
        if suffix in PICTURES:
            write_picture(scratch, images, suffix, progress)
        elif suffix == ".npy":
            write_npy(scratch, images, progress)
        elif suffix in MRC:
            write_mrc(scratch, [part for image in images for part in separated(image)], progress)
        else:
            ome = path.stem.lower().endswith(".ome") or suffix == ".btf"
            write_tiff(scratch, images, progress, ome=ome, imagej_order=imagej)
        # Otherwise a power cut can leave the name on a file with holes in it.
        with scratch.open("r+b") as file:
            os.fsync(file.fileno())
