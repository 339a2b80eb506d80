"""Handing dask a few tasks at a time, so that no graph grows with the image."""

import math
import threading
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain, islice
from typing import Any, TypeAlias

import dask
from dask.base import get_scheduler
from dask.task_spec import DataNode, Task, TaskRef

from napari_scs.core.blocks import Array
from napari_scs.parallel.threads import batched, thread_count
from napari_scs.tiling.axes import Box
from napari_scs.tiling.graphs import Graph, Tasks
from napari_scs.tiling.grid import Finished
from napari_scs.tiling.sources import chunk_edges, chunks_touching, current_client

# A part of a graph, and the boxes that it writes by their keys.
_Batch: TypeAlias = tuple[Tasks, dict[Any, Box]]

# Given more at once, dask's own threads hold more of the source's chunks.
_BATCH_PIXELS, _BOXES_A_THREAD = 8192**2, 8
# How many boxes go to a cluster's scheduler at once.
CLUSTER_BATCH = 64
_POLL_SECONDS = 0.05

_changed = threading.Condition()
# By the name of the run, in this process.
_writing: Counter[str] = Counter()
_stopped: set[str] = set()


def runs_in_this_process(array: Any) -> bool:
    """Tell whether dask's current scheduler can write an array to this process's memory."""
    is_local = get_scheduler(collections=[array]) in (dask.threaded.get, dask.local.get_sync)
    return is_local and dask.config.get("pool", None) is None


def run_tasks(
    work: Callable[..., None], boxes: Iterable[Box], finished: Finished, array: Any = None
) -> None:
    """Call ``work`` with each box, and with the chunk of ``array`` there if one is given.

    A task that is lost with its worker is simply run again.
    """
    name = f"write-{uuid.uuid4().hex}"
    if (client := current_client()) is not None:
        _run_on_cluster(client, _batches(name, work, boxes, array, CLUSTER_BATCH), name, finished)
        return

    def report(key: Any, *_: Any) -> None:
        finished([written[key]] if key in written else [])

    compute = get_scheduler(collections=[array])
    size = max(
        _BATCH_PIXELS // max(math.prod(array.chunksize), 1), _BOXES_A_THREAD * thread_count()
    )
    try:
        for tasks, written in _batches(name, work, boxes, array, size):
            compute(tasks, list(written), callbacks=[(None, None, None, report, None)])
    except BaseException:
        _stop_writes(name)
        raise


def _batches(
    name: str, work: Callable[..., None], boxes: Iterable[Box], array: Any, size: int
) -> Iterator[_Batch]:
    graph, shared = None if array is None else Graph(array), TaskRef(f"work-{name}")
    edges = [] if array is None else chunk_edges(array.chunks)

    def chunk(box: Box) -> list[Any]:
        if graph is None:
            return []
        key = array.name, *next(chunks_touching(box, edges))
        # Made inside the task that writes it, a tile neither waits nor goes to another worker.
        return [task if isinstance(task := graph[key], Task) else TaskRef(key)]

    def batch(boxes: Iterable[Box]) -> _Batch:
        written = {(name, *(part.start for part in box)): box for box in boxes}
        tasks: Tasks = {shared.key: DataNode(shared.key, work)}
        for key, box in written.items():
            tasks[key] = Task(key, _run_one, name, shared, box, *chunk(box))
        return tasks if graph is None else graph.completed(tasks), written

    left = iter(boxes)
    first = list(islice(left, 1))
    # Where every tile needs all of the source, as after dividing by its maximum, parts repeat that.
    if graph is not None and len(batch(first)[0]) > size * (1 + len(graph) / array.npartitions):
        size = array.npartitions
    return map(batch, batched(chain(first, left), size))


def _run_on_cluster(client: Any, batches: Iterator[_Batch], name: str, finished: Finished) -> None:
    """Hand over a batch whenever the scheduler runs short, so that it never holds the whole job."""
    pending: dict[Any, Box] = {}
    # As futures, what all tasks share is sent once. A plan may hold a mask, or a whole graph.
    shared: dict[Any, Any] = {}
    fewest = 0
    try:
        while True:
            if len(pending) <= fewest and (batch := next(batches, None)):
                tasks, written = batch
                keys = [*written, *(key for key in tasks if _is_shared(key))]
                futures = dict(zip(keys, client.get(tasks | shared, keys, sync=False), strict=True))
                pending |= {futures.pop(key): box for key, box in written.items()}
                shared = futures
                # Workers may have joined since the last time.
                fewest = max(CLUSTER_BATCH // 2, 2 * sum(client.nthreads().values()))
            elif pending:
                time.sleep(_POLL_SECONDS)
            else:
                return
            done = [future for future in pending if future.done()]
            for future in done:
                if future.status != "finished":
                    future.result()
            finished([pending.pop(future) for future in done])
    except BaseException:
        # A worker that cannot be reached any more must not hide why the run ended.
        with suppress(Exception):
            client.cancel(list(pending))
        with suppress(Exception):
            client.run(_stop_writes, name, on_error="ignore")
        raise


def _is_shared(key: Any) -> bool:
    return isinstance(key, str) and key.startswith(("plan-restore-", "work-write-"))


@contextmanager
def _counted(run: str) -> Iterator[bool]:
    """Count a write as under way, and yield whether its run may still write."""
    with _changed:
        _writing[run] += 1
        may_write = run not in _stopped
    try:
        yield may_write
    finally:
        with _changed:
            _writing[run] -= 1
            if not _writing[run]:
                del _writing[run]
                _changed.notify_all()


def _stop_writes(run: str) -> None:
    """Let no write start, and wait for the rest. dask leaves a failed run's tasks working."""
    with _changed:
        _stopped.add(run)
        _changed.wait_for(lambda: run not in _writing)


def _run_one(run: str, work: Callable[..., None], box: Box, *inputs: Array) -> None:
    with _counted(run) as may_write:
        if may_write:
            work(box, *inputs)
