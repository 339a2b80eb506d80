"""Saving the results on show: the formats that suit them, and what takes their place."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image

from napari_scs.geometry import finest
from napari_scs.io.filled import filled_path
from napari_scs.layers.channels import joined_record
from napari_scs.layers.lineage import put_in_place, source_of
from napari_scs.layers.metadata import file_of, origin_of
from napari_scs.layers.overwriting import check_may_write
from napari_scs.layers.results import is_result, operation_of, record_of
from napari_scs.layers.saving import Saved, saving_request
from napari_scs.notes import in_one_line
from napari_scs.parallel.progress import Progress
from napari_scs.plugin.models.restoring import RestoringModel
from napari_scs.plugin.models.result_names import SUFFIXES
from napari_scs.plugin.words import listed
from napari_scs.provenance.methods_text import methods_text

_SPELLINGS = {".jpeg": ".jpg", ".jpe": ".jpg", ".tiff": ".tif", ".ome.tiff": ".ome.tif"}


def formats_for(layers: Sequence[Image]) -> dict[str, str]:
    """Return a description for each ending that can hold the layers, the usual one first."""
    first = layers[0]
    kinds = {".tif": "ImageJ TIFF", ".ome.tif": "OME-TIFF", ".zarr": "OME-Zarr"}
    # A picture is rounded to its source's type.
    types = first.dtype, origin_of(first).dtype
    whole = next((dtype for dtype in types if dtype in ("u1", "u2")), None)
    if len(layers) == 1 and first.ndim == 2 and whole is not None:
        kinds[".png"] = "PNG"
        if whole == np.uint8 and not (first.rgb and first.data.shape[-1] == 4):
            kinds[".jpg"] = "JPEG"
    name = Path(file_of(first) or "").name.lower()
    ending = "".join(Path(name).suffixes[-2 if ".ome." in name else -1 :])
    # Only a zarr has a pyramid, and can go on after a stop.
    usual = ".zarr" if any(map(_is_lazy, layers)) else _SPELLINGS.get(ending, ending)
    return dict(sorted(kinds.items(), key=lambda kind: kind[0] != usual))


def file_name_for(layers: Sequence[Image]) -> str:
    if len(layers) == 1:
        return str(layers[0].name)
    stem = Path(file_of(layers[0]) or "channels").stem.removesuffix(".ome")
    return f"{stem} {SUFFIXES.get(str(next(filter(None, map(operation_of, layers)))), 'restored')}"


def saving(
    model: RestoringModel[Any], layers: Sequence[Image], path: Path
) -> Callable[[Progress | None], Saved]:
    """Return the work of writing, for `show_saved`."""
    check_may_write(path, layers, model.viewer.layers)
    # Reading the file back spares computing a lazy result again.
    reopen = any(_is_lazy(layer) for layer in layers if is_result(layer))
    return saving_request(layers, path, reopen=reopen, with_mask=model.saves_mask.value)


def show_saved(
    model: RestoringModel[Any], layers: Sequence[Image], path: Path, saved: Saved
) -> str:
    pairs = [
        (layer, Image(data, **keywords | {"visible": layer.visible}))
        for layer, (data, keywords) in zip(layers, saved.reopened, strict=False)
        if is_result(layer)
    ]
    were_selected = {layer for layer, _ in pairs} == set(model.viewer.layers.selection)
    model.split.release()
    with model.arranging([new for _, new in pairs] if pairs and were_selected else None):
        for layer, new in pairs:
            # It is the latest result of what is being restored.
            source = None if layer in model.sources.value else source_of(layer)
            put_in_place(model.viewer, source or layer, new)
    names = listed([layer.name for layer in layers])
    sentences = [f"Wrote {names} to {path}{', and opened it' * bool(pairs)}."]
    if saved.image.filled is not None:
        sentences.append(f"{filled_path(path).name} marks the filled pixels.")
    if len(layers) > 1 and not saved.image.spacing:
        sentences.append("It has no pixel size: open the source with this plugin's reader for one.")
    return " ".join([*sentences, in_one_line(saved.notes)]).strip()


def methods_of(layers: Sequence[Image]) -> Callable[[Progress | None], str]:
    """Return the work of putting the record that Save would write into sentences."""
    records = [record_of(layer) for layer in layers]

    def work(progress: Progress | None) -> str:
        made = [record() for record in records]
        return methods_text(joined_record(made) if len(made) > 1 else made[0])

    return work


def _is_lazy(layer: Image) -> bool:
    return not isinstance(finest(layer), np.ndarray)
