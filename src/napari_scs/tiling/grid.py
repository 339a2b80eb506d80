"""The boxes that cover an image, made as they are asked for: a terapixel has a million."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise, product, starmap
from typing import TypeAlias

from napari_scs.tiling.axes import Box

# Called on the caller's thread with the boxes that are newly done, and with none during a long
# wait. An exception from it stops the work.
Finished: TypeAlias = Callable[[Sequence[Box]], None]

# A wider image is taken in bands, so that the chunks under a row of tiles fit in a cache.
_BAND_WIDTH = 16384


@dataclass(frozen=True)
class Grid:
    # For each axis, where the boxes start, and then its length.
    edges: Sequence[Sequence[int]]
    x: int = -1
    # Neighbours along depth share their long averages, and so come one after the other.
    depth: int | None = None

    @classmethod
    def regular(
        cls, shape: Sequence[int], sides: Sequence[int], x: int = -1, depth: int | None = None
    ) -> "Grid":
        pairs = zip(shape, sides, strict=True)
        return cls([[*range(0, length, side), length] for length, side in pairs], x, depth)

    def __len__(self) -> int:
        return math.prod(len(edges) - 1 for edges in self.edges)

    def __iter__(self) -> Iterator[Box]:
        cuts = [list(starmap(slice, pairwise(edges))) for edges in self.edges]
        order = sorted(range(len(cuts)), key=lambda axis: axis == self.depth)
        for _, band in groupby(cuts[self.x], lambda part: part.start // _BAND_WIDTH):
            cuts[self.x] = list(band)
            for parts in product(*(cuts[axis] for axis in order)):
                yield tuple(parts[order.index(axis)] for axis in range(len(cuts)))
