"""The controls and the plot for traces, which follow the marks and the settings."""

from pathlib import Path
from typing import Any

from magicgui.widgets import ComboBox, ProgressBar
from napari.utils.events import disconnect_events

from napari_scs.layers.metadata import file_of
from napari_scs.layers.traces import write_csv
from napari_scs.parallel.progress import Progress
from napari_scs.plugin.models.denoising import DenoisingModel
from napari_scs.plugin.models.tracing import Traced, Tracing
from napari_scs.plugin.widgets import controls
from napari_scs.plugin.widgets.panel import Panel, error_in_words, show_share
from napari_scs.plugin.widgets.plots import import_matplotlib
from napari_scs.plugin.widgets.trace_plot import TracePlot
from napari_scs.plugin.widgets.worker import Run, Worker

# A mark that is being dragged, or a slider, must rest for this long.
_REST_MS = 200
_ALL = ""
_NO_MARKS = "Put a point, a shape or a label on the image to see its trace."


class TraceView:
    def __init__(self, panel: Panel[DenoisingModel]) -> None:
        self._panel, self._viewer = panel, panel.model.viewer
        self.model = model = Tracing(panel.model)
        self._worker, self._resting = Worker(panel.native), panel.timer(self._trace)
        self.traced: Traced | None = None
        # Where the other sliders were when the marks were last read.
        self._others: tuple[int, ...] = ()
        self.start = controls.button(
            "trace", "Trace", "Plot points or shapes through the planes, before and after denoising"
        )
        self.marks = controls.layer_combo(
            "trace_marks",
            "Marks",
            model.mark_layers,
            "The layer of marks. A point gives its pixel; a shape or a label, its mean.",
        )
        self.after = controls.combo(
            "trace_after",
            "After",
            self._after_choices,
            "What is plotted as after: what the settings would give, or a result's layer",
        )
        self.axis = controls.combo(
            "trace_axis",
            "Along",
            lambda _: [(f"along {text}", str(axis)) for axis, text in model.axis_choices().items()],
            "The axis to plot along",
        )
        self.shown = controls.combo(
            "trace_shown", "Show", self._shown_choices, "Which of the traces are plotted"
        )
        self.save = controls.button(
            "save_traces",
            "Save CSV…",
            "Write the numbers of all the traces to a table",
            panel.attempt(self._ask_and_save),
        )
        self.plot, self.note = TracePlot(), controls.text_line("trace_note")
        self.progress = ProgressBar(name="trace_progress", tooltip="How much is traced")
        self.cancel = controls.button("trace_cancel", "Cancel", "Stop tracing", self.close)
        self._running = controls.group("tracing", [self.progress, self.cancel], row=True)
        self._below = controls.group("traced", [self.shown, self.save], row=True)
        self._below.native.layout().setStretch(0, 1)
        above = controls.group("trace_choices", [self.marks, self.after], row=True)
        parts = [above, self.axis, self._running, self.note, self.plot, self._below]
        self.box = controls.group("traces", parts, labels=False)
        panel.bindings.bind(self.start, model.on)
        panel.bindings.bind(self.marks, model.marks)
        panel.bindings.bind(self.after, model.of_result)
        panel.bindings.bind(self.axis, model.axis, lambda text: int(text) if text else None, str)
        self.shown.changed.connect(self._draw, max_args=0)
        model.on.changed.connect(self._on_switched)
        model.outdated.connect(self._on_outdated)
        model.marks_changed.connect(self._trace_soon)
        panel.model.changed.connect(self._show_state)
        self._show_state()

    @property
    def catching_up(self) -> bool:
        return self._worker.run is not None or self._resting.isActive()

    def close(self) -> None:
        self.model.on.value = False

    def save_to(self, path: Path) -> None:
        if self.traced is None or not self.traced.traces or self.catching_up:
            raise ValueError("Wait for the traces to be plotted.")
        write_csv(path, self.traced.ruler, self.traced.traces)
        controls.say(self.note, f"Wrote {path}.")

    def _after_choices(self, _: ComboBox) -> list[tuple[str, bool]]:
        results = list(self.model.results().values())
        name = results[0].name if len(results) == 1 else f"{len(results)} results"
        return [("these settings", False), *[(name, True)] * bool(results)]

    def _shown_choices(self, _: ComboBox) -> list[tuple[str, str]]:
        names = [trace.name for trace in self.traced.traces] if self.traced else []
        every = names[0] if len(names) == 1 else f"All {len(names)} traces"
        return [(every, _ALL), *((name, name) for name in names if len(names) > 1)]

    def _show_state(self) -> None:
        has_traces = self.traced is not None and bool(self.traced.traces)
        self.start.visible = bool(self.model.axis_choices())
        self.box.visible = self.model.on.value
        self.axis.visible = len(self.model.axis_choices()) > 1
        self.plot.visible = self._below.visible = has_traces
        self.save.enabled = not self.catching_up
        self._running.visible = self._worker.run is not None

    def _on_switched(self) -> None:
        sliders, viewer = self._viewer.dims.events, self._viewer.events
        if self.model.on.value:
            sliders.point.connect(self._on_sliders_moved)
            viewer.theme.connect(self._on_theme_changed)
        else:
            disconnect_events(sliders, self)
            disconnect_events(viewer, self)

    def _on_outdated(self) -> None:
        self.traced = None
        controls.say(self.note, "")
        self._trace_soon()

    def _trace_soon(self) -> None:
        self._worker.cancel()
        if self.model.on.value:
            self._resting.start(_REST_MS)
        else:
            self._resting.stop()
        self._show_state()

    def _trace(self) -> None:
        try:
            self._others = self._other_sliders()
            work = self.model.next_traces()
        except (ValueError, TypeError, OSError) as error:
            self._fail(error)
            return

        def work_and_import(progress: Progress) -> Traced:
            import_matplotlib()
            return work(progress)

        self._worker.start(work_and_import, self._on_end, self._on_poll)
        self._show_state()

    def _on_poll(self, run: Run[Traced]) -> None:
        show_share(self.progress, self.note, "Tracing…", run)

    def _on_end(self, run: Run[Traced]) -> None:
        if run.cancelled.is_set():
            self._show_state()
        elif run.error is not None:
            self._fail(run.error)
        else:
            self.traced = traced = run.result
            notes = [*traced.notes, _NO_MARKS * (not traced.traces)]
            controls.say(self.note, " ".join(filter(None, notes)))
            with self.shown.changed.blocked():
                self.shown.reset_choices()
            self._draw()
            self._show_state()
            self._panel.scroll_to(self.box)

    def _fail(self, error: Exception) -> None:
        self.traced = None
        controls.say(self.note, error_in_words(error))
        self._show_state()

    def _draw(self) -> None:
        traces = self.traced.traces if self.traced else []
        if self.traced and (shown := [t for t in traces if self.shown.value in (_ALL, t.name)]):
            self.plot.show_traces(shown, self.traced.ruler, self._viewer.theme)
            self._mark_frame()

    def _mark_frame(self) -> None:
        if (axis := self.model.axis.value) is not None:
            self.plot.mark(self.model.sliders()[axis])

    def _other_sliders(self) -> tuple[int, ...]:
        shown = {axis - self._viewer.dims.ndim for axis in self._viewer.dims.displayed}
        index, axis = self.model.sliders(), self.model.axis.value
        return tuple(at for a, at in enumerate(index) if a != axis and a - len(index) not in shown)

    def _on_sliders_moved(self, event: Any) -> None:
        # napari moves its sliders half way through removing a layer.
        if self._panel.model.chosen_source() in self._viewer.layers:
            self._mark_frame()
            if self._other_sliders() != self._others:
                self._trace_soon()

    def _on_theme_changed(self, event: Any) -> None:
        self._draw()

    def _ask_and_save(self) -> None:
        source = self._panel.model.chosen_source()
        name, kinds = f"{source.name} traces", {".csv": "Table"}
        if path := self._panel.ask_where_to_save("Save the traces", name, kinds, file_of(source)):
            self.save_to(path)
