"""What the values of a TIFF's pixels stand for."""

from functools import partial
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from napari_scs.core.blocks import Array
from napari_scs.io.readers import colour
from napari_scs.io.readers.colour import Palette
from napari_scs.io.readers.contents import NotAnImage, colour_of
from napari_scs.io.readers.formats import RAW_REFUSAL
from napari_scs.io.stored import INVERTED_TABLE
from napari_scs.tiling.views import Converted, rearranged

# These programs keep measurements under any palette, and an inverted one is a palette too.
_MEASURING = ("imagej", "ome", "lsm", "stk", "fluoview", "mmstack", "mdgel")
_JPEG = (COMPRESSION.OJPEG, COMPRESSION.JPEG, COMPRESSION.ALT_JPEG, COMPRESSION.JPEG_LOSSY)
_ALPHA = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)
_LAB = (PHOTOMETRIC.CIELAB, PHOTOMETRIC.ICCLAB)
_NOT_READ = (PHOTOMETRIC.ITULAB, PHOTOMETRIC.LOGL, PHOTOMETRIC.LOGLUV)
_CMYK = 1


def interpreted(
    data: Any, axes: str, page: tifffile.TiffPage, kind: str
) -> tuple[Any, str, dict[str, Any]]:
    """Return grey values or RGB, their axes, and the keywords for how they are shown."""
    # tifffile takes a missing tag for min-is-white.
    photometric = page.photometric if "PhotometricInterpretation" in page.tags else None
    if photometric in (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW):
        raise NotAnImage(RAW_REFUSAL)
    if photometric in _NOT_READ:
        raise ValueError(f"its colour is {PHOTOMETRIC(page.photometric).name}: save it as RGB")
    measured = kind in _MEASURING or page.parent.is_imagej
    if "S" in axes:
        return _with_samples(data, axes, page, photometric, measured)
    if page.colormap is not None and (photometric == PHOTOMETRIC.PALETTE or measured):
        return _with_palette(data, axes, page.colormap, measured, photometric)
    if photometric == PHOTOMETRIC.MINISWHITE:
        # One bit is a mask, and tifffile marks every array of booleans as min-is-white.
        if measured or data.dtype.kind not in "iu":
            return data, axes, {"lookup_tables": (INVERTED_TABLE,)}
        data = Converted(data, partial(colour.negative, _white(page)))
    shallow = data.dtype == np.uint8 and _white(page) < 255
    return data, axes, {"display_ranges": ((0.0, float(_white(page))),)} if shallow else {}


def _white(page: tifffile.TiffPage) -> int:
    return int(2 ** int(np.max(page.bitspersample)) - 1)


def _with_palette(
    data: Any, axes: str, stored: Array, measured: bool, photometric: int | None
) -> tuple[Any, str, dict[str, Any]]:
    # Entries should have 16 bits, but some writers give 8.
    palette = (stored >> 8 if stored.max() > 255 else stored).astype(np.uint8)
    kind = colour.kind_of(palette)
    if measured or kind is Palette.RAMP:
        if palette.shape[1] > 256 or (palette == np.arange(palette.shape[1])).all():
            return data, axes, {}
        table = np.pad(palette, ((0, 0), (0, 256 - palette.shape[1])))
        shown: dict[str, Any] = {"lookup_tables": (table,)}
        if np.ptp(table, axis=0).any():
            shown["channel_colours"] = (colour_of(table),)
        if photometric == PHOTOMETRIC.PALETTE:
            shown["display_ranges"] = ((0.0, 255.0),)
        return data, axes, shown
    if kind is Palette.OVERLAID:
        return data, axes, {}
    if kind is Palette.GREYS:
        greys = stored[0] if data.dtype.itemsize > 1 else palette[0]
        return Converted(data, partial(colour.looked_up, greys)), axes, {}
    return Converted(data, partial(colour.looked_up, palette.T)), axes + "S", {}


def _with_samples(
    data: Any, axes: str, page: tifffile.TiffPage, photometric: int | None, measured: bool
) -> tuple[Any, str, dict[str, Any]]:
    count, extra = data.shape[axes.index("S")], tuple(page.extrasamples)
    is_grey = photometric in (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.PALETTE)
    colour_samples = 4 if photometric == PHOTOMETRIC.SEPARATED else 1 if is_grey else 3
    has_alpha = count == colour_samples + 1 and (
        extra[-1] in _ALPHA if extra else colour_samples == 3
    )
    # tifffile writes any four planes as RGBA, unless it is told otherwise.
    if axes[-1] != "S" and count == 4 and (data.dtype != np.uint8 or "tifffile" in page.software):
        has_alpha = False
    other_inks = colour_samples == 4 and page.tags.valueof("InkSet", _CMYK) != _CMYK
    is_negative = photometric == PHOTOMETRIC.MINISWHITE and not measured and data.dtype.kind != "f"
    if other_inks or not (has_alpha or count == colour_samples > 1):
        if is_negative:
            data = Converted(data, partial(colour.negative, _white(page)))
        # Such as red, green, blue and infrared.
        is_tinted = photometric == PHOTOMETRIC.RGB and extra[:1] == (EXTRASAMPLE.UNSPECIFIED,)
        colours = ("FF0000", "00FF00", "0000FF", *[""] * (count - 3))
        shown = {"channel_colours": colours} if is_tinted and axes[-1] == "S" else {}
        return data, axes.replace("S", "?" if "C" in axes else "C"), shown
    last = axes.replace("S", "") + "S"
    data, convert = rearranged(data, [axes.index(letter) for letter in last]), None
    if photometric == PHOTOMETRIC.SEPARATED:
        convert = colour.from_inks
    elif photometric in _LAB:
        if data.dtype.kind != "u":
            raise ValueError(f"its colour is Lab in {data.dtype}: save it as RGB")
        convert = partial(colour.from_lab, photometric == PHOTOMETRIC.CIELAB)
    elif photometric == PHOTOMETRIC.YCBCR and not _is_decoded_to_rgb(page):
        convert = partial(colour.from_ycbcr, *_ycbcr_coding(page))
    elif is_negative:
        convert = partial(colour.negative_grey, _white(page))
    if convert is not None:
        data = Converted(data, convert, has_samples=True)
    if extra[-1:] == (EXTRASAMPLE.ASSOCALPHA,):
        data = Converted(data, colour.unmultiplied, has_samples=True)
    if colour_samples == 1:
        return data, last.replace("S", "?" if "C" in axes else "C"), {"has_alpha": True}
    return data, last, {}


def _is_decoded_to_rgb(page: tifffile.TiffPage) -> bool:
    if page.compression in _JPEG:
        return page.planarconfig == tifffile.PLANARCONFIG.CONTIG and not page.extrasamples
    return page.compression in tifffile.TIFF.IMAGE_COMPRESSIONS


def _ycbcr_coding(page: tifffile.TiffPage) -> tuple[Array, Array]:
    def fractions(name: str, default: tuple[float, ...]) -> Array:
        pairs = np.array(page.tags.valueof(name, ()), float)
        return pairs[::2] / pairs[1::2] if len(pairs) == 2 * len(default) else np.array(default)

    white = _white(page)
    middle = (white + 1) / 2
    return (
        fractions("YCbCrCoefficients", (0.299, 0.587, 0.114)),
        fractions("ReferenceBlackWhite", (0, white, middle, white, middle, white)),
    )
