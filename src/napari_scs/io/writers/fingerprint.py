"""What an array is made from, so that a run that goes on after a stop notices another input.

Files are told by their size and time, and arrays in memory by their values. Nothing is computed.
"""

import hashlib
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from napari_scs.io.stamps import Stamp
from napari_scs.io.url_store import UrlStore
from napari_scs.provenance.digest import digest
from napari_scs.provenance.model import Provenance
from napari_scs.tiling.cache import ArrayCache
from napari_scs.tiling.sources import is_dask


def fingerprint(data: Any) -> str:
    # The names and the order of a dask array's layers are not the same from run to run.
    groups = sorted([*filter(None, map(_mark, group))] for group in _by_layer(data))
    # A file is met once or often, depending on the scheduler.
    return digest(sorted({digest(list(dict.fromkeys(group))) for group in groups if group}))


def files_behind(data: Any) -> set[Path]:
    """Return the files and the folders of zarr arrays that reading an array opens."""
    found = [source for group in _by_layer(data) for source in group]
    folders = (_folder(source) for source in found if isinstance(source, zarr.Array))
    return {source.path for source in found if isinstance(source, Stamp)} | {*filter(None, folders)}


def _by_layer(data: Any) -> list[list[Any]]:
    """Return the sources of an array, with those of each layer of a dask graph apart."""
    groups: list[list[Any]] = []
    seen: dict[int, Any] = {}

    def sources(value: Any, *, with_values: bool) -> Iterator[Any]:
        if id(value) in seen or isinstance(value, int | float | slice | Provenance | ArrayCache):
            return
        # A graph may have millions of tasks, and each is met once anyway.
        if not (isinstance(value, tuple) or _is_dasks(value)):
            seen[id(value)] = value
        if isinstance(value, np.memmap) and value.mode != "c":
            yield value.filename
        elif isinstance(value, np.ndarray):
            if with_values and value.ndim > 1 and value.size:
                yield value
        elif isinstance(value, Stamp | zarr.Array | str | Path):
            yield value
        elif is_dask(value):
            for layer in value.dask.layers.values():
                groups.append(list(sources(layer, with_values=with_values)))
        else:
            # An operation's arrays are estimates, whose last digits differ between machines.
            with_values = with_values and not hasattr(value, "halo")
            for part in _parts(value):
                yield from sources(part, with_values=with_values)

    groups.append(list(sources(data, with_values=True)))
    return groups


def _is_dasks(value: Any) -> bool:
    return type(value).__module__.startswith("dask.")


def _parts(value: Any) -> Iterable[Any]:
    if isinstance(value, list | tuple):
        return value
    if _is_dasks(value) or hasattr(value, "cull"):
        # Imported late: the command should not wait for dask.
        from napari_scs.tiling.graphs import arguments_of

        return arguments_of(value)
    if isinstance(value, Mapping):
        return value.values()
    if isinstance(value, partial):
        return value.func, value.args, value.keywords
    if type(value).__module__.startswith("napari_scs."):
        return getattr(value, "__dict__", {}).values()
    # An HDF5 dataset knows its file.
    file = getattr(value, "file", None) if hasattr(value, "shape") else None
    return [] if file is None else [getattr(file, "filename", None)]


def _mark(source: Any) -> str | None:
    if isinstance(source, np.ndarray):
        return digest(source)
    if isinstance(source, zarr.Array):
        if folder := _folder(source):
            return str(_listing(folder))
        if isinstance(source.store, UrlStore):
            return source.store.url.joined(source.path)
        source = getattr(source.store, "path", None)
    # Text may name a file, as the argument of a delayed read does.
    with suppress(OSError, ValueError, TypeError):
        if isinstance(source, Stamp) or Path(source).is_file():
            stamp = source if isinstance(source, Stamp) else Stamp.of(Path(source))
            return f"{stamp.size} {stamp.modified} {stamp.glimpse}"
    return None


def _folder(array: Any) -> Path | None:
    store = array.store
    if isinstance(store, zarr.storage.LocalStore):
        return store.root / array.path
    # As dask's from_zarr opens a folder.
    is_local = isinstance(store, zarr.storage.FsspecStore) and "local" in store.fs.protocol
    return Path(store.path, array.path) if is_local else None


def _listing(folder: Path, prefix: str = "") -> int:
    """Add up a hash of each file: there may be millions, too many to hold and sort."""
    total = 0
    with os.scandir(folder) as entries:
        for entry in entries:
            if entry.is_dir(follow_symlinks=False):
                total += _listing(Path(entry), f"{prefix}{entry.name}/")
            elif entry.name[0] != ".":
                status = entry.stat()
                line = f"{prefix}{entry.name} {status.st_size} {status.st_mtime_ns}"
                total += int.from_bytes(hashlib.sha256(os.fsencode(line)).digest())
    return total
