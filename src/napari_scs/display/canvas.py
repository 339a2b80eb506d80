"""What the viewer shows of a lazy result: the tiles finished so far, over the source's pixels."""

import threading
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from functools import partial
from operator import itemgetter

import numpy as np

from napari_scs.core.blocks import Array
from napari_scs.display.source_level import SourceLevel
from napari_scs.geometry import finite_range
from napari_scs.parallel.threads import parallel_map, thread_count
from napari_scs.tiling.axes import Box, box_shape, overlap, within
from napari_scs.tiling.cache import ArrayCache
from napari_scs.tiling.job import Job, tiles_touching
from napari_scs.tiling.sources import Source

# Small enough that a screen fills in several steps, and large enough that halos cost little.
_TILE = 512
# How long the window may wait for the source's pixels, in seconds.
_PATIENCE = 0.04
# Drawing competes with computing, so a result that comes within this time is drawn only once.
_GRACE = 0.5
# What failed is tried again after this many seconds, then twice as many: a network drive may come
# back at once, and a damaged file never.
_FIRST_PAUSE, _LONGEST_PAUSE = 1.0, 60.0


class Unfinished(Exception):
    """A tile was asked for that has not been computed."""


@dataclass(eq=False)
class _View:
    """The pixels of one request. Background threads go on painting them."""

    box: Box
    pixels: Array
    waiting: list[Box] = field(default_factory=list)
    finished: list[Box] = field(default_factory=list)
    unfinished: int = 0
    # Until this time, the previous result's pixels may stay on screen without a notice.
    grace: float = 0
    # Since when the source has been read for it, while that goes on.
    reading_since: float | None = None
    # Tiles that could not be computed, whether the source could not be read, and the last cause.
    failed: list[Box] = field(default_factory=list)
    unread: bool = False
    error: Exception | None = None
    retry_at: float = 0
    pause: float = _FIRST_PAUSE

    def fail(self, error: Exception) -> None:
        self.error, self.retry_at = error, time.monotonic() + self.pause


