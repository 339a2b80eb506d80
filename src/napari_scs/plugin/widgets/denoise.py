"""The Denoise widget."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, FloatSlider
from napari.components import ViewerModel
from napari.layers import Image

from napari_scs.denoising.methods import METHODS
from napari_scs.noise.model import NoiseModel
from napari_scs.parallel.progress import Progress
from napari_scs.planning.plan import Plan
from napari_scs.plugin.models.channels import Channel
from napari_scs.plugin.models.denoising import DenoisingModel, Planned
from napari_scs.plugin.models.denoising_options import FoundNoise
from napari_scs.plugin.warm_up import warm_up
from napari_scs.plugin.widgets import controls
from napari_scs.plugin.widgets.depth_hint import DepthHint
from napari_scs.plugin.widgets.error_readout import ErrorReadout
from napari_scs.plugin.widgets.noise_options import NoiseOptions
from napari_scs.plugin.widgets.plots import Plot, draw_noise, import_matplotlib
from napari_scs.plugin.widgets.restoring import RestoringPanel
from napari_scs.plugin.widgets.trace_view import TraceView
from napari_scs.plugin.words import noise_in_words, notes_in_words, remarks_in_words
from napari_scs.settings.base import ESTIMATORS
from napari_scs.settings.methods import foreign_options

_Found = dict[Image, tuple[FoundNoise, Plan]]


class DenoiseWidget(RestoringPanel[DenoisingModel]):
    title = "Denoise"

    def __init__(self, napari_viewer: ViewerModel) -> None:
        model = DenoisingModel(napari_viewer)
        super().__init__(
            model, "Fast takes about a third of the time of balanced, and best ten times as long."
        )
        self.strength = FloatSlider(
            name="strength",
            label="Strength",
            min=0,
            max=2,
            step=0.05,
            tooltip="1 removes the noise that was found. Less keeps some; more smooths further. "
            "It sets all channels.",
        )
        self.grain = FloatSlider(
            name="grain",
            label="Keep grain",
            min=0,
            max=1,
            step=0.05,
            tooltip="The share of what was removed that is put back, for a photo that looks waxy",
        )
        self.preview = controls.button(
            "preview", "Preview", "Show the result where you are looking, as you change settings"
        )
        self.removed = controls.button(
            "removed", "Removed", "Show what is taken away. It should look like noise alone."
        )
        self.error = controls.button(
            "error", "Error", "Show each pixel's standard error: the brighter, the less certain"
        )
        self.noise_line = controls.text_line("noise_line")
        self.noise = NoiseOptions(self)
        self._make_switches()
        self._make_method_options()
        self.plot_noise = controls.button(
            "plot_noise",
            "Plot noise",
            "Plot the variance against intensity, and the spectrum",
            self.attempt(self._plot_noise),
        )
        self.save_noise = controls.button(
            "save_noise",
            "Save noise…",
            "Keep the noise model of all channels, to use it on other images",
            self.attempt(self._ask_and_save_noise),
        )
        self.plot = Plot("plot")
        self.hint, self.trace, self.readout = DepthHint(self), TraceView(self), ErrorReadout(self)
        self._lay_out()
        # Before the slider hears of a strength from a file that is past its end.
        model.settings.changed.connect(self._make_room_for_strength)
        for slider in (self.strength, self.grain):
            self.bindings.bind_field(slider, model.settings, lambda value: round(value, 3))
        for control in (*self._switches, self.shrinkage, self.normalise):
            self.bindings.bind_field(control, model.settings)
        self.bindings.bind_field(
            self.mosaic, model.settings, {"": None, "no": False, "yes": True}.get, _as_choice
        )
        self.bindings.bind_optional(self.estimator, model.settings, "")
        self.bindings.bind(self.keep_type, model.keep_type)
        self.bindings.bind(self.preview, model.previewing)
        self.bindings.bind(self.removed, model.removed)
        self.bindings.bind(self.error, model.error)
        self._tidying = self.timer(model.remove_leftovers)
        model.layers_changed.connect(self._tidy_soon)
        model.changed.connect(self._on_model_changed)
        model.sources.changed.connect(self.plot.hide)
        self.lasting += [self.strength, self.grain, self.impulses, self.outliers, self.align]
        self.lasting += [self.shrinkage, self.estimator, self.normalise, *self.noise.lasting]
        self.follow_model(
            [self.strength, self.grain], {"keep_type": lambda: model.is_photo}, self.noise.details
        )

    def _make_switches(self) -> None:
        def switch(name: str, text: str, tooltip: str) -> CheckBox:
            return CheckBox(name=name, text=text, tooltip=tooltip)

        self.impulses = switch(
            "impulses",
            "Remove hot pixels",
            "Fill hot and dead pixels, hits, and salt and pepper. Otherwise they are kept.",
        )
        self.outliers = switch(
            "outliers",
            "Set outliers aside",
            "Keep hot pixels and no-data values from harming the pixels around them",
        )
        self.padding = switch(
            "padding", "Recognise padding", "Treat a constant border as no data, and keep it"
        )
        self.stains = switch(
            "stains", "Recognise stains", "Restore RGB that holds only one or two stains by stain"
        )
        self.align = switch(
            "align", "Follow motion", "Follow drift, jitter and stretching from plane to plane"
        )
        self._switches = self.impulses, self.outliers, self.padding, self.stains, self.align
        self.keep_type = switch(
            "keep_type",
            "Keep the pixel type",
            "Round the result to the source's type, in place of floating point",
        )
        self.mosaic = controls.combo(
            "mosaic",
            "Bayer mosaic",
            [("guess", ""), ("no", "no"), ("yes", "yes")],
            "Whether a grey image is a colour camera's raw mosaic, whose colours are kept apart",
        )

    def _make_method_options(self) -> None:
        self.shrinkage = controls.density_combo()
        estimators = [("as in its paper", ""), *((e.replace("_", " "), e) for e in ESTIMATORS)]
        self.estimator = controls.combo(
            "estimator",
            "Estimator",
            estimators,
            "The most probable code, or its first-order approximation",
        )
        self.normalise = CheckBox(
            name="normalise",
            text="Normalise local contrast",
            tooltip="Divide each patch by its own contrast before shrinking",
        )

    def _lay_out(self) -> None:
        main = [self.image, self.quality, self.strength, self.grain, self.depth_axis]
        settings: list[Any] = [*self._switches, self.mosaic, self.keep_type, self.channel_axis]
        settings += [self.method, self.basis, self.shrinkage, self.estimator, self.normalise]
        noise_tools = [self.noise.from_screen, self.plot_noise, self.save_noise]
        self.lay_out(
            [
                controls.group("main", main),
                self.hint.row,
                self.channels.box,
                controls.group("looking", [self.preview, self.compare, self.split], row=True),
                controls.group("checking", [self.removed, self.error, self.trace.start], row=True),
                self.readout.line,
            ],
            [
                controls.group("noise", self.noise.widgets),
                controls.group("noise_tools", noise_tools, row=True),
                controls.group("settings", settings),
                *self.file_options,
            ],
            [self.apply, self.folder.start],
            [self.trace.box, self.folder.report, self.noise_line, self.copying, self.plot],
            [self.save],
        )

    def on_shown(self) -> None:
        super().on_shown()
        self.hint.follow_model()
        warm_up("denoising")

    def on_closing(self) -> None:
        model = self.model
        model.previewing.value = model.removed.value = model.error.value = False
        self.hint.close()
        self.trace.close()
        super().on_closing()

    def show_state(self) -> None:
        model, settings = self.model, self.model.settings.value
        self.noise.show_state()
        idle = foreign_options(METHODS, settings.method)
        for control in (self.shrinkage, self.estimator, self.normalise):
            control.visible = control.name not in idle
        colours = {bool(source.rgb) for source in model.sources.value}
        self.stains.visible, self.mosaic.visible = True in colours, False in colours
        self.align.visible = settings.depth_axis is not None
        super().show_state()
        has_picture = model.previewing.value or bool(model.denoised())
        self.removed.enabled = self.error.enabled = has_picture
        if model.previewing.value:
            self.compare.enabled = self.split.enabled = True
            self.save.enabled = self.copying.visible = False
            controls.name_button(self.save, "To save the preview, Apply it first")
        self._say_noise()

    def reset(self) -> None:
        self.model.strengths.value = {}
        # A value from a file may lie between the slider's steps.
        self.model.settings.value = self.model.settings.value.without({"strength", "grain"})
        super().reset()

    def remembered(self) -> dict[str, Any]:
        return super().remembered() | {
            "keep_type": self.model.keeps_other_types,
            "camera": self.model.noise.value.kind == "camera",
        }

    def recall(self, values: Mapping[str, Any]) -> None:
        super().recall(values)
        model = self.model
        model.keeps_other_types = values.get("keep_type") is True
        model.keep_type.value = model.is_photo or model.keeps_other_types
        if values.get("camera") is True:
            model.noise.value = replace(model.noise.value, kind="camera")

    def split_name(self) -> str:
        views = {"removed": self.model.removed.value, "error": self.model.error.value}
        return next((name for name, is_on in views.items() if is_on), "after")

    def save_noise_to(self, path: Path) -> None:
        def save(noise: NoiseModel) -> str:
            noise.save(path)
            count = len(noise.channels)
            return f"Wrote {path}{f', with {count} channels' * (count > 1)}."

        self._with_noise(save)

    def _make_room_for_strength(self) -> None:
        self.strength.max = max(self.strength.max, *self.model.settings.value.strengths)

    def _tidy_soon(self) -> None:
        self._tidying.start(0)

    def _on_model_changed(self) -> None:
        # Whatever is being planned is for the settings before.
        self.cancel_aside()
        if self.model.wants_preview:
            if not self.busy:
                controls.say(self.status, "")
            self.attempt(self._plan_preview)()

    def _plan_preview(self) -> None:
        model = self.model
        try:
            work = model.next_preview()
        except (ValueError, TypeError, OSError):
            # What is on screen is for other settings.
            model.close_previews()
            raise
        self.run_aside(
            "Previewing…", work, self._planned, model.close_previews, model.sources.value
        )

    def _planned(self, planned: list[Planned]) -> str:
        notes = self.model.show_preview(planned)
        text = notes_in_words([(source.name, texts) for source, texts in notes.items()])
        layer = self.model.previews[planned[-1].source].layer
        return f"{text} {self.hidden_note(layer) if layer else ''}".strip()

    def _say_noise(self) -> None:
        found = self.model.found_noise()
        origins = dict.fromkeys(noise.choice.in_words() for noise in found.values())
        if self.channels.rows:
            rows: list[Channel] = [row for row in self.channels.rows if row.layer in found]
            text = remarks_in_words(
                [
                    (row.name, n)
                    for row in rows
                    for n in found[row.layer].model.channels[row.index or 0 :][:1]
                ]
            )
        else:
            text = noise_in_words([(layer.name, noise.model) for layer, noise in found.items()])
        controls.say(self.noise_line, "\n".join(filter(None, [*origins, text])))

    def _with_noise(self, use: Callable[[NoiseModel], str]) -> None:
        measure = self.model.next_noise()

        def work(progress: Progress) -> _Found:
            import_matplotlib()
            return measure(progress)

        def done(found: _Found) -> str:
            notes = [(layer.name, plan.notes) for layer, (_, plan) in found.items()]
            return f"{use(self.model.keep_noise(found))} {notes_in_words(notes)}".strip()

        self.run_job("Measuring the noise…", work, done, self.model.sources.value)

    def _plot_noise(self) -> None:
        sources = self.model.sources.value

        def draw(noise: NoiseModel) -> str:
            if self.model.sources.value == sources:
                self.plot.redraw(lambda figure: draw_noise(figure, noise), rows=2)
                self.scroll_to(self.plot)
            return ""

        self._with_noise(draw)

    def _ask_and_save_noise(self) -> None:
        # What is wrong with the settings is said before a name is asked for.
        self.model.next_noise()
        if path := self.ask_where_to_save(
            "Save the noise model", "noise", {".json": "Noise model"}
        ):
            self.save_noise_to(path)


def _as_choice(answer: bool | None) -> str:
    return "" if answer is None else "yes" if answer else "no"
