"""PNG and JPEG, which hold one plane and are read whole."""

from pathlib import Path

import imagecodecs
import numpy as np
from PIL import Image, ImageOps

from napari_scs.core.blocks import Array
from napari_scs.io.stored import StoredImage


def read_picture(path: Path) -> StoredImage:
    # Pillow refuses a header that claims an absurd size, before any decoding.
    with Image.open(path) as picture:
        if picture.format == "PNG":
            picture.verify()
            # Pillow would cut 16-bit colour down to 8 bits.
            pixels = imagecodecs.png_decode(path.read_bytes())
        else:
            upright = ImageOps.exif_transpose(picture)
            pixels = np.array(upright if upright.mode == "L" else upright.convert("RGB"))
    return StoredImage(
        pixels, "YX" if pixels.ndim == 2 else "YXC" if pixels.shape[2] == 2 else "YXS"
    )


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
            "image is "
            f"{image.axes} {shape} of {image.data.dtype}. Write a .tif or a .zarr."
        )


def write_picture(path: Path, pixels: Array, suffix: str) -> None:
    if suffix == ".png":
        path.write_bytes(
            imagecodecs.png_encode(np.ascontiguousarray(pixels, pixels.dtype.newbyteorder("=")))
        )
    else:
        Image.fromarray(pixels).save(path, "JPEG", quality=95, subsampling=0)
