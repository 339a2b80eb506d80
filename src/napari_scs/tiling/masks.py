"""Masks as arrays of the image's own shape, worked out box by box."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_scs.core.blocks import Array
from napari_scs.tiling.axes import Axes, Box, box_shape, full_box, within
from napari_scs.tiling.job import tiles
from napari_scs.tiling.sources import ComputedArray, Source, read


class AlignedMask(ComputedArray):
    """A mask repeated along the image's axes that it lacks. Any value but 0 counts as true."""

    def __init__(self, mask: Source, axes: Axes, name: str = "mask") -> None:
        super().__init__(axes.shape, bool)
        self._mask = mask
        every = list(range(len(axes.shape)))
        colourless = [axis for axis in every if axis != axes.colour]
        shared = [axis for axis in colourless if axis != axes.channel]
        candidates = [[axes.y, axes.x], shared, colourless, every]
        candidates += [shared[start:] for start in range(1, len(shared) - 2)]
        for present in candidates:
            if len(present) == len(mask.shape) and all(
                length == axes.shape[axis] or (length == 1 and axis not in (axes.y, axes.x))
                for axis, length in zip(present, mask.shape, strict=True)
            ):
                self._present = present
                return
        raise ValueError(
            f"The {name} has shape {tuple(mask.shape)}, but the image has shape {axes.shape}. "
            f"It should have that shape, or that of one plane, {axes.extent[1:]}."
        )

    def read_box(self, box: Box) -> Array:
        lengths = dict(zip(self._present, self._mask.shape, strict=True))
        mask_box = tuple(box[axis] if lengths[axis] > 1 else slice(0, 1) for axis in self._present)
        piece = read(self._mask, mask_box).astype(bool, copy=False)
        absent = [axis for axis in range(self.ndim) if axis not in lengths]
        return np.broadcast_to(np.expand_dims(piece, absent), box_shape(box))


class GrownMask(ComputedArray):
    """An aligned mask, widened within each plane by a number of pixels."""

    def __init__(self, mask: Source, axes: Axes, pixels: int) -> None:
        super().__init__(axes.shape, bool)
        self._mask, self._axes, self._pixels = mask, axes, pixels

    def read_box(self, box: Box) -> Array:
        held = self._axes.grown(box, (0, self._pixels, self._pixels))
        plane = self._axes.y, self._axes.x
        return grow(read(self._mask, held), self._pixels, plane)[within(box, held)]


class EitherMask(ComputedArray):
    def __init__(self, first: Source, second: Source) -> None:
        super().__init__(first.shape, bool)
        self._first, self._second = first, second

    def read_box(self, box: Box) -> Array:
        return read(self._first, box) | read(self._second, box)


class MissingPixels(ComputedArray):
    """Where an image is not finite, or an aligned mask is true."""

    def __init__(self, image: Source, mask: Source | None) -> None:
        super().__init__(image.shape, bool)
        self._image, self._mask = image, mask

    def read_box(self, box: Box) -> Array:
        masked = np.zeros(box_shape(box), bool) if self._mask is None else read(self._mask, box)
        return (
            masked | ~np.isfinite(read(self._image, box))
            if self._image.dtype.kind == "f"
            else masked
        )


@dataclass(frozen=True)
class Scan:
    """A search of a mask's tiles, in order, that stopped at the first true pixel."""

    tile_shape: Sequence[int]
    # The corner of the tile that it stopped in.
    stop: tuple[int, ...] | None

    @classmethod
    def of(cls, mask: Source, tile_shape: Sequence[int]) -> "Scan":
        for tile in tiles(full_box(mask.shape), tile_shape):
            if read(mask, tile).any():
                return cls(tile_shape, tuple(part.start for part in tile))
        return cls(tile_shape, None)

    def found_empty(self, box: Box) -> bool:
        pairs = zip(box, self.tile_shape, strict=True)
        last = tuple((part.stop - 1) // side * side for part, side in pairs)
        return self.stop is None or last < self.stop


def grow(mask: Array, pixels: int, plane: tuple[int, int]) -> Array:
    """Widen a mask by a disc within the plane of two axes. One pixel takes in the diagonals."""
    from scipy import ndimage

    if not pixels or not mask.any():
        return mask
    grown = np.zeros(mask.shape, bool)
    planes, results = (np.moveaxis(array, plane, (-2, -1)) for array in (mask, grown))
    for index in np.ndindex(planes.shape[:-2]):
        if planes[index].any():
            near = bounds(planes[index], pixels)
            results[index][near] = (
                ndimage.distance_transform_edt(~planes[index][near]) < pixels + 0.5
            )
    return grown


def bounds(mask: Array, margin: int = 0) -> Box:
    """Return the box around the true pixels of a mask that has some."""
    box = []
    for axis, length in enumerate(mask.shape):
        used = np.flatnonzero(mask.any(axis=tuple(a for a in range(mask.ndim) if a != axis)))
        box.append(slice(max(int(used[0]) - margin, 0), min(int(used[-1]) + 1 + margin, length)))
    return tuple(box)
