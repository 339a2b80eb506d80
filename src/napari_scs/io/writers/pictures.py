"""Writing PNG and JPEG, which hold one plane."""

import json
import zlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import imagecodecs
import numpy as np
from PIL import Image, PngImagePlugin

from napari_scs.core.blocks import Array
from napari_scs.io import exif
from napari_scs.io.stored import RECORD_KEY, StoredImage, grey_table, is_inverted
from napari_scs.io.writers.targets import fill, single_image
from napari_scs.parallel.progress import Progress
from napari_scs.tiling.sources import is_dask

PICTURES = (".png", ".jpg", ".jpeg")
# The signature and the header chunk.
_PNG_START = 33
# The marker of a JPEG's comment, and the most that one holds.
_COMMENT, _COMMENT_BYTES = b"\xff\xfe", 65533
_CARRIED = ("spacing", "units", "origin")


def _dtypes(suffix: str) -> tuple[str, ...]:
    return ("uint8", "uint16") if suffix == ".png" else ("uint8",)


def fits(image: StoredImage, suffix: str) -> bool:
    samples = {"YXS": (3, 4), "YXC": (2,)} if suffix == ".png" else {"YXS": (3,)}
    is_plane = image.axes == "YX" or image.data.shape[-1] in samples.get(image.axes, ())
    return is_plane and image.data.dtype.name in _dtypes(suffix)


def write_picture(
    path: Path, images: Sequence[StoredImage], suffix: str, progress: Progress | None
) -> None:
    image = single_image(images, suffix)
    if not fits(image, suffix):
        raise ValueError(
            f"A {suffix} file holds one grey or RGB plane of {' or '.join(_dtypes(suffix))}, but "
            f"this image is {image.axes} {image.data.shape} of {image.data.dtype}. "
            "Write a .tif or a .zarr."
        )
    pixels = np.empty(image.data.shape, image.data.dtype.newbyteorder("="))
    if is_dask(image.data):
        from napari_scs.tiling.scheduling import runs_in_this_process

        if not runs_in_this_process(image.data):
            image = replace(image, data=np.asarray(image.data))
    fill([image], [pixels], progress)
    comment = {RECORD_KEY: dict(image.record)} | {
        part: dict(getattr(image, part)) for part in _CARRIED
    }
    text = json.dumps(comment, separators=(",", ":"), default=float).encode()
    (_write_png if suffix == ".png" else _write_jpeg)(path, _as_shown(pixels, image), image, text)


def _as_shown(pixels: Array, image: StoredImage) -> Array:
    """These formats have no lookup table, so an inverted one would leave a negative."""
    if (table := grey_table(image)) is not None and pixels.dtype == np.uint8:
        return table[pixels]
    return ~pixels if image.axes == "YX" and is_inverted(image) else pixels


def _write_jpeg(path: Path, pixels: Array, image: StoredImage, text: bytes) -> None:
    pieces = (text[at : at + _COMMENT_BYTES] for at in range(0, len(text), _COMMENT_BYTES))
    comments = b"".join(_COMMENT + (len(piece) + 2).to_bytes(2) + piece for piece in pieces)
    notes = {"extra": comments, "icc_profile": image.colour_profile, "exif": image.exif or b""}
    Image.fromarray(pixels).save(path, "JPEG", quality=95, subsampling=0, **notes)


def _write_png(path: Path, pixels: Array, image: StoredImage, text: bytes) -> None:
    # Pillow cannot write 16-bit colour, and imagecodecs writes no metadata.
    encoded = imagecodecs.png_encode(pixels)
    with path.open("wb") as file:
        file.write(encoded[:_PNG_START])
        PngImagePlugin.putchunk(file, b"tEXt", b"Comment\0" + text)
        if profile := image.colour_profile:
            PngImagePlugin.putchunk(file, b"iCCP", b"ICC profile\0\0" + zlib.compress(profile))
        if image.exif:
            PngImagePlugin.putchunk(file, b"eXIf", image.exif.removeprefix(exif.PREFIX))
        file.write(encoded[_PNG_START:])
