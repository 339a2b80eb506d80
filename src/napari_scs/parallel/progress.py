"""How long calls report progress, and how they are stopped."""

from collections.abc import Callable
from typing import TypeAlias

# Called with (steps done, steps in all), on the thread that made the long call.
Progress: TypeAlias = Callable[[int, int], None]


class Cancelled(Exception):
    """Raise this from a progress callback to stop the call that reports to it."""


def part_of(progress: Progress | None, part: int, parts: int) -> Progress | None:
    """Return a callback that reports as one of several equal parts of the whole."""
    if progress is None:
        return None
    return lambda done, total: progress(part * 1000 + 1000 * done // total, parts * 1000)


def counter(progress: Progress | None, total: int) -> Callable[[int], None]:
    """Return a function that reports a number of further steps as done."""
    done = 0

    def advance(steps: int) -> None:
        nonlocal done
        done += steps
        if progress is not None:
            progress(done, total)

    return advance


def waiting(progress: Progress | None) -> Progress | None:
    """Return a callback for preparation: it shows no advance, but lets the caller cancel."""
    return None if progress is None else lambda done, total: progress(0, 1)
