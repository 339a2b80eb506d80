"""Running a long call beside the window.

superqt's workers do not fit. They can stop only a generator, where our calls stop in a progress
callback, and a generator's `RuntimeError` ends its worker without any signal.
"""

import threading
import time
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from qtpy.QtCore import QObject, QTimer

from napari_scs.parallel.progress import Cancelled, Progress

Outcome = TypeVar("Outcome")

# Well under a frame, so that polling adds nothing to the preview's delay.
_POLL_MS = 10
# Before this many seconds, the pace says little about the time left.
_SETTLING = 1


class Run(Generic[Outcome]):
    """One call on a thread of its own. The window only ever looks at it, so either may go first."""

    # Set if it ends with no error, and is not cancelled.
    result: Outcome

    def __init__(self, work: Callable[[Progress], Outcome]) -> None:
        self.share, self.started = 0.0, time.monotonic()
        self.error: Exception | None = None
        self.cancelled = threading.Event()
        self._thread = threading.Thread(
            target=self._run, args=(work,), name="napari-scs-job", daemon=True
        )
        self._thread.start()

    @property
    def finished(self) -> bool:
        return not self._thread.is_alive()

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.started

    @property
    def seconds_left(self) -> float | None:
        spent, share = self.seconds, self.share
        return spent * (1 - share) / share if share and spent > _SETTLING else None

    def _run(self, work: Callable[[Progress], Outcome]) -> None:
        try:
            self.result = work(self._progress)
        except Cancelled:
            self.cancelled.set()
        except Exception as error:  # the widget puts it into words
            self.error = error

    def _progress(self, done: int, total: int) -> None:
        if self.cancelled.is_set():
            raise Cancelled
        self.share = done / total


class Worker:
    """Keeps one run at a time. Starting another cancels the first and drops its answer."""

    def __init__(self, parent: QObject) -> None:
        self.run: Run[Any] | None = None
        self._on_poll: Callable[[Run[Any]], None] | None = None
        self._timer = QTimer(parent)
        self._timer.setInterval(_POLL_MS)
        self._timer.timeout.connect(self._poll)
        parent.destroyed.connect(self.cancel)

    def start(
        self,
        work: Callable[[Progress], Outcome],
        on_end: Callable[[Run[Outcome]], None],
        on_poll: Callable[[Run[Outcome]], None] | None = None,
    ) -> None:
        self.cancel()
        self._on_end: Callable[[Run[Any]], None] = on_end
        self.run, self._on_poll = Run(work), on_poll
        self._timer.start()

    def cancel(self, *_: Any) -> None:
        if self.run is not None:
            self.run.cancelled.set()

    def _poll(self) -> None:
        run = self.run
        if run is not None and run.finished:
            self._timer.stop()
            self.run = None
            self._on_end(run)
        elif run is not None and self._on_poll is not None:
            self._on_poll(run)
