"""An image with what a file says about it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from napari_scs.core.blocks import Array
from napari_scs.planning.inputs import as_source
from napari_scs.tiling.axes import Axes, Box
from napari_scs.tiling.grid import Grid
from napari_scs.tiling.job import TILE, JobResult
from napari_scs.tiling.masks import AlignedMask, EitherMask, GrownMask, MissingPixels
from napari_scs.tiling.sources import chunk_edges, is_dask
from napari_scs.tiling.views import Converted, part

CHUNK = 512
RECORD_KEY = "napari-scs"
# Axes that count separate images. No output has such an axis: it holds the images one by one.
SEPARATE_AXES = {"P": "position", "M": "tile"}
# What an instrument can step through, besides depth, time and channel.
SCANNED_AXES = {"E": "wavelength", "H": "lifetime", "A": "angle", "O": "phase"}
UNKNOWN_AXES = "QRUVWBDFGJK"
INVERTED_TABLE = np.tile(np.arange(255, -1, -1, dtype=np.uint8), (3, 1))


def our_comment(text: object) -> dict[str, Any]:
    """Return the JSON that was put in a file's comment, or nothing if the comment is another's."""
    try:
        content = json.loads(text) if isinstance(text, str | bytes) else None
    except ValueError:
        return {}
    return content if isinstance(content, dict) and RECORD_KEY in content else {}


@dataclass(frozen=True, eq=False)
class Place:
    """Where an image stands in an OME-Zarr plate or well."""

    path: str
    # The metadata of the groups above it, by their paths.
    groups: Mapping[str, Mapping[str, Any]]


@dataclass(frozen=True)
class UnitCell:
    """How an MRC map lies in its cell, as its header has it. Each triple is along X, Y and Z."""

    # In voxels: the map's first one, and the sides of the cell.
    start: tuple[int, ...]
    sampling: tuple[int, ...]
    # In degrees.
    angles: tuple[float, ...]
    space_group: int
    # In ångströms: the header's origin, and the image's, which also counts the start.
    header_origin: tuple[float, ...]
    image_origin: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class StoredImage:
    """Pixels and their meaning.

    Attributes
    ----------
    data
        A NumPy array, or a lazy one if the file is large.
    axes
        A letter for each axis: T, C, Z, Y, X, and S for the colours of an RGB image, which come
        last. P counts positions and M tiles; E is wavelength, H lifetime, A angle and O phase.
        Any other letter is an axis of unknown meaning.
    spacing, units, origin
        By letter, where the file gives them. Lengths and times have their OME-Zarr names, such as
        "micrometer". Any other unit keeps the file's own text.
    record
        How napari-scs made the image, if it did: its version, the settings and the noise model.
    colour_profile, exif
        The ICC profile, and the camera's EXIF data. The pixels are upright already.
    name
        What the file calls the image.
    channel_colours
        For each channel, a colour such as "00FF00", or "" if it has none.
    display_ranges
        For each channel, the values shown darkest and brightest, or ``None``.
    lookup_tables
        For each channel, ImageJ's table of 3 x 256 bytes, which may say more than one colour does.
    has_alpha
        Whether the image is grey with opacity, as two channels on the last axis.
    place
        Where it stands in a plate.
    position_names
        What the file calls each step along P.
    cell
        For an MRC map, its start and its cell's angles, which keep it on its model.
    filled
        True where pixels were filled in, by any round of inpainting, or ``None`` if that is not
        known. It is saved in a file beside the image, and read from there.
    """

    data: Any
    axes: str
    spacing: Mapping[str, float] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    channel_names: tuple[str, ...] = ()
    origin: Mapping[str, float] = field(default_factory=dict)
    record: Mapping[str, Any] = field(default_factory=dict)
    colour_profile: bytes | None = None
    exif: bytes | None = None
    name: str = ""
    channel_colours: tuple[str, ...] = ()
    display_ranges: tuple[tuple[float, float] | None, ...] = ()
    lookup_tables: tuple[Array, ...] = ()
    has_alpha: bool = False
    place: Place | None = None
    position_names: tuple[str, ...] = ()
    cell: UnitCell | None = None
    filled: Any = None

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
        return per_channel(self, self.channel_names)

    def with_filled(self, mask: Any, *, grow: int = 0) -> "StoredImage":
        """Return the image with what `inpaint` fills, given this mask, added to ``filled``.

        That is the mask and any NaN in the data, widened by ``grow``. So call it before the data
        is replaced by the result.
        """
        missing = MissingPixels(self.data, None if mask is None else aligned(mask, self))
        axes = Axes.of(self.data.shape, **self.roles)
        return also_filled(self, GrownMask(missing, axes, grow) if grow else missing)

    def in_tiles(self) -> tuple[Any, list[Box]]:
        """Return the data with the boxes to write it in. No two share a chunk of a zarr output."""
        data, grid = with_grid(self)
        return data, list(grid)

    def standard_axes(self, *, colour_as_channel: bool) -> str:
        """Return the axes in OME's letters, with an unused one for each of unknown meaning."""
        axes = (
            self.axes.replace("S", "C") if colour_as_channel and "C" not in self.axes else self.axes
        )
        known = {*("TCZYX" if colour_as_channel else "TCZYXS"), *SEPARATE_AXES, *SCANNED_AXES}
        spare = [letter for letter in "ZTC" if letter not in axes]
        for letter in reversed(axes):
            if letter not in known:
                if not spare:
                    raise ValueError(
                        f"OME files hold at most five axes, but this image has {self.axes}."
                    )
                axes = axes.replace(letter, spare.pop(0))
        return axes


