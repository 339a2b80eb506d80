"""Inpainting cell by cell, so that cost follows the mask and any tiling gives the same pixels.

The image is cut into cells on a fixed grid. Each group of holes in a cell is solved in a small
window around it. Holes too wide for that start from the same procedure on the image at half size.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np

from napari_scs.core.blocks import Array, Floats, Mask, Region, crop
from napari_scs.core.pyramid import double
from napari_scs.inpainting.first_fill import deeper_than, smooth_fill
from napari_scs.parallel.threads import parallel_map
from napari_scs.tiling.axes import box_shape, full_box, overlap, placed, within
from napari_scs.tiling.cache import ArrayCache
from napari_scs.tiling.job import tiles, tiles_touching
from napari_scs.tiling.masks import bounds

CELL, CELL_PLANES, DEPTH_MARGIN = 256, 8, 4
COARSE_CELL, _SMALLEST_PIECE = 64, 32
# What starting on one more window costs, in pixels.
_WINDOW_COST = 2000
# Splitting a window leaves a seam, so it is done only if the cost falls to this share.
_WORTH_A_CUT = 0.8
# Holes are grouped by their depth in pixels, and deeper groups get wider margins.
_DEPTHS = (2, 4, 8)
# The least scale, as a share of the range: each colour may be flat, with no variance to divide by.
_LEAST_SCALE = 1e-3


class Solver(Protocol):
    @property
    def reach(self) -> int:
        """How deep into a hole it can fill without a coarser fill to start from."""

    @property
    def margin(self) -> int:
        """How much it needs to see around a small hole."""

    def __call__(self, block: Floats, missing: Mask, beyond: Mask, /) -> Floats:
        """Improve a filled block of about unit variance. ``beyond`` is what lies past `reach`."""


def widest_margin(solver: Solver) -> int:
    return solver.margin + 2 * solver.reach


class Level:
    """One independent part of an image, halved some number of times.

    ``read`` returns a region as a float block with NaN where pixels are missing. ``cache`` keeps
    coarse cells under ``name``, because all the tiles of a wide hole need the same ones.
    """

    def __init__(
        self,
        read: Callable[[Region], Array],
        extent: tuple[int, ...],
        solver: Solver,
        cache: ArrayCache,
        name: str,
        halvings: int = 0,
    ) -> None:
        self._read, self._extent, self._solver = read, extent, solver
        self._cache, self._name, self._halvings = cache, name, halvings
        self._cell = CELL_PLANES, *(COARSE_CELL if halvings else CELL,) * 2

    def cells_in(self, region: Region) -> list[Region]:
        return tiles_touching(region, self._cell, self._extent)

    def fill(self, cell: Region, wanted: Region) -> Array:
        """Return a cell with its holes filled, at least within the region ``wanted``."""
        around = self._grown(cell, widest_margin(self._solver))
        block = self._read(around)
        missing = np.isnan(block)
        result = crop(block, within(cell, around)).copy()
        holes = np.asarray(missing[within(cell, around)[0]].any(axis=(0, 1)))
        local = _pieces(holes, within(cell, around)[1:], self._solver.margin)
        pieces = [(cell[0], *placed(piece, around[1:])) for piece in local]

        def solve(piece: Region) -> None:
            if all(box_shape(overlap(piece, wanted))):
                crop(result, within(piece, cell))[:] = self._solve(block, missing, around, piece)

        parallel_map(solve, pieces)
        return result

    def _solve(self, block: Array, missing: Mask, around: Region, piece: Region) -> Array:
        solver = self._solver
        # The deeper the holes, the further their fill depends on what is around.
        near = crop(missing, within(self._grown(piece, solver.reach), around))
        depth = next(
            (d for d in _DEPTHS if d < solver.reach and not deeper_than(near, d).any()),
            solver.reach,
        )
        window = self._grown(piece, solver.margin + 2 * depth * (depth > _DEPTHS[0]))
        block, missing = (crop(array, within(window, around)) for array in (block, missing))
        beyond = np.zeros_like(missing)
        if depth == solver.reach or missing.all():
            beyond = deeper_than(missing, solver.reach) & missing.all(axis=0)
        if beyond.any():
            coarse = self._coarse_fill(window)
            start = np.where(missing, coarse, block)
            known = start
        else:
            start, known = block, block[~missing]
        low, high = known.min(), known.max()
        if low == high:
            return np.full_like(crop(block, within(piece, window)), low)
        colours = np.where(np.isnan(start).all(axis=(0, 2, 3), keepdims=True), low, start)
        centre = np.nanmean(colours, axis=(0, 2, 3), keepdims=True, dtype=float)
        scale = np.sqrt(np.nanmean((colours - centre) ** 2)) + _LEAST_SCALE * (
            float(high) - float(low)
        )
        unit = ((start - centre) / scale).astype(np.float32)
        filled = solver(unit if beyond.any() else smooth_fill(unit, missing), missing, beyond)
        inside = within(piece, window)
        return np.where(
            crop(missing, inside), crop(filled, inside) * scale + centre, crop(block, inside)
        )

    def _grown(self, region: Region, margin: int) -> Region:
        margins = DEPTH_MARGIN, margin, margin
        grown = tuple(
            slice(part.start - by, part.stop + by) for part, by in zip(region, margins, strict=True)
        )
        return overlap(grown, full_box(self._extent))

    def _coarse_fill(self, window: Region) -> Array:
        planes, height, width = self._extent
        if max(height, width) == 1:
            raise ValueError(
                f"Every pixel of {self._name} is missing, so there is nothing to fill it from."
            )
        extent = planes, (height + 1) // 2, (width + 1) // 2
        halved = partial(self._assembled, "pixels", extent, self._halved)
        coarser = Level(halved, extent, self._solver, self._cache, self._name, self._halvings + 1)
        region = (
            window[0],
            *(slice(part.start // 2 - 1, (part.stop + 1) // 2 + 1) for part in window[1:]),
        )
        region = overlap(region, full_box(extent))
        coarse = self._assembled("fill", extent, lambda cell: coarser.fill(cell, cell), region)
        corner = (
            part.start - 2 * half.start for part, half in zip(window[1:], region[1:], strict=True)
        )
        level = coarse.mean(dtype=float)
        fine = double(
            (coarse - level).astype(np.float32).reshape(-1, *coarse.shape[2:]),
            *corner,
            *box_shape(window)[1:],
        )
        return fine.reshape(*coarse.shape[:2], *fine.shape[1:]) + level

    def _halved(self, cell: Region) -> Array:
        """Return a cell of the next level: the mean of each 2 x 2 pixels' known ones."""
        fine = cell[0], *(slice(2 * part.start, 2 * part.stop) for part in cell[1:])
        block = self._read(overlap(fine, full_box(self._extent)))
        odd = [(0, 0), (0, 0), *((0, side % 2) for side in block.shape[2:])]
        block = np.pad(block, odd, "edge")
        corners = np.array([block[..., y::2, x::2] for y in (0, 1) for x in (0, 1)])
        counts = (~np.isnan(corners)).sum(axis=0, dtype=block.dtype)
        return np.nansum(corners, axis=0) / np.where(counts, counts, np.nan)

    def _assembled(
        self, kind: str, extent: tuple[int, ...], compute: Callable[[Region], Array], region: Region
    ) -> Array:
        """Put a region of the next level together from its cells."""
        result = None
        for cell in tiles_touching(region, (CELL_PLANES, COARSE_CELL, COARSE_CELL), extent):
            key = self._name, self._halvings, kind, tuple(part.start for part in cell)
            values = self._cache.compute_once(key, partial(compute, cell))
            if result is None:
                planes, height, width = box_shape(region)
                result = np.empty((planes, values.shape[1], height, width), values.dtype)
            shared = overlap(cell, region)
            crop(result, within(shared, region))[:] = crop(values, within(shared, cell))
        assert result is not None
        return result


def _pieces(holes: Mask, box: Region, margin: int) -> list[Region]:
    """Cover the holes within a box by rectangles, splitting it wherever that saves work."""
    if not holes[box].any():
        return []
    tight = placed(bounds(holes[box]), box)
    shape = box_shape(tight)
    if max(shape) <= _SMALLEST_PIECE:
        return [tight]

    def cost(pieces: list[Region]) -> int:
        return sum(
            _WINDOW_COST + math.prod(side + 2 * margin for side in box_shape(piece))
            for piece in pieces
        )

    halves = tiles(tight, [-(-side // 2) if side == max(shape) else side for side in shape])
    split = [piece for half in halves for piece in _pieces(holes, half, margin)]
    return split if cost(split) < _WORTH_A_CUT * cost([tight]) else [tight]
