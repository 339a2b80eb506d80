"""A planned restoration: a pure function from a window of the input to a box of the result."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, Protocol

import numpy as np

from napari_scs.core.blocks import Array, Position
from napari_scs.parallel.progress import Progress
from napari_scs.parallel.threads import parallel_map
from napari_scs.tiling.axes import Axes, Box, box_shape, full_box, within
from napari_scs.tiling.sources import ComputedArray, Source, read

# Large enough that halos cost little, and small enough that every thread can hold one.
TILE = 1024
# Along a depth axis a tile takes this many planes, and a shorter side to make room for them.
_TILE_PLANES, _DEEP_TILE = 16, 512
# And this many along a second one, which is one window of them.
_STACK_PLANES = 8
# Small planes go several to a tile, or starting tiles would cost more than restoring them.
_FEWEST_PIXELS = 256**2


class Operation(Protocol):
    """Immutable and picklable. Whatever depends on the whole image has been settled already.

    One that has a ``joined_axis`` gets all of a tile's blocks along that axis at once.
    """

    @property
    def halo(self) -> Position: ...

    def __call__(self, window: Array, held: Box, wanted: Box, result: Array, /) -> None:
        """Write the box ``wanted`` of one block to ``result``, from those of ``held``."""


@dataclass(frozen=True, eq=False)
class Job:
    source: Source
    axes: Axes
    operation: Operation
    dtype: np.dtype[Any]

    def tile_shape(self, side: int = TILE) -> tuple[int, ...]:
        """Return a shape that keeps a tile's working memory about the same for any axes."""
        axes = self.axes
        planes = min(axes.extent[0], _TILE_PLANES)
        if planes > 1:
            side = min(side, _DEEP_TILE)
        sizes = {axes.y: side, axes.x: side, axes.depth: planes, axes.colour: 4}
        if axes.stack is not None:
            sizes[axes.stack] = _STACK_PLANES
        shape = [min(sizes.get(axis, 1), length) for axis, length in enumerate(axes.shape)]
        for axis in reversed(axes.independent):
            shape[axis] *= max(_FEWEST_PIXELS // math.prod(shape), 1)
            shape[axis] = min(shape[axis], axes.shape[axis])
        return tuple(shape)

    def compute(self, box: Box | None = None, progress: Progress | None = None) -> Array:
        """Return a box of the result, or all of it, tile by tile on the shared threads."""
        wanted = full_box(self.axes.shape) if box is None else box
        if self.axes.colour is not None and box_shape(wanted)[-1] < self.axes.shape[-1]:
            return self.compute(self.axes.grown(wanted, (0, 0, 0)), progress)[..., wanted[-1]]
        result = np.empty(box_shape(wanted), self.dtype)

        def run(tile: Box) -> None:
            held = self.axes.grown(tile, self.operation.halo)
            window = read(self.source, held)
            run_tile(self.operation, self.axes, window, held, tile, result[within(tile, wanted)])

        # Neighbours along depth share their long averages, and so run one after the other.
        across = [axis for axis in range(len(wanted)) if axis != self.axes.depth]
        order = sorted(
            tiles(wanted, self.tile_shape()), key=lambda tile: [tile[a].start for a in across]
        )
        parallel_map(run, order, progress)
        return result


def run_tile(
    operation: Operation, axes: Axes, window: Array, held: Box, tile: Box, result: Array
) -> None:
    for part in axes.split(tile, getattr(operation, "joined_axis", None)):
        around = axes.grown(part, operation.halo)
        operation(window[within(around, held)], around, part, result[within(part, tile)])


def tiles(box: Box, shape: Sequence[int]) -> list[Box]:
    """Cut a box into tiles of a shape, starting at its corner."""
    cuts = [
        [slice(start, min(start + size, part.stop)) for start in range(part.start, part.stop, size)]
        for part, size in zip(box, shape, strict=True)
    ]
    return list(product(*cuts))


def tiles_touching(box: Box, shape: Sequence[int], extent: Sequence[int]) -> list[Box]:
    """Return the tiles that a box touches, of a grid that starts at the image's corner."""
    aligned = tuple(
        slice(part.start // size * size, min(-(-part.stop // size) * size, length))
        for part, size, length in zip(box, shape, extent, strict=True)
    )
    return tiles(aligned, shape)


class JobResult(ComputedArray):
    """The result of a job as the source of another."""

    def __init__(self, job: Job) -> None:
        super().__init__(job.axes.shape, job.dtype)
        self.job = job

    def read_box(self, box: Box) -> Array:
        return self.job.compute(box)

    def prefetch(self, box: Box) -> None:
        job = self.job
        # A tile of many planes may fill the cache by itself.
        if isinstance(job.source, ComputedArray) and job.axes.depth is None:
            job.source.prefetch(job.axes.grown(box, job.operation.halo))
