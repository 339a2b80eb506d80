"""PNG, JPEG and the other formats of photos and drawings, which are read whole."""

import re
import threading
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from PIL import Image, ImageSequence, UnidentifiedImageError

from napari_scs.core.blocks import Array
from napari_scs.io.exif import Exif
from napari_scs.io.readers.colour import fitting_profile
from napari_scs.io.readers.contents import (
    Coding,
    Contents,
    NotAnImage,
    laid_out,
    upright,
    with_our_comment,
)
from napari_scs.io.readers.formats import why_not_read
from napari_scs.io.readers.tiff_vendors import PRINTING_DPI
from napari_scs.io.stored import StoredImage, our_comment

# Pillow opens many more, but cuts some down to 8 bits or to one plane without a word.
_TRIED = ("PNG", "JPEG", "JPEG2000", "BMP", "GIF", "WEBP", "PPM")
_MP_ENTRIES, _GAIN_MAP = 0xB002, (b"hdrgm", b"iso:ts:21496")
_JPEG, _JPEG_END = b"\xff\xd8", b"\xff\xd9"
_PNG_DEPTH_AT = 24
# Five times a phone's largest photo. A few bytes can claim any size, and a picture is read whole.
MOST_PIXELS = 2**30
_lifting = threading.Lock()


def _open(path: Path, formats: tuple[str, ...]) -> Image.Image:
    """Open a picture under our limit. Pillow's is lower, and is a setting of the whole process."""
    with _lifting:
        usual, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
        try:
            picture = Image.open(path, formats=formats)
        finally:
            Image.MAX_IMAGE_PIXELS = usual
    if picture.width * picture.height > MOST_PIXELS:
        picture.close()
        raise ValueError(
            f"it declares {picture.width} x {picture.height} pixels, and a {picture.format} is "
            f"read up to {MOST_PIXELS:,}: save it as a tiled TIFF or as OME-Zarr"
        )
    return picture


def read(path: Path) -> Contents:
    # TGA has no mark of its own, so that almost anything can pass for it.
    formats = (*_TRIED, "TGA") if path.suffix.lower() == ".tga" else _TRIED
    try:
        with _open(path, formats) as picture:
            views = _views(picture) if picture.format == "MPO" else [picture]
            decoded = [_image(view, path) for view in views]
        return Contents([image for image, _ in decoded], coding=decoded[0][1])
    except UnidentifiedImageError:
        if why_not_read(path) is None:
            if (content := path.read_bytes()).startswith(_JPEG):
                return Contents([_deep_jpeg(content)])
            raise ValueError(
                f"it is damaged, or not the {path.suffix} that its name says"
            ) from None
        raise NotAnImage(
            "its format is none of those that are read, such as TIFF, OME-Zarr, CZI, ND2, LIF, "
            "MRC, NPY, PNG and JPEG: save it as TIFF"
        ) from None


def _deep_jpeg(content: bytes) -> StoredImage:
    """Pillow does not know a JPEG of more than 8 bits."""
    if not content.rstrip(b"\0").endswith(_JPEG_END):
        raise ValueError("it is cut short")
    pixels = imagecodecs.jpeg_decode(content)
    return laid_out(pixels, "YXS"[: pixels.ndim])


def _views(picture: Any) -> Iterator[Image.Image]:
    """Yield the photos of a JPEG that has several. Phones add previews and gain maps, too."""
    has_gain_map = any(mark in content for _, content in picture.applist for mark in _GAIN_MAP)
    first = picture.size, picture.mode
    for index, entry in enumerate(picture.mpinfo[_MP_ENTRIES][: 1 if has_gain_map else None]):
        if not (index and "Thumbnail" in entry["Attribute"]["MPType"]):
            picture.seek(index)
            if (picture.size, picture.mode) == first:
                yield picture


