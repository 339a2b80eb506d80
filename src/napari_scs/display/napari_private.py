"""All that leans on napari's private parts.

They are tried when this module is imported, and `CAN_DRAW_LIVE` says whether they still behave.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from contextvars import ContextVar
from dataclasses import replace
from functools import cache, partial
from typing import Any, TypeVar

import dask.array as da
import numpy as np
from napari.layers import Image, Layer

from napari_scs.core.blocks import Array, Position
from napari_scs.display.canvas import Canvas, Unfinished
from napari_scs.geometry import finest
from napari_scs.tiling.axes import Axes, Box
from napari_scs.tiling.job import Job

_Any = TypeVar("_Any")

# Resetting the contrast waits for this many pixels at most: the largest plane of a layer with one
# scale, or else about a screen.
_CONTRAST_PIXELS, _MULTISCALE_CONTRAST_PIXELS = 2048**2, 1024**2

# The status bar asks at every move of the mouse, and is not worth computing a tile for.
_may_compute = ContextVar("may_compute", default=True)


def unwrapped(proxy: _Any) -> _Any:
    """Return what napari's proxy for plugins stands for. Proxies of one thing are not identical."""
    return getattr(proxy, "__wrapped__", proxy)


class Deferred:
    """An array for napari to slice, which fetches one box when it is turned into NumPy's."""

    def __init__(self, fetch: Callable[[Box], Array], ranges: Sequence[range | int]) -> None:
        self._fetch, self._ranges = fetch, ranges
        self.shape = tuple(len(span) for span in ranges if isinstance(span, range))

    @classmethod
    def of(cls, fetch: Callable[[Box], Array], shape: Sequence[int]) -> "Deferred":
        return cls(fetch, [range(length) for length in shape])

    def __getitem__(self, key: Any) -> "Deferred":
        parts = iter(key if isinstance(key, tuple) else (key,))
        ranges = [r[next(parts, slice(None))] if isinstance(r, range) else r for r in self._ranges]
        return Deferred(self._fetch, ranges)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        if 0 in self.shape:
            return np.empty(self.shape, dtype or np.float32)
        box = tuple(
            slice(r[0], r[-1] + 1) if isinstance(r, range) else slice(r, r + 1)
            for r in self._ranges
        )
        rest = tuple(slice(None, None, r.step) if isinstance(r, range) else 0 for r in self._ranges)
        return np.asarray(self._fetch(box)[rest], dtype)


