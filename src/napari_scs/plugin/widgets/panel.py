"""What the three widgets share: folded options, and a job with progress, Cancel and errors."""

from collections.abc import Callable, Sequence
from typing import Any

from magicgui.widgets import Container, ProgressBar, Widget
from napari.layers import Layer
from qtpy.QtCore import QEvent, QObject, Qt, QTimer
from qtpy.QtWidgets import QApplication, QFrame, QScrollArea

from napari_scs.layers.window import guard_removals
from napari_scs.parallel.progress import Progress
from napari_scs.plugin.widgets.controls import button, group, say, text_line
from napari_scs.plugin.widgets.worker import Run, Worker


def in_words(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "There is not enough memory. Open the image lazily, as zarr or with dask."
    expected = isinstance(error, ValueError | TypeError | OSError)
    return str(error) if expected else f"{type(error).__name__}: {error}"


class _ClosingWatch(QObject):
    """napari takes a widget out of its dock when the dock is closed, but does not delete it."""

    def __init__(self, widget: QObject, action: Callable[[], None]) -> None:
        super().__init__(widget)
        self._action = action
        widget.installEventFilter(self)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.Close or (
            event.type() == QEvent.Type.ParentChange and watched.parent() is None
        ):
            self._action()
        return False


class Panel(Container):  # type: ignore[type-arg]
    def __init__(self, viewer: Any) -> None:
        super().__init__(labels=False)
        # Layers reached through napari's proxy are not identical to themselves.
        self.viewer = getattr(viewer, "__wrapped__", viewer)
        guard_removals(self.viewer)
        self._worker = Worker(self.native)
        self._needed: Sequence[Layer] = ()
        self.status = text_line("status")
        self.progress = ProgressBar(name="progress", min=0, max=1000, tooltip="How much is done")
        self.cancel = button("cancel", "Cancel", "Stop this run", self._cancel)
        self.when_closed(self._worker.cancel)
        self.more = button("more", "More options", "Show or hide the other options")
        self._running = group("running", [self.progress, self.cancel], row=True)

    def lay_out(
        self,
        main: Sequence[Widget],
        start: Widget,
        below: Sequence[Widget],
        folded: Sequence[Widget],
        last: Sequence[Widget] = (),
    ) -> None:
        self._start = start
        self.folded = group("folded", folded, labels=False)
        self._body = group(
            "body",
            [*main, start, self._running, self.status, *below, self.more, self.folded, *last],
            labels=False,
        )
        self._running.visible = self.folded.visible = False
        self.more.native.toggled.connect(self.folded.native.setVisible)
        self.append(self._body)
        # The options may be taller than a laptop's screen.
        self._body.native.layout().addStretch()
        scroller = self._scroller = QScrollArea()
        scroller.setWidgetResizable(True)
        scroller.setFrameShape(QFrame.Shape.NoFrame)
        scroller.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        scroller.setWidget(self._body.native)
        self.native.layout().addWidget(scroller)
        self.native.setMinimumWidth(310)
        events = self.viewer.layers.events
        for event in (events.inserted, events.removed, events.reordered, events.renamed):
            event.connect(self._follow_layers)

    @property
    def busy(self) -> bool:
        return self._worker.run is not None

    def scroll_to(self, widget: Widget) -> None:
        # A widget that has just been shown gets its place only when the layout next runs.
        timer = QTimer(self._scroller)
        timer.setSingleShot(True)
        timer.timeout.connect(lambda: self._scroller.ensureWidgetVisible(widget.native))
        timer.start(50)

    def when_closed(self, action: Callable[[], None]) -> None:
        _ClosingWatch(self.native, action)

    def attempt(self, action: Callable[[], Any]) -> Callable[[], None]:
        """Wrap an action so that its errors reach the status line."""

        def guarded() -> None:
            try:
                action()
            except (ValueError, TypeError, OSError, MemoryError) as error:
                say(self.status, in_words(error))

        return guarded

    def run_job(
        self,
        doing: str,
        work: Callable[[Progress], Any],
        done: Callable[[Any], str],
        needs: Sequence[Layer] = (),
        if_cancelled: str = "",
    ) -> None:
        """Run work beside the window. ``done`` takes its result, and returns what to say."""
        if self.busy:
            raise ValueError("Wait for the running job, or cancel it.")

        def on_poll(run: Run) -> None:
            self.progress.value = int(1000 * run.share)
            if not run.cancelled.is_set():
                say(self.status, f"{doing}{_time_left(run.seconds_left)}")
            self.on_poll()

        def on_end(run: Run) -> None:
            self._running.visible, self._start.enabled = False, True
            if any(layer not in self.viewer.layers for layer in self._needed):
                say(self.status, "Stopped, because its layer was deleted.")
            elif run.cancelled.is_set():
                say(self.status, f"Cancelled. {if_cancelled}".strip())
            elif run.error is not None:
                say(self.status, in_words(run.error))
            else:
                self.attempt(lambda: say(self.status, done(run.result)))()
            self._needed = ()

        self._needed, self.progress.value = needs, 0
        self._running.visible, self._start.enabled = True, False
        say(self.status, doing)
        self._worker.start(work, on_end, on_poll)

    def on_layers_changed(self, new: Layer | None) -> None:
        """Called once the controls offer the viewer's layers anew, with the one that was added."""

    def on_poll(self) -> None:
        """Called on the window's thread now and then while a job runs."""

    def copy_python(self, code: str) -> None:
        QApplication.clipboard().setText(code)
        say(self.status, "Copied the Python. It expects the viewer in a variable called viewer.")

    def _cancel(self) -> None:
        say(self.status, "Cancelling…")
        self._worker.cancel()

    def _follow_layers(self, event: Any) -> None:
        if any(layer not in self.viewer.layers for layer in self._needed):
            self._worker.cancel()
        try:
            self.reset_choices()
            self.on_layers_changed(event.value if event.type == "inserted" else None)
        except RuntimeError:  # Qt has deleted the widget
            self.viewer.layers.events.disconnect(self._follow_layers)


def _time_left(seconds: float | None) -> str:
    if seconds is None:
        return ""
    return f" {seconds:.0f} s left" if seconds < 100 else f" {seconds / 60:.0f} min left"
