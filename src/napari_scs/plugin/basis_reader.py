"""Opening a basis file shows its atoms, and offers it in the widgets."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from napari_scs.bases.archive import SUFFIX
from napari_scs.bases.basis import read_basis
from napari_scs.plugin.library import library, mosaic

MOSAIC_KEY = "napari_scs_basis"


def get_reader(path: str | list[str]) -> Callable[..., list[Any]] | None:
    paths = [path] if isinstance(path, str) else path
    return _read if all(Path(each).suffix.lower() == SUFFIX for each in paths) else None


def _read(path: str | list[str]) -> list[Any]:
    layers = []
    for basis in map(read_basis, [path] if isinstance(path, str) else path):
        keywords = {
            "name": f"{library.add(basis)} atoms",
            "contrast_limits": (-1, 1),
            "metadata": {MOSAIC_KEY: basis.description},
        }
        layers.append((mosaic(basis.atoms), keywords, "image"))
    return layers
