"""The container of a ``.scsb`` file: a ZIP of a JSON header and raw float32 arrays.

docs/formats.md describes it. Nothing in a file is trusted or run.
"""

import json
import math
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from napari_scs.atomic import atomic_path
from napari_scs.core.blocks import Floats

SUFFIX = ".scsb"
_FORMAT, _VERSION = "napari-scs basis", 4
_HEADER_BYTES, _ARRAY_BYTES = 1 << 20, 1 << 28
# What zipfile, json and a header of the wrong shape raise.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    RuntimeError,
    LookupError,
    TypeError,
    ValueError,
)


def write_archive(
    path: str | PathLike[str], header: Mapping[str, Any], arrays: Mapping[str, Floats]
) -> None:
    header = {"format": _FORMAT, "version": _VERSION, **header}
    members = {"basis.json": json.dumps(header, indent=1).encode()}
    members |= {f"{name}.f32": array.astype("<f4").tobytes() for name, array in arrays.items()}
    with atomic_path(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        for name, content in members.items():
            # A bare ZipInfo has a fixed date, so the same basis gives the same bytes.
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)


@contextmanager
def open_archive(path: str | PathLike[str]) -> Iterator["Archive"]:
    """Open a file. Whatever is wrong in it, here or in the block, raises a `ValueError`."""
    with Path(path).open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                yield Archive(archive)
        except _DAMAGE as error:
            reason = f"{error} is missing" if isinstance(error, KeyError) else error
            raise ValueError(f"Cannot read the basis file {path}: {reason}.") from error


def whole_number(values: dict[str, Any], name: str, allowed: range) -> int:
    value = values[name]
    if type(value) is not int or value not in allowed:
        raise ValueError(f"{name} is {value!r}, not from {allowed[0]} to {allowed[-1]}")
    return value


class Archive:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._bytes_left = _ARRAY_BYTES
        self.header = header = json.loads(self._member("basis.json", _HEADER_BYTES))
        if header["format"] != _FORMAT:
            raise ValueError("it is not a napari-scs basis")
        if whole_number(header, "version", range(1, 1 << 31)) > _VERSION:
            raise ValueError(
                f"it has format version {header['version']} and this release reads up to "
                f"{_VERSION}; upgrade napari-scs"
            )

    def has_array(self, name: str) -> bool:
        return f"{name}.f32" in self._archive.namelist()

    def array(self, name: str, shape: tuple[int, ...]) -> Floats:
        size = 4 * math.prod(shape)
        self._bytes_left -= size
        if self._bytes_left < 0:
            raise ValueError(f"its arrays are larger than {_ARRAY_BYTES >> 20} MB")
        content = self._member(f"{name}.f32", size)
        if len(content) != size:
            raise ValueError(f"{name} does not have the shape {shape}")
        array = np.frombuffer(content, "<f4").astype(np.float32).reshape(shape)
        if not (np.abs(array) < 1e15).all():
            raise ValueError(f"{name} has values that are not finite")
        return array

    def _member(self, name: str, limit: int) -> bytes:
        if name not in self._archive.namelist():
            raise KeyError(name)
        entry = self._archive.getinfo(name)
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError(f"{name} has an unknown compression")
        if entry.file_size > limit:
            raise ValueError(f"{name} is larger than {limit} bytes")
        with self._archive.open(entry) as member:
            return member.read(limit + 1)
