"""Masks from files, as people draw them."""

from pathlib import Path
from typing import Any

from napari_scs.io.reading import apart, in_memory_if_small, opened
from napari_scs.io.stored import StoredImage, is_grey_with_alpha
from napari_scs.notes import warn
from napari_scs.tiling.views import as_array


def open_masks(path: Path, *, invert: bool = False) -> tuple[Any, ...]:
    """Return a mask for each image in a file, true where pixels are missing."""
    contents = opened(path)
    for note in contents.notes:
        warn(UserWarning(f"{path}: {note}"))
    marked = (marked_in(image, path) for image in in_memory_if_small(apart(contents)))
    return tuple(~mask if invert else mask for mask in marked)


def marked_in(image: StoredImage, path: Path) -> Any:
    values = as_array(image.data)
    opaque = None
    if is_grey_with_alpha(image):
        values, opaque = values[..., 0], values[..., 1] != 0
    elif "S" in image.axes:
        opaque = values[..., 3] != 0 if values.shape[-1] == 4 else None
        values = values[..., :3].max(axis=-1)
    # JPEG leaves faint values around every edge.
    bright = values > 127 if path.suffix.lower() in (".jpg", ".jpeg") else values != 0
    if opaque is None or (covered := float(opaque.mean())) == 1:
        return bright
    lit = float((bright & opaque).mean())
    # A black ground with light strokes is read by its colours, though its rim be transparent.
    if lit == covered or (covered > 0.5 and 0 < lit < covered / 2):
        return bright & opaque
    warn(UserWarning(f"{path}: The mask is where it is not transparent, {covered:.1%} of it."))
    return opaque
