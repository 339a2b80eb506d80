"""Finding the wide holes of a plane, the same from wherever one starts to look.

All boxes here are ``(rows, columns)``.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import ndimage

from napari_scs.core.blocks import Array, Floats, Mask
from napari_scs.inpainting.cells import CELL
from napari_scs.tiling.axes import Box, box_shape, full_box, overlap, placed, within
from napari_scs.tiling.job import tiles_touching
from napari_scs.tiling.masks import bounds

# A hole is wide where a square of this side fits in it. In a thinner one the plain fill is nearer
# the truth, and shows no blur.
WIDE = 9
# The corners and curves that the square misses belong to the hole too.
_CORNERS = 2
WIDE_REACH = WIDE - 1 + _CORNERS
# Holes in touching blocks are filled together.
BLOCK = 16
# Memory bounds what is filled in one go. A longer hole is cut into pieces on a fixed grid, which
# overlap, and fade into each other across the cuts.
LONGEST, _PIECE, _PIECE_OVERLAP, _FADE = 1536, 768, 32, 16

Cached = Callable[[Hashable, Callable[[], Array]], Array]


def padded(box: Box, margin: int, shape: tuple[int, ...]) -> Box:
    """Add a margin as far as the plane goes."""
    wider = tuple(slice(part.start - margin, part.stop + margin) for part in box)
    return overlap(wider, full_box(shape))


def meet(first: Box, second: Box) -> bool:
    return all(box_shape(overlap(first, second)))


def ends(box: Box) -> tuple[int, ...]:
    """Return a box in a form that can be sorted and hashed."""
    return tuple(end for part in box for end in (part.start, part.stop))


@dataclass(frozen=True, eq=False)
class Site:
    """Wide holes that are filled together."""

    box: Box
    # Which blocks of the box they lie in.
    blocks: Mask
    # Its cell of the fixed grid, if it is a piece of a longer hole.
    piece: Box = ()

    @property
    def key(self) -> tuple[int, ...]:
        return ends(self.box + self.piece)

    def pixels(self) -> Mask:
        height, width = box_shape(self.box)
        return self.blocks.repeat(BLOCK, 0).repeat(BLOCK, 1)[:height, :width]

    def share(self, shape: tuple[int, ...]) -> Floats | float:
        """Return its say in each pixel of its box. Those of all pieces add up to 1."""
        if not self.piece:
            return 1.0
        fades = []
        for part, piece, length in zip(self.box, self.piece, shape, strict=True):
            at = np.arange(part.start, part.stop) + 0.5
            after = at - piece.start if piece.start else np.inf
            before = piece.stop - at if piece.stop < length else np.full_like(at, np.inf)
            fades.append((np.minimum(after, before) / _FADE + 0.5).clip(0, 1))
        return np.outer(*fades).astype(np.float32)


class WideHoles:
    def __init__(self, missing: Callable[[Box], Mask], shape: tuple[int, ...], cached: Cached):
        self._missing, self.shape, self._cached = missing, shape, cached
        self._grid = tuple(-(-side // BLOCK) for side in shape)

    def wide(self, box: Box) -> Mask:
        """Return which pixels of a box lie in a wide hole."""
        result = np.empty(box_shape(box), bool)
        for cell in tiles_touching(box, (CELL, CELL), self.shape):
            wide = self._cached(("wide", ends(cell)), partial(self._wide_in_cell, cell))
            shared = overlap(cell, box)
            result[within(shared, box)] = wide[within(shared, cell)]
        return result

    def sites(self, box: Box) -> list[Site]:
        """Return the sites that reach into a box, in an order that does not depend on it."""
        found = self._groups(self._in_blocks(box))
        sites = [site for site in found if not _too_long(site.box)]
        if len(sites) < len(found):
            cuts = tiles_touching(padded(box, _FADE // 2, self.shape), (_PIECE,) * 2, self.shape)
            sites += filter(None, map(self._piece, cuts))
        return sorted((site for site in sites if meet(site.box, box)), key=lambda site: site.key)

    def _wide_in_cell(self, cell: Box) -> Mask:
        around = padded(cell, WIDE_REACH, self.shape)
        missing = self._missing(around)
        if missing.any():
            deep = ndimage.minimum_filter(missing, WIDE)
            missing = missing & ndimage.maximum_filter(deep, WIDE + 2 * _CORNERS)
        return missing[within(cell, around)]

    def _groups(self, start: Box) -> list[Site]:
        """Return the groups that have one of some blocks: whole, or too long to be."""
        limit = padded(start, LONGEST // BLOCK + 1, self._grid)
        window = padded(start, 1, self._grid)
        while True:
            labels = ndimage.label(self._occupied(window), np.ones((3, 3)))[0]
            touched = np.setdiff1d(labels[within(start, window)], 0)
            if not len(touched):
                return []
            extent = placed(bounds(np.isin(labels, touched)), window)
            needed = overlap(padded(extent, 1, self._grid), limit)
            if overlap(needed, window) == needed:
                break
            further = overlap(padded(extent, CELL // BLOCK, self._grid), limit)
            window = tuple(
                slice(min(a.start, b.start), max(a.stop, b.stop))
                for a, b in zip(window, further, strict=True)
            )
        boxes = ndimage.find_objects(labels)
        return [
            Site(
                self._in_pixels(placed(boxes[label - 1], window)), labels[boxes[label - 1]] == label
            )
            for label in touched
        ]

    def _piece(self, piece: Box) -> Site | None:
        around = self._in_blocks(padded(piece, _PIECE_OVERLAP, self.shape))
        blocks = np.zeros(box_shape(around), bool)
        for group in self._groups(around):
            if _too_long(group.box):
                group_box = self._in_blocks(group.box)
                shared = overlap(group_box, around)
                blocks[within(shared, around)] |= group.blocks[within(shared, group_box)]
        if not blocks.any():
            return None
        used = bounds(blocks)
        return Site(self._in_pixels(placed(used, around)), blocks[used], piece)

    def _occupied(self, blocks: Box) -> Mask:
        wide = self.wide(self._in_pixels(blocks))
        for axis, length in enumerate(wide.shape):
            wide = np.logical_or.reduceat(wide, range(0, length, BLOCK), axis)
        return wide

    def _in_blocks(self, box: Box) -> Box:
        return tuple(slice(part.start // BLOCK, -(-part.stop // BLOCK)) for part in box)

    def _in_pixels(self, blocks: Box) -> Box:
        box = tuple(slice(part.start * BLOCK, part.stop * BLOCK) for part in blocks)
        return overlap(box, full_box(self.shape))


def _too_long(box: Box) -> bool:
    return max(box_shape(box)) > LONGEST
