"""Layer data that is the exact lazy result for everyone but napari's own drawing code."""

import sys
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from napari_scs.core.blocks import Array
from napari_scs.layers.canvas import Canvas
from napari_scs.tiling.axes import Box
from napari_scs.tiling.job import Job
from napari_scs.tiling.sources import is_dask

# napari reads the whole plane of a layer that has one scale.
_LARGEST_PLANE, _SMALLEST_LEVEL = 2048, 512
# The modules that slice for the screen, make the thumbnail and guess the contrast. Should napari
# move them, it gets exact pixels like everyone else, only slowly.
_DRAWING = ("napari.layers._scalar_field.", "napari.layers.utils.layer_utils")


def _called_for_drawing() -> bool:
    return str(sys._getframe(2).f_globals.get("__name__")).startswith(_DRAWING)


class _Window:
    """A part of a level of the canvas. It is painted only when it is turned into an array."""

    def __init__(self, canvas: Canvas, level: int, ranges: list[range | int], dtype: Any) -> None:
        self._canvas, self._level, self._ranges, self.dtype = canvas, level, ranges, dtype
        self.shape = tuple(len(each) for each in ranges if isinstance(each, range))
        self.ndim = len(self.shape)

    def __getitem__(self, key: Any) -> "_Window":
        parts = iter(key if isinstance(key, tuple) else (key,))
        ranges = [r[next(parts, slice(None))] if isinstance(r, range) else r for r in self._ranges]
        return _Window(self._canvas, self._level, ranges, self.dtype)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        if 0 in self.shape:
            return np.empty(self.shape, dtype or self.dtype)
        box: Box = tuple(
            slice(r[0], r[-1] + 1) if isinstance(r, range) else slice(r, r + 1)
            for r in self._ranges
        )
        rest = tuple(slice(None, None, r.step) if isinstance(r, range) else 0 for r in self._ranges)
        return np.asarray(self._canvas.show(self._level, box)[rest], dtype)


class LiveArray(da.Array):
    canvas: Canvas
    level: int

    def _window(self) -> _Window:
        return _Window(
            self.canvas, self.level, [range(length) for length in self.shape], self.dtype
        )

    def __getitem__(self, key: Any) -> Any:
        return self._window()[key] if _called_for_drawing() else super().__getitem__(key)

    def __array__(self, *args: Any, **kwargs: Any) -> Any:
        return (
            self._window().__array__()
            if _called_for_drawing()
            else super().__array__(*args, **kwargs)
        )


def level_steps(job: Job, *, multiscale: bool) -> list[int]:
    side, steps = max(job.axes.extent[1:]), [1]
    if multiscale or side > _LARGEST_PLANE:
        while side / steps[-1] > _SMALLEST_LEVEL:
            steps.append(2 * steps[-1])
    return steps


def every_nth(array: Any, job: Job, step: int) -> Any:
    steps = [step if axis in (job.axes.y, job.axes.x) else 1 for axis in range(array.ndim)]
    picks = tuple(slice(None, None, own) for own in steps)
    if step == 1 or not is_dask(array) or step > _SMALLEST_LEVEL:
        return array[picks]
    # Slicing would spell out a task for every tile. The tiles' sides are multiples of the step.
    pairs = zip(array.chunks, steps, strict=True)
    chunks = tuple(tuple(-(-size // own) for size in sizes) for sizes, own in pairs)
    return array.map_blocks(
        partial(_picked, picks), chunks=chunks, meta=array._meta, name=f"{array.name}-{step}"
    )


def _picked(picks: Box, tile: Array) -> Array:
    # A view would keep the whole tile in memory.
    return tile[picks].copy()


def live_levels(exact: da.Array, canvas: Canvas, *, multiscale: bool) -> list[LiveArray]:
    """Return the result's pyramid. Every level holds restored pixels when it is computed."""
    job, levels = canvas.job, []
    for level, step in enumerate(level_steps(job, multiscale=multiscale)):
        own = every_nth(exact, job, step)
        array = LiveArray(own.dask, own.name, own.chunks, meta=own._meta)
        array.canvas, array.level = canvas, level
        levels.append(array)
    return levels
