"""Warnings that go to whoever asked for the work, on whichever thread it runs.

Python's own are process-wide and shown only once, so a widget's second run or a folder's second
file would lose them.
"""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_notes: ContextVar[list[Warning] | None] = ContextVar("notes", default=None)


def warn(note: Warning) -> None:
    """Hand a note to this thread's `collected_notes`, or with none, issue it as a warning."""
    if (notes := _notes.get()) is None:
        warnings.warn(note, stacklevel=2)
    elif str(note) not in map(str, notes):
        notes.append(note)


@contextmanager
def collected_notes() -> Iterator[list[Warning]]:
    """Yield the list that `warn` adds to meanwhile."""
    notes: list[Warning] = []
    token = _notes.set(notes)
    try:
        yield notes
    finally:
        _notes.reset(token)


def issue(notes: Iterable[Warning]) -> None:
    """Issue notes as warnings, from a public function at the line that called it."""
    for note in notes:
        warnings.warn(note, stacklevel=3)


def in_one_line(notes: Iterable[Warning]) -> str:
    return " ".join(map(str, notes))
