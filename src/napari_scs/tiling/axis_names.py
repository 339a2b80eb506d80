"""What the names of axes mean, as xarray, zarr and napari's labels give them."""

from collections.abc import Sequence
from typing import Any

UNNAMED = "?"
# What the axes that can be depth are called, and what they count.
DEPTH_WORDS = {"T": ("time", "frame"), "Z": ("z", "plane")}

_NAMES = {
    "X": ("x", "col", "cols", "column", "columns", "width"),
    "Y": ("y", "row", "rows", "height"),
    "Z": ("z", "depth", "pln", "plane", "planes", "slice", "slices"),
    "T": ("t", "time", "frame", "frames"),
    "C": ("c", "ch", "channel", "channels", "band", "bands"),
    "S": ("s", "rgb", "rgba", "sample", "samples", "color", "colour"),
    "P": ("p", "pos", "position", "positions", "scene", "series", "well", "field", "fov"),
    "M": ("m", "tile", "tiles", "mosaic"),
    "E": ("wavelength", "lambda"),
    "H": ("lifetime",),
    "A": ("angle",),
    "O": ("phase",),
}
KNOWN_LETTERS = "".join(_NAMES)
_LETTERS = {name: letter for letter, names in _NAMES.items() for name in names}


def letter_of(name: object) -> str:
    return _LETTERS.get(str(name).strip().lower(), UNNAMED)


def letters_of(names: Sequence[object], shape: Sequence[int]) -> str:
    """Return a letter for each axis, and "?" where its name says nothing or is used twice."""
    letters = [letter_of(name) for name in names]
    for axis, (name, length) in enumerate(zip(names, shape, strict=True)):
        # "s" and "sample" may as well count specimens.
        vague = str(name).lower().startswith("s") and axis != len(shape) - 1
        if letters[axis] == "S" and (vague or length not in (3, 4)):
            letters[axis] = UNNAMED if str(name).lower().startswith("s") else "C"
    return "".join(letter if letters.count(letter) == 1 else UNNAMED for letter in letters)


def portable_name(letters: str, axis: int) -> str:
    """Return an axis's letter, or else its number from the end, where files are likelier alike."""
    if not letters:
        return str(axis)
    is_known = letters[axis] in KNOWN_LETTERS and letters[axis] not in "YX"
    return letters[axis] if is_known else str(axis % len(letters) - len(letters))


def stand_in(name: str, letters: str, spare: Sequence[int], *, may_swap: bool) -> int | None:
    """Return which of the spare axes to take for a T or a Z that an image lacks.

    A plain TIFF stack does not say what it counts, and ImageJ calls any stack Z.
    """
    unknown = [axis for axis in spare if letters[axis] not in KNOWN_LETTERS]
    axes = unknown or [axis for axis in spare if may_swap and letters[axis] in "TZ"]
    return axes[0 if name == "T" else -1] if axes else None


def names_of(array: Any) -> tuple[object, ...] | None:
    """Return the names that an xarray or a zarr array has for its axes."""
    if hasattr(array, "dims") and hasattr(array, "data"):
        names = array.dims
    elif hasattr(metadata := getattr(array, "metadata", None), "zarr_format"):
        # The second is where xarray puts them in zarr's format 2.
        names = getattr(metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    else:
        return None
    return tuple(names) if names and len(names) == len(array.shape) else None
