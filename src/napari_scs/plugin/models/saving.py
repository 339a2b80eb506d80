"""Saving the results on show: the formats that suit them, and what takes their place."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image

from napari_scs.geometry import finest
from napari_scs.io import StoredImage
from napari_scs.layers.lineage import put_in_place, source_of, versions_of
from napari_scs.layers.metadata import file_of, origin_of, remember_file
from napari_scs.layers.saving import Reopened, saving_request
from napari_scs.parallel.progress import Progress
from napari_scs.plugin.models.restoring import RestoringModel
from napari_scs.plugin.words import listed

Saved = tuple[StoredImage, list[Reopened]]

_SPELLINGS = {".jpeg": ".jpg", ".jpe": ".jpg", ".tiff": ".tif", ".ome.tiff": ".ome.tif"}


def formats_for(layers: Sequence[Image]) -> dict[str, str]:
    """Return a description for each ending that can hold the layers, the usual one first."""
    first = layers[0]
    kinds = {".tif": "ImageJ TIFF", ".ome.tif": "OME-TIFF", ".zarr": "OME-Zarr"}
    # A picture is rounded to its source's type.
    whole = next(
        (own for own in (first.dtype, origin_of(first).dtype) if own in ("u1", "u2")), None
    )
    if len(layers) == 1 and first.ndim == 2 and whole is not None:
        kinds[".png"] = "PNG"
        if whole == np.uint8 and not (first.rgb and first.data.shape[-1] == 4):
            kinds[".jpg"] = "JPEG"
    name = Path(file_of(first) or "").name.lower()
    ending = "".join(Path(name).suffixes[-2 if ".ome." in name else -1 :])
    # Only a zarr has a pyramid, and can go on after a stop.
    usual = ".zarr" if _is_lazy(layers) else _SPELLINGS.get(ending, ending)
    return dict(sorted(kinds.items(), key=lambda kind: kind[0] != usual))


def file_name_for(layers: Sequence[Image]) -> str:
    if len(layers) == 1:
        return str(layers[0].name)
    stem = Path(file_of(layers[0]) or "channels").stem.removesuffix(".ome")
    return f"{stem} {layers[0].name.split(' [')[0].split()[-1]}"


def saving(
    model: RestoringModel[Any], layers: Sequence[Image], path: Path
) -> Callable[[Progress], Saved]:
    """Return the work of writing, for `show_saved`."""
    for layer in layers:
        if (own := file_of(layer)) and Path(own).resolve() == path.resolve():
            for version in versions_of(model.images(), layer) or [layer]:
                remember_file(version)
    # Reading the file back spares computing a lazy result again.
    return saving_request(layers, path, reopen=_is_lazy(layers))


def show_saved(
    model: RestoringModel[Any], layers: Sequence[Image], path: Path, saved: Saved
) -> str:
    image, reopened = saved
    opened = [Image(data, **keywords) for data, keywords in reopened]
    were_selected = set(layers) == set(model.viewer.layers.selection)
    with model.arranging(opened if opened and were_selected else None):
        for layer, new in zip(layers, opened, strict=False):
            # It is the latest result of what is being restored.
            source = None if layer in model.sources.value else source_of(layer)
            put_in_place(model.viewer, source or layer, new)
    names = listed([layer.name for layer in layers])
    text = f"Wrote {names} to {path}{', and opened it' * bool(opened)}."
    if len(layers) > 1 and not image.spacing:
        text += " It has no pixel size: open the source with this plugin's reader to keep one."
    return text


def _is_lazy(layers: Sequence[Image]) -> bool:
    return not all(isinstance(finest(layer), np.ndarray) for layer in layers)
