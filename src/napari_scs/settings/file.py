"""Settings as JSON, which the widgets, Python and the command share. See docs/formats.md."""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, fields
from os import PathLike
from pathlib import Path
from typing import Any, get_args

import numpy as np

from napari_scs.atomic import atomic_path
from napari_scs.bases.basis import Basis
from napari_scs.bases.catalogue import FIXED, SHIPPED_FOLDER, basis_names, load_basis
from napari_scs.noise import model_file
from napari_scs.noise.model import NoiseModel, amount, as_document
from napari_scs.settings.base import RestoreSettings, choice, whole_number
from napari_scs.settings.denoising import DenoiseSettings
from napari_scs.settings.inpainting import InpaintSettings

_FORMAT, _VERSION = "napari-scs settings", 1
_MOST_BYTES = 1 << 25
_KINDS: dict[str, type[RestoreSettings]] = {
    kind.function: kind for kind in (DenoiseSettings, InpaintSettings)
}
_MASKS = {"mask", "background", "texture_from"}


@dataclass(frozen=True)
class SettingsFile:
    keywords: dict[str, Any]
    # The letters of the image whose axes ``channel_axis`` and ``depth_axis`` count, if known.
    axes: str


def save_settings(
    path: str | PathLike[str],
    settings: Mapping[str, Any] | RestoreSettings,
    *,
    function: str = "denoise",
    axes: str = "",
) -> None:
    """Write options to a file that `load_settings`, the widgets and ``--settings`` take.

    Parameters
    ----------
    path
        A file already there is replaced only by a complete one.
    settings
        Keywords of the function. A noise model is copied into the file, and a basis is named by
        its path from there. Masks belong to one image, and are refused.
    function
        "denoise" or "inpaint".
    axes
        The letters of the image that the settings were chosen for, such as "TCYX". The command
        then finds the same channel and depth axes in files that have them elsewhere.
    """
    if isinstance(settings, Mapping):
        settings = _checked(_KINDS[choice("function", function, _KINDS)], settings, axes)
    folder = Path(path).parent.resolve()
    options = {name: _plain(name, value, folder) for name, value in settings.changed().items()}
    heading = {"format": _FORMAT, "version": _VERSION, "function": settings.function}
    text = json.dumps(heading | {"axes": axes, "options": options}, indent=1)
    with atomic_path(path) as scratch:
        scratch.write_text(text + "\n", encoding="ascii")


def load_settings(path: str | PathLike[str]) -> dict[str, Any]:
    """Return the keywords in a settings file, as in ``denoise(image, **load_settings(path))``."""
    return read_settings(path).keywords


def read_settings(path: str | PathLike[str], function: str | None = None) -> SettingsFile:
    """Read and check a file. With ``function``, the settings of any other are an error."""
    with Path(path).open("rb") as file:
        text = file.read(_MOST_BYTES + 1)
    try:
        if len(text) > _MOST_BYTES:
            raise ValueError(f"it is larger than {_MOST_BYTES >> 20} MB")
        content = json.loads(text, parse_float=_number, object_pairs_hook=_without_repeats)
        return _parsed(content, function, Path(path).resolve().parent)
    except (LookupError, TypeError, ValueError, OverflowError, RecursionError) as error:
        reason = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        if isinstance(error, UnicodeDecodeError):
            reason = "it is not text in UTF-8 or UTF-16: save it as UTF-8"
        elif isinstance(error, json.JSONDecodeError):
            reason = f"it is not JSON ({reason})"
        raise ValueError(f"Cannot read the settings {path}: {reason}.") from error


def _number(text: str) -> float:
    """Some programs write every number with a point, an axis's too."""
    number = float(text)
    return int(number) if number.is_integer() and abs(number) < 2**53 else number


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for name, value in pairs:
        if content.setdefault(name, value) != value:
            raise ValueError(f"it has two values for {name}")
    return content


def _parsed(content: Any, function: str | None, folder: Path) -> SettingsFile:
    if not isinstance(content, dict) or content.get("format") != _FORMAT:
        raise ValueError("it is not a napari-scs settings file")
    if isinstance(content["version"], str):
        raise ValueError("its version is text: take the quotes off its numbers")
    if content["version"] not in range(1, _VERSION + 1):
        raise ValueError(
            f"it has format version {content['version']!r} and this release reads up to "
            f"{_VERSION}; upgrade napari-scs"
        )
    kind = _KINDS[choice("function", content["function"], _KINDS)]
    if function not in (None, kind.function):
        raise ValueError(f"they are for {kind.function}, not for {function}")
    options, axes = content["options"], content.get("axes") or ""
    if not isinstance(options, dict) or not isinstance(axes, str):
        raise ValueError("options must hold names with values, and axes must be letters")
    keywords = {name: _keyword(name, value, folder) for name, value in options.items()}
    _checked(kind, keywords, axes)
    return SettingsFile(keywords, axes.upper())


def _checked(
    kind: type[RestoreSettings], keywords: Mapping[str, Any], axes: str
) -> RestoreSettings:
    """Also refuse what would silently mean something else, as the text "false" would."""
    for field in fields(kind):
        if (value := keywords.get(field.name)) is None:
            if field.name in keywords and field.type is bool:
                raise TypeError(f"{field.name} must be true or false.")
        elif bool in (field.type, *get_args(field.type)):
            if not isinstance(value, bool | np.bool_):
                raise TypeError(f"{field.name} must be true or false, not {value!r}.")
        elif field.name in ("sigma", "channel_axis", "depth_axis"):
            count = len(axes) or 64
            for number in value if np.ndim(value) == 1 else [value]:
                if field.name == "sigma":
                    amount("sigma", number)
                else:
                    whole_number(field.name, number, range(-count, count))
    return kind.from_keywords(keywords)


def _plain(name: str, value: Any, folder: Path) -> Any:
    if name in _MASKS:
        raise ValueError(f"A settings file cannot hold {name}, which belongs to one image.")
    if name == "noise":
        return as_document(value if isinstance(value, NoiseModel) else NoiseModel.load(value))
    if name == "basis":
        return _basis_name(value, folder)
    return np.dtype(value).name if name == "dtype" else np.asarray(value).tolist()


def _basis_name(basis: Basis | str | PathLike[str], folder: Path) -> str:
    if isinstance(basis, Basis):
        if basis.name in FIXED and basis is load_basis(basis.name):
            return basis.name
        if basis.file is None:
            raise ValueError(
                f"The basis {basis.name!r} has no file for the settings to name: save it, and "
                "load it from there."
            )
        basis = basis.file.stem if basis.file.parent.samefile(SHIPPED_FOLDER) else basis.file
    if basis in basis_names():
        return str(basis)
    path = Path(basis).resolve()
    # A folder of settings and bases can then be moved. Windows has no path to another drive.
    with suppress(ValueError):
        path = Path(os.path.relpath(path, folder))
    return f"./{path}" if str(path) in basis_names() else path.as_posix()


def _keyword(name: str, value: Any, folder: Path) -> Any:
    if value is None:
        return None
    if name in _MASKS:
        raise ValueError(f"it cannot hold {name}, which belongs to one image")
    if name == "noise" and isinstance(value, dict):
        return NoiseModel(model_file.channels_in(value))
    if name in ("basis", "noise"):
        if not isinstance(value, str):
            raise TypeError(f"{name} must be a name or a path, not {value!r}")
        if name == "basis" and value in basis_names():
            return value
        if not (path := folder / value.replace("\\", "/")).is_file():
            raise ValueError(f"there is no {name} file {path}")
        return path
    return tuple(value) if isinstance(value, list) else value
