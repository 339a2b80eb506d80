"""An image with what a file says about it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np

from napari_scs.core.blocks import Array
from napari_scs.tiling.axes import Box, full_box, looks_like_rgb
from napari_scs.tiling.job import TILE, JobResult, tiles
from napari_scs.tiling.sources import is_dask

CHUNK = 512
RECORD_KEY = "napari-scs"
UNKNOWN_AXES = "QRUVWABDEFG"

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


def own_text(text: object) -> dict[str, Any]:
    """Return the JSON that was put in a file's comment, or nothing if the comment is another's."""
    try:
        content = json.loads(text) if isinstance(text, str | bytes) else None
    except ValueError:
        return {}
    return content if isinstance(content, dict) and RECORD_KEY in content else {}


def plain_axes(shape: tuple[int, ...]) -> str:
    """Return the axes of an array that says nothing about them."""
    plane = "YXS" if looks_like_rgb(shape) else "YX"
    return UNKNOWN_AXES[: max(len(shape) - len(plane), 0)] + plane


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
    record
        How napari-scs made the image, if it did: its version, the settings and the noise model.
    colour_profile
        The ICC profile.
    """

    data: Any
    axes: str
    spacing: Mapping[str, float] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    channel_names: tuple[str, ...] = ()
    origin: Mapping[str, float] = field(default_factory=dict)
    record: Mapping[str, Any] = field(default_factory=dict)
    colour_profile: bytes | None = None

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

    @property
    def names(self) -> tuple[str, ...]:
        """The channel names, if there is one for each channel."""
        count = self.data.shape[self.axes.index("C")] if "C" in self.axes else 1
        return tuple(self.channel_names) if len(self.channel_names) == count else ()

    def in_tiles(self) -> tuple[Any, list[Box]]:
        """Return the data with the boxes to write it in. No two share a chunk of a zarr output."""
        data, sizes = self.data, {"Y": TILE, "X": TILE, "S": 4}
        shape = tuple(sizes.get(axis, 1) for axis in self.axes)
        if not is_dask(data):
            shape = data.job.tile_shape() if isinstance(data, JobResult) else shape
            return data, tiles(full_box(data.shape), shape)
        if any(np.any(np.array(data.chunks[self.axes.index(a)][:-1]) % CHUNK) for a in "YX"):
            data = data.rechunk(shape)
        edges = [np.cumsum([0, *sizes]).tolist() for sizes in data.chunks]
        return data, list(product(*(list(map(slice, cuts, cuts[1:])) for cuts in edges)))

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

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.target.shape[axis] for axis in np.argsort(self.order))

    @property
    def chunks(self) -> tuple[int, ...]:
        return tuple(self.target.chunks[axis] for axis in np.argsort(self.order))

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.target.dtype

    def __getitem__(self, box: Box) -> Array:
        return self.target[tuple(box[axis] for axis in self.order)].transpose(
            np.argsort(self.order)
        )

    def __setitem__(self, box: Box, values: Array) -> None:
        self.target[tuple(box[axis] for axis in self.order)] = values.transpose(self.order)