def _image(picture: Image.Image, path: Path) -> tuple[StoredImage, Coding]:
    count = 1 if picture.format == "MPO" else getattr(picture, "n_frames", 1)
    is_grey_palette = picture.mode in ("P", "PA") or picture.format == "GIF"
    pixels = _frames(picture, path) if count > 1 else _pixels(picture, path)
    axes = "T" * (count > 1) + "YX"
    if pixels.ndim > len(axes) and is_grey_palette and not np.ptp(pixels[..., :3], axis=-1).any():
        pixels = pixels[..., 0] if pixels.shape[-1] == 3 else pixels[..., 2:]
    if pixels.ndim > len(axes):
        axes += "S" if pixels.shape[-1] in (3, 4) else "C"
    info, dpi = picture.info, picture.info.get("dpi", (0, 0))
    steps = {a: (1 / n, "inch") for a, n in zip("XY", dpi, strict=True) if n > PRINTING_DPI + 1}
    exif = Exif.of(info.get("exif"))
    image = laid_out(
        pixels,
        axes,
        steps,
        colour_profile=fitting_profile(info.get("icc_profile"), axes),
        exif=exif.carried(),
        has_alpha=axes[-1] == "C" and pixels.shape[-1] == 2,
    )
    # A long record takes several of a JPEG's comments.
    pieces = b"".join(text for marker, text in getattr(picture, "applist", ()) if marker == "COM")
    comment = our_comment(info.get("comment") or info.get("Comment")) or our_comment(pieces)
    image = with_our_comment(image, comment)
    image = upright(image, exif.orientation)
    return replace(image, data=np.ascontiguousarray(image.data)), Coding(exif.orientation)


def _pixels(picture: Image.Image, path: Path) -> Array:
    # Pillow would cut colour of 16 bits down to 8, and stretch grey of other depths.
    if picture.format == "PNG":
        with _open(path, ("PNG",)) as again:
            again.verify()
        # Only then are the chunks after the pixels read, which may hold EXIF data.
        if b"eXIf" in path.read_bytes() and "exif" not in picture.info:
            picture.load()
        return imagecodecs.png_decode(path.read_bytes())
    if picture.format == "JPEG2000" and picture.mode not in ("CMYK", "P", "PA"):
        return imagecodecs.jpeg2k_decode(path.read_bytes())
    if picture.format == "PPM" and picture.mode in ("L", "I", "RGB"):
        return _netpbm(picture, path)
    return _converted(picture, picture.has_transparency_data)


def _converted(picture: Image.Image, has_alpha: bool) -> Array:
    if picture.mode in ("F", "I;16"):
        return np.array(picture)
    mode = "L" if picture.mode in ("1", "L", "LA") else "RGB"
    mode += "A" * has_alpha
    return np.array(picture if picture.mode == mode else picture.convert(mode))


def _frames(picture: Image.Image, path: Path) -> Array:
    if picture.format == "PNG" and path.read_bytes()[_PNG_DEPTH_AT] > 8:
        return imagecodecs.apng_decode(path.read_bytes())
    is_grey = picture.format == "PNG" and picture.mode in ("1", "L", "LA")
    # An animation's first frame may only be what other programs show instead of it.
    first = int(bool(picture.info.get("default_image")))
    frames = [
        np.array(frame.convert("LA" if is_grey else "RGBA"))
        for frame in ImageSequence.Iterator(picture)
    ]
    pixels = np.stack(frames[first:])
    if (pixels[..., -1] < 255).any():
        return pixels
    return pixels[..., 0] if is_grey else pixels[..., :3]


def _netpbm(picture: Any, path: Path) -> Array:
    """Return the values as they are stored, from where Pillow found them."""
    decoder, _, offset, arguments = picture.tile[0]
    deep = picture.mode == "I" or (isinstance(arguments, tuple) and arguments[-1] > 255)
    shape = (picture.height, picture.width, 3)[: 3 if picture.mode == "RGB" else 2]
    body, dtype = path.read_bytes()[offset:], np.dtype(">u2" if deep else "u1")
    size = int(np.prod(shape))
    if decoder == "ppm_plain":
        values = np.array(re.sub(rb"#.*", b"", body).split()[:size]).astype(dtype)
    else:
        values = np.frombuffer(body, dtype, min(size, len(body) // dtype.itemsize))
        if re.match(rb"\s*P[1-6]\s", body[values.nbytes :]):
            raise ValueError(
                "it holds several images, one after another: save them as a TIFF stack"
            )
    if len(values) < size:
        raise ValueError("it is cut short")
    return values.reshape(shape).astype(dtype.newbyteorder("="))
