"""Writing an array box by box, on the shared threads, on dask's, or on a cluster."""

import math
import threading
import uuid
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TypeAlias

import dask
import numpy as np
from dask.base import get_scheduler
from dask.optimization import cull
from dask.task_spec import DataNode, Task, TaskRef

from napari_scs.core.blocks import Array
from napari_scs.parallel.threads import parallel_map, thread_count
from napari_scs.tiling.axes import Box, box_shape
from napari_scs.tiling.sources import Source, current_client, is_dask, read

# Called on the caller's thread with each box that is done. An exception from it stops the work.
Finished: TypeAlias = Callable[[Box], None]

# A part of a graph, and the keys of the boxes that it writes.
_Batch: TypeAlias = tuple[dict[Any, Any], list[Any]]

_BATCH_SIDE, _BOXES_A_THREAD = 8192, 8
# How many boxes go to a cluster's scheduler at once. The plan is sent along each time.
CLUSTER_BATCH = 128

_changed = threading.Condition()
# By the name of the run, in this process.
_writing: Counter[str] = Counter()
_stopped: set[str] = set()


def store_boxes(source: Source, boxes: Sequence[Box], target: Any, finished: Finished) -> None:
    """Copy boxes to ``target[box]``. Those of a dask array must be chunks of it."""
    if is_dask(source):
        _store_chunks(source, boxes, target, finished)
    else:
        _run_here(lambda box: _write(target, box, read(source, box)), boxes, finished)


def work_on_boxes(work: Callable[[Box], None], boxes: Sequence[Box], finished: Finished) -> None:
    """Run work that reads and writes files, on the cluster if there is one."""
    if current_client() is None:
        _run_here(work, boxes, finished)
    else:
        _run_tasks(work, boxes, [()] * len(boxes), [], finished)


def runs_in_this_process(array: Any) -> bool:
    """Tell whether dask's current scheduler can write an array to this process's memory."""
    is_local = get_scheduler(collections=[array]) in (dask.threaded.get, dask.local.get_sync)
    return is_local and dask.config.get("pool", None) is None


def _run_here(work: Callable[[Box], None], boxes: Sequence[Box], finished: Finished) -> None:
    reported = 0

    def report(done: int, total: int) -> None:
        nonlocal reported
        if done > reported:
            reported = done
            finished(boxes[done - 1])

    parallel_map(work, boxes, report)


def _write(target: Any, box: Box, pixels: Array) -> None:
    target[box] = pixels


def _store_chunks(array: Any, boxes: Sequence[Box], target: Any, finished: Finished) -> None:
    places = [
        {int(start): index for index, start in enumerate(np.cumsum([0, *sizes[:-1]]))}
        for sizes in array.chunks
    ]
    chunks = [
        (TaskRef((array.name, *(at[part.start] for at, part in zip(places, box, strict=True)))),)
        for box in boxes
    ]
    _run_tasks(partial(_write, target), boxes, chunks, [array], finished)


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


def _run_tasks(
    work: Callable[..., None],
    boxes: Sequence[Box],
    inputs: Sequence[tuple[TaskRef, ...]],
    arrays: list[Any],
    finished: Finished,
) -> None:
    """Give each box a task. One that is lost with its worker is simply run again."""
    if not boxes:
        return
    name = f"write-{uuid.uuid4().hex}"
    shared = TaskRef(f"work-{name}")
    graph: dict[Any, Any] = {shared.key: DataNode(shared.key, work)}
    for index, (box, needed) in enumerate(zip(boxes, inputs, strict=True)):
        graph[name, index] = Task((name, index), _run_one, name, shared, box, *needed)
    for array in arrays:
        graph.update(array.dask)

    def report(key: Any, *_: Any) -> None:
        if key[0] == name:
            finished(boxes[key[1]])

    if (client := current_client()) is not None:
        _run_on_cluster(client, _batches(graph, name, boxes, CLUSTER_BATCH), name, report)
        return
    compute = get_scheduler(collections=arrays)
    size = max(_BATCH_SIDE**2 // math.prod(box_shape(boxes[0])), _BOXES_A_THREAD * thread_count())
    try:
        for tasks, keys in _batches(graph, name, boxes, size):
            compute(tasks, keys, callbacks=[(None, None, None, report, None)])
    except BaseException:
        _stop_writes(name)
        raise


def _run_on_cluster(
    client: Any, batches: Iterator[_Batch], name: str, report: Callable[[Any], None]
) -> None:
    """Hand over a batch whenever the scheduler runs short, so that it never holds the whole job."""
    from distributed import as_completed

    completed, pending = as_completed(), set[Any]()

    def top_up() -> int:
        """Return how few pending tasks are too few. Workers may have joined since the last time."""
        fewest = max(CLUSTER_BATCH, 2 * sum(client.nthreads().values()))
        while len(pending) <= fewest and (batch := next(batches, None)):
            futures = client.get(*batch, sync=False)
            pending.update(futures)
            completed.update(futures)
        return fewest if len(pending) > fewest else -1

    try:
        fewest = top_up()
        for future in completed:
            future.result()
            pending.remove(future)
            report(future.key)
            if len(pending) <= fewest:
                fewest = top_up()
    except BaseException:
        # A worker that cannot be reached any more must not hide why the run ended.
        with suppress(Exception):
            client.run(_stop_writes, name, on_error="ignore")
        raise
    finally:
        client.cancel(list(pending))


def _batches(graph: dict[Any, Any], name: str, boxes: Sequence[Box], size: int) -> Iterator[_Batch]:
    """Yield the tasks and keys of one compact part of the image after another.

    Given all at once, dask holds more of the source's chunks the wider the image is.
    """
    order = sorted(range(len(boxes)), key=lambda at: [p.start // _BATCH_SIDE for p in boxes[at]])
    keys = [(name, index) for index in order]
    # Where every tile needs all of the source, as after dividing by its maximum, parts repeat that.
    if len(cull(graph, keys[:1])[0]) > size * len(graph) / len(keys):
        size = len(keys)
    for start in range(0, len(keys), size):
        yield cull(graph, keys[start : start + size])[0], keys[start : start + size]
