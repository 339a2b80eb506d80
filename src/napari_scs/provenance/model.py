"""The one account of how a result was made. docs/formats.md describes its record."""

from dataclasses import dataclass, replace
from importlib.metadata import version
from typing import Any

import numpy as np

from napari_scs.bases.basis import Basis
from napari_scs.bases.catalogue import basis_names
from napari_scs.noise.model import NoiseModel, as_document
from napari_scs.provenance.call import LayerCall
from napari_scs.provenance.digest import basis_digest, digest
from napari_scs.settings.base import RestoreSettings
from napari_scs.settings.inpainting import InpaintSettings
from napari_scs.tiling.axes import Axes

INVENTED = (
    "Wide holes hold texture copied from elsewhere in the image: invented data, not measured."
)


@dataclass(frozen=True, eq=False)
class Provenance:
    # "denoising" or "inpainting".
    operation: str
    # With what planning settled: the method, the axes, and a basis that was read from a file.
    settings: RestoreSettings
    # The noise that was removed.
    noise: NoiseModel | None = None
    # If the result is a layer's.
    call: LayerCall | None = None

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
        return cls(operation, settled, noise)

    def record(self) -> dict[str, Any]:
        """Return what a file is told, in plain values. It reads a sample of a lazy mask."""
        options = self.settings.keywords()
        # The model itself is recorded, whether it was given or estimated.
        options.pop("noise", None)
        plain = {name: _plain(name, value) for name, value in options.items()}
        record = self._heading() | {"options": plain | (self.call.marks() if self.call else {})}
        return record if self.noise is None else record | {"noise": as_document(self.noise)}

    def summary(self, result_name: str) -> dict[str, Any]:
        """Return what the layer of this name is told, in plain values."""
        summary = self._heading() | (self.call.summary(result_name) if self.call else {})
        if self.noise is not None:
            summary |= {"noise": str(self.noise), "noise_model": as_document(self.noise)}
        return summary

    def _heading(self) -> dict[str, Any]:
        heading = {"version": version("napari-scs"), "operation": self.operation}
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
