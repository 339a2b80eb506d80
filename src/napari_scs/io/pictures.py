"""PNG and JPEG, which hold one plane and are read whole."""

import json
import zlib
from dataclasses import replace
from pathlib import Path

import imagecodecs
import numpy as np
from PIL import Image, ImageOps, PngImagePlugin

from napari_scs.core.blocks import Array
from napari_scs.io.stored import RECORD_KEY, StoredImage, own_text

# The signature and the header chunk.
_PNG_START = 33
_CARRIED = ("spacing", "units")


def read_picture(path: Path) -> StoredImage:
    # Pillow refuses a header that claims an absurd size, before any decoding.
    with Image.open(path) as picture:
        # A profile of inks would not describe the RGB that is made of them.
        profile = None if picture.mode == "CMYK" else picture.info.get("icc_profile")
        own = own_text(picture.info.get("comment") or picture.info.get("Comment"))
        if picture.format == "PNG":
            picture.verify()
            # Pillow would cut 16-bit colour down to 8 bits.
            pixels = imagecodecs.png_decode(path.read_bytes())
        else:
            upright = ImageOps.exif_transpose(picture)
            pixels = np.array(upright if upright.mode == "L" else upright.convert("RGB"))
    axes = "YX" if pixels.ndim == 2 else "YXC" if pixels.shape[2] == 2 else "YXS"
    image = StoredImage(pixels, axes, record=own.get(RECORD_KEY, {}), colour_profile=profile)
    return replace(image, **{part: own[part] for part in _CARRIED if part in own})


def check_fits(image: StoredImage, suffix: str) -> None:
    dtypes = ("uint8", "uint16") if suffix == ".png" else ("uint8",)
    colours = (3, 4) if suffix == ".png" else (3,)
    shape = image.data.shape
    grey_alpha = suffix == ".png" and image.axes == "YXC" and shape[-1] == 2
    if image.data.dtype.name not in dtypes or not (
        image.axes == "YX" or grey_alpha or (image.axes == "YXS" and shape[-1] in colours)
    ):
        raise ValueError(
            f"A {suffix} file holds one grey or RGB plane of {' or '.join(dtypes)}, but this "
            f"image is {image.axes} {shape} of {image.data.dtype}. Write a .tif or a .zarr."
        )


def write_picture(path: Path, pixels: Array, image: StoredImage, suffix: str) -> None:
    own = {RECORD_KEY: dict(image.record)} | {part: dict(getattr(image, part)) for part in _CARRIED}
    text, profile = json.dumps(own, separators=(",", ":")).encode(), image.colour_profile
    if suffix != ".png":
        Image.fromarray(pixels).save(
            path, "JPEG", quality=95, subsampling=0, comment=text, icc_profile=profile
        )
        return
    # Pillow cannot write 16-bit colour, and imagecodecs writes no metadata.
    encoded = imagecodecs.png_encode(np.ascontiguousarray(pixels, pixels.dtype.newbyteorder("=")))
    with path.open("wb") as file:
        file.write(encoded[:_PNG_START])
        PngImagePlugin.putchunk(file, b"tEXt", b"Comment\0" + text)
        if profile:
            PngImagePlugin.putchunk(file, b"iCCP", b"ICC profile\0\0" + zlib.compress(profile))
        file.write(encoded[_PNG_START:])
