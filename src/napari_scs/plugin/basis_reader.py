"""Opening a basis file offers it in the widgets, and shows its atoms if nothing else is open."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import napari
from napari.utils.notifications import show_info

from napari_scs.bases.archive import SUFFIX
from napari_scs.plugin.library import library, mosaic

MOSAIC_KEY = "napari_scs_basis"


def get_reader(path: str | list[str]) -> Callable[..., list[Any]] | None:
    paths = [path] if isinstance(path, str) else path
    return _read if all(Path(name).suffix.lower() == SUFFIX for name in paths) else None


def _read(path: str | list[str]) -> list[Any]:
    names = [library.open(Path(file)) for file in ([path] if isinstance(path, str) else path)]
    viewer = napari.current_viewer()
    if viewer is not None and any(MOSAIC_KEY not in layer.metadata for layer in viewer.layers):
        show_info("The basis is now listed under More options. Learn basis shows its atoms.")
        # This tells napari that the file was read, and holds no layer.
        return [(None,)]
    layers = []
    for name in names:
        basis = library.basis(name)
        keywords = {
            "name": f"{name} atoms",
            "contrast_limits": (-1, 1),
            "metadata": {MOSAIC_KEY: basis.description},
        }
        layers.append((mosaic(basis.atoms), keywords, "image"))
    return layers
