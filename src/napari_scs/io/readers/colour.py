"""From the ways that files encode colour to grey or RGB."""

from enum import Enum, auto
from typing import Any

import numpy as np

from napari_scs.core.blocks import Array, store

# A shorter ramp is more likely the few colours of a drawing.
_SHORTEST_RAMP = 16
# The share of a palette that must be plain grey for the rest to count as an overlay's colours.
_MOSTLY = 0.75
# The white of Lab files, and Bradford's adaptation from it to that of sRGB.
_D50 = np.array([0.96422, 1, 0.82521])
_D50_TO_D65 = np.array(
    [[0.95558, -0.02304, 0.06316], [-0.02829, 1.00994, 0.02101], [0.01230, -0.02048, 1.32991]]
)


class Palette(Enum):
    RAMP = auto()  # the values are intensities, which it only tints or brightens
    OVERLAID = auto()  # grey intensities, with a few values set aside for annotations
    GREYS = auto()  # in no order
    COLOURS = auto()


def kind_of(palette: Array) -> Palette:
    """Tell what a palette of 3 x n bytes makes of the values."""
    # Writers fill up a short palette with black.
    used = palette[:, : np.flatnonzero(palette.any(axis=0)).max(initial=0) + 1].astype(int)
    if used.shape[1] >= min(_SHORTEST_RAMP, palette.shape[1]) and (np.diff(used) >= 0).all():
        return Palette.RAMP
    if not np.ptp(palette, axis=0).any():
        return Palette.GREYS
    plain = (palette == np.arange(palette.shape[1])).all(axis=0)
    return Palette.OVERLAID if plain.mean() >= _MOSTLY else Palette.COLOURS


def looked_up(table: Array, values: Array) -> Array:
    return table[values.astype(np.intp)]


def negative(white: int, values: Array) -> Array:
    return ~values if values.dtype.kind == "i" else white - values


def negative_grey(white: int, values: Array) -> Array:
    """Invert the first sample, and keep those after it, such as alpha."""
    return np.concatenate([negative(white, values[..., :1]), values[..., 1:]], -1)


def _full(dtype: np.dtype[Any]) -> float:
    return float(np.iinfo(dtype).max) if dtype.kind in "iu" else 1.0


def _with_colours(colours: Array, rest: Array) -> Array:
    result = np.empty((*colours.shape[:-1], colours.shape[-1] + rest.shape[-1]), rest.dtype)
    store(colours, result[..., : colours.shape[-1]])
    result[..., colours.shape[-1] :] = rest
    return result


def from_inks(values: Array) -> Array:
    """Turn CMYK into RGB as if the inks were ideal."""
    full = _full(values.dtype)
    paper = 1 - values[..., :4] / full
    return _with_colours(paper[..., :3] * paper[..., 3:] * full, values[..., 4:])


def from_ycbcr(luma: Array, levels: Array, values: Array) -> Array:
    """``luma`` weighs red, green and blue; ``levels`` holds black and white for each component."""
    full = _full(values.dtype)
    spans = np.array([full, (full - 1) / 2, (full - 1) / 2]) / (levels[1::2] - levels[::2])
    y, blue, red = np.moveaxis((values[..., :3] - levels[::2]) * spans, -1, 0)
    red, blue = y + red * (2 - 2 * luma[0]), y + blue * (2 - 2 * luma[2])
    green = (y - luma[0] * red - luma[2] * blue) / luma[1]
    return _with_colours(np.stack([red, green, blue], -1), values[..., 3:])


def from_lab(signed: bool, values: Array) -> Array:
    """Turn L*a*b* into sRGB. TIFF has a* and b* either signed or with an offset."""
    from skimage.color import xyz2rgb

    full = _full(values.dtype)
    middle = (full + 1) / 2
    opponents = ((values[..., 1:3] + middle * signed) % (full + 1) - middle) * (128 / middle)
    # skimage's own step from Lab to XYZ warns of each colour that it clips, on any thread.
    light = (values[..., 0] * (100 / full) + 16) / 116
    roots = np.stack([light + opponents[..., 0] / 500, light, light - opponents[..., 1] / 200], -1)
    xyz = np.where(roots > 6 / 29, roots**3, 3 * (6 / 29) ** 2 * (roots - 4 / 29)) * _D50
    return _with_colours(xyz2rgb(xyz @ _D50_TO_D65.T) * full, values[..., 3:])


def unmultiplied(values: Array) -> Array:
    """Undo the multiplication of colours by the alpha that follows them."""
    alpha = values[..., -1:] / _full(values.dtype)
    colours = np.divide(values[..., :-1], alpha, np.zeros(values[..., :-1].shape), where=alpha > 0)
    return _with_colours(colours, values[..., -1:])


def fitting_profile(profile: bytes | None, axes: str) -> bytes | None:
    """Return an ICC profile, unless it describes pixels of another kind than these have become."""
    space = profile[16:20] if profile else None
    wrong = space in (b"CMYK", b"Lab ", b"YCbr", b"GRAY" if "S" in axes else b"RGB ")
    return None if wrong else profile
