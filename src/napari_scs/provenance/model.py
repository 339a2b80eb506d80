"""The one account of how a result was made. docs/formats.md describes its record."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from typing import Any

import numpy as np

from napari_scs.bases.basis import Basis
from napari_scs.bases.catalogue import basis_names, noted_weights
from napari_scs.noise.model import NoiseModel, as_document
from napari_scs.noise.networks import shipped_network
from napari_scs.provenance.call import LayerCall
from napari_scs.provenance.digest import basis_digest, digest
from napari_scs.settings.base import RestoreSettings
from napari_scs.settings.denoising import DenoiseSettings
from napari_scs.settings.inpainting import InpaintSettings
from napari_scs.tiling.axes import Axes

INVENTED = (
    "Wide holes hold texture copied from elsewhere in the image: invented data, not measured."
)


@dataclass(frozen=True, eq=False)
class Provenance:
    # "denoising", "inpainting" or "error".
    operation: str
    # With what planning settled: the method, the axes, and a basis that was read from a file.
    settings: RestoreSettings
    # The noise that was removed.
    noise: NoiseModel | None = None
    # If the result is a layer's.
    call: LayerCall | None = None
    # The digest of each file of shipped weights that was used, by its name.
    weights: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        operation: str,
        settings: RestoreSettings,
        method: str,
        basis: Basis | None,
        axes: Axes,
        noise: NoiseModel | None = None,
    ) -> "Provenance":
        named = isinstance(settings.basis, str) and settings.basis in basis_names()
        settled = replace(
            settings, method=method, basis=settings.basis if named else basis, **axes.options
        )
        if noise is not None and any(channel.drift is not None for channel in noise.channels):
            # Tiles ask for this network only after planning.
            shipped_network("level")
        return cls(operation, settled, noise, weights=noted_weights())

    def record(self) -> dict[str, Any]:
        """Return what a file is told, in plain values. It reads a sample of a lazy mask."""
        options = self.settings.keywords()
        # The model itself is recorded, whether it was given or estimated.
        options.pop("noise", None)
        plain = {name: _plain(name, value) for name, value in options.items()}
        record = self._heading() | {"options": plain | (self.call.marks() if self.call else {})}
        if self.noise is not None:
            record |= {"noise": as_document(self.noise), "noise_source": self._noise_source()}
        return record

    def summary(self, result_name: str) -> dict[str, Any]:
        """Return what the layer of this name is told, in plain values."""
        summary = self._heading() | (self.call.summary(result_name) if self.call else {})
        if self.noise is not None:
            summary |= {"noise": str(self.noise), "noise_model": as_document(self.noise)}
        return summary

    def _noise_source(self) -> str:
        settings = self.settings
        if not isinstance(settings, DenoiseSettings):
            return "estimated"
        if settings.sigma is not None or settings.noise is not None:
            return "given"
        return "estimated" if settings.background is None else "background"

    def _heading(self) -> dict[str, Any]:
        heading = {
            "version": version("napari-scs"),
            "operation": self.operation,
            "weights": dict(self.weights),
        }
        copied = isinstance(self.settings, InpaintSettings) and self.settings.texture
        return heading | {"invented": INVENTED} if copied else heading


def _plain(name: str, value: Any) -> object:
    if name == "dtype":
        return np.dtype(value).name
    if isinstance(value, Basis):
        return {"name": value.name, "digest": basis_digest(value)}
    if np.ndim(value) > 1:
        return {"shape": list(np.shape(value)), "digest": digest(value)}
    return np.asarray(value).tolist()
