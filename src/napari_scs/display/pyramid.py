"""A result as the levels of an image layer."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask.array as da
from napari.components import ViewerModel
from napari.layers import Image

from napari_scs.core.blocks import Array
from napari_scs.display import napari_private
from napari_scs.display.canvas import Canvas
from napari_scs.display.live_view import keep_live
from napari_scs.display.source_level import SourceLevel
from napari_scs.tiling.axes import Box
from napari_scs.tiling.job import Job
from napari_scs.tiling.sources import is_dask

# napari reads the whole plane of a layer that has one scale, and the whole of a coarsest level.
_LARGEST_PLANE, _SMALLEST_LEVEL = 2048, 512
# Planes larger than this may not fit in a texture.
_LARGEST_IN_MEMORY_PLANE = 8192
_ONLY_FULL_SIZE = (
    "This release of napari cannot draw a result in the background. Zoomed-out and 3D views show "
    "source pixels, and only layer.data[0] is the result."
)


@dataclass(frozen=True, eq=False)
class Pyramid:
    levels: list[Any]
    # Draws a lazy result, where napari allows it.
    canvas: Canvas | None = None
    notes: tuple[Warning, ...] = ()
    # Sets up the pyramid of a duplicate, where the same levels would not do.
    again: "Callable[[], Pyramid] | None" = None

    @property
    def is_lazy(self) -> bool:
        return is_dask(self.levels[0])

    def layer_for(self, viewer: ViewerModel, keywords: Mapping[str, Any]) -> Image:
        """Return a layer that is ready to be added to a viewer."""
        if self.canvas is not None:
            keep_live(viewer, self.canvas)
        return self._layer(keywords)

    def _layer(self, keywords: Mapping[str, Any]) -> Image:
        # napari's cache would hold on to the source's chunks for nothing.
        keywords, multiscale = {**keywords, "cache": False}, len(self.levels) > 1
        if self.canvas is None:
            data = self.levels if multiscale else self.levels[0]
            return Image(data, multiscale=multiscale, **keywords)
        return napari_private.LiveImage(self.levels, self.canvas, keywords, self._duplicate)

    def _duplicate(self, keywords: Mapping[str, Any]) -> Image:
        assert self.canvas is not None
        if self.again is not None:
            return self.again()._layer(keywords)
        # A layer's levels can be edited in place.
        levels = [level.copy() for level in self.levels]
        canvas = Canvas(self.canvas.job, self.canvas.sources)
        return replace(self, levels=levels, canvas=canvas)._layer(keywords)


def computed_pyramid(pixels: Array, job: Job, *, multiscale: bool) -> Pyramid:
    large = multiscale and max(job.axes.extent) > _LARGEST_IN_MEMORY_PLANE
    steps = _level_steps(job, multiscale=True)[1:] if large else []
    return Pyramid([pixels, *(_every_nth(pixels, job, step) for step in steps)])


def lazy_pyramid(exact: da.Array, canvas: Canvas, *, multiscale: bool) -> Pyramid:
    """Return the pyramid of a canvas's result. Every level holds restored pixels when computed."""
    job = canvas.job
    steps = _level_steps(job, multiscale=multiscale)
    if napari_private.CAN_DRAW_LIVE:
        return Pyramid([_every_nth(exact, job, step) for step in steps], canvas)
    # napari will compute what it shows, and wait. That must never be all of a large image, so the
    # coarsest level, which 3D shows too, has to be the source's.
    if math.prod(job.axes.shape) <= _LARGEST_PLANE**2:
        return Pyramid([exact])
    count = max(len(_level_steps(job, multiscale=True)), 2)
    coarse = [SourceLevel(canvas.sources, job.axes, level) for level in range(1, count)]
    wrapped = [level.as_dask().astype(job.dtype) for level in coarse]
    return Pyramid([exact, *wrapped], notes=(UserWarning(_ONLY_FULL_SIZE),))


def _level_steps(job: Job, *, multiscale: bool) -> list[int]:
    side, steps = max(job.axes.extent[1:]), [1]
    if multiscale or side > _LARGEST_PLANE:
        while side / steps[-1] > _SMALLEST_LEVEL:
            steps.append(2 * steps[-1])
    return steps


def _every_nth(array: Any, job: Job, step: int) -> Any:
    steps = [step if axis in (job.axes.y, job.axes.x) else 1 for axis in range(array.ndim)]
    picks = tuple(slice(None, None, stride) for stride in steps)
    if step == 1 or not is_dask(array) or step > _SMALLEST_LEVEL:
        return array[picks]
    # Slicing would spell out a task for every tile. The tiles' sides are multiples of the step.
    pairs = zip(array.chunks, steps, strict=True)
    chunks = tuple(tuple(-(-size // stride) for size in sizes) for sizes, stride in pairs)
    return array.map_blocks(
        partial(_picked, picks), chunks=chunks, meta=array._meta, name=f"{array.name}-{step}"
    )


def _picked(picks: Box, tile: Array) -> Array:
    # A view would keep the whole tile in memory.
    return tile[picks].copy()
