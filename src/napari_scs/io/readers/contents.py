"""What every reader returns, and the steps that they share."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path
from typing import Any, TypeAlias

from napari_scs.core.blocks import Array
from napari_scs.io.stored import RECORD_KEY, UNKNOWN_AXES, StoredImage, aligned
from napari_scs.io.units import unit_of
from napari_scs.tiling.axes import looks_like_rgb
from napari_scs.tiling.axis_names import UNNAMED
from napari_scs.tiling.views import mapped, rearranged

# The size of a step and the spelling of its unit, by letter, as a file has them.
Steps: TypeAlias = Mapping[str, tuple[Any, Any]]

# What turns stored pixels upright, by the orientation tag: the axes to reverse, then a swap.
_TURNS = {2: "X", 3: "YX", 4: "Y", 5: "", 6: "Y", 7: "YX", 8: "X"}
_FIRST_SWAPPED = 5
# The other turns undo themselves.
_UNDONE_BY = {6: 8, 8: 6}
_COLOUR = re.compile("[0-9A-F]{6}")


class NotAnImage(ValueError):
    """The file is of a kind that is not read. In a folder it is skipped, and is no failure."""


@dataclass(frozen=True)
class RestOfSet:
    """What one file of an OME-TIFF set says of the other files."""

    # Files whose images are all among this file's, so that they need not be opened.
    exhausted: frozenset[Path] = frozenset()
    # Files of other images that are missing.
    absent: frozenset[Path] = frozenset()
    # This file's names in the set's metadata. It may have been renamed since.
    known_as: frozenset[Path] = frozenset()


@dataclass(frozen=True)
class Coding:
    """How a file's first image differs from its stored pixels, which plainer readers return."""

    orientation: int = 1
    # A function of each grey value, which takes fractions too.
    values: Callable[[Array], Array] | None = None

    def stored(self, image: StoredImage) -> StoredImage:
        """Return an upright image turned as it is stored."""
        return upright(image, _UNDONE_BY.get(self.orientation, self.orientation))

    def meant(self, image: StoredImage) -> StoredImage:
        """Return an image that was made from stored pixels as the file means them."""
        data = image.data if self.values is None else mapped(image.data, self.values)
        return upright(replace(image, data=data), self.orientation)


@dataclass(frozen=True)
class Contents:
    images: list[StoredImage]
    # The files that hold an image, by its index, where that may be more than one.
    members: Mapping[int, frozenset[Path]] = field(default_factory=dict)
    others: RestOfSet = RestOfSet()
    notes: tuple[str, ...] = ()
    coding: Coding = Coding()


def reader_module(name: str, kind: str) -> Any:
    try:
        return import_module(name)
    except ImportError as error:
        raise ImportError(
            f'{kind} files need the package {name.split(".")[0]}: pip install "napari-scs[formats]"'
        ) from error


def never_recorded(missing: int, planes: int) -> tuple[str, ...]:
    """Return the note for a whole file that lists fewer planes than its axes have room for."""
    note = f"{missing} of its {planes} planes were never recorded, and are read as 0."
    return (note,) if missing > 0 else ()


def plain_axes(shape: Sequence[int]) -> str:
    """Return the axes of an array that says nothing about them."""
    plane = "YXS" if looks_like_rgb(shape) else "YX"
    # One or two channels may stand where colours would.
    if len(shape) > 2 and shape[-1] < 3 and looks_like_rgb((*shape[:-1], 3)):
        plane = "YXC"
    return distinct(UNNAMED * (len(shape) - len(plane)) + plane)


def distinct(letters: str) -> str:
    """Give a letter of unknown meaning to each axis that has none, or that of an earlier one."""
    spare = (letter for letter in UNKNOWN_AXES if letter not in letters)
    if len(letters) > len(UNKNOWN_AXES):
        raise ValueError(f"it has {len(letters)} axes, and at most {len(UNKNOWN_AXES)} are read")
    return "".join(
        next(spare) if letter in UNNAMED + letters[:at] else letter
        for at, letter in enumerate(letters)
    )


def number(text: Any) -> float | None:
    try:
        value = float(text)
    except (TypeError, ValueError):
        return None
    return value if math.isfinite(value) else None