class LiveImage(Image):
    """A layer whose data is the exact lazy result, and whose picture comes from a canvas."""

    # napari finds a layer's writers, menus and icon by this.
    _type_string = "image"

    def __init__(
        self,
        levels: Sequence[Any],
        canvas: Canvas,
        keywords: Mapping[str, Any],
        duplicate: Callable[[Mapping[str, Any]], Image] | None = None,
    ) -> None:
        self.canvas, self.duplicate = canvas, duplicate
        self._names = [level.name for level in levels]
        multiscale = len(levels) > 1
        super().__init__(levels if multiscale else levels[0], multiscale=multiscale, **keywords)

    def holds_result(self, level: int = 0) -> bool:
        """Whether a level is still the canvas's result. Any edit gives a dask array a new name."""
        data = self.data[level] if self.multiscale else self.data
        return level < len(self._names) and getattr(data, "name", None) == self._names[level]

    def as_layer_data_tuple(self) -> Any:
        """A plain layer made of this would compute all it shows, so a large one starts hidden."""
        data, state, kind = super().as_layer_data_tuple()
        if self.multiscale or finest(self).size > _CONTRAST_PIXELS:
            state["visible"] = False
        return data, state, kind

    def get_status(self, *arguments: Any, **keywords: Any) -> Any:
        token = _may_compute.set(False)
        try:
            return super().get_status(*arguments, **keywords)
        finally:
            _may_compute.reset(token)

    def _get_layer_slicing_state(self, data: Any, cache: bool) -> Any:
        usual: Any = type(super()._get_layer_slicing_state(data, cache))
        return _drawing_state(usual)(self, data, cache)

    def _reset_thumbnail_level_data(self) -> None:
        super()._reset_thumbnail_level_data()
        # It would compute the coarsest level, which takes every tile of the finest.
        if self.holds_result(self._thumbnail_level):
            self._level_materializer = None

    def _get_value(self, position: Any) -> Any:
        if not self.holds_result():
            return super()._get_value(position)
        pixel, shown = np.rint(position).astype(int)[-self.ndim :], self._slice_input.displayed
        value = None
        if all(0 <= pixel[axis] < self.level_shapes[0][axis] for axis in shown):
            try:
                pixels = self._exact_view(np.array([pixel, pixel]))
                value = None if pixels is None else pixels[(0,) * len(shown)]
            except Unfinished:
                # With its level alone, the status bar would seem to give a value of 0.
                return None
        return (0, value) if self.multiscale else value

    def _get_value_3d(self, *arguments: Any, **keywords: Any) -> Any:
        # A ray may cross any number of tiles, so it is answered only from a finished picture.
        stands_in = self.holds_result() and (self.data_level or not self.canvas.is_drawn)
        return None if stands_in else super()._get_value_3d(*arguments, **keywords)

    def _calc_data_range(self, mode: str = "data") -> tuple[float, float]:
        # Continuous auto-contrast follows the picture at every frame, and must not wait.
        following = mode == "slice" and self._follows_contrast() and self.canvas.is_active
        if following or self.dtype == np.uint8 or not self.holds_result():
            return super()._calc_data_range(mode)
        pixels = self._exact_view(self._middle_of_view())
        values = np.empty(0) if pixels is None else pixels[np.isfinite(pixels)]
        low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)
        return (low, high) if low < high else (min(low, 0), max(high, 1))

    def _follows_contrast(self) -> bool:
        # It is public from napari 0.9.
        name = "auto_contrast" if hasattr(Image, "auto_contrast") else "_keep_auto_contrast"
        return getattr(self, name)

    def _middle_of_view(self) -> Array:
        """Return the first and last full-size pixel of as much of the view as can be waited for."""
        shape, shown = self.level_shapes[0], self._slice_input.displayed
        first, end, most = np.zeros_like(shape), shape.copy(), _CONTRAST_PIXELS
        if self.multiscale:
            factors, most = self.downsample_factors[self.data_level], _MULTISCALE_CONTRAST_PIXELS
            first, end = ((self.corner_pixels + np.c_[[0, 1]]) * factors).clip(0, shape).astype(int)
        while math.prod((end - first)[shown].tolist()) > most:
            axis = shown[np.argmax((end - first)[shown])]
            cut = max((end - first)[axis] // 4, 1)
            first[axis], end[axis] = first[axis] + cut, end[axis] - cut
        return np.array([first, end - 1])

    def _exact_view(self, corners: Array) -> Array | None:
        """Return what the screen would show between two pixels, were every tile finished."""
        state, shown = self._slicing_state, self._slice_input.displayed
        request = state._make_slice_request_internal(
            slice_input=self._slice_input,
            data_slice=state.data_slice,
            dask_indexer=nullcontext,
        )
        ranges = [
            range(corners[0, axis], corners[1, axis] + 1) if axis in shown else range(length)
            for axis, length in enumerate(finest(self).shape)
        ]
        exact = Deferred(partial(self.canvas.exact, compute=_may_compute.get()), ranges)
        response = replace(request, multiscale=False, data_at_data_level=exact)()
        return None if response.empty else response.image.raw

    def _for_screen(self, level: int, data: Any) -> Any:
        drawn = Deferred.of(partial(self.canvas.show, level), data.shape)
        return drawn if self.holds_result(level) else data


@cache
def _drawing_state(base: Any) -> Any:
    """Return napari's class of slicing state, changed to slice the canvas in place of the data."""

    class DrawingState(base):
        def _make_slice_request_internal(self, **keywords: Any) -> Any:
            asked, swap = super()._make_slice_request_internal(**keywords), self.layer._for_screen
            return replace(
                asked,
                data_at_data_level=swap(asked.data_level, asked.data_at_data_level),
                data_at_thumbnail_level=swap(asked.thumbnail_level, asked.data_at_thumbnail_level),
            )

    return DrawingState


def canvas_of(layer: Layer) -> Canvas | None:
    """Return the canvas that draws a layer, if one does."""
    layer = unwrapped(layer)
    return layer.canvas if isinstance(layer, LiveImage) else None


def live_duplicate(layer: Layer) -> Image | None:
    """Return a layer drawn by a canvas, to replace what napari's Duplicate made of such a one."""
    parent: Any = layer.source.parent
    original = parent() if parent is not None and type(layer) is Image else None
    if not isinstance(original, LiveImage) or original.duplicate is None:
        return None
    if not original.holds_result() or getattr(finest(layer), "name", None) != finest(original).name:
        return None
    state = dict(layer.as_layer_data_tuple()[1]) | {"visible": original.visible}
    del state["multiscale"]
    return original.duplicate(state)


def job_of(layer: Layer) -> Job | None:
    """Return the job whose unedited lazy result a layer holds."""
    layer = unwrapped(layer)
    return layer.canvas.job if isinstance(layer, LiveImage) and layer.holds_result() else None


class _Sevens:
    halo: Position = 0, 0, 0

    def __call__(self, window: Array, held: Box, wanted: Box, result: Array, /) -> None:
        result[...] = 7


def _draws_live() -> bool:
    """Try small layers whose data must never be read, and whose canvas computes sevens."""
    reads: list[Array] = []

    def read(block: Array) -> Array:
        reads.append(block)
        return block

    source = np.zeros((4, 4), np.float32)
    job = Job(source, Axes.of(source.shape), _Sevens(), source.dtype)
    levels = [da.from_array(source[::n, ::n]).map_blocks(read, meta=source[:0, :0]) for n in (1, 2)]
    try:
        for count, value in (1, 7), (2, (0, 7)):
            keywords = {"name": "trial", "contrast_limits": (0, 1), "cache": False}
            layer = LiveImage(levels[:count], Canvas(job, [source]), keywords)
            layer.set_view_slice()
            layer.reset_contrast_limits()
            found = (
                layer.get_value((1, 1)),
                layer.contrast_limits[1],
                layer.as_layer_data_tuple()[2],
            )
            if reads or found != (value, 7, "image") or not hasattr(Image, "_get_value_3d"):
                return False
    except Exception:  # a private part may change in any way
        return False
    return True


CAN_DRAW_LIVE = _draws_live()
