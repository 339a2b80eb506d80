"""What the viewer shows of a lazy result: the tiles finished so far, over the source's pixels."""

import threading
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from operator import itemgetter

import numpy as np

from napari_scs.core.blocks import Array
from napari_scs.parallel.threads import parallel_map, thread_count
from napari_scs.tiling.axes import Box, box_shape, overlap, within
from napari_scs.tiling.cache import ArrayCache
from napari_scs.tiling.job import Job, tiles, tiles_touching
from napari_scs.tiling.sources import Source, read

_TILE, _READ_SIDE = 512, 2048
# How long the window may wait for the source's pixels, in seconds.
_PATIENCE = 0.04
# Drawing competes with computing, so a result that comes within this time is drawn only once.
_GRACE = 0.5


@dataclass(eq=False)
class _View:
    """The pixels of one request. Background threads go on painting them."""

    box: Box
    pixels: Array
    waiting: list[Box] = field(default_factory=list)
    finished: list[Box] = field(default_factory=list)
    unfinished: int = 0
    # Until then, the pixels of the result before may stand in without a word.
    grace: float = 0


class Canvas:
    """Answers the viewer at once, and computes what it asked for in the background.

    Level ``n`` has every ``2**n``-th pixel of the plane. Above level 0 it shows the source alone,
    from ``sources``: the source's own pyramid, finest first.
    """

    def __init__(self, job: Job, sources: Sequence[Source]) -> None:
        self.job, self._sources = job, sources
        self._views: dict[int, _View] = {}
        self._tiles = ArrayCache()
        self._lock = threading.Lock()
        self._painter, self._reader = (ThreadPoolExecutor(1, "napari-scs-view") for _ in range(2))
        self._changed = self._active = False
        self._focus: Box | None = None
        self.error: Exception | None = None

    @property
    def unfinished(self) -> int:
        """How many tiles of the full-size view are still to come."""
        view = self._views.get(0)
        return view.unfinished if view and time.monotonic() > view.grace else 0

    @property
    def is_drawn(self) -> bool:
        """Whether the whole full-size view is computed, and has been taken."""
        view = self._views.get(0)
        return view is not None and not view.waiting and not self._changed

    def start(self) -> None:
        """Begin to paint, also what the viewer has asked for meanwhile."""
        if not self._active:
            self._active = True
            for level, view in sorted(self._views.items(), key=itemgetter(0)):
                self._reader.submit(self._underlay, level, view)
            self._painter.submit(self._paint)

    def stop(self) -> None:
        with self._lock:
            self._active = False
            # napari keeps the array of the coarsest level, and never asks for it again.
            self._views.pop(0, None)

    def take_change(self) -> bool:
        view = self._views.get(0)
        if view and view.unfinished and time.monotonic() < view.grace:
            return False
        changed, self._changed = self._changed, False
        return changed

    def look_at(self, focus: Box | None) -> None:
        """Compute only the tiles that touch a box, or with ``None``, no full-size tile at all."""
        if focus != self._focus:
            self._focus = focus
            self._painter.submit(self._paint)

    def replace_job(self, job: Job) -> None:
        """Show another result. The old one's pixels stay until new ones cover them."""
        with self._lock:
            self.job, self._tiles, self.error = job, ArrayCache(), None
            if old := self._views.get(0):
                grace = 0 if old.unfinished and not old.grace else time.monotonic() + _GRACE
                self._views[0] = self._begin(_View(old.box, old.pixels, grace=grace))
        self._painter.submit(self._paint)

    def show(self, level: int, box: Box) -> Array:
        with self._lock:
            view = self._views.get(level)
            if view is not None and view.box == box:
                return view.pixels
            view = _View(box, np.zeros(box_shape(box), self.job.dtype))
            self._views[level] = view if level else self._begin(view)
        if self._active and (level or view.waiting):
            wait([self._reader.submit(self._underlay, level, view)], _PATIENCE)
            self._painter.submit(self._paint)
        return view.pixels

    def _begin(self, view: _View) -> _View:
        for tile in tiles_touching(view.box, self.job.tile_shape(_TILE), self.job.axes.shape):
            if (pixels := self._tiles.get(str(tile))) is None:
                view.waiting.append(tile)
            else:
                _put(view, tile, pixels)
        return view

    def _paint(self) -> None:
        while self.error is None:
            with self._lock:
                job, cache, view, focus = self.job, self._tiles, self._views.get(0), self._focus
                if view is None or not self._active:
                    return
                wanted = [t for t in view.waiting if focus and all(box_shape(overlap(t, focus)))]
                view.unfinished = len(wanted)
            if not wanted:
                return

            def paint(
                tile: Box, job: Job = job, cache: ArrayCache = cache, view: _View = view
            ) -> None:
                pixels = cache.get_or_compute(str(tile), lambda: job.compute(tile))
                with self._lock:
                    # A view that has been replaced meanwhile may share its pixels with the new one.
                    if view is self._views.get(0):
                        view.waiting.remove(tile)
                        _put(view, tile, pixels)
                        self._changed = True

            try:
                parallel_map(paint, wanted[: thread_count()])
            except Exception as error:  # shown to the user, as no caller is left to raise it to
                self.error = error

    def _underlay(self, level: int, view: _View) -> None:
        """Paint the source's pixels wherever no result has arrived."""
        axes, step = self.job.axes, 2**level
        plane = axes.y, axes.x
        fitting = [s for s in self._sources if s.shape[axes.x] * step >= 0.7 * axes.shape[axes.x]]
        source = fitting[-1]
        ratios = [
            own / full * (step if a in plane else 1)
            for a, (own, full) in enumerate(zip(source.shape, axes.shape, strict=True))
        ]
        side = max(int(_READ_SIDE / max(ratios)), 8)
        try:
            for piece in tiles(
                view.box, [side if a in (*plane, axes.colour) else 1 for a in range(len(ratios))]
            ):
                current = self._views.get(level)
                if not self._active or current is None or current.pixels is not view.pixels:
                    return
                pixels = _resampled(source, piece, ratios)
                with self._lock:
                    done = [overlap(tile, piece) for tile in self._views.get(level, view).finished]
                    kept = [(part, view.pixels[within(part, view.box)].copy()) for part in done]
                    for part, values in ((piece, pixels), *kept):
                        view.pixels[within(part, view.box)] = values
                    self._changed = True
        except Exception as error:
            self.error = error


def _put(view: _View, tile: Box, pixels: Array) -> None:
    shared = overlap(tile, view.box)
    view.pixels[within(shared, view.box)] = pixels[within(shared, tile)]
    view.finished.append(tile)


def _resampled(source: Source, box: Box, ratios: list[float]) -> Array:
    """Return the nearest pixels of a source that has ``ratios`` of them for each one of the box."""
    picks = [
        np.minimum((np.arange(part.start, part.stop) * ratio).astype(int), length - 1)
        for part, ratio, length in zip(box, ratios, source.shape, strict=True)
    ]
    pixels = read(source, tuple(slice(int(p[0]), int(p[-1]) + 1) for p in picks))
    for axis, (pick, ratio) in enumerate(zip(picks, ratios, strict=True)):
        if ratio != 1:
            pixels = pixels[(slice(None),) * axis + (pick - pick[0],)]
    return pixels
