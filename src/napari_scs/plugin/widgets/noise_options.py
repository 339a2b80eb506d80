"""The controls that overrule the estimated noise."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from magicgui.widgets import FileEdit, LineEdit, Widget
from napari.layers import Layer

from napari_scs.noise.model import NoiseModel
from napari_scs.plugin.widgets import controls
from napari_scs.settings.denoising import DenoiseSettings


class NoiseOptions:
    def __init__(self, viewer: Any) -> None:
        kinds = [
            ("estimate it", "estimate"),
            ("given sigma", "sigma"),
            ("camera settings", "camera"),
            ("background region", "background"),
            ("saved model", "file"),
        ]
        self.kind = controls.combo(
            "noise", "Noise", kinds, "Where the description of the noise comes from"
        )
        # Text, because an image's units may be anything from 1e-6 to 1e6.
        self.sigma = LineEdit(
            name="sigma",
            label="Sigma",
            value="10",
            tooltip="The noise's standard deviation, in the image's units",
        )
        self.gain = LineEdit(
            name="gain", label="Gain", value="1", tooltip="Counts for each photoelectron"
        )
        self.offset = LineEdit(
            name="offset", label="Offset", value="100", tooltip="The count with no light"
        )
        self.read_noise = LineEdit(
            name="read_noise",
            label="Read noise",
            value="2",
            tooltip="The standard deviation with no light, in counts",
        )
        self.background = controls.mask_combo(
            viewer,
            "background",
            "Background",
            "Shapes or labels over a part that holds nothing but noise",
        )
        self.file = FileEdit(
            name="noise_file", label="Model", filter="*.json", tooltip="A file from Save noise"
        )
        self._by_kind: dict[str, list[Widget]] = {
            "sigma": [self.sigma],
            "camera": [self.gain, self.offset, self.read_noise],
            "background": [self.background],
            "file": [self.file],
        }
        self.widgets = [self.kind, *(widget for own in self._by_kind.values() for widget in own)]
        self.kind.changed.connect(self.show_relevant, max_args=0)

    def show_relevant(self) -> None:
        for kind, own in self._by_kind.items():
            for widget in own:
                widget.visible = kind == self.kind.value

    def applied_to(self, settings: DenoiseSettings) -> DenoiseSettings:
        kind = self.kind.value
        if kind == "sigma":
            return replace(settings, sigma=_number(self.sigma))
        if kind == "camera":
            numbers = map(_number, (self.gain, self.offset, self.read_noise))
            return replace(settings, noise=NoiseModel.from_camera(*numbers))
        if kind == "file":
            if not Path(str(self.file.value)).is_file():
                raise ValueError("Choose the file of a saved noise model.")
            return replace(settings, noise=str(self.file.value))
        return settings

    def background_layer(self) -> Layer | None:
        if self.kind.value != "background":
            return None
        if self.background.value is None:
            raise ValueError(
                "Draw a shape over some background first, in a Shapes or Labels layer."
            )
        return self.background.value


def _number(field: LineEdit) -> float:
    text = field.value.strip()
    # "2,5" is a decimal comma, but "1,000" could be either.
    decimal = (
        text.replace(",", ".")
        if len(text.rpartition(",")[2]) != 3 or text.startswith("0,")
        else text
    )
    try:
        return float(decimal)
    except ValueError:
        raise ValueError(f"{field.label} must be a number such as 2.5, not {text!r}.") from None
