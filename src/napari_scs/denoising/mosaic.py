"""Denoising a Bayer mosaic as four planes of half the size, so that its colours stay apart."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from napari_scs.core.blocks import Array, Position, Region
from napari_scs.denoising.channel import BlockDenoiser, Planes

SITES = 4


def packed(block: Array, top: int = 0, left: int = 0) -> Array:
    """Make each place in the pattern a colour. ``(top, left)`` is where the grey block starts."""
    depth, _, height, width = block.shape
    ends = (top % 2, (top + height) % 2), (left % 2, (left + width) % 2)
    # Mirrored about the edge pixel, a site stays its own colour.
    even = np.pad(block[:, 0], ((0, 0), *ends), "reflect")
    squares = even.reshape(depth, even.shape[1] // 2, 2, -1, 2).transpose(0, 2, 4, 1, 3)
    return squares.reshape(depth, SITES, *squares.shape[3:])


@dataclass(frozen=True, eq=False)
class MosaicDenoiser:
    # For the packed block.
    inner: BlockDenoiser

    @property
    def halo(self) -> Position:
        depth, down, sideways = self.inner.halo
        return depth, 2 * down + 2, 2 * sideways + 2

    def __call__(self, block: Array, origin: Position, keep: Region, planes: Planes, /) -> Array:
        plane, top, left = origin
        rows, columns = (
            slice(part.start + corner % 2, part.stop + corner % 2)
            for part, corner in zip(keep[1:], (top, left), strict=True)
        )
        halves = (slice(part.start // 2, (part.stop + 1) // 2) for part in (rows, columns))
        pack, corner = partial(packed, top=top, left=left), (plane, top // 2, left // 2)
        sites = self.inner(pack(block), corner, (keep[0], *halves), planes.through(pack))
        depth, _, height, width = sites.shape
        whole = sites.reshape(depth, 2, 2, height, width).transpose(0, 3, 1, 4, 2)
        whole = whole.reshape(depth, 1, 2 * height, 2 * width)[
            ..., rows.start % 2 :, columns.start % 2 :
        ]
        return whole[..., : rows.stop - rows.start, : columns.stop - columns.start]
