"""What the three widgets share: folded options, and a job with progress, Cancel and errors."""

from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

from magicgui.widgets import Container, ProgressBar, Widget
from napari.layers import Layer
from qtpy.QtCore import QEvent, QObject, Qt, QTimer
from qtpy.QtWidgets import QApplication, QFrame, QScrollArea

from napari_scs.display.window import guard_removals
from napari_scs.parallel.progress import Progress
from napari_scs.plugin.models.base import Model
from napari_scs.plugin.widgets.bindings import Bindings
from napari_scs.plugin.widgets.controls import button, group, say, text_line
from napari_scs.plugin.widgets.worker import Outcome, Run, Worker

_Model = TypeVar("_Model", bound=Model)

_PROGRESS_STEPS = 1000


def _in_words(error: Exception) -> str:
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


class Panel(Container, Generic[_Model]):  # type: ignore[type-arg]
    """Shows a model and changes it. It keeps nothing that the model does not."""

    def __init__(self, model: _Model) -> None:
        self.model, self.bindings = model, Bindings()
        super().__init__(labels=False)
        guard_removals(model.viewer)
        self.native.destroyed.connect(model.close)
        self._worker = Worker(self.native)
        self.status = text_line("status")
        self.progress = ProgressBar(
            name="progress", min=0, max=_PROGRESS_STEPS, tooltip="How much is done"
        )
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
        self.model.layers_changed.connect(self._on_layers_changed)

    def reset_choices(self, *_: Any) -> None:
        with self.bindings.changing_choices():
            super().reset_choices()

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
                self.say_error(error)

        return guarded

    def say_error(self, error: Exception) -> None:
        say(self.status, _in_words(error))

    def run_job(
        self,
        doing: str,
        work: Callable[[Progress], Outcome],
        done: Callable[[Outcome], str],
        needs: Sequence[Layer] = (),
        if_cancelled: str = "",
        meanwhile: Callable[[], None] = lambda: None,
    ) -> None:
        """Run work beside the window. ``done`` takes its result, and returns what to say."""
        if self.busy:
            raise ValueError("Wait for the running job, or cancel it.")

        def on_poll(run: Run[Outcome]) -> None:
            self.progress.value = int(_PROGRESS_STEPS * run.share)
            if not run.cancelled.is_set():
                say(self.status, f"{doing}{_time_left(run.seconds_left)}")
            meanwhile()

        def on_end(run: Run[Outcome]) -> None:
            self._running.visible, self._start.enabled = False, True
            lost, self.model.in_use = self.model.lost_a_layer, None
            if lost:
                say(self.status, "Stopped, because its layer was deleted.")
            elif run.cancelled.is_set():
                say(self.status, f"Cancelled. {if_cancelled}".strip())
            elif run.error is not None:
                self.say_error(run.error)
            else:
                self.attempt(lambda: say(self.status, done(run.result)))()

        self.model.in_use, self.progress.value = needs, 0
        self._running.visible, self._start.enabled = True, False
        say(self.status, doing)
        self._worker.start(work, on_end, on_poll)

    def copy_python(self, code: str) -> None:
        QApplication.clipboard().setText(code)
        say(self.status, "Copied the Python. It expects the viewer in a variable called viewer.")

    def _cancel(self) -> None:
        say(self.status, "Cancelling…")
        self._worker.cancel()

    def _on_layers_changed(self) -> None:
        if self.model.lost_a_layer:
            self._worker.cancel()
        self.reset_choices()


def _time_left(seconds: float | None) -> str:
    if seconds is None:
        return ""
    return f" {seconds:.0f} s left" if seconds < 100 else f" {seconds / 60:.0f} min left"
