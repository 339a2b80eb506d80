"""Writing an array box by box: on the shared threads, or else by dask."""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any

from napari_scs.parallel.threads import batched, parallel_map, thread_count
from napari_scs.tiling.axes import Box
from napari_scs.tiling.grid import Finished
from napari_scs.tiling.sources import ComputedArray, Source, current_client, is_dask, read

# The threads wait for each other after this many boxes.
_BATCH = 4096


def store_boxes(source: Source, boxes: Iterable[Box], target: Any, finished: Finished) -> None:
    """Copy boxes to ``target[box]``. Those of a dask array must be chunks of it."""
    if is_dask(source):
        # Imported late: the command should not wait for dask.
        from napari_scs.tiling.scheduling import run_tasks

        run_tasks(target.__setitem__, boxes, finished, source)
    else:
        for batch in batched(boxes, _BATCH):
            _copy(source, batch, target, finished)


def work_on_boxes(work: Callable[[Box], None], boxes: Iterable[Box], finished: Finished) -> None:
    """Run work that reads and writes files, on the cluster if there is one."""
    if current_client() is not None:
        from napari_scs.tiling.scheduling import run_tasks

        run_tasks(work, boxes, finished)
        return

    def report(waiting: deque[Box], done: int, total: int) -> None:
        finished([waiting.popleft() for _ in range(len(waiting) - total + done)])

    for batch in batched(boxes, _BATCH):
        parallel_map(work, batch, partial(report, deque(batch)))


def _copy(source: Source, boxes: Sequence[Box], target: Any, finished: Finished) -> None:
    """Leave the waiting for the disk to other threads, which read ahead and write behind."""
    threads, writes = thread_count(), deque[tuple[Box, Future[None]]]()

    def compute(at: int) -> None:
        if isinstance(source, ComputedArray) and at + threads < len(boxes):
            # If this fails, the read itself will too, and say why.
            disk.submit(source.prefetch, boxes[at + threads])
        box = boxes[at]
        writes.append((box, disk.submit(target.__setitem__, box, read(source, box))))

    def report(most_unwritten: int) -> None:
        """No further box is started while this waits, so a slow disk does not fill the memory."""
        written = []
        while writes and (len(writes) > most_unwritten or writes[0][1].done()):
            box, write = writes.popleft()
            write.result()
            written.append(box)
        finished(written)

    with ThreadPoolExecutor(2 * threads, "napari-scs-disk") as disk:
        try:
            parallel_map(compute, range(len(boxes)), lambda *_: report(threads))
        finally:
            # Also after a stop, so that a later run need not make these again.
            if writes:
                report(0)
