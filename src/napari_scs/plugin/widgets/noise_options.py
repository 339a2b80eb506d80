"""The controls that overrule the estimated noise."""

from dataclasses import replace
from typing import Any

from magicgui.widgets import CheckBox, FileEdit, LineEdit

from napari_scs.display.window import canvas_size
from napari_scs.plugin.models.denoising import DenoisingModel
from napari_scs.plugin.widgets import controls
from napari_scs.plugin.widgets.bindings import Bindings
from napari_scs.plugin.widgets.panel import Panel


class NoiseOptions:
    def __init__(self, panel: Panel[DenoisingModel]) -> None:
        self._model = model = panel.model
        kinds = [
            ("estimate it", "estimate"),
            ("from the screen", "screen"),
            ("a known level", "sigma"),
            ("camera settings", "camera"),
            ("background region", "background"),
            ("saved model", "file"),
        ]
        self.kind = controls.combo(
            "kind", "Noise", kinds, "Where the description of the noise comes from"
        )
        self.sigma = LineEdit(
            name="sigma",
            label="Noise level",
            tooltip="The noise's standard deviation (sigma), in the image's units",
        )
        self.gain = LineEdit(name="gain", label="Gain", tooltip="Counts for each photoelectron")
        self.offset = LineEdit(name="offset", label="Offset", tooltip="The count with no light")
        self.read_noise = LineEdit(
            name="read_noise",
            label="Read noise",
            tooltip="The standard deviation with no light, in counts",
        )
        self.background = controls.layer_combo(
            "background",
            "Background",
            model.masks,
            "Shapes or labels over a part that holds nothing but noise",
        )
        self.file = FileEdit(
            name="file", label="Model", filter="*.json", tooltip="A file from Save noise"
        )
        self._by_kind: dict[str, list[Any]] = {
            "sigma": [self.sigma],
            "camera": [self.gain, self.offset, self.read_noise],
            "background": [self.background],
            "file": [self.file],
        }
        self.independent = CheckBox(
            name="independent",
            text="Raw data: noise is independent",
            tooltip="This is raw data whose noise is independent from pixel to pixel. Fine "
            "structure is then never taken for noise.",
        )
        self.correlated = CheckBox(
            name="correlated",
            text="Fine grain is all noise",
            tooltip="Remove grain that neighbouring pixels share, also where it could be structure",
        )
        self.from_screen = controls.button(
            "from_screen",
            "From screen",
            "Measure the noise on the part of the image that is on screen now",
            panel.attempt(self._take_from_screen),
        )
        self.details = [widget for widgets in self._by_kind.values() for widget in widgets]
        self.widgets = [self.kind, *self.details, self.independent, self.correlated]
        self.lasting = [self.sigma, self.gain, self.offset, self.read_noise, self.independent]
        bindings = panel.bindings
        for control in self.details:
            bindings.bind_field(control, model.noise)

        def choose(kind: str) -> None:
            if kind == "screen":
                panel.attempt(self._take_from_screen)()
                panel.reset_choices()
            else:
                model.noise.value = replace(model.noise.value, kind=kind)

        bindings.bind_with(self.kind, choose, lambda: model.noise.value.kind, model.noise)
        for tick, answer in (self.independent, False), (self.correlated, True):
            self._bind_answer(bindings, tick, answer)

    def _bind_answer(self, bindings: Bindings, tick: CheckBox, answer: bool) -> None:
        """Two ticks set one option, so that each unticks the other."""
        settings = self._model.settings

        def put(ticked: bool) -> None:
            settings.value = replace(settings.value, correlated=answer if ticked else None)

        bindings.bind_with(tick, put, lambda: settings.value.correlated is answer, settings)

    def show_state(self) -> None:
        choice = self._model.noise.value
        self.independent.visible = self.correlated.visible = choice.is_measured
        for kind, widgets in self._by_kind.items():
            for widget in widgets:
                widget.visible = kind == choice.kind

    def _take_from_screen(self) -> None:
        self._model.take_noise_from_screen(canvas_size(self._model.viewer))
