"""Opening a file of any format that is read."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from operator import index
from os import PathLike
from pathlib import Path

import numpy as np

from napari_scs.io.filled import filled_path
from napari_scs.io.readers.contents import Contents, NotAnImage
from napari_scs.io.readers.formats import read_contents
from napari_scs.io.stored import StoredImage, aligned, separated
from napari_scs.io.urls import Url, location
from napari_scs.tiling.sources import ComputedArray

_EAGER_BYTES = 1 << 28
_MOST_LISTED = 8


def read_image(
    path: str | PathLike[str], *, lazy: bool = False, series: int | str | None = None
) -> StoredImage:
    """Open an image file, a zarr, or a folder of planes as one stack.

    Parameters
    ----------
    path
        TIFF, OME-Zarr, CZI, ND2, LIF, MRC, NPY, PNG, JPEG and more: see the page on file formats.
        A zarr may also be an address that starts with "https://", "http://" or "s3://".
    lazy
        Read pixels only when they are asked for. That is always so for zarr and for images over
        256 MB, and never for PNG, JPEG and their like.
    series
        Which of the images that `read_images` returns: its index from 0, or its name. Without
        it, a file of several images gives the first, and a warning.
    """
    contents = _noted(location(path))
    if series is not None:
        return _loaded([chosen(separate_images(contents), series, location(path))], lazy)[0]
    if (count := len(contents.images)) > 1:
        warnings.warn(
            f"{path} holds {count} images; only the first is used. Choose one with series, or "
            "get them all from read_images.",
            stacklevel=2,
        )
    return _loaded(contents.images[:1], lazy)[0]


def read_images(path: str | PathLike[str], *, lazy: bool = False) -> list[StoredImage]:
    """Open every image of a file: each series, scene, stage position, or field of a well.

    They are lazy as for `read_image`, by their size together. Thumbnails, a slide's label and the
    coarser levels of a pyramid are left out.
    """
    return _loaded(separate_images(_noted(location(path))), lazy)


def opened(path: Path | Url) -> Contents:
    """Return all that a file holds, lazily. Every error names the file."""
    if isinstance(path, Path) and not path.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    try:
        contents = read_contents(path)
        if not contents.images:
            raise NotAnImage(" ".join(["it holds no image.", *contents.notes]))
    except Exception as error:  # each decoder has errors of its own
        kind = type(error) if isinstance(error, NotAnImage | ImportError) else ValueError
        cause = str(error).rstrip(".") or type(error).__name__
        # Ours and the system's name their cause. A decoder's only say where it stumbled.
        if not (type(error) is kind or isinstance(error, OSError | MemoryError)):
            cause = f"it is cut short or damaged ({cause})"
        raise kind(f"Cannot read the image {path}: {cause}.") from error
    return contents if isinstance(path, Url) else _with_filled_pixels(contents, path)


def _with_filled_pixels(contents: Contents, path: Path) -> Contents:
    """Add the mask that a file's record names, or else a note that it is gone."""
    link = contents.images[0].record.get("filled")
    if not isinstance(link, Mapping):
        return contents
    name, path = Path(str(link.get("file"))).name, path.resolve()
    for candidate in filled_path(path), path.parent / name:
        try:
            masks = read_contents(candidate).images
            if masks[0].record.get("id") == link.get("id"):
                pairs = zip(contents.images, masks, strict=True)
                images = [replace(image, filled=aligned(mask.data, image)) for image, mask in pairs]
                return replace(contents, images=images)
        except Exception:  # each decoder has errors of its own, and the image itself is sound
            continue
    note = f"The mask of its filled pixels, {name}, is missing, damaged or another image's."
    return replace(contents, notes=(*contents.notes, note))


def separate_images(contents: Contents) -> list[StoredImage]:
    return [part for image in contents.images for part in separated(image)]


def chosen(images: list[StoredImage], series: int | str, path: Path | Url) -> StoredImage:
    if isinstance(series, str):
        found = [image for image in images if image.name == series]
    else:
        found = images[index(series) : index(series) + 1] if index(series) >= 0 else []
    if len(found) != 1:
        listed = [f"{at} {image.name}".strip() for at, image in enumerate(images[:_MOST_LISTED])]
        raise ValueError(
            f"{path} has {'several' if found else 'no'} series {series!r}. Choose one of its "
            f"{len(images)} by number or name: {', '.join(listed)}"
            f"{' and so on' * (len(images) > _MOST_LISTED)}."
        )
    return found[0]


def in_memory_if_small(images: list[StoredImage]) -> list[StoredImage]:
    size = sum(math.prod(image.data.shape) * image.data.dtype.itemsize for image in images)
    if size > _EAGER_BYTES:
        return images
    return [
        replace(
            image,
            data=np.ascontiguousarray(image.data),
            filled=None if image.filled is None else np.array(image.filled),
        )
        if isinstance(image.data, ComputedArray)
        else image
        for image in images
    ]


def _loaded(images: list[StoredImage], lazy: bool) -> list[StoredImage]:
    return images if lazy else in_memory_if_small(images)


def _noted(path: Path | Url) -> Contents:
    contents = opened(path)
    for note in contents.notes:
        warnings.warn(f"{path}: {note}", stacklevel=3)
    return contents
