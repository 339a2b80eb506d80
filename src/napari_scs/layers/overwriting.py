"""Keeping the window's ways of saving away from the files that layers were read from."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from napari.layers import Image, Layer

from napari_scs.io.filled import filled_path
from napari_scs.layers.metadata import Origin, declared_origin, outline_of
from napari_scs.layers.results import filled_of


def files_behind(layer: Layer) -> set[Path]:
    """Return every file that a layer's pixels, or those of its source, were read from."""
    names = {layer.source.path}
    if isinstance(layer, Image):
        origin = declared_origin(layer)
        names |= {origin.path, *origin.copies}
    return {Path(name) for name in names if name}


def check_is_no_source(path: Path, layers: Iterable[Layer]) -> None:
    """Refuse a path that is, holds or lies in a file that one of the layers came from."""
    for layer in layers:
        files = files_behind(layer)
        if path.is_file() and isinstance(layer, Image):
            outline = outline_of(declared_origin(layer))
            files = files.union(*outline.members.values()) if outline else files
        if any(_overlap(path, file) for file in files):
            raise ValueError(
                f"Not saved: {layer.name} came from {path.name}, which would be lost. "
                "Choose another name."
            )


def check_may_write(path: Path, saved: Sequence[Image], others: Iterable[Layer]) -> None:
    """Check the path for some images, and that of the mask that may be written beside them."""
    layers = [*saved, *others]
    check_is_no_source(path, layers)
    if any(filled_of(layer) is not None for layer in saved):
        check_is_no_source(filled_path(path), layers)
    # Where a layer's file is not known, any image that napari-scs did not write could be it.
    unknown = [layer for layer in saved if not files_behind(layer)]
    if unknown and path.exists():
        outline = outline_of(Origin(str(path), None))
        if outline is not None and not all(image.record for image in outline.images):
            raise ValueError(
                f"Not saved: {path.name} may be the file that {unknown[0].name} came from. "
                "Choose another name."
            )


def _overlap(target: Path, source: Path) -> bool:
    if not source.exists():
        return False
    if target.exists() and (
        target.samefile(source) or target.resolve() in source.resolve().parents
    ):
        return True
    # A zarr is a folder, and nothing else belongs in it.
    return source.suffix.lower() == ".zarr" and source.resolve() in target.resolve().parents
