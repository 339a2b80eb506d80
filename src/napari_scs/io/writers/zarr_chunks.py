"""The chunks of an output's arrays, each a file that can be checked."""

import os
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numcodecs import Zstd
from zarr.codecs import ZstdCodec

from napari_scs.io.folder_store import FolderStore
from napari_scs.io.stored import CHUNK
from napari_scs.tiling.axes import Box

# A chunk of zeros is written too, so that one that is missing has been lost.
_CONFIG: Any = {"write_empty_chunks": True}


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
    level = zarr.open_array(folder, mode="r+")
    store = zarr.storage.StorePath(FolderStore(folder))
    return zarr.Array(zarr.AsyncArray(level.metadata, store, config=_CONFIG))


def _files(level: Any, box: Box) -> Iterator[Path]:
    pairs = zip(box, level.chunks, strict=True)
    for index in product(*(range(p.start // side, -(-p.stop // side)) for p, side in pairs)):
        yield level.store.root.joinpath("c", *map(str, index))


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
