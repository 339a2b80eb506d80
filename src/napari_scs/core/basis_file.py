"""The ``.scsb`` format, which docs/formats.md describes. Nothing in a file is trusted or run."""

import json
import math
import zipfile
import zlib
from dataclasses import asdict, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from napari_scs.core.basis import MOST_ATOMS, PATCH_SIZES, Basis, centred, flat
from napari_scs.core.blocks import Floats
from napari_scs.core.cascade import Cascade, PassLayout
from napari_scs.core.files import atomic_path
from napari_scs.core.statistics import MOMENTS, SUMMARY_LENGTH

SUFFIX = ".scsb"
_FORMAT, _VERSION = "napari-scs basis", 1
_METHODS = ("context", "ica", "ksvd", "pca", "dct", "wavelet")
_STATISTICS = ("statistics", "normalised_statistics")
_HEADER_BYTES, _ARRAY_BYTES, _MOST_PASSES = 1 << 20, 1 << 28, 64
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


def write_basis(basis: Basis, path: str | PathLike[str]) -> None:
    arrays = {"atoms": basis.atoms, "filters": basis.filters}
    arrays |= {name: array for name in _STATISTICS if (array := getattr(basis, name)) is not None}
    header = {
        "format": _FORMAT,
        "version": _VERSION,
        "name": basis.name,
        "method": basis.method,
        "patch_size": basis.patch_size,
        "n_atoms": basis.n_atoms,
        "info": dict(basis.info),
    }
    if cascade := basis.cascade:
        header["passes"] = [asdict(layout) for layout in cascade.layouts]
        header["guided_by_depth"] = cascade.guided_by_depth
        header["fills_holes"] = cascade.fills_holes
        for index, weights in enumerate(cascade.weights):
            arrays |= {f"passes/{index}/{name}": array for name, array in weights.items()}
    members = {"basis.json": json.dumps(header, indent=1).encode()}
    members |= {f"{name}.f32": array.astype("<f4").tobytes() for name, array in arrays.items()}
    with atomic_path(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        for name, content in members.items():
            # A bare ZipInfo has a fixed date, so the same basis gives the same bytes.
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)


def read_basis(path: str | PathLike[str]) -> Basis:
    with Path(path).open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                return replace(_Reader(archive).basis(), file=Path(path).resolve())
        except _DAMAGE as error:
            reason = f"{error} is missing" if isinstance(error, KeyError) else error
            raise ValueError(f"Cannot read the basis file {path}: {reason}.") from error


def _whole_number(values: dict[str, Any], name: str, allowed: range) -> int:
    value = values[name]
    if type(value) is not int or value not in allowed:
        raise ValueError(f"{name} is {value!r}, not from {allowed[0]} to {allowed[-1]}")
    return value


class _Reader:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._bytes_left = _ARRAY_BYTES

    def basis(self) -> Basis:
        header = json.loads(self._member("basis.json", _HEADER_BYTES))
        if header["format"] != _FORMAT:
            raise ValueError("it is not a napari-scs basis")
        if _whole_number(header, "version", range(1, 1 << 31)) > _VERSION:
            raise ValueError(
                f"it has format version {header['version']} and this release reads up to "
                f"{_VERSION}; upgrade napari-scs"
            )
        name, method, info = header["name"], header["method"], header["info"]
        if not isinstance(name, str) or not isinstance(info, dict) or method not in _METHODS:
            raise ValueError("its name, method or info is not valid")
        size = _whole_number(header, "patch_size", PATCH_SIZES)
        count = _whole_number(header, "n_atoms", range(1, MOST_ATOMS + 1))
        atoms, filters = (self._array(part, (count, size, size)) for part in ("atoms", "filters"))
        plain, normalised = (self._statistics(part, count) for part in _STATISTICS)
        cascade = self._cascade(header) if method == "context" else None
        return Basis(name, method, atoms, filters, plain, normalised, cascade, info)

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

    def _array(self, name: str, shape: tuple[int, ...]) -> Floats:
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

    def _statistics(self, name: str, count: int) -> Floats | None:
        if f"{name}.f32" not in self._archive.namelist():
            return None
        rows = self._array(name, (count, SUMMARY_LENGTH))
        if (rows[:, [MOMENTS.index("deviation"), MOMENTS.index("mean_absolute")]] <= 0).any():
            raise ValueError(f"{name} has a component without spread")
        return rows

    def _cascade(self, header: dict[str, Any]) -> Cascade:
        if not 1 <= len(header["passes"]) <= _MOST_PASSES:
            raise ValueError(f"it does not have 1 to {_MOST_PASSES} passes")
        layouts = tuple(_layout(entry) for entry in header["passes"])
        levels = [layout.level for layout in layouts]
        if levels[-1] or not np.isin(np.diff(levels), (0, -1)).all():
            raise ValueError("its passes do not step from coarse to fine")
        handed_on = [0, *(layout.hidden for layout in layouts)]
        if any(
            each.carried not in (0, units) for each, units in zip(layouts, handed_on, strict=False)
        ):
            raise ValueError("a pass does not fit the one before it")
        weights = tuple(
            {
                name: self._array(f"passes/{index}/{name}", shape)
                for name, shape in layout.weight_shapes().items()
            }
            for index, layout in enumerate(layouts)
        )
        if not all(centred(flat(each["filters"])).any(axis=1).all() for each in weights):
            raise ValueError("a filter is blank")
        return Cascade(
            layouts,
            weights,
            *(bool(header.get(flag)) for flag in ("guided_by_depth", "fills_holes")),
        )


def _layout(entry: dict[str, Any]) -> PassLayout:
    size = _whole_number(entry, "size", PATCH_SIZES)
    shift = dict(zip(("shift in y", "shift in x"), entry["shift"], strict=True))
    down, right = (_whole_number(shift, name, range(PATCH_SIZES.stop)) for name in shift)
    return PassLayout(
        level=_whole_number(entry, "level", range(4)),
        size=size,
        stride=_whole_number(entry, "stride", range(1, size + 1)),
        atoms=_whole_number(entry, "atoms", range(1, MOST_ATOMS + 1)),
        hidden=_whole_number(entry, "hidden", range(1, 1025)),
        carried=_whole_number(entry, "carried", range(1025)),
        shift=(down, right),
        per_plane=bool(entry["per_plane"]),
    )