class Canvas:
    """Answers the viewer at once, and computes what it asked for in the background.

    Level ``n`` has every ``2**n``-th pixel of the plane. Above level 0 it shows the source alone,
    from ``sources``: the source's own pyramid, finest first.
    """

    def __init__(self, job: Job, sources: Sequence[Source], *, blank: bool = False) -> None:
        # A job whose values are nothing like the source's is drawn over zeros.
        self.job, self.is_blank = job, blank
        zeros = [np.broadcast_to(np.float32(0), source.shape) for source in sources]
        self.sources: Sequence[Source] = zeros if blank else sources
        self._views: dict[int, _View] = {}
        self._tiles = ArrayCache()
        self._lock = threading.Lock()
        self._painter, self._reader = (ThreadPoolExecutor(1, "napari-scs-view") for _ in range(2))
        self._changed = self.is_active = False
        self._focus: Box | None = None
        # The lowest and highest value painted so far.
        self.value_range: tuple[float, float] | None = None

    @property
    def unfinished(self) -> int:
        """How many tiles of the full-size view are still to come."""
        view = self._views.get(0)
        return view.unfinished if view and time.monotonic() > view.grace else 0

    @property
    def is_drawn(self) -> bool:
        """Whether the whole full-size view is computed, and has been taken."""
        view = self._views.get(0)
        return view is not None and not (view.waiting or view.failed or self._changed)

    def start(self) -> None:
        """Begin to paint, also what the viewer has asked for meanwhile."""
        if not self.is_active:
            self.is_active = True
            for level, view in sorted(self._views.items(), key=itemgetter(0)):
                self._reader.submit(self._underlay, level, view)
            self._painter.submit(self._paint)

    def stop(self) -> None:
        with self._lock:
            self.is_active = False
            self._views.clear()

    def error_at(self, level: int) -> Exception | None:
        """Return why a part of this level's view is missing."""
        view = self._views.get(level)
        return view.error if view else None

    def is_reading(self, level: int) -> bool:
        """Whether a part of this level's view has been blank for long enough to say why."""
        since = view.reading_since if (view := self._views.get(level)) else None
        return since is not None and time.monotonic() > since + _GRACE

    def retry(self) -> None:
        """Try again whatever failed long enough ago."""
        with self._lock:
            for level, view in self._views.items():
                if view.error is not None and time.monotonic() > view.retry_at:
                    if view.unread:
                        self._reader.submit(self._underlay, level, view)
                    view.waiting += view.failed
                    view.failed, view.unread, view.error = [], False, None
                    view.pause = min(2 * view.pause, _LONGEST_PAUSE)
                    self._painter.submit(self._paint)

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
            self.job, self._tiles = job, ArrayCache()
            if old := self._views.get(0):
                grace = 0 if old.unfinished and not old.grace else time.monotonic() + _GRACE
                self._views[0] = self._begin(_View(old.box, old.pixels, grace=grace))
        self._painter.submit(self._paint)

    def exact(self, box: Box, *, compute: bool) -> Array:
        """Return a box of the result itself. Without ``compute``, it may raise `Unfinished`."""
        with self._lock:
            job, cache = self.job, self._tiles
        result = _View(box, np.empty(box_shape(box), job.dtype))
        for tile in _tiles_of(job, box):
            if compute:
                _put(result, tile, cache.get_or_compute(str(tile), partial(job.compute, tile)))
            elif (pixels := cache.get(str(tile))) is not None:
                _put(result, tile, pixels)
            else:
                raise Unfinished
        return result.pixels

    def show(self, level: int, box: Box) -> Array:
        """Return a box for the screen at once. It goes on being painted."""
        with self._lock:
            view = self._views.get(level)
            # The thumbnail takes all of the coarsest level, and the screen may take a part of it.
            if view is not None and (overlap(view.box, box) if level else view.box) == box:
                return view.pixels[within(box, view.box)]
            view = _View(box, np.zeros(box_shape(box), self.job.dtype))
            self._views[level] = view if level else self._begin(view)
        if self.is_active and (level or view.waiting):
            wait([self._reader.submit(self._underlay, level, view)], _PATIENCE)
            self._painter.submit(self._paint)
        return view.pixels

    def _begin(self, view: _View) -> _View:
        for tile in _tiles_of(self.job, view.box):
            if (pixels := self._tiles.get(str(tile))) is None:
                view.waiting.append(tile)
            else:
                _put(view, tile, pixels)
        return view

    def _paint(self) -> None:
        while True:
            with self._lock:
                job, cache, view, focus = self.job, self._tiles, self._views.get(0), self._focus
                if view is None or not self.is_active:
                    return
                wanted = [t for t in view.waiting if focus and all(box_shape(overlap(t, focus)))]
                view.unfinished = len(wanted)
            if not wanted:
                return
            parallel_map(partial(self._paint_tile, job, cache, view), wanted[: thread_count()])

    def _paint_tile(self, job: Job, cache: ArrayCache, view: _View, tile: Box) -> None:
        try:
            pixels = cache.get_or_compute(str(tile), partial(job.compute, tile))
        except Exception as error:  # shown to the user, as no caller is left to raise it to
            with self._lock:
                view.waiting.remove(tile)
                view.failed.append(tile)
                view.fail(error)
            return
        with self._lock:
            # A view that has been replaced meanwhile may share its pixels with the new one.
            if view is self._views.get(0):
                view.waiting.remove(tile)
                _put(view, tile, pixels)
                self._painted(pixels)

    def _painted(self, pixels: Array) -> None:
        self.value_range = finite_range(
            np.array([*(self.value_range or ()), *(finite_range(pixels) or ())])
        )
        self._changed = True

    def _underlay(self, level: int, view: _View) -> None:
        """Paint the source's pixels wherever no result has arrived."""
        view.reading_since = time.monotonic()
        try:
            self._read_source(level, view)
        finally:
            view.reading_since = None

    def _read_source(self, level: int, view: _View) -> None:
        source = SourceLevel(self.sources, self.job.axes, level)
        for piece in source.pieces(view.box):
            current = self._views.get(level)
            if not self.is_active or current is None or current.pixels is not view.pixels:
                return
            try:
                pixels = source.read_box(piece)
            except Exception as error:  # as for a tile
                with self._lock:
                    current.unread = True
                    current.fail(error)
                continue
            with self._lock:
                done = [overlap(tile, piece) for tile in self._views.get(level, view).finished]
                kept = [(part, view.pixels[within(part, view.box)].copy()) for part in done]
                for part, values in ((piece, pixels), *kept):
                    view.pixels[within(part, view.box)] = values
                self._painted(pixels)


def _tiles_of(job: Job, box: Box) -> list[Box]:
    return tiles_touching(box, job.tile_shape(_TILE), job.axes.shape)


def _put(view: _View, tile: Box, pixels: Array) -> None:
    shared = overlap(tile, view.box)
    view.pixels[within(shared, view.box)] = pixels[within(shared, tile)]
    view.finished.append(tile)
