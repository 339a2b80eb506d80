"""What an array is made from, so that a run that goes on after a stop notices another input.

Files are told by their size and time, and arrays in memory by their values. Nothing is computed.
"""

import gc
import hashlib
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from dask.task_spec import Task, TaskRef

from napari_scs.io.stamps import Stamp
from napari_scs.provenance.digest import digest
from napari_scs.provenance.model import Provenance
from napari_scs.tiling.sources import is_dask

_LOOKED_INTO = ("dask.", "napari_scs.")


def fingerprint(data: Any) -> str:
    found = _sources(data, {}, with_values=True)
    # A file is met once or often, depending on the scheduler.
    return digest(list(dict.fromkeys(found)))


def _sources(value: Any, seen: dict[int, Any], *, with_values: bool) -> Iterator[str]:
    if id(value) in seen or isinstance(value, int | float | slice | Provenance):
        return
    # A large image has millions of tasks, and each is met once anyway.
    if not isinstance(value, tuple | Task | TaskRef):
        seen[id(value)] = value
    if isinstance(value, np.memmap) and value.mode != "c":
        yield from _sources(value.filename, seen, with_values=False)
    elif isinstance(value, np.ndarray):
        if with_values and value.ndim > 1 and value.size:
            yield digest(value)
    elif isinstance(value, Stamp):
        yield f"{value.size} {value.modified} {value.glimpse}"
    elif isinstance(value, zarr.Array):
        store = value.store
        if isinstance(store, zarr.storage.LocalStore):
            yield _listing(store.root / value.path)
        yield from _sources(getattr(store, "path", None), seen, with_values=False)
    elif isinstance(value, str | Path):
        # Such as the argument of a delayed read.
        with suppress(OSError, ValueError):
            if Path(value).is_file():
                yield from _sources(Stamp.of(Path(value)), seen, with_values=False)
    elif is_dask(value):
        # The layers' names and order are not the same from run to run.
        layers = value.dask.layers.values()
        for own in sorted(list(_sources(layer, {}, with_values=with_values)) for layer in layers):
            yield from own
    else:
        # An operation's own arrays are estimates, whose last digits differ between machines.
        is_operation = type(value).__module__.startswith("napari_scs.") and hasattr(value, "halo")
        with_values = with_values and not is_operation
        for part in _parts(value):
            yield from _sources(part, seen, with_values=with_values)


def _parts(value: Any) -> list[Any]:
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, dict):
        return list(value.values())
    if isinstance(value, partial) or type(value).__module__.startswith(_LOOKED_INTO):
        return gc.get_referents(value)
    # An HDF5 dataset knows its file.
    file = getattr(value, "file", None) if hasattr(value, "shape") else None
    return [] if file is None else [getattr(file, "filename", None)]


def _listing(folder: Path) -> str:
    hashed = hashlib.sha256()
    for parent, folders, names in os.walk(folder):
        folders.sort()
        for path in (Path(parent, name) for name in sorted(names) if name[0] != "."):
            status = path.stat()
            entry = path.relative_to(folder).parts, status.st_size, status.st_mtime_ns
            hashed.update(ascii(entry).encode())
    return hashed.hexdigest()