def with_grid(image: StoredImage) -> tuple[Any, Grid]:
    """Like `StoredImage.in_tiles`, without a list that grows with the image."""
    data, sizes, x = image.data, {"Y": TILE, "X": TILE, "S": 4}, image.axes.index("X")
    shape = tuple(sizes.get(axis, 1) for axis in image.axes)
    if is_dask(data):
        if any(np.any(np.array(data.chunks[image.axes.index(a)][:-1]) % CHUNK) for a in "YX"):
            data = data.rechunk(shape)
        # A chunk may be empty.
        return data, Grid([sorted(set(edges)) for edges in chunk_edges(data.chunks)], x)
    inner = data
    while isinstance(inner, Converted) and inner.source.shape == inner.shape:
        inner = inner.source
    if isinstance(inner, JobResult):
        return data, Grid.regular(data.shape, inner.job.tile_shape(), x, inner.job.axes.depth)
    return data, Grid.regular(data.shape, shape, x)


def aligned(mask: Any, image: StoredImage) -> AlignedMask:
    """Return a mask of filled pixels in its image's shape."""
    axes = Axes.of(image.data.shape, **image.roles)
    return AlignedMask(as_source(mask), axes, "mask of filled pixels")


def also_filled(image: StoredImage, mask: Any) -> StoredImage:
    filled: Any = aligned(mask, image)
    if image.filled is not None:
        filled = EitherMask(aligned(image.filled, image), filled)
    return replace(image, filled=filled)


def length_of(image: StoredImage, letter: str) -> int:
    return int(image.data.shape[image.axes.index(letter)]) if letter in image.axes else 1


def per_channel(image: StoredImage, values: Any) -> tuple[Any, ...]:
    """Return values if they still fit: the data or the axes may have been replaced."""
    return tuple(values) if len(values) == length_of(image, "C") else ()


def is_grey_with_alpha(image: StoredImage) -> bool:
    return image.has_alpha and image.axes[-1] == "C" and image.data.shape[-1] == 2


def is_photo(image: StoredImage) -> bool:
    """Tell whether it has colour or alpha, which few programs open in floating point."""
    return "S" in image.axes or is_grey_with_alpha(image)


def grey_table(image: StoredImage) -> Array | None:
    """Return the 256 greys that the values of a lone channel are shown as, if a table says so."""
    tables = () if "S" in image.axes else per_channel(image, image.lookup_tables)
    return tables[0][0] if len(tables) == 1 and not np.ptp(tables[0], axis=0).any() else None


def is_inverted(image: StoredImage) -> bool:
    """Tell whether the image is shown white at its lowest value."""
    tables = per_channel(image, image.lookup_tables)
    return bool(tables) and all(np.array_equal(table, INVERTED_TABLE) for table in tables)


def separated(image: StoredImage, letters: str = "".join(SEPARATE_AXES)) -> list[StoredImage]:
    """Return one image for each step along some axes, named after its step."""
    letter = next((letter for letter in image.axes if letter in letters), None)
    if letter is None:
        return [image]
    axis, word = image.axes.index(letter), (SEPARATE_AXES | SCANNED_AXES | {"C": "channel"})[letter]
    count, images = image.data.shape[axis], []
    names = image.position_names if letter == "P" and len(image.position_names) == count else ()
    for index in range(count):
        step = names[index] if names else f"{word} {index}"
        changes: dict[str, Any] = {"name": f"{image.name} {step}".strip()}
        if letter == "C":
            for kind in ("channel_names", "channel_colours", "display_ranges", "lookup_tables"):
                changes[kind] = per_channel(image, getattr(image, kind))[index : index + 1]
        if image.filled is not None:
            changes["filled"] = part(aligned(image.filled, image), {axis: index})
        data, axes = part(image.data, {axis: index}), image.axes.replace(letter, "")
        images += separated(replace(image, data=data, axes=axes, **changes), letters)
    return images
