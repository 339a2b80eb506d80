"""A job as a dask array, with one task for each tile."""

import uuid
from collections.abc import Callable, Iterator
from functools import cache
from itertools import product
from typing import Any, TypeAlias

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import DataNode, Task, TaskRef

from napari_scs.core.blocks import Array
from napari_scs.parallel.threads import serial
from napari_scs.tiling.axes import Axes, Box, box_shape
from napari_scs.tiling.job import TILE, Job, run_tile
from napari_scs.tiling.sources import (
    Source,
    assembled,
    chunk_edges,
    chunk_shape,
    chunks_touching,
    is_dask,
)

_Index: TypeAlias = tuple[int, ...]

_SMALLEST_SIDE, _LARGEST_SIDE = 512, 2048
_COMFORTABLE_TASKS = 20_000


def as_dask(job: Job, provenance: object = None) -> da.Array:
    """Return the result lazily. Nothing is read or computed here.

    The provenance is a node of the graph that no task needs, for `provenance_of` to find.
    """
    shape, name = job.axes.shape, f"restore-{uuid.uuid4().hex}"
    tile_shape = job.tile_shape(_tile_side(job))
    chunks = da.core.normalize_chunks(tile_shape, shape)
    plan = TaskRef(f"plan-{name}")
    source: Any = job.source
    runner = _Assembler(job, tile_shape) if is_dask(source) else _Reader(job, tile_shape)
    graph: dict[Any, Any] = {plan.key: DataNode(plan.key, runner)}
    graph[_provenance_key(name)] = DataNode(_provenance_key(name), provenance)
    # Tasks hold as few objects as can be: a large image has a great many tasks.
    reference = cache(lambda index: TaskRef((source.name, *index)))
    for place in product(*(range(len(sizes)) for sizes in chunks)):
        inputs = map(reference, runner.chunks_for(place)) if isinstance(runner, _Assembler) else ()
        graph[name, *place] = Task((name, *place), _run, plan, place, *inputs)
    layers = HighLevelGraph.from_collections(name, graph, [source] if is_dask(source) else [])
    return da.Array(layers, name, chunks, meta=np.empty((0,) * len(shape), job.dtype))


def wrapped(source: Source) -> da.Array:
    """Return any array as a dask array, in the chunks it is stored in.

    dask's own choice would read 128 MB for every pixel looked at.
    """
    if is_dask(source):
        return source  # type: ignore[return-value]
    axes = Axes.of(source.shape)
    sides = {axes.y: TILE, axes.x: TILE, axes.colour: -1}
    chunks = chunk_shape(source) or tuple(sides.get(axis, 1) for axis in range(len(source.shape)))
    return da.from_array(source, chunks, name=False, fancy=False)


def provenance_of(array: Any) -> object:
    """Return what `as_dask` was given for an array. Any change makes it another, which has none."""
    layer = array.dask.layers.get(array.name) if is_dask(array) else None
    # Looking into any other kind of layer would spell out all its tasks.
    if not isinstance(layer, MaterializedLayer):
        return None
    node = layer.get(_provenance_key(array.name))
    return node.value if isinstance(node, DataNode) else None


def _provenance_key(name: str) -> str:
    return f"provenance-{name}"


def _tile_side(job: Job) -> int:
    """Follow the source's chunks, but keep halos cheap and the graph small."""
    axes, stored = job.axes, chunk_shape(job.source)
    chunk = max(stored[axes.y], stored[axes.x]) if stored else 0
    pixels = np.prod(axes.shape, dtype=float) / axes.components
    side = _SMALLEST_SIDE
    while side < _LARGEST_SIDE and (side < chunk or pixels / side**2 > _COMFORTABLE_TASKS):
        side *= 2
    return side


def _run(runner: Callable[..., Array], place: _Index, *chunks: Array) -> Array:
    with serial():
        return runner(place, *chunks)


def _tile_at(place: _Index, tile_shape: _Index, shape: _Index) -> Box:
    triples = zip(place, tile_shape, shape, strict=True)
    return tuple(slice(at * side, min((at + 1) * side, length)) for at, side, length in triples)


class _Reader:
    """A job that reads its source itself."""

    def __init__(self, job: Job, tile_shape: _Index) -> None:
        self._job, self._tile_shape = job, tile_shape

    def __call__(self, place: _Index) -> Array:
        return self._job.compute(_tile_at(place, self._tile_shape, self._job.axes.shape))


class _Assembler:
    """A job without its source, whose chunks dask delivers."""

    def __init__(self, job: Job, tile_shape: _Index) -> None:
        self._operation, self._axes, self._dtype = job.operation, job.axes, job.dtype
        self._tile_shape = tile_shape
        self._edges = chunk_edges(job.source.chunks)  # type: ignore[attr-defined]

    def chunks_for(self, place: _Index) -> Iterator[_Index]:
        """Yield the index of each of the source's chunks that a tile needs."""
        return chunks_touching(self._boxes(place)[1], self._edges)

    def __call__(self, place: _Index, *chunks: Array) -> Array:
        tile, held = self._boxes(place)
        window = assembled(held, self._edges, chunks, chunks[0].dtype)
        result = np.empty(box_shape(tile), self._dtype)
        run_tile(self._operation, self._axes, window, held, tile, result)
        return result

    def _boxes(self, place: _Index) -> tuple[Box, Box]:
        tile = _tile_at(place, self._tile_shape, self._axes.shape)
        return tile, self._axes.grown(tile, self._operation.halo)
