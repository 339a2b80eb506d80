"""An image with what a file says about it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from napari_scs.core.blocks import Array
from napari_scs.tiling.axes import Box, looks_like_rgb

# How files spell the units, by the name that OME-Zarr gives them. OME-TIFF's symbol comes first.
_SPELLINGS = {
    "angstrom": ("Å", "å"),
    "nanometer": ("nm",),
    "micrometer": ("µm", "μm", "um", "micron", "microns", "\\u00b5m", "micrometre"),
    "millimeter": ("mm",),
    "centimeter": ("cm",),
    "meter": ("m",),
    "inch": ("in", "inches"),
    "microsecond": ("µs", "us"),
    "millisecond": ("ms", "msec"),
    "second": ("s", "sec"),
    "minute": ("min",),
    "hour": ("h", "hr"),
}


def unit_name(spelling: object) -> str | None:
    """Return the OME-Zarr name of a unit, or ``None`` for pixels and unknown ones."""
    text = str(spelling).strip().lower()
    for name, others in _SPELLINGS.items():
        if text in (name, f"{name}s", *others):
            return name
    return None


def unit_symbol(name: str) -> str:
    return _SPELLINGS[name][0]


def plain_axes(shape: tuple[int, ...]) -> str:
    """Return the axes of an array that says nothing about them."""
    plane = "YXS" if looks_like_rgb(shape) else "YX"
    return "QRUVWABDEFG"[: max(len(shape) - len(plane), 0)] + plane


@dataclass(frozen=True, eq=False)
class StoredImage:
    """Pixels and their meaning.

    Attributes
    ----------
    data
        A NumPy array, or a lazy one if the file is large.
    axes
        A letter for each axis: T, C, Z, Y, X, and S for the colours of an RGB image, which come
        last. Any other letter is an axis of unknown meaning.
    spacing, units, origin
        By letter, where the file gives them. Units have their OME-Zarr names, such as "micrometer".
    """

    data: Any
    axes: str
    spacing: Mapping[str, float] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    channel_names: tuple[str, ...] = ()
    origin: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        axes, shape = self.axes, tuple(self.data.shape)
        if len(set(axes)) != len(axes) or len(axes) != len(shape) or not {"Y", "X"} <= set(axes):
            raise ValueError(
                f"The axes {axes!r} should be {len(shape)} different letters, with Y and X, "
                f"for the shape {shape}."
            )
        if "S" in axes and (axes[-1] != "S" or shape[-1] not in (3, 4)):
            raise ValueError(
                f"S stands for 3 or 4 colours on the last axis, but {axes!r} has the shape {shape}."
            )

    @property
    def roles(self) -> dict[str, Any]:
        """The ``rgb`` and ``channel_axis`` keywords that the axes call for."""
        return {
            "rgb": "S" in self.axes,
            "channel_axis": self.axes.index("C") if "C" in self.axes else None,
        }

    def standard_axes(self, *, colour_as_channel: bool) -> str:
        """Return the axes in OME's letters, with an unused one for each that OME does not know."""
        axes = (
            self.axes.replace("S", "C") if colour_as_channel and "C" not in self.axes else self.axes
        )
        known = "TCZYX" if colour_as_channel else "TCZYXS"
        spare = [letter for letter in "ZTC" if letter not in axes]
        for letter in reversed(axes):
            if letter not in known:
                if not spare:
                    raise ValueError(
                        f"OME files hold at most five axes, but this image has {self.axes}."
                    )
                axes = axes.replace(letter, spare.pop(0))
        return axes


@dataclass(frozen=True, eq=False)
class Reordered:
    """Takes boxes in an image's order of axes, and stores them in the order that a format wants."""

    target: Any
    order: tuple[int, ...]

    def __setitem__(self, box: Box, values: Array) -> None:
        self.target[tuple(box[axis] for axis in self.order)] = values.transpose(self.order)
