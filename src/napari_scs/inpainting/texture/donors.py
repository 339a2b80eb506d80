"""Finding somewhere to copy from, when the hole's own surroundings will not do."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from napari_scs.core.blocks import Array, Mask
from napari_scs.inpainting.cells import CELL
from napari_scs.inpainting.texture.holes import Cached, ends, padded
from napari_scs.inpainting.texture.kernels import PATCH
from napari_scs.inpainting.texture.planes import patch_sums
from napari_scs.tiling.axes import Box, full_box, overlap, placed
from napari_scs.tiling.masks import bounds

# How much around the cell that was found is copied from as well.
_AROUND = 384


def count_patches(allowed: Mask) -> int:
    return int((patch_sums(allowed) == PATCH**2).sum()) if allowed.any() else 0


def nearest_donor(
    hole: Box, enough: int, allowed: Callable[[Box], Mask], shape: tuple[int, ...], cached: Cached
) -> Box | None:
    """Return a box around the nearest cell with enough patches, or else the one with most."""

    def count(cell: Box) -> Array:
        return np.array(count_patches(allowed(padded(cell, PATCH // 2, shape))))

    best, most = None, 0
    for cell in _cells_by_distance(hole, shape):
        patches = int(cached(("patches", ends(cell)), partial(count, cell)))
        if patches > most:
            best, most = cell, patches
        if most >= enough:
            break
    if best is None:
        return None
    around = padded(best, _AROUND, shape)
    return placed(bounds(allowed(around)), around)


def _cells_by_distance(box: Box, shape: tuple[int, ...]) -> Iterator[Box]:
    rows, columns = (
        np.arange(0, length, CELL) + (CELL - part.start - part.stop) / 2
        for part, length in zip(box, shape, strict=True)
    )
    for index in np.argsort(np.add.outer(rows**2, columns**2), axis=None, kind="stable"):
        corner = divmod(int(index), len(columns))
        yield overlap(tuple(slice(at * CELL, (at + 1) * CELL) for at in corner), full_box(shape))
