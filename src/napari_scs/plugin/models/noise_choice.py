"""Where the description of the noise comes from, as the user has typed it so far."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from napari.layers import Layer

from napari_scs.noise.model import NoiseModel
from napari_scs.settings.denoising import DenoiseSettings
from napari_scs.tiling.axes import Box


@dataclass(frozen=True)
class NoiseChoice:
    # "estimate", "screen", "sigma", "camera", "background" or "file". It says which fields count.
    kind: str = "estimate"
    # Text, because an image's units may be anything from 1e-6 to 1e6.
    sigma: str = "10"
    gain: str = "1"
    offset: str = "100"
    read_noise: str = "2"
    background: Layer | None = None
    file: Path = Path()
    # A model that came inside a file of settings, with that file.
    embedded: tuple[Path, NoiseModel] | None = None
    # The pixels that were on screen when the user last asked for their noise.
    box: Box | None = None

    @property
    def is_measured(self) -> bool:
        return self.kind in ("estimate", "screen", "background")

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
            return replace(settings, noise=self._embedded_model() or str(self._checked_file()))
        return settings

    def taken_from(self, settings: DenoiseSettings, file: Path) -> "NoiseChoice":
        """Return the choice that gives the noise of settings that were read from a file."""
        sigma: Any = settings.sigma
        noise = settings.noise
        if isinstance(sigma, tuple):
            noise = NoiseModel(tuple(NoiseModel.white(level).channels[0] for level in sigma))
        elif sigma is not None:
            return replace(self, kind="sigma", sigma=repr(sigma))
        if isinstance(noise, NoiseModel):
            return replace(self, kind="file", file=file, embedded=(file, noise))
        if noise is not None:
            return replace(self, kind="file", file=Path(noise))
        return replace(self, kind="estimate")

    def saved_model(self) -> NoiseModel:
        return self._embedded_model() or NoiseModel.load(self._checked_file())

    def background_layer(self) -> Layer | None:
        if self.kind != "background":
            return None
        if self.background is None:
            raise ValueError(
                "Draw a shape over some background first, in a Shapes or Labels layer."
            )
        return self.background

    def in_words(self) -> str:
        """Say where the noise came from, unless it was estimated on the whole image."""
        if self.kind == "screen" and self.box is not None:
            return "Measured on the part that was on screen, not on the whole image."
        return {
            "sigma": "As you gave it, not measured.",
            "camera": "From the camera settings, not measured.",
            "background": f"Measured on {getattr(self.background, 'name', '')}.",
            "file": f"From {self.file.name}, not measured here.",
        }.get(self.kind, "")

    def _embedded_model(self) -> NoiseModel | None:
        return self.embedded[1] if self.embedded and self.embedded[0] == self.file else None

    def _checked_file(self) -> Path:
        if not self.file.is_file():
            raise ValueError("Choose the file of a saved noise model.")
        return self.file


def _number(label: str, text: str) -> float:
    text = text.strip()
    # "2,5" is a decimal comma, but "1,000" could be either.
    ambiguous = len(text.rpartition(",")[2]) == 3 and not text.startswith("0,")
    try:
        return float(text if ambiguous else text.replace(",", "."))
    except ValueError:
        raise ValueError(f"{label} must be a number such as 2.5, not {text!r}.") from None
