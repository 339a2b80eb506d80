"""Choosing the format by a file's name, and writing tile by tile."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from napari_scs.core.files import atomic_path
from napari_scs.core.progress import Progress
from napari_scs.core.threads import parallel_map
from napari_scs.io.ome_zarr import ZarrOutput, read_zarr
from napari_scs.io.pictures import check_fits, read_picture, write_picture
from napari_scs.io.stored import StoredImage
from napari_scs.io.tiff import create_tiff, read_tiff
from napari_scs.tiling.axes import Box, full_box
from napari_scs.tiling.job import TILE, JobResult, tiles
from napari_scs.tiling.sources import is_dask, read

PICTURES = (".png", ".jpg", ".jpeg")
SUFFIXES = (".tif", ".tiff", ".btf", ".zarr", *PICTURES)
# The share of the time that the pixels take, when a pyramid follows.
_PIXEL_SHARE = 0.9


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def read_image(path: str | PathLike[str]) -> StoredImage:
    """Open a TIFF, OME-Zarr, PNG or JPEG. Zarr, and TIFF over 256 MB, are read lazily."""
    path = Path(path)
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    try:
        if path.is_dir():
            if not is_zarr(path):
                raise ValueError("it is a folder, but not a zarr")
            return read_zarr(path)
        with path.open("rb") as file:
            is_tiff = file.read(2) in (b"II", b"MM")
        return read_tiff(path) if is_tiff else read_picture(path)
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


def write_image(
    path: str | PathLike[str],
    image: StoredImage,
    *,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> None:
    """Write OME-TIFF, OME-Zarr, PNG or JPEG, by the name's ending.

    Lazy data is computed and written tile by tile; a dask array runs on dask's current scheduler.
    The output takes its name only once it is complete.
    """
    path = Path(path)
    check_output(path, overwrite=overwrite)
    suffix = path.suffix.lower()
    with atomic_path(path.absolute()) as scratch:
        if suffix in PICTURES:
            check_fits(image, suffix)
            pixels = np.empty(image.data.shape, image.data.dtype)
            _copy(
                image,
                np.asarray(image.data) if is_dask(image.data) else image.data,
                pixels,
                progress,
            )
            write_picture(scratch, pixels, suffix)
        elif suffix == ".zarr":
            output = ZarrOutput(scratch, image)
            _copy(image, image.data, output.finest, _between(progress, 0, _PIXEL_SHARE))
            output.build_pyramid(_between(progress, _PIXEL_SHARE, 1))
            if progress is not None:
                progress(1000, 1000)
        else:
            _copy(image, image.data, create_tiff(scratch, image), progress)


def _between(progress: Progress | None, start: float, end: float) -> Progress | None:
    if progress is None:
        return None
    return lambda done, total: progress(int(1000 * (start + (end - start) * done / total)), 1000)


def _copy(image: StoredImage, data: Any, target: Any, progress: Progress | None) -> None:
    sizes = {"Y": TILE, "X": TILE, "S": 4}
    shape = (
        data.job.tile_shape()
        if isinstance(data, JobResult)
        else [sizes.get(a, 1) for a in image.axes]
    )
    if is_dask(data):
        from napari_scs.tiling.storing import store_lazy

        # Two tasks must never write to one zarr chunk, whose sides are 512.
        edges = [np.cumsum(data.chunks[image.axes.index(axis)][:-1]) for axis in "YX"]
        store_lazy(
            data.rechunk(tuple(shape)) if any((e % 512).any() for e in edges) else data,
            target,
            progress,
        )
        return

    def copy(box: Box) -> None:
        target[box] = read(data, box)

    parallel_map(copy, tiles(full_box(data.shape), shape), progress)
