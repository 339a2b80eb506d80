"""Masks from files, as people draw them."""

from pathlib import Path
from typing import Any

import numpy as np

from napari_scs.core.blocks import Array
from napari_scs.io.reading import in_memory_if_small, opened, separate_images
from napari_scs.io.stored import StoredImage, is_grey_with_alpha
from napari_scs.io.urls import Url
from napari_scs.notes import warn
from napari_scs.tiling.axes import Axes
from napari_scs.tiling.sampling import sample_boxes
from napari_scs.tiling.sources import read
from napari_scs.tiling.views import as_array

# How much of a lazy mask is looked at to judge it.
_SAMPLE_PIXELS = 1 << 22
# Up to this share of white, a value is nearly black.
_NEARLY_BLACK = 1 / 8
# A soft brush leaves up to three times as many nearly black pixels as dark grey ones.
_GROUND_TO_GREY = 8


def open_masks(path: Path | Url, *, invert: bool = False) -> tuple[Any, ...]:
    """Return a mask for each image in a file, true where it is marked."""
    contents = opened(path)
    for note in contents.notes:
        warn(UserWarning(f"{path}: {note}"))
    marked = (marked_in(image, path) for image in in_memory_if_small(separate_images(contents)))
    return tuple(~mask if invert else mask for mask in marked)


def warn_if_mostly_missing(masks: tuple[Any, ...], path: Path | Url) -> None:
    """Some programs mark what is to be kept."""
    share = max(float(_sample(mask).mean()) for mask in masks)
    if share > 0.5:
        warn(
            UserWarning(
                f"{path}: The mask covers {share:.1%} of the image, and all of that counts as "
                "missing. If it marks what to keep, add or remove --invert-mask."
            )
        )


def marked_in(image: StoredImage, path: Path | Url) -> Any:
    values = as_array(image.data)
    opaque = None
    if is_grey_with_alpha(image):
        values, opaque = values[..., 0], values[..., 1] != 0
    elif "S" in image.axes:
        opaque = values[..., 3] != 0 if values.shape[-1] == 4 else None
        values = values[..., :3].max(axis=-1)
    bright = _bright(values, path)
    if opaque is None or (covered := float(opaque.mean())) == 1:
        return bright
    lit = float((bright & opaque).mean())
    # A black ground with light strokes is read by its colours, though its rim be transparent.
    if lit == covered or (covered > 0.5 and 0 < lit < covered / 2):
        return bright & opaque
    warn(UserWarning(f"{path}: The mask is where it is not transparent, {covered:.1%} of it."))
    return opaque


def _bright(values: Any, path: Path | Url) -> Any:
    # JPEG leaves faint values around every edge.
    if isinstance(path, Path) and path.resolve().suffix.lower() in (".jpg", ".jpeg"):
        return values > 127
    sample = _sample(values)
    # With a lower top, the values are likelier the numbers of labels.
    if not (white := float(sample.max())) > (0 if sample.dtype.kind == "f" else 127):
        return values != 0
    faint = np.count_nonzero((sample != 0) & (sample <= _NEARLY_BLACK * white))
    grey = np.count_nonzero((sample > _NEARLY_BLACK * white) & (sample <= white / 2))
    if faint <= _GROUND_TO_GREY * grey:
        return values != 0
    warn(
        UserWarning(
            f"{path}: {faint / sample.size:.1%} of the mask is nearly black, and is taken for its "
            f"ground. Only the {np.mean(sample > _NEARLY_BLACK * white):.1%} above "
            f"{_NEARLY_BLACK * white:g} is marked."
        )
    )
    return values > _NEARLY_BLACK * white


def _sample(values: Any) -> Array:
    if isinstance(values, np.ndarray):
        return values
    boxes = sample_boxes(Axes.of(values.shape, rgb=False), 0, _SAMPLE_PIXELS)
    return np.concatenate([read(values, box).ravel() for box in boxes])
