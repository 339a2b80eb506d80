"""Where the description of the noise comes from, as the user has typed it so far."""

from dataclasses import dataclass, replace
from pathlib import Path

from napari.layers import Layer

from napari_scs.noise.model import NoiseModel
from napari_scs.settings.denoising import DenoiseSettings


@dataclass(frozen=True)
class NoiseChoice:
    # "estimate", "sigma", "camera", "background" or "file". It says which other fields count.
    kind: str = "estimate"
    # Text, because an image's units may be anything from 1e-6 to 1e6.
    sigma: str = "10"
    gain: str = "1"
    offset: str = "100"
    read_noise: str = "2"
    background: Layer | None = None
    file: Path = Path()

    def applied_to(self, settings: DenoiseSettings) -> DenoiseSettings:
        if self.kind == "sigma":
            return replace(settings, sigma=_number("Noise level", self.sigma))
        if self.kind == "camera":
            camera = NoiseModel.from_camera(
                _number("Gain", self.gain),
                _number("Offset", self.offset),
                _number("Read noise", self.read_noise),
            )
            return replace(settings, noise=camera)
        if self.kind == "file":
            if not self.file.is_file():
                raise ValueError("Choose the file of a saved noise model.")
            return replace(settings, noise=str(self.file))
        return settings

    def background_layer(self) -> Layer | None:
        if self.kind != "background":
            return None
        if self.background is None:
            raise ValueError(
                "Draw a shape over some background first, in a Shapes or Labels layer."
            )
        return self.background


def _number(label: str, text: str) -> float:
    text = text.strip()
    # "2,5" is a decimal comma, but "1,000" could be either.
    ambiguous = len(text.rpartition(",")[2]) == 3 and not text.startswith("0,")
    try:
        return float(text if ambiguous else text.replace(",", "."))
    except ValueError:
        raise ValueError(f"{label} must be a number such as 2.5, not {text!r}.") from None
