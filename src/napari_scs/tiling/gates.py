"""Stopping a run's writes. dask returns from a failed run while its other tasks still work."""

import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

_changed = threading.Condition()
# By the name of the run, in this process.
_writing: Counter[str] = Counter()
_closed: set[str] = set()


@contextmanager
def gate(run: str) -> Iterator[bool]:
    """Yield whether a run may still write."""
    with _changed:
        _writing[run] += 1
        is_open = run not in _closed
    try:
        yield is_open
    finally:
        with _changed:
            _writing[run] -= 1
            if not _writing[run]:
                del _writing[run]
                _changed.notify_all()


def close_gate(run: str) -> None:
    """Let no write of a run start, and wait for those that have."""
    with _changed:
        _closed.add(run)
        _changed.wait_for(lambda: run not in _writing)
