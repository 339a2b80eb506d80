"""Threads for tiles and strips. Of nested maps, only the outermost with several items is spread."""

import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache, partial
from itertools import islice, pairwise
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from napari_scs.parallel.progress import Cancelled, Progress

Item = TypeVar("Item")
Result = TypeVar("Result")

_HEARTBEAT = 0.5

_this_thread = threading.local()
_blas_lock = threading.Lock()
_blas_limit: Any = None
_blas_users = 0


def thread_count() -> int:
    """Return how many threads a loop started here may use. ``NAPARI_SCS_THREADS`` sets it."""
    if getattr(_this_thread, "helping", 0):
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


def _hand_over() -> None:
    """Let any thread set the limit next.

    threadpoolctl obeys only the thread that set it last, until that thread leaves a ``with``.
    """
    with _blas().limit():
        pass


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread. The limit is process-wide, so the last user to leave lifts it.

    It also keeps rounding the same, however many cores there are.
    """
    global _blas_users, _blas_limit
    with _blas_lock:
        if not _blas_users:
            _blas_limit = _blas().limit(limits=1, user_api="blas")
            _hand_over()
        _blas_users += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users -= 1
            if not _blas_users:
                _blas_limit.restore_original_limits()
                _hand_over()


def helping_threads() -> int:
    """Return how many threads `run_all` may use here, if they are idle."""
    return getattr(_this_thread, "helping", 0) or thread_count()


@contextmanager
def serial(*, helped: bool = False) -> Iterator[None]:
    """Keep work on this thread, for callers such as dask that bring their own threads.

    If ``helped``, idle threads may still join in `run_all`, which never waits for one to be free.
    """
    # It is 0 on a thread that may spread its own work.
    before = getattr(_this_thread, "helping", 0)
    _this_thread.helping = helping_threads() if helped else 1
    try:
        with one_blas_thread():
            yield
    finally:
        _this_thread.helping = before


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    # Keyed by process, because a forked child inherits the pool without its threads.
    return ThreadPoolExecutor(threads, thread_name_prefix="napari-scs")


def shares(span: slice, count: int = 0) -> list[slice]:
    """Cut a span into stretches: by default one for each thread, and fewer if it is too short."""
    length = span.stop - span.start
    count = max(min(count or thread_count(), length), 1)
    edges = (span.start + length * part // count for part in range(count + 1))
    return [slice(*pair) for pair in pairwise(edges)]


def batched(items: Iterable[Item], size: int) -> Iterator[list[Item]]:
    left = iter(items)
    return iter(lambda: list(islice(left, size)), [])


def run_all(tasks: Sequence[Callable[[], Result]]) -> list[Result]:
    """Run short tasks, each on whichever thread is free, and return their results in order.

    Waking a thread takes as long as a small task, so the caller works too, and waits for no thread
    that has not started.
    """
    waiting, results = deque(enumerate(tasks)), dict[int, Result]()

    def work() -> None:
        with serial():
            while True:
                try:
                    index, task = waiting.popleft()
                except IndexError:
                    return
                results[index] = task()

    threads = helping_threads()
    helpers = [_pool(threads, os.getpid()).submit(work) for _ in tasks[1:threads]]
    work()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    return [results[index] for index in range(len(tasks))]


def run_each(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Apply a function to each item, as the short tasks of `run_all`."""
    return run_all([partial(function, item) for item in items])


def beside(main: Callable[[], Item], side: Callable[[], Result]) -> tuple[Item, Result]:
    """Run ``side`` on an idle thread, if there is one, where it fills the pauses of ``main``."""
    threads = thread_count()
    if threads == 1:
        return main(), side()
    helper = _pool(threads, os.getpid()).submit(serial(helped=True)(side))
    try:
        found = main()
    finally:
        wait([] if helper.cancel() else [helper])
    return found, side() if helper.cancelled() else helper.result()


def parallel_map(
    function: Callable[[Item], Result], items: Sequence[Item], progress: Progress | None = None
) -> list[Result]:
    """Apply a function to each item on the shared threads, and return the results in order.

    During a long item, ``progress`` gets the same count again. An exception from it or from the
    function drops the items not yet started, also those of loops within the running ones.
    """
    threads, abandoned = thread_count(), threading.Event()
    results: list[Result] = []
    pending: deque[Future[Result]] = deque()

    def run(item: Item) -> Result:
        _this_thread.abandoned = abandoned
        try:
            with serial(helped=True):
                return function(item)
        finally:
            _this_thread.abandoned = None

    def next_result() -> Result:
        beat = time.monotonic() + _HEARTBEAT
        while not (pending and pending[0].done()):
            unfinished = [future for future in pending if not future.done()]
            # A short queue lets a preview's tiles in between those of a long job. It is topped up
            # while the first item runs, or one slow tile would leave the other threads idle.
            first = len(results) + len(pending)
            for ahead in range(first, min(first + 2 * threads - len(unfinished), len(items))):
                pending.append(_pool(threads, os.getpid()).submit(run, items[ahead]))
                unfinished.append(pending[-1])
            wait([pending[0], *unfinished], _HEARTBEAT, FIRST_COMPLETED)
            if progress is not None and time.monotonic() >= beat:
                beat = time.monotonic() + _HEARTBEAT
                progress(len(results), len(items))
        return pending.popleft().result()

    with one_blas_thread():
        try:
            for done, item in enumerate(items):
                if (outer := getattr(_this_thread, "abandoned", None)) and outer.is_set():
                    raise Cancelled
                results.append(function(item) if threads == 1 or len(items) == 1 else next_result())
                if progress is not None:
                    progress(done + 1, len(items))
        finally:
            abandoned.set()
            wait([future for future in pending if not future.cancel()])
    return results