def display_range(low: Any, high: Any) -> tuple[float, float] | None:
    low, high = number(low), number(high)
    return (low, high) if low is not None and high is not None and low < high else None


def hex_colour(colour: Any) -> str:
    return bytes(map(int, colour[:3])).hex().upper()


def colour_of(table: Any) -> str:
    """Return the colour that stands for a lookup table: its brightest."""
    return hex_colour(table[:, table.sum(axis=0).argmax()])


def laid_out(data: Any, axes: str, steps: Steps | None = None, **described: Any) -> StoredImage:
    """Return an image whose plane is Y and X, with only channels or colours after it."""
    shape = tuple(data.shape)
    if data.dtype.kind not in "biufc" or len(shape) < 2 or 0 in shape:
        raise NotAnImage(f"it holds no image, but an array of {data.dtype} with the shape {shape}")
    axes = distinct(axes)
    if shape[-1] == 1 and axes[-3:-1] == "YX" and axes[-1] in UNKNOWN_AXES and "C" not in axes:
        axes = axes[:-1] + "C"
    sizes = {
        a: (abs(size), unit) for a, (text, unit) in (steps or {}).items() if (size := number(text))
    }
    origin = dict(described.pop("origin", {}))
    # A line scan or a side view has another axis in its plane.
    others = [a for a in "CS" + axes if a in axes and a not in "YX"]
    for letter in "XY":
        if letter not in axes:
            stand_in = next((a for a in others[::-1] if a not in "CS" and a in axes), others[0])
            axes = axes.replace(stand_in, letter)
            for known in (sizes, origin):
                known.pop(letter, None)
                if stand_in in known:
                    known[letter] = known.pop(stand_in)
    plane = "".join(a for a in axes if a in "YX")
    if "S" in axes[:-1] or not axes.removesuffix("S").replace("C", "").endswith(plane):
        last = "C" * axes.endswith("C") + "S" * ("S" in axes)
        order = "".join(a for a in axes if a not in plane + last) + plane + last
        data, axes = rearranged(data, [axes.index(a) for a in order]), order
    colours = described.get("channel_colours", ())
    described["channel_colours"] = tuple(
        colour if _COLOUR.fullmatch(colour) else "" for colour in colours
    )
    # A tuple of blanks says nothing.
    for kind in ("channel_names", "channel_colours", "display_ranges"):
        if not any(described.get(kind, ())):
            described.pop(kind, None)
    return StoredImage(
        data,
        axes,
        spacing={axis: size for axis, (size, _) in sizes.items()},
        units={axis: name for axis, (_, unit) in sizes.items() if (name := unit_of(unit))},
        origin=origin,
        **described,
    )


def with_our_comment(image: StoredImage, comment: Mapping[str, Any]) -> StoredImage:
    """Add what napari-scs put in a comment, because the format had no room for it."""
    placed: dict[str, Any] = {
        kind: {**comment.get(kind, {}), **getattr(image, kind)}
        for kind in ("spacing", "units", "origin")
    }
    ranges = tuple(ends and display_range(*ends) for ends in comment.get("display_ranges", ()))
    return replace(
        image,
        record=record if isinstance(record := comment.get(RECORD_KEY), dict) else {},
        display_ranges=image.display_ranges or ranges,
        **placed,
    )


def upright(image: StoredImage, orientation: int) -> StoredImage:
    """Turn the pixels as the orientation tag of TIFF and EXIF asks."""
    if orientation not in _TURNS:
        return image
    axes, swap = image.axes, str.maketrans("YX", "XY" if orientation >= _FIRST_SWAPPED else "YX")
    order = [axes.index(letter) for letter in axes.translate(swap)]
    flipped = [axes.index(letter) for letter in _TURNS[orientation]]
    swapped: dict[str, Any] = {
        kind: {axis.translate(swap): value for axis, value in getattr(image, kind).items()}
        for kind in ("spacing", "units", "origin")
    }
    if image.filled is not None:
        swapped["filled"] = rearranged(aligned(image.filled, image), order, flipped)
    return replace(image, data=rearranged(image.data, order, flipped), **swapped)
