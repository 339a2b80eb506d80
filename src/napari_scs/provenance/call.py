"""A call of `napari_scs.layers`, in plain values and as Python that repeats it."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from os import PathLike, fspath
from typing import Any

import numpy as np

from napari_scs.bases.basis import Basis
from napari_scs.bases.catalogue import FIXED, basis_names, load_basis
from napari_scs.noise.model import NoiseModel
from napari_scs.provenance.digest import basis_digest
from napari_scs.settings.base import Settings

# Where a result layer's metadata has the plain summary, and the `Provenance` itself.
SUMMARY_KEY, PROVENANCE_KEY = "napari_scs", "napari_scs_provenance"


@dataclass(frozen=True)
class LayerName:
    name: str


@dataclass(frozen=True, eq=False)
class LayerCall:
    function: str
    layers: Sequence[LayerName | Sequence[LayerName] | None]
    # As they were given, before the layers added their masks and axes.
    settings: Settings
    # The keywords that say which layers mark pixels, and how.
    marking: Mapping[str, object] = field(default_factory=dict)
    # The attributes of ``viewer.dims`` that the mask depended on.
    dims: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    takes_viewer: bool = True

    def marks(self) -> dict[str, object]:
        return {name: _plain(value) for name, value in self.marking.items()}

    def summary(self, result_name: str) -> dict[str, Any]:
        options = self.settings.keywords() | self.settings.changed()
        return {
            "function": self.function,
            "layers": _plain(self.layers),
            "options": {name: _plain(value) for name, value in options.items()} | self.marks(),
            "python": self.python(result_name),
        }

    def python(self, result_name: str = "") -> str:
        """Return code for a namespace that has ``viewer``.

        What cannot be spelled out, such as an array, is taken from the result layer of this name.
        """
        keywords = {**self.settings.changed(), **self.marking}
        spelled = {name: _python(value) for name, value in keywords.items()}
        lines = ["import napari_scs as scs", "from napari_scs import layers", ""]
        if held := [name for name, text in spelled.items() if text is None]:
            lines += [
                f"# The first result holds the {' and '.join(held)}. Elsewhere, give your own.",
                f"given = viewer.layers[{result_name!r}].metadata[{PROVENANCE_KEY!r}].settings",
            ]
        lines += [f"viewer.dims.{name} = {value!r}" for name, value in self.dims.items()]
        arguments = [
            *["viewer"] * self.takes_viewer,
            *map(_python, self.layers),
            *(f"{name}={text or f'given.{name}'}" for name, text in spelled.items()),
        ]
        call = [
            f"result = layers.{self.function}(",
            *(f"    {argument}," for argument in arguments),
            ")",
        ]
        return "\n".join([*lines, *call, ""])


def _is_image(value: Any) -> bool:
    return isinstance(getattr(value, "shape", None), tuple) and len(value.shape) > 1


def _plain(value: Any) -> object:
    if isinstance(value, LayerName | Basis):
        return str(value.name)
    if isinstance(value, PathLike):
        return fspath(value)
    if isinstance(value, np.dtype | type):
        return np.dtype(value).name
    if _is_image(value):
        return f"an array of shape {value.shape}"
    if hasattr(value, "__array__"):
        return np.asarray(value).tolist()
    if isinstance(value, Sequence) and not isinstance(value, str):
        return [_plain(item) for item in value]
    return value if isinstance(value, str | int | float | None) else str(value)


def _python(value: Any) -> str | None:
    """Return an expression for a value, if there is a short one."""
    if isinstance(value, LayerName):
        return f"viewer.layers[{value.name!r}]"
    if isinstance(value, Basis):
        return _loading(value)
    if isinstance(value, NoiseModel):
        return _camera(value)
    if isinstance(value, list | tuple):
        parts = [part for item in value if (part := _python(item))]
        brackets = "({})" if isinstance(value, tuple) and len(value) > 1 else "[{}]"
        return brackets.format(", ".join(parts)) if len(parts) == len(value) else None
    return None if _is_image(value) else repr(_plain(value))


def _loading(basis: Basis) -> str | None:
    """Return the call that loads this very basis: its file may be gone, or hold another by now."""
    size = basis.patch_size if basis.name in FIXED else None
    names = [(basis.name, size)] if basis.name in basis_names() else []
    for name, patch_size in names + ([(str(basis.file), None)] if basis.file else []):
        with suppress(OSError, ValueError):
            if basis_digest(load_basis(name, patch_size=patch_size)) == basis_digest(basis):
                rest = f", patch_size={patch_size}" if patch_size else ""
                return f"scs.load_basis({name!r}{rest})"
    return None


def _camera(model: NoiseModel) -> str | None:
    """Return the call of `NoiseModel.from_camera` that gives this very model."""
    channel = model.channels[0]
    offset = channel.typical - NoiseModel.from_camera(channel.gain).channels[0].typical
    read_noise = max(channel.constant + channel.gain * offset, 0) ** 0.5
    # Rounding gives back the numbers that were typed.
    numbers = tuple(float(f"{number:.10g}") for number in (channel.gain, offset, read_noise))
    same = NoiseModel.from_camera(*numbers) == model
    return f"scs.NoiseModel.from_camera{numbers!r}" if same else None
