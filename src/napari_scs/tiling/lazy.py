"""A job as a dask array, with one task for each tile."""

import math
import uuid
from collections.abc import Callable, Iterator
from itertools import product
from typing import Any, TypeAlias

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph, Layer, MaterializedLayer
from dask.task_spec import DataNode, Task, TaskRef

from napari_scs.core.blocks import Array
from napari_scs.parallel.threads import serial
from napari_scs.tiling.axes import Axes, Box, box_shape
from napari_scs.tiling.grid import Grid
from napari_scs.tiling.job import TILE, Job, run_tile
from napari_scs.tiling.sources import (
    Source,
    assembled,
    chunk_box,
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
    grid = Grid.regular(shape, job.tile_shape(_tile_side(job)))
    tiles, plan = TileLayer(name, job, grid), f"plan-{name}"
    runner = _Assembler(job, tiles) if _takes_chunks(job) else _Reader(job, grid)
    nodes = {plan: runner, f"provenance-{name}": provenance}
    source: Any = job.source
    graph = HighLevelGraph.merge(
        HighLevelGraph.from_collections(name, tiles, [source] if _takes_chunks(job) else []),
        HighLevelGraph.from_collections(plan, {k: DataNode(k, v) for k, v in nodes.items()}),
    )
    graph.dependencies[name].add(plan)
    chunks = tuple(tuple(np.diff(edges).tolist()) for edges in grid.edges)
    return da.Array(graph, name, chunks, meta=np.empty((0,) * len(shape), job.dtype))


def _takes_chunks(job: Job) -> bool:
    """A series reads its planes as it goes. Chunks that dask held for it would only take memory."""
    return is_dask(job.source) and (job.axes.extent[0] == 1 or job.operation.halo[0] > 0)


class TileLayer(Layer):
    """The tasks of a job's tiles. Each is made when it is asked for, and is not kept."""

    has_legacy_tasks = False

    def __init__(self, name: str, job: Job, grid: Grid) -> None:
        super().__init__()
        self.output, self._edges = name, grid.edges
        self._axes, self._halo = job.axes, job.operation.halo
        source: Any = job.source
        self._source_name: str = source.name if _takes_chunks(job) else ""
        self.source_edges = chunk_edges(source.chunks) if is_dask(source) else []

    def boxes(self, place: _Index) -> tuple[Box, Box]:
        """Return a tile, and the window that it needs."""
        tile = chunk_box(place, self._edges)
        return tile, self._axes.grown(tile, self._halo)

    def __len__(self) -> int:
        return math.prod(len(edges) - 1 for edges in self._edges)

    def __iter__(self) -> Iterator[Any]:
        return product([self.output], *(range(len(edges) - 1) for edges in self._edges))

    def __contains__(self, key: Any) -> bool:
        if not (type(key) is tuple and len(key) == len(self._edges) + 1 and key[0] == self.output):
            return False
        return all(0 <= at < len(edges) - 1 for at, edges in zip(key[1:], self._edges, strict=True))

    def __getitem__(self, key: Any) -> Task:
        if key not in self:
            raise KeyError(key)
        place, name = tuple(map(int, key[1:])), self._source_name
        needed = chunks_touching(self.boxes(place)[1], self.source_edges) if name else ()
        chunks = (TaskRef((name, *index)) for index in needed)
        return Task(key, _run, TaskRef(f"plan-{self.output}"), place, *chunks)

    def is_materialized(self) -> bool:
        return False

    def get_output_keys(self) -> Any:
        return self.keys()

    def cull(self, keys: set[Any], all_hlg_keys: Any) -> tuple[Layer, dict[Any, set[Any]]]:
        tasks = {key: self[key] for key in keys if key in self}
        needs = {key: set(task.dependencies) for key, task in tasks.items()}
        return MaterializedLayer(tasks, annotations=self.annotations), needs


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
    layer = array.dask.layers.get(f"plan-{array.name}") if is_dask(array) else None
    node = layer and layer.get(f"provenance-{array.name}")
    return node.value if isinstance(node, DataNode) else None


def _tile_side(job: Job) -> int:
    """Follow the source's chunks, but keep halos cheap and the graph small."""
    axes, stored = job.axes, chunk_shape(job.source)
    chunk = max(stored[axes.y], stored[axes.x]) if stored else 0
    least = max(chunk, 2 * job.operation.halo[1])
    pixels = np.prod(axes.shape, dtype=float) / axes.components
    side = _SMALLEST_SIDE
    while side < _LARGEST_SIDE and (side < least or pixels / side**2 > _COMFORTABLE_TASKS):
        side *= 2
    return side


def _run(runner: Callable[..., Array], place: _Index, *chunks: Array) -> Array:
    with serial():
        return runner(place, *chunks)


class _Reader:
    """A job that reads its source itself."""

    def __init__(self, job: Job, grid: Grid) -> None:
        self._job, self._edges = job, grid.edges

    def __call__(self, place: _Index) -> Array:
        return self._job.compute(chunk_box(place, self._edges))


class _Assembler:
    """A job without its source, whose chunks dask delivers."""

    def __init__(self, job: Job, tiles: TileLayer) -> None:
        self._operation, self._axes, self._dtype = job.operation, job.axes, job.dtype
        self._tiles = tiles

    def __call__(self, place: _Index, *chunks: Array) -> Array:
        tile, held = self._tiles.boxes(place)
        window = assembled(held, self._tiles.source_edges, chunks, chunks[0].dtype)
        result = np.empty(box_shape(tile), self._dtype)
        run_tile(self._operation, self._axes, window, held, tile, result)
        return result
