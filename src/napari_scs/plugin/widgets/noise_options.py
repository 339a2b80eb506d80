"""The controls that overrule the estimated noise."""

from typing import Any

from magicgui.widgets import FileEdit, LineEdit

from napari_scs.plugin.models.denoising import DenoisingModel
from napari_scs.plugin.widgets import controls
from napari_scs.plugin.widgets.bindings import Bindings


class NoiseOptions:
    def __init__(self, model: DenoisingModel, bindings: Bindings) -> None:
        kinds = [
            ("estimate it", "estimate"),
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
        self.widgets = [self.kind, *(widget for own in self._by_kind.values() for widget in own)]
        for control in self.widgets:
            bindings.bind_field(control, model.noise)

    def show_only(self, chosen: str) -> None:
        for kind, own in self._by_kind.items():
            for widget in own:
                widget.visible = kind == chosen
