"""What each axis of an image means, and how a piece of it becomes blocks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product
from operator import index
from typing import Any, TypeAlias

import numpy as np

from napari_scs.core.blocks import Array, Position, Region

# One slice for each axis of an image, with both ends given.
Box: TypeAlias = tuple[slice, ...]


def looks_like_rgb(shape: Sequence[int]) -> bool:
    """Guess as napari does."""
    return len(shape) > 2 and shape[-1] in (3, 4) and min(shape[-3:-1]) > 30


def full_box(shape: Sequence[int]) -> Box:
    return tuple(slice(0, length) for length in shape)


def box_shape(box: Box) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in box)


def within(inner: Box, outer: Box) -> Box:
    """Return a box relative to the corner of another."""
    pairs = zip(inner, outer, strict=True)
    return tuple(slice(a.start - b.start, a.stop - b.start) for a, b in pairs)


def placed(inner: Box, outer: Box) -> Box:
    """Undo `within`."""
    pairs = zip(inner, outer, strict=True)
    return tuple(slice(a.start + b.start, a.stop + b.start) for a, b in pairs)


def overlap(first: Box, second: Box) -> Box:
    pairs = zip(first, second, strict=True)
    return tuple(
        slice(max(a.start, b.start), max(a.start, b.start, min(a.stop, b.stop))) for a, b in pairs
    )


def grown(box: Box, margins: Sequence[int], shape: Sequence[int]) -> Box:
    """Add margins to a box, as far as an array of some shape goes."""
    return tuple(
        slice(max(part.start - margin, 0), min(part.stop + margin, length))
        for part, margin, length in zip(box, margins, shape, strict=True)
    )


@dataclass(frozen=True)
class Axes:
    """The roles of an image's axes. Those without one hold independent planes."""

    shape: tuple[int, ...]
    y: int
    x: int
    colour: int | None
    channel: int | None
    depth: int | None
    # A letter for each axis, if the array names them.
    letters: str = field(default="", compare=False)
    # The second of a pair of depth axes: z, where ``depth`` is time. Only denoising joins its
    # planes, so to everything else it is one of the independent axes.
    stack: int | None = None

    @classmethod
    def of(
        cls,
        shape: Sequence[int],
        rgb: bool | None = None,
        channel_axis: int | None = None,
        depth_axis: int | Sequence[int] | None = None,
    ) -> "Axes":
        shape = tuple(int(length) for length in shape)
        channel = _axis("channel_axis", channel_axis, shape)
        depth, stack = _depth_axes(depth_axis, shape)
        last = len(shape) - 1
        if rgb is None:
            rgb = looks_like_rgb(shape) and last not in (channel, depth, stack)
        if rgb and (len(shape) < 3 or shape[-1] not in (3, 4)):
            raise ValueError(
                f"rgb=True needs a last axis of 3 or 4 colours, but the shape is {shape}."
            )
        colour = last if rgb else None
        taken = [axis for axis in (colour, channel, depth, stack) if axis is not None]
        if len(set(taken)) < len(taken):
            raise ValueError(
                f"rgb={rgb}, channel_axis={channel_axis} and depth_axis={depth_axis} give one axis "
                f"of the shape {shape} two roles."
            )
        free = [axis for axis in range(len(shape)) if axis not in taken]
        if len(free) < 2:
            raise ValueError(
                f"An image needs two axes for its plane, but the shape {shape} leaves {len(free)} "
                f"with rgb={rgb}, channel_axis={channel_axis} and depth_axis={depth_axis}."
            )
        return cls(shape, free[-2], free[-1], colour, channel, depth, stack=stack)

    @property
    def options(self) -> dict[str, Any]:
        """The keywords of the public functions that give these roles."""
        return {
            "rgb": self.colour is not None,
            "channel_axis": self.channel,
            "depth_axis": self.depth if self.stack is None else (self.depth, self.stack),
        }

    @property
    def components(self) -> int:
        return 1 if self.colour is None else 3

    @property
    def channels(self) -> int:
        return 1 if self.channel is None else self.shape[self.channel]

    @property
    def extent(self) -> Position:
        """The image's length in depth, y and x."""
        planes = 1 if self.depth is None else self.shape[self.depth]
        return planes, self.shape[self.y], self.shape[self.x]

    @property
    def independent(self) -> list[int]:
        """The axes along which blocks have nothing to do with each other, channels among them."""
        joint = self.y, self.x, self.colour, self.depth
        return [axis for axis in range(len(self.shape)) if axis not in joint]

    def region(self, box: Box) -> Region:
        return slice(0, 1) if self.depth is None else box[self.depth], box[self.y], box[self.x]

    def with_region(self, box: Box, region: Region) -> Box:
        parts = dict(zip((self.depth, self.y, self.x), region, strict=True))
        return tuple(parts.get(axis, part) for axis, part in enumerate(box))

    def grown(self, box: Box, halo: Position) -> Box:
        """Add a halo as far as the image goes, and take in every colour."""
        box = self.with_region(box, grown(self.region(box), halo, self.extent))
        return box if self.colour is None else (*box[:-1], slice(0, self.shape[-1]))

    def split(self, box: Box, joined: int | None = None) -> Iterator[Box]:
        """Yield the parts of a box that hold one block each, or a row of them along ``joined``."""
        cut = [axis for axis in self.independent if axis != joined]
        for place in product(*(range(box[axis].start, box[axis].stop) for axis in cut)):
            fixed = {axis: slice(at, at + 1) for axis, at in zip(cut, place, strict=True)}
            yield tuple(fixed.get(axis, part) for axis, part in enumerate(box))

    def channel_box(self, channel: int) -> Box:
        parts = enumerate(full_box(self.shape))
        return tuple(
            slice(channel, channel + 1) if axis == self.channel else part for axis, part in parts
        )

    def origin(self, box: Box) -> Position:
        depth, rows, columns = self.region(box)
        return depth.start, rows.start, columns.start

    def place(self, box: Box) -> tuple[int, ...]:
        """Return where a box starts along the independent axes."""
        return tuple(box[axis].start for axis in self.independent)

    def channel_of(self, box: Box) -> int:
        return 0 if self.channel is None else int(box[self.channel].start)

    def block(self, piece: Array) -> Array:
        """View one part from `split` as a block. Alpha is left out."""
        order = [axis for axis in (self.depth, self.colour, self.y, self.x) if axis is not None]
        view = piece.transpose(self.independent + order)[(0,) * len(self.independent)]
        if self.depth is None:
            view = view[np.newaxis]
        return view[:, np.newaxis] if self.colour is None else view[:, :3]


def _depth_axes(given: Any, shape: tuple[int, ...]) -> tuple[int | None, int | None]:
    if not isinstance(given, tuple | list):
        return _axis("depth_axis", given, shape), None
    if len(given) not in (1, 2) or None in given:
        raise ValueError(f"depth_axis must be one axis or a pair of them, not {given!r}.")
    first, *second = (_axis("depth_axis", axis, shape) for axis in given)
    return first, next(iter(second), None)


def _axis(name: str, axis: int | None, shape: tuple[int, ...]) -> int | None:
    if axis is None:
        return None
    if isinstance(axis, bool) or not hasattr(axis, "__index__"):
        raise TypeError(f"{name} must be a whole number or None, not {axis!r}.")
    if not -len(shape) <= axis < len(shape):
        raise ValueError(f"{name}={axis} is not an axis of an image of shape {shape}.")
    return index(axis) % len(shape)
