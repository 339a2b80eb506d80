"""A temporary layer that shows a denoising job where the user is looking."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import dask.array as da
import numpy as np

from napari_scs.core.blocks import Array, Position
from napari_scs.display import napari_private
from napari_scs.display.canvas import Canvas
from napari_scs.display.pyramid import Pyramid, lazy_pyramid
from napari_scs.tiling.axes import Box, within
from napari_scs.tiling.job import Job, Operation
from napari_scs.tiling.lazy import as_dask
from napari_scs.tiling.sources import ComputedArray, Source

PREVIEW_KEY = "napari_scs_preview"
# The graph is seldom computed, so it should be quick to build: few, large chunks.
_CHUNK_SIDE = 2048


@dataclass(frozen=True, eq=False)
class _Around:
    operation: Operation

    @property
    def halo(self) -> Position:
        return self.operation.halo

    @property
    def joined_axis(self) -> int | None:
        return getattr(self.operation, "joined_axis", None)


class _Removed(_Around):
    def __call__(self, window: Array, held: Box, wanted: Box, result: Array, /) -> None:
        self.operation(window, held, wanted, result)
        np.subtract(window[within(wanted, held)], result, out=result, casting="unsafe")


@dataclass(frozen=True, eq=False)
class _Opaque(_Around):
    alpha: float

    def __call__(self, window: Array, held: Box, wanted: Box, result: Array, /) -> None:
        self.operation(window, held, wanted, result)
        result[..., 3:] = self.alpha


def opaque(job: Job, alpha: float) -> Job:
    """Return a job that gives an alpha channel this value, the top of its layer's contrast."""
    return job if job.axes.colour is None else replace(job, operation=_Opaque(job.operation, alpha))


def removed_by(job: Job, alpha: float) -> Job:
    """Return the job whose result is what a denoising job takes away."""
    return opaque(replace(job, operation=_Removed(job.operation)), alpha)


class _Shown(ComputedArray):
    """The exact result of whichever job a canvas has at the moment."""

    def __init__(self, canvas: Canvas) -> None:
        super().__init__(canvas.job.axes.shape, canvas.job.dtype)
        self._canvas = canvas

    def read_box(self, box: Box) -> Array:
        return self._canvas.job.compute(box)


def preview_pyramid(
    job: Job, sources: Sequence[Source], *, multiscale: bool, blank: bool
) -> Pyramid:
    """Set up a layer's data, whose job can be replaced through its canvas."""
    canvas, shape = Canvas(job, sources, blank=blank), job.axes.shape
    if not napari_private.CAN_DRAW_LIVE:
        return lazy_pyramid(as_dask(job), canvas, multiscale=multiscale)
    exact = da.from_array(
        _Shown(canvas),
        job.tile_shape(_CHUNK_SIDE),
        name=False,
        meta=np.empty((0,) * len(shape), job.dtype),
    )
    return replace(
        lazy_pyramid(exact, canvas, multiscale=multiscale),
        again=lambda: preview_pyramid(canvas.job, sources, multiscale=multiscale, blank=blank),
    )
