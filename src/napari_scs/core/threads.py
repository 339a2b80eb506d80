"""Threads for tiles and strips. Only the outermost loop that has several items is spread."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from napari_scs.core.progress import Progress

Item = TypeVar("Item")
Result = TypeVar("Result")

_this_thread = threading.local()
_blas_lock = threading.Lock()
_blas_limit = ExitStack()
_blas_users = 0


def thread_count() -> int:
    """Return how many threads a loop started here may use. ``NAPARI_SCS_THREADS`` sets it."""
    if getattr(_this_thread, "serial", False):
        return 1
    if setting := os.environ.get("NAPARI_SCS_THREADS"):
        if not setting.isdecimal() or int(setting) < 1:
            raise ValueError(f"NAPARI_SCS_THREADS must be a whole number from 1, not {setting!r}.")
        return int(setting)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg.cython_blas  # noqa: F401  (numba's BLAS must be loaded to be found)

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread. The limit is process-wide, so the last user to leave lifts it."""
    global _blas_users
    with _blas_lock:
        if not _blas_users:
            _blas_limit.enter_context(_blas().limit(limits=1, user_api="blas"))
        _blas_users += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users -= 1
            if not _blas_users:
                _blas_limit.close()


@contextmanager
def serial() -> Iterator[None]:
    """Keep work on this thread, for callers such as dask that bring their own threads."""
    before = getattr(_this_thread, "serial", False)
    _this_thread.serial = True
    try:
        with one_blas_thread():
            yield
    finally:
        _this_thread.serial = before


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    # Keyed by process, because a forked child inherits the pool without its threads.
    return ThreadPoolExecutor(threads, thread_name_prefix="napari-scs")


def parallel_map(
    function: Callable[[Item], Result], items: Sequence[Item], progress: Progress | None = None
) -> list[Result]:
    """Apply a function to each item on the shared threads, and return the results in order.

    An exception from the function or from ``progress`` drops the items not yet started.
    """

    def run_serially(item: Item) -> Result:
        with serial():
            return function(item)

    threads = thread_count()
    results: list[Result] = []
    # A short queue lets a preview's tiles in between those of a long job.
    pending: deque[Future[Result]] = deque()
    with one_blas_thread():
        try:
            for done, item in enumerate(items):
                if threads == 1 or len(items) == 1:
                    results.append(function(item))
                else:
                    for ahead in range(done + len(pending), min(done + 2 * threads, len(items))):
                        pool = _pool(threads, os.getpid())
                        pending.append(pool.submit(run_serially, items[ahead]))
                    results.append(pending.popleft().result())
                if progress is not None:
                    progress(done + 1, len(items))
        finally:
            wait([future for future in pending if not future.cancel()])
    return results
