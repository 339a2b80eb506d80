"""The chunks of an output's arrays, each a file that can be checked."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numcodecs import Zstd
from zarr.codecs import ZstdCodec

from napari_scs.atomic import atomic_path, start_flush
from napari_scs.io.readers.folder_store import FolderStore, check_present
from napari_scs.io.stored import CHUNK
from napari_scs.tiling.axes import Box, within
from napari_scs.tiling.job import tiles_touching


def plane_shape(shape: tuple[int, ...], side: int) -> tuple[int, ...]:
    return (*[1] * (len(shape) - 2), min(shape[-2], side), min(shape[-1], side))


def create_level(folder: Path, shape: tuple[int, ...], dtype: Any, names: list[str]) -> None:
    # As the root of a store of its own: below a group, zarr needs hard links, which exFAT lacks.
    zarr.create_array(
        folder,
        shape=shape,
        dtype=dtype.newbyteorder("="),
        chunks=plane_shape(shape, CHUNK),
        compressors=ZstdCodec(checksum=True),
        dimension_names=names,
        zarr_format=3,
    )


def open_level(folder: Path) -> Any:
    store = zarr.storage.StorePath(FolderStore(folder))
    return _Level(zarr.AsyncArray(zarr.open_array(folder, mode="r").metadata, store))


class _Level(zarr.Array):  # type: ignore[type-arg]
    """Writes whole chunks itself. zarr's own way takes twice as long, mostly holding the GIL."""

    def __setitem__(self, box: Any, values: Any) -> None:
        check_present(_root(self))
        for path, part in _chunks(self, box):
            pixels = values[within(part, box)]
            # A chunk of zeros is written too, so that one that is missing has been lost.
            if pixels.shape != self.chunks:
                pixels = np.pad(pixels, [(0, n) for n in np.subtract(self.chunks, pixels.shape)])
            stored = np.ascontiguousarray(pixels, self.dtype.newbyteorder("<"))
            path.parent.mkdir(parents=True, exist_ok=True)
            with atomic_path(path) as scratch, scratch.open("wb") as file:
                file.write(Zstd(checksum=True).encode(stored))
                start_flush(file)


def _root(level: Any) -> Path:
    return level.store.root


def _chunks(level: Any, box: Box) -> Iterator[tuple[Path, Box]]:
    for part in tiles_touching(box, level.chunks, level.shape):
        index = (span.start // side for span, side in zip(part, level.chunks, strict=True))
        yield _root(level).joinpath("c", *map(str, index)), part


def _files(level: Any, box: Box) -> Iterator[Path]:
    return (path for path, _ in _chunks(level, box))


def is_whole(level: Any, box: Box) -> bool:
    """Tell whether every chunk of a box is there, and has its checksum."""
    size = np.prod(level.chunks) * level.dtype.itemsize
    try:
        return all(len(Zstd().decode(path.read_bytes())) == size for path in _files(level, box))
    except (FileNotFoundError, RuntimeError, ValueError):
        return False


def settle(level: Any, box: Box) -> None:
    """See that the chunks of a box are on the disk, and not only in its cache."""
    check_written(level, box)
    for path in _files(level, box):
        with path.open("r+b") as file:
            os.fsync(file.fileno())


def check_written(level: Any, box: Box) -> None:
    for path in _files(level, box):
        if not path.is_file():
            raise OSError(
                f"{path} was written, and is gone, or is on a disk that only a worker has. Repeat "
                "the run to mend it."
            )
