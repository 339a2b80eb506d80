"""What the three widgets share: folded options, and jobs with progress, Cancel and errors."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar
from weakref import ref

from magicgui.widgets import Container, Label, ProgressBar, Widget
from napari.layers import Layer
from napari.utils.notifications import show_info
from qtpy.compat import isalive
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QApplication, QMainWindow, QMessageBox

from napari_scs.display.window import guard_removals
from napari_scs.layers.overwriting import check_is_no_source
from napari_scs.parallel.progress import Progress
from napari_scs.plugin.models.base import Model
from napari_scs.plugin.preferences import read_preferences, write_preferences
from napari_scs.plugin.widgets import docking
from napari_scs.plugin.widgets.bindings import Bindings
from napari_scs.plugin.widgets.controls import ask_where_to_save, button, group, say, text_line
from napari_scs.plugin.widgets.options import Options
from napari_scs.plugin.widgets.worker import Outcome, Run, Worker
from napari_scs.plugin.words import listed

_Model = TypeVar("_Model", bound=Model)

_PROGRESS_STEPS = 1000
# In seconds. Work that ends sooner would only make the bar flicker.
_NOTICEABLE = 0.4
# Work that reports nothing for this many seconds is likely to be compiling.
_SUSPICIOUS = 3

# Panels that were closed while a job runs. Nothing else keeps them alive until it ends.
_finishing: "list[Panel[Any]]" = []


def error_in_words(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "There is not enough memory. Open the file with this plugin's reader, which is lazy."
    expected = isinstance(error, ValueError | TypeError | OSError)
    return str(error) if expected else f"{type(error).__name__}: {error}"


class Panel(Container, Generic[_Model]):  # type: ignore[type-arg]
    """Shows a model and changes it. It keeps nothing that the model does not."""

    # As in napari's menus.
    title: ClassVar[str]

    def __init__(self, model: _Model) -> None:
        self.model, self.bindings = model, Bindings()
        super().__init__(labels=False)
        guard_removals(model.viewer)
        self.native.destroyed.connect(model.close)
        # One for the job that the user starts, and one for what follows the controls by itself.
        self._worker, self._side_worker = Worker(self.native), Worker(self.native)
        self.status = text_line("status")
        self.progress = ProgressBar(name="progress", min=0, max=0, tooltip="How much is done")
        self.cancel = button("cancel", "Cancel", "Stop this run", self._cancel)
        self.more = button("more", "More options", "Show or hide the other options")
        self.reset_button = button("reset", "Reset", "Put all settings back", self.reset)
        self.changed_options = text_line("changed_options")
        self.running = group("running", [self.progress, self.cancel], row=True)
        # The controls whose values are kept for the next run of napari, in the order to set them.
        self.lasting: list[Any] = []
        self._window: Callable[[], Any] = lambda: None
        # The name of the running job, if closing the dock should ask before it cancels it.
        self._worth_finishing = ""
        self._question: QMessageBox | None = None

    def lay_out(
        self,
        main: Sequence[Widget],
        folded: Sequence[Widget],
        starters: Sequence[Widget],
        messages: Sequence[Widget],
        last: Sequence[Widget] = (),
    ) -> None:
        """Options and messages scroll together, above the buttons that start a job and ``last``."""
        self._starters = group("starters", starters, row=True)
        self.folded = group("folded", folded, labels=False)
        folding = group("folding", [self.more, self.reset_button], row=True)
        for row in (self._starters, folding):
            row.native.layout().setStretch(0, 1)
        parts = [*main, folding, self.changed_options, self.folded, self.status, *messages]
        content = group("content", parts, labels=False)
        content.native.layout().addStretch()
        self.extend([content, self.running, self._starters, *last])
        self.running.visible = self.folded.visible = False
        self.more.native.toggled.connect(self._on_unfolded)
        self._scroller = docking.Scroller(content.native)
        layout = self.native.layout()
        layout.insertWidget(0, self._scroller, 1)
        layout.setContentsMargins(8, 2, 8, 4)
        self.native.setProperty(docking.PANEL, True)
        self._settling, self._revealing = self.timer(self._settle), self.timer(self._reveal)
        docking.Watch(self.native, docking.is_showing, self.on_shown)
        docking.Watch(self.native, docking.is_closing, self.on_closing)
        self.model.layers_changed.connect(self._on_layers_changed)

    def watch_options(
        self,
        main: Sequence[Any],
        defaults: Mapping[str, Callable[[], Any]],
        details: Sequence[Any] = (),
    ) -> None:
        """Once all controls are bound, take up the last run's settings and keep later ones."""
        self._options = Options(main, self.folded, defaults, details)
        self.recall(read_preferences(self.title))
        self._kept = self.remembered()
        self._options.connect(self._on_option_changed)

    def remembered(self) -> dict[str, Any]:
        """Return what `recall` is to be given in the next widget of this kind."""
        return self._options.values(self.lasting)

    def recall(self, values: Mapping[str, Any]) -> None:
        self._options.restore(self.lasting, values)

    def reset(self) -> None:
        self._options.reset()

    def reset_choices(self, *_: Any) -> None:
        with self.bindings.changing_choices():
            super().reset_choices()

    @property
    def busy(self) -> bool:
        return self._worker.run is not None

    @property
    def catching_up(self) -> bool:
        """Whether what is on screen still lags behind the controls."""
        return self._side_worker.run is not None

    def timer(self, action: Callable[[], None]) -> QTimer:
        """Return a timer that fires once each time that it is started."""
        timer = QTimer(self.native)
        timer.setSingleShot(True)
        timer.timeout.connect(action)
        return timer

    def scroll_to(self, widget: Widget) -> None:
        # A widget that has just been shown gets its place only when the layout next runs.
        self._to_reveal = widget
        self._revealing.start(50)

    def on_shown(self) -> None:
        self.model.reopen()
        docking.line_up_labels(self)
        self._window = ref(self.native.window())
        # Only then has napari placed the dock.
        self._settling.start(0)

    def on_closing(self) -> None:
        window = self._window()
        is_open = isinstance(window, QMainWindow) and isalive(window) and window.isVisible()
        if self.busy and self._worth_finishing and is_open:
            self._ask_whether_to_stop(window)
        else:
            self._worker.cancel()
        self.model.close()

    def forget_messages(self) -> None:
        if not self.busy:
            say(self.status, "")

    def ask_where_to_save(
        self, title: str, name: str, kinds: dict[str, str], beside: str | None = None
    ) -> Path | None:
        if path := ask_where_to_save(self, title, name, kinds, beside):
            check_is_no_source(path, self.model.viewer.layers)
        return path

    def attempt(self, action: Callable[[], Any]) -> Callable[[], None]:
        """Wrap an action so that its errors reach the status line."""

        def guarded() -> None:
            try:
                action()
            except (ValueError, TypeError, OSError, MemoryError) as error:
                self.say_error(error)

        return guarded

    def say_error(self, error: Exception, about: Sequence[Layer] = ()) -> None:
        names = f"{listed([layer.name for layer in about])}: " if about else ""
        say(self.status, names + error_in_words(error))
        self.scroll_to(self.status)

    def run_job(
        self,
        doing: str,
        work: Callable[[Progress], Outcome],
        done: Callable[[Outcome], str],
        needs: Sequence[Layer] = (),
        if_cancelled: Callable[[], str] = str,
        meanwhile: Callable[[], None] = lambda: None,
        *,
        is_worth_finishing: bool = False,
    ) -> None:
        """Run work beside the window. ``done`` takes its result, and returns what to say."""
        self.check_idle()

        def on_poll(run: Run[Outcome]) -> None:
            show_share(self.progress, self.status, doing, run)
            meanwhile()

        def on_end(run: Run[Outcome]) -> None:
            self.running.visible = False
            meanwhile()
            lost, self.model.in_use = self.model.lost_a_layer, None
            if lost:
                say(self.status, "Stopped, because its layer was deleted.")
            elif run.cancelled.is_set():
                say(self.status, f"Cancelled. {if_cancelled()}".strip())
            elif run.error is not None:
                self.say_error(run.error, needs)
            else:
                self.attempt(lambda: say(self.status, done(run.result)))()
            self.show_state()
            if self.status.value:
                self.scroll_to(self.status)
            self._report_from_closed_dock()

        self._worth_finishing = doing * is_worth_finishing
        self.model.in_use, self.progress.max = needs, 0
        self.running.visible = self.cancel.visible = True
        say(self.status, doing)
        self.scroll_to(self.status)
        self._worker.start(work, on_end, on_poll)
        self.show_state()

    def run_aside(
        self,
        doing: str,
        work: Callable[[Progress], Outcome],
        done: Callable[[Outcome], str],
        failed: Callable[[], None] = lambda: None,
        about: Sequence[Layer] = (),
    ) -> None:
        """Like `run_job`, for work that the next call replaces. It shows only if it is slow."""

        def on_poll(run: Run[Outcome]) -> None:
            if not self.busy and not run.cancelled.is_set() and run.seconds > _NOTICEABLE:
                self.running.visible, self.cancel.visible = True, False
                show_share(self.progress, self.status, doing, run)

        def on_end(run: Run[Outcome]) -> None:
            self.running.visible = self.busy
            if self.status.value.startswith(doing):
                say(self.status, "")
            if not run.cancelled.is_set():
                if run.error is None:
                    self.attempt(lambda: say(self.status, done(run.result)))()
                else:
                    failed()
                    self.say_error(run.error, about)
            self.show_state()

        self._side_worker.start(work, on_end, on_poll)
        self.show_state()

    def cancel_aside(self) -> None:
        self._side_worker.cancel()

    def check_idle(self) -> None:
        if self.busy:
            raise ValueError("Wait for the running job, or cancel it.")

    def show_state(self) -> None:
        """Enable, show and name the controls as the model and the running job call for."""
        self._starters.enabled = not self.busy
        self._show_options()

    def copy_python(self, code: str) -> None:
        QApplication.clipboard().setText(code)
        say(self.status, "Copied the Python. It expects the viewer in a variable called viewer.")
        self.scroll_to(self.status)

    def _cancel(self, *_: Any) -> None:
        say(self.status, "Cancelling…")
        self._worker.cancel()

    def _reveal(self) -> None:
        self._scroller.ensureWidgetVisible(self._to_reveal.native, 0, 0)

    def _settle(self) -> None:
        docking.join_tabs(self.native)

    def _on_unfolded(self, is_open: bool) -> None:
        self.folded.native.setVisible(is_open)
        self._show_options()

    def _show_options(self) -> None:
        is_open = self.more.native.isChecked()
        say(self.changed_options, "" if is_open else self._options.in_words())

    def _on_option_changed(self) -> None:
        self._show_options()
        if (values := self.remembered()) != self._kept:
            self._kept = values
            write_preferences(self.title, values)

    def _ask_whether_to_stop(self, window: QMainWindow) -> None:
        """napari gives no way to refuse the closing, so the job goes on until the answer."""
        if self._question is not None:
            return
        _finishing.append(self)
        self._question = box = QMessageBox(window)
        box.setWindowTitle(self.title)
        box.setTextFormat(Qt.TextFormat.PlainText)
        box.setText(f"{self.title} is still at work: {self._worth_finishing}")
        finish = box.addButton("Let it finish", QMessageBox.ButtonRole.RejectRole)
        box.addButton("Stop it", QMessageBox.ButtonRole.DestructiveRole).clicked.connect(
            self._cancel
        )
        box.setDefaultButton(finish)
        box.open()

    def _report_from_closed_dock(self) -> None:
        box, self._question = self._question, None
        if box is not None:
            _finishing[:] = [panel for panel in _finishing if panel is not self]
            if isalive(box):
                box.close()
                box.deleteLater()
                show_info(self.status.value)

    def _on_layers_changed(self) -> None:
        if self.model.lost_a_layer:
            self._worker.cancel()
        self.reset_choices()
        self.show_state()


def show_share(bar: ProgressBar, line: Label, doing: str, run: Run[Any]) -> None:
    # Read once, as the job's thread changes it meanwhile.
    share = run.share
    # With no length, the bar moves to and fro.
    bar.max = _PROGRESS_STEPS if share else 0
    bar.value = int(_PROGRESS_STEPS * share)
    if not run.cancelled.is_set():
        say(line, f"{doing} {_outlook(run)}".strip())


def _outlook(run: Run[Any]) -> str:
    if (seconds := run.seconds_left) is not None:
        return f"{seconds:.0f} s left" if seconds < 100 else f"{seconds / 60:.0f} min left"
    if run.seconds < _SUSPICIOUS:
        return ""
    return f"{run.seconds:.0f} s so far. The first use of a method takes longer, as it compiles."
