"""The Denoise widget."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, FloatSlider

from napari_scs.denoising.methods import METHODS
from napari_scs.layers.geometry import finest
from napari_scs.layers.requests import Request, denoising_request
from napari_scs.layers.results import Result
from napari_scs.noise.model import NoiseModel
from napari_scs.planning.plan import Plan
from napari_scs.plugin.widgets import controls
from napari_scs.plugin.widgets.noise_options import NoiseOptions
from napari_scs.plugin.widgets.panel import in_words
from napari_scs.plugin.widgets.plots import Plot, draw_noise
from napari_scs.plugin.widgets.previewer import Previewer
from napari_scs.plugin.widgets.restoring import RestoringPanel
from napari_scs.settings.denoising import DenoiseSettings


class DenoiseWidget(RestoringPanel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(
            napari_viewer,
            METHODS,
            "Fast takes about a third of the time of balanced, and best ten times as long.",
        )
        self.strength = FloatSlider(
            name="strength",
            label="Strength",
            value=1,
            min=0,
            max=2,
            step=0.05,
            tooltip="1 removes the noise that was found. Less keeps some; more smooths further.",
        )
        self.preview = controls.button(
            "preview",
            "Preview",
            "Show the result where you are looking, as you change the settings",
        )
        self.compare = controls.button(
            "compare", "Source", "Show the source in place of the preview"
        )
        self.removed = controls.button(
            "removed", "Removed", "Show what is taken away. It should look like noise alone."
        )
        self.noise_line = controls.text_line("noise_line")
        self.noise = NoiseOptions(self.viewer)
        self.impulses = CheckBox(
            name="impulses",
            text="Remove hot pixels",
            tooltip="Treat hot and dead pixels, and salt and pepper, as missing",
        )
        self.keep_type = CheckBox(
            name="keep_type",
            text="Keep the pixel type",
            tooltip="Round the result to the source's type, in place of floating point",
        )
        self.shrinkage = controls.density_combo()
        estimators = [("as in its paper", ""), ("exact", "exact"), ("first order", "first_order")]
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
        self.plot_noise = controls.button(
            "plot_noise",
            "Plot noise",
            "Plot the variance against intensity, and the spectrum",
            self.attempt(self._plot_noise),
        )
        self.save_noise = controls.button(
            "save_noise",
            "Save noise…",
            "Keep the noise model, to use it on a batch",
            self.attempt(self._save_noise),
        )
        self.plot = Plot("plot")
        settings: list[Any] = [
            *self.noise.widgets,
            self.impulses,
            self.keep_type,
            self.channel_axis,
            self.depth_axis,
            self.method,
            self.basis,
            self.shrinkage,
            self.estimator,
            self.normalise,
        ]
        self.lay_out(
            [
                controls.group("main", [self.image, self.quality, self.strength]),
                controls.group("looking", [self.preview, self.compare, self.removed], row=True),
            ],
            self.apply,
            [self.noise_line, self.outputs],
            [
                controls.group("settings", settings),
                controls.group("noise_tools", [self.plot_noise, self.save_noise], row=True),
                self.plot,
            ],
        )
        self._previewer = Previewer(
            self.viewer,
            self.native,
            self._on_noise,
            lambda error: controls.say(self.status, in_words(error)),
        )
        # What the preview last estimated, and from what.
        self._estimated: tuple[Any, NoiseModel | None] = (), None
        for control in (self.image, self.quality, self.strength, *settings):
            control.changed.connect(self._on_setting_changed, max_args=0)
        self.image.changed.connect(self._on_image_changed, max_args=0)
        self.preview.native.toggled.connect(self._on_setting_changed)
        self.removed.native.toggled.connect(self._on_setting_changed)
        self.compare.native.toggled.connect(self._previewer.compare)
        self.viewer.layers.events.removed.connect(self._on_layer_removed)
        self.when_closed(lambda: self.preview.native.setChecked(False))
        self._on_image_changed()
        self._on_setting_changed()

    def _settings(self) -> DenoiseSettings:
        settings = DenoiseSettings(
            strength=round(self.strength.value, 3),
            impulses=self.impulses.value,
            dtype=np.dtype(self.source().dtype).name if self.keep_type.value else None,
        )
        if self.method.value == "scs":
            settings = replace(
                settings,
                shrinkage=self.shrinkage.value,
                estimator=self.estimator.value or None,
                normalise=self.normalise.value,
            )
        return self.noise.applied_to(self.with_shared(settings))

    def request(self, settings: DenoiseSettings | None = None) -> Request:
        settings, background = settings or self._settings(), self.noise.background_layer()
        return denoising_request(self.viewer, self.source(), settings, None, background)

    def add_result(self, result: Result) -> str:
        self.preview.native.setChecked(False)
        self._say_noise(result.plan.noise)
        return super().add_result(result)

    def _on_setting_changed(self, *_: Any) -> None:
        self.noise.show_relevant()
        for control in (self.shrinkage, self.estimator, self.normalise):
            control.visible = self.method.value == "scs"
        previewing = self.preview.native.isChecked()
        self.compare.enabled = self.removed.enabled = previewing
        self.compare.native.setChecked(False)
        if previewing and self.image.value is not None:
            controls.say(self.status, "")
            self.attempt(self._update_preview)()
        else:
            self._previewer.close()

    def _update_preview(self) -> None:
        source, settings = self.source(), self._settings()
        inputs = (
            source,
            id(finest(source)),
            self.noise.kind.value,
            self.impulses.value,
            self.channel_axis.value,
            self.depth_axis.value,
        )
        if self._estimated[0] != inputs:
            self._estimated = inputs, None
        elif self.noise.kind.value == "estimate":
            settings = replace(settings, noise=self._estimated[1])
        if removed := self.removed.native.isChecked():
            settings = replace(settings, dtype=None)
        request = self.request(settings)
        self._previewer.update(source, request, removed=removed)

    def _on_image_changed(self) -> None:
        controls.say(self.noise_line, "")
        self.plot.visible = False
        # Photos are saved as 8 bits, and napari takes floating-point colour to run from 0 to 1.
        layer = self.image.value
        self.keep_type.value = layer is not None and layer.rgb and layer.dtype == np.uint8

    def _say_noise(self, noise: NoiseModel) -> None:
        controls.say(self.noise_line, f"Noise: {noise}".replace("; ", "\n"))

    def _on_noise(self, plan: Plan) -> None:
        self._estimated = self._estimated[0], plan.noise
        self._say_noise(plan.noise)
        controls.say(self.status, " ".join(map(str, plan.notes)))

    def _on_layer_removed(self, event: Any) -> None:
        if event.value is self._previewer.layer:
            self.preview.native.setChecked(False)

    def _with_noise(self, use: Callable[[NoiseModel], str]) -> None:
        request = self.request()

        def done(plan: Plan) -> str:
            self._say_noise(plan.noise)
            return " ".join([use(plan.noise), *map(str, plan.notes)]).strip()

        self.run_job("Measuring the noise…", request.plan, done)

    def _plot_noise(self) -> None:
        def draw(noise: NoiseModel) -> str:
            self.plot.redraw(lambda figure: draw_noise(figure, noise), rows=2)
            self.scroll_to(self.plot)
            return ""

        self._with_noise(draw)

    def _save_noise(self) -> None:
        if path := controls.ask_where_to_save(
            self, "Save the noise model", "noise", {".json": "Noise model"}
        ):

            def save(noise: NoiseModel) -> str:
                noise.save(path)
                return f"Wrote {path}."

            self._with_noise(save)
