"""Reading boxes from arrays of any kind, and arrays that are computed box by box."""

import math
import sys
import weakref
from abc import ABC, abstractmethod
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, product
from typing import Any, Protocol

import numpy as np

from napari_scs.core.blocks import Array
from napari_scs.tiling.axes import Box, box_shape, overlap, within

# Slicing a dask array takes time for each of its layers and chunks. A stack has two layers a frame.
_MANY_LAYERS, _MANY_CHUNKS = 100, 10_000
# The `Graph` of an array that has more, by its name and while it lives.
_graphs: dict[str, Any] = {}


class Source(Protocol):
    """What NumPy, dask, zarr and HDF5 arrays have in common."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def __getitem__(self, key: Any, /) -> Any: ...


def is_dask(array: object) -> bool:
    # Whoever made a dask array has imported dask; other callers should not wait for it.
    module = sys.modules.get("dask.array")
    return hasattr(module, "Array") and isinstance(array, module.Array)  # type: ignore[union-attr]


def current_client() -> Any:
    """Return the dask.distributed client that computations go to, or ``None``."""
    if "distributed" not in sys.modules:
        return None
    from dask.base import get_scheduler

    owner = getattr(get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "scheduler") else None


def read(source: Source, box: Box) -> Array:
    """Return a box as a NumPy array, which may be a view."""
    lazy: Any = source
    if is_dask(lazy) and (len(lazy.dask.layers) > _MANY_LAYERS or lazy.npartitions > _MANY_CHUNKS):
        return _read_chunks(lazy, box)
    piece = source[box]
    if is_dask(piece):
        # Callers bring their own threads, but data held by a cluster can only be had from it.
        piece = piece.compute(
            **({} if current_client() else {"scheduler": "synchronous", "callbacks": ()})
        )
    return np.asarray(piece)


def _read_chunks(array: Any, box: Box) -> Array:
    from dask.local import get_sync

    from napari_scs.tiling.graphs import Graph

    if (graph := _graphs.get(array.name)) is None:
        graph = _graphs[array.name] = Graph(array)
        weakref.finalize(array, _graphs.pop, array.name, None)
    edges = chunk_edges(array.chunks)
    keys = [(array.name, *index) for index in chunks_touching(box, edges)]
    tasks, client = graph.completed({key: graph[key] for key in keys}), current_client()
    chunks = client.get(tasks, keys) if client else get_sync(tasks, keys, callbacks=())
    return assembled(box, edges, chunks, array.dtype)


def chunk_edges(chunks: Sequence[Sequence[int]]) -> list[list[int]]:
    return [[0, *accumulate(sizes)] for sizes in chunks]


def chunks_touching(box: Box, edges: Sequence[Sequence[int]]) -> Iterator[tuple[int, ...]]:
    return product(
        *(
            range(bisect_right(cuts, part.start) - 1, bisect_left(cuts, part.stop))
            for part, cuts in zip(box, edges, strict=True)
        )
    )


def chunk_box(index: Sequence[int], edges: Sequence[Sequence[int]]) -> Box:
    return tuple(slice(cuts[at], cuts[at + 1]) for at, cuts in zip(index, edges, strict=True))


def assembled(box: Box, edges: Sequence[Sequence[int]], chunks: Iterable[Any], dtype: Any) -> Array:
    """Return a box from the chunks that touch it, given in the order of `chunks_touching`."""
    result = np.empty(box_shape(box), dtype)
    for index, chunk in zip(chunks_touching(box, edges), chunks, strict=True):
        extent = chunk_box(index, edges)
        shared = overlap(extent, box)
        result[within(shared, box)] = chunk[within(shared, extent)]
    return result


def chunk_shape(source: Source) -> tuple[int, ...] | None:
    """Return the shape of the pieces that a source is stored in, if it tells."""
    chunks = getattr(source, "chunksize", None) or getattr(source, "chunks", None)
    if isinstance(chunks, tuple) and len(chunks) == len(source.shape):
        return tuple(max(size) if isinstance(size, tuple) else int(size) for size in chunks)
    return None


class ComputedArray(ABC):
    """An array that works out the box it is asked for. It takes integers and slices as indices."""

    def __init__(self, shape: tuple[int, ...], dtype: Any) -> None:
        self.shape, self.dtype = tuple(shape), np.dtype(dtype)
        self.ndim, self.size = len(shape), math.prod(shape)

    @abstractmethod
    def read_box(self, box: Box) -> Array: ...

    def prefetch(self, box: Box) -> None:  # noqa: B027
        """Load what a box will need, if there is a cache to keep it in."""

    def __getitem__(self, key: Any) -> Array:
        box, rest = self._split_key(key)
        shape = box_shape(box)
        return (self.read_box(box) if all(shape) else np.empty(shape, self.dtype))[rest]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[...], dtype)

    def __len__(self) -> int:
        return self.shape[0]

    def _split_key(self, key: Any) -> tuple[Box, tuple[Any, ...]]:
        """Return the box around an index, and the index that is left to apply to it."""
        parts = list(key) if isinstance(key, tuple) else [key]
        at = next((i for i, part in enumerate(parts) if part is Ellipsis), len(parts))
        given = parts[:at] + parts[at + 1 :]
        parts = given[:at] + [slice(None)] * (self.ndim - len(given)) + given[at:]
        if len(parts) > self.ndim:
            raise IndexError(f"{len(parts)} indices were given for {self.ndim} axes.")
        box: list[slice] = []
        rest: list[Any] = []
        for part, length in zip(parts, self.shape, strict=True):
            chosen = range(length)[part]
            if isinstance(chosen, int):
                box.append(slice(chosen, chosen + 1))
                rest.append(0)
            else:
                ends = sorted((chosen[0], chosen[-1])) if chosen else (0, -1)
                box.append(slice(ends[0], ends[1] + 1))
                rest.append(slice(None, None, chosen.step))
        return tuple(box), tuple(rest)
