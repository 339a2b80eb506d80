"""A job as a dask array, with one task for each tile."""

import uuid
from bisect import bisect_left, bisect_right
from itertools import accumulate, product
from typing import Any

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef

from napari_scs.core.blocks import Array
from napari_scs.core.threads import serial
from napari_scs.tiling.axes import Axes, Box, box_shape, full_box, overlap, within
from napari_scs.tiling.job import Job, JobResult, Operation, run_tile, tiles
from napari_scs.tiling.sources import chunk_shape, is_dask

_SMALLEST_SIDE, _LARGEST_SIDE = 512, 2048
_COMFORTABLE_TASKS = 20_000


def as_dask(job: Job) -> da.Array:
    """Return the result lazily. Nothing is read or computed here."""
    shape, name = job.axes.shape, f"restore-{uuid.uuid4().hex}"
    tile_shape = job.tile_shape(_tile_side(job))
    chunks = da.core.normalize_chunks(tile_shape, shape)
    places = product(*(range(len(sizes)) for sizes in chunks))
    plan = TaskRef(f"plan-{name}")
    source: Any = job.source
    graph: dict[Any, Any] = {}
    if is_dask(source):
        graph[plan.key] = DataNode(plan.key, _Assembler(job.operation, job.axes, job.dtype))
        edges = [[0, *accumulate(sizes)] for sizes in source.chunks]
    else:
        graph[plan.key] = DataNode(plan.key, job)
    for place, tile in zip(places, tiles(full_box(shape), tile_shape), strict=True):
        key = (name, *place)
        if is_dask(source):
            near = _chunks_in(job.axes.grown(tile, job.operation.halo), edges)
            inputs = [TaskRef((source.name, *index)) for index in near]
            graph[key] = Task(key, _Assembler.run, plan, tile, tuple(near.values()), *inputs)
        else:
            graph[key] = Task(key, _read_and_run, plan, tile)
    layers = HighLevelGraph.from_collections(name, graph, [source] if is_dask(source) else [])
    array = da.Array(layers, name, chunks, meta=np.empty((0,) * len(shape), job.dtype))
    # By name, because assigning to a dask array turns it into another.
    array.jobs = {name: job}  # type: ignore[attr-defined]
    return array


def job_behind(array: Any) -> Job | None:
    """Return the job whose unchanged result an array is."""
    if isinstance(array, JobResult):
        return array.job
    return getattr(array, "jobs", {}).get(array.name) if is_dask(array) else None


def _tile_side(job: Job) -> int:
    """Follow the source's chunks, but keep halos cheap and the graph small."""
    axes, stored = job.axes, chunk_shape(job.source)
    chunk = max(stored[axes.y], stored[axes.x]) if stored else 0
    pixels = np.prod(axes.shape, dtype=float) / axes.components
    side = _SMALLEST_SIDE
    while side < _LARGEST_SIDE and (side < chunk or pixels / side**2 > _COMFORTABLE_TASKS):
        side *= 2
    return side


def _chunks_in(box: Box, edges: list[list[int]]) -> dict[tuple[int, ...], Box]:
    """Return the index and the extent of each chunk that a box touches."""
    spans = [
        range(bisect_right(cuts, part.start) - 1, bisect_left(cuts, part.stop))
        for part, cuts in zip(box, edges, strict=True)
    ]
    return {
        index: tuple(slice(cuts[at], cuts[at + 1]) for at, cuts in zip(index, edges, strict=True))
        for index in product(*spans)
    }


def _read_and_run(job: Job, tile: Box) -> Array:
    with serial():
        return job.compute(tile)


class _Assembler:
    """A job without its source, whose chunks dask delivers."""

    def __init__(self, operation: Operation, axes: Axes, dtype: np.dtype[Any]) -> None:
        self._operation, self._axes, self._dtype = operation, axes, dtype

    def run(self, tile: Box, extents: tuple[Box, ...], *chunks: Array) -> Array:
        held = self._axes.grown(tile, self._operation.halo)
        window = np.empty(box_shape(held), chunks[0].dtype)
        for extent, chunk in zip(extents, chunks, strict=True):
            shared = overlap(extent, held)
            window[within(shared, held)] = chunk[within(shared, extent)]
        result = np.empty(box_shape(tile), self._dtype)
        with serial():
            run_tile(self._operation, self._axes, window, held, tile, result)
        return result
