"""What a result layer remembers of how it was made, and the Python that makes it again."""

from importlib.metadata import version
from os import PathLike, fspath
from typing import Any

import numpy as np
from napari.layers import Layer

from napari_scs.bases.basis import Basis
from napari_scs.noise.model import NoiseModel
from napari_scs.noise.spectrum import Spectrum

KEY = "napari_scs"


def record(function: str, *positional: Any, **options: Any) -> dict[str, Any]:
    """Describe a call of ``layers.<function>`` in plain values."""
    options = {
        name: value for name, value in options.items() if not callable(value) or name == "dtype"
    }
    leading = [] if function == "learn_from_layers" else ["viewer"]
    arguments = [
        *leading,
        *map(_python, positional),
        *(f"{k}={_python(v)}" for k, v in options.items()),
    ]
    lines = ["import napari_scs as scs", "from napari_scs import layers", ""]
    if any(
        (isinstance(v, Basis) and v.file is None)
        or (isinstance(v, NoiseModel) and not _is_camera(v))
        for v in options.values()
    ):
        lines.append("# First save the basis or the noise model under the name used here.")
    lines += [
        f"result = layers.{function}(",
        *(f"    {argument}," for argument in arguments),
        ")",
        "",
    ]
    return {
        "version": version("napari-scs"),
        "function": function,
        "layers": _plain(positional),
        "options": {name: _plain(value) for name, value in options.items()},
        "python": "\n".join(lines),
    }


def for_file(layer: Layer) -> dict[str, Any] | None:
    """Return what a file is told of a result layer."""
    if (made := layer.metadata.get(KEY)) is None:
        return None
    record = {name: made[name] for name in ("version", "operation", "options")}
    return record | ({"noise": made["noise_model"]} if "noise_model" in made else {})


def _is_camera(model: NoiseModel) -> bool:
    first = model.channels[0]
    return (
        len(model.channels) == len(first.curves) == 1
        and first.curves[0].is_line
        and first.spectra == (Spectrum(),)
    )


def _plain(value: Any) -> Any:
    if isinstance(value, Layer | Basis):
        return str(value.name)
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, PathLike):
        return fspath(value)
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.dtype | type):
        return np.dtype(value).name
    if hasattr(value, "shape"):
        return f"an array of shape {tuple(value.shape)}"
    return value if isinstance(value, str | int | float | None) else str(value)


def _python(value: Any) -> str:
    if isinstance(value, Layer):
        return f"viewer.layers[{str(value.name)!r}]"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_python, value))}]"
    if isinstance(value, Basis):
        return f"scs.load_basis({str(value.file or value.name + '.scsb')!r})"
    if isinstance(value, NoiseModel):
        if not _is_camera(value):
            return "scs.NoiseModel.load('noise.json')"
        curve = value.channels[0].curves[0]
        settings = curve.gain, curve.intensities[0], curve.variances[0] ** 0.5
        return f"scs.NoiseModel.from_camera{settings!r}"
    return repr(_plain(value))
