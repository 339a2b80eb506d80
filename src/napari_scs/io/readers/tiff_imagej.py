"""What ImageJ keeps in a TIFF."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import tifffile

from napari_scs.core.blocks import Array
from napari_scs.io.readers.contents import colour_of, display_range, number
from napari_scs.io.stored import our_comment
from napari_scs.io.units import imagej_unescaped, unit_of

# What a composite shows its channels in, if it has no tables of its own.
_DEFAULT_COLOURS = ("FF0000", "00FF00", "0000FF", "FFFFFF", "00FFFF", "FF00FF", "FFFF00")
# The numbers of ImageJ's calibration functions: polynomials of degree 1 to 4, and none at all.
_POLYNOMIALS, _NO_FUNCTION = range(4), 20
_SIGNED = [-32768, 1]


def described_by_imagej(
    entries: dict[str, Any], page: tifffile.TiffPage, axes: str, channels: int
) -> dict[str, Any]:
    """Return the keywords of `laid_out`, and the file's comment as ``text``."""
    unit = entries.get("unit", "")
    units = {a: imagej_unescaped(entries.get(f"{a.lower()}unit", unit)) for a in "ZYX"}
    steps: dict[str, tuple[Any, Any]] = {}
    if unit_of(unit) or (unit and set(page.resolution) != {1}):
        steps = {a: (1 / n, units[a]) for a, n in zip("XY", page.resolution, strict=True) if n}
    # ImageJ leaves out a spacing of 1. We leave out only one that is not known.
    is_implied = "Z" in axes and unit_of(units["Z"]) and not our_comment(entries.get("Info"))
    implied = 1 if is_implied else None
    steps["Z"] = entries.get("spacing", implied), units["Z"]
    steps["T"] = entries.get("finterval"), imagej_unescaped(entries.get("tunit", "s"))
    # Its origin is the pixel that lies at 0.
    origin = {
        axis: -pixel * (number(steps.get(axis, (1,))[0]) or 1)
        for axis in "ZYX"
        if (pixel := number(entries.get(f"{axis.lower()}origin")))
    }
    # Each plane has a label. They name the channels if they repeat with them.
    labels = np.atleast_1d(entries.get("Labels", [])).tolist()
    repeat = labels == labels[:channels] * (len(labels) // channels)
    tables = tuple(np.reshape(entries.get("LUTs", ()), (-1, 3, 256)).astype(np.uint8))
    colours = tuple(colour_of(table) for table in tables)
    if not tables and entries.get("mode") in ("composite", "color") and channels > 1:
        colours = (_DEFAULT_COLOURS * channels)[:channels]
    ends = entries.get("Ranges") or (entries.get("min"), entries.get("max")) * channels
    return {
        "steps": steps,
        "origin": origin,
        "channel_names": tuple(labels[:channels]) if repeat else (),
        "channel_colours": colours,
        "display_ranges": tuple(map(display_range, ends[::2], ends[1::2])),
        "lookup_tables": tables,
        "text": entries.get("Info"),
    }


def has_other_function(entries: dict[str, Any]) -> bool:
    return entries.get("cf", _NO_FUNCTION) not in (*_POLYNOMIALS, _NO_FUNCTION)


def calibration(entries: dict[str, Any], dtype: np.dtype[Any]) -> Callable[[Array], Array] | None:
    """Return what turns stored values into those that ImageJ shows."""
    if entries.get("cf") not in _POLYNOMIALS or dtype.kind != "u":
        return None
    terms = [number(entries.get(f"c{power}")) or 0.0 for power in range(entries["cf"] + 2)]
    if terms == _SIGNED and dtype.itemsize == 2:
        return _signed
    return partial(_polynomial, terms) if any(terms[1:]) and terms != [0, 1] else None


def _signed(values: Array) -> Array:
    shifted = values + np.float32(_SIGNED[0])
    return shifted if values.dtype.kind == "f" else shifted.astype(np.int16)


def _polynomial(terms: list[float], values: Array) -> Array:
    return np.polyval(terms[::-1], values.astype(float)).astype(np.float32)
