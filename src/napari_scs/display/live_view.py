"""Keeping a lazy layer's picture up to date in a window, and saying when it is not the result."""

import sys
from typing import Any
from weakref import WeakKeyDictionary, WeakSet, ref

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_scs.display.canvas import Canvas
from napari_scs.display.napari_private import canvas_of, live_duplicate, unwrapped
from napari_scs.geometry import displayed_axes, finest, widen_slider
from napari_scs.tiling.axes import Box, full_box

# About one frame.
_INTERVAL_MS = 15
ZOOMED_OUT = "showing source pixels. Zoom in for the result."
IN_3D = "showing source pixels. Switch to 2D and zoom in for the result."
READING = "still reading its source."
UNFINISHED = "showing source pixels until tiles are ready."
BLANK_ZOOMED_OUT = "blank until you zoom in, in 2D."
BLANK_UNFINISHED = "blank until tiles are ready."

_watchers: "WeakKeyDictionary[Any, _Watcher]" = WeakKeyDictionary()


def keep_live(viewer: ViewerModel, canvas: Canvas) -> None:
    """Prepare to add a layer that this canvas draws. Without a Qt application nothing is drawn."""
    widgets = sys.modules.get("qtpy.QtWidgets")
    if widgets is not None and widgets.QApplication.instance() is not None:
        # Reading a lazy source would slow the window down while it adds the layer.
        if isinstance(canvas.job.source, np.ndarray):
            canvas.start()
        viewer = unwrapped(viewer)
        if viewer.layers not in _watchers:
            _watchers[viewer.layers] = _Watcher(viewer)


class _Watcher:
    def __init__(self, viewer: ViewerModel) -> None:
        from qtpy.QtCore import QTimer

        self._viewer = ref(viewer)
        self._canvases: set[Canvas] = set()
        self._text = ""
        self._added: WeakSet[Layer] = WeakSet()
        self._timer = QTimer()
        self._timer.setInterval(_INTERVAL_MS)
        self._timer.timeout.connect(self._replace_duplicates)
        self._timer.timeout.connect(self._tick)
        viewer.layers.events.inserted.connect(self._wake)
        viewer.layers.events.removed.connect(self._tick)

    def _wake(self, event: Any) -> None:
        self._added.add(event.value)
        self._timer.start()

    def _replace_duplicates(self) -> None:
        viewer, added, self._added = self._viewer(), self._added, WeakSet()
        for layer in added:
            if viewer and layer in viewer.layers and (live := live_duplicate(layer)):
                index = viewer.layers.index(layer)
                viewer.layers.remove(layer)
                viewer.layers.insert(index, live)

    def _tick(self, event: Any = None) -> None:
        viewer = self._viewer()
        live = {
            canvas: layer
            for layer in (viewer.layers if viewer else ())
            if (canvas := canvas_of(layer))
        }
        for canvas in self._canvases - live.keys():
            canvas.stop()
        new, self._canvases = live.keys() - self._canvases, set(live)
        lines = []
        for canvas, layer in live.items():
            canvas.start()
            canvas.retry()
            focus = _in_view(viewer, layer)
            canvas.look_at(focus)
            if canvas.take_change() or canvas in new:
                layer.refresh(extent=False)
                widen_slider(layer, canvas.value_range)
            if (error := canvas.error_at(layer.data_level)) is not None:
                lines.append(f"{layer.name}: cannot be computed. {error}")
            elif layer.visible and canvas.is_reading(layer.data_level):
                lines.append(f"{layer.name}: {READING}")
            elif layer.visible and (focus is None or canvas.unfinished):
                coarse = IN_3D if viewer and viewer.dims.ndisplay == 3 else ZOOMED_OUT
                notice = UNFINISHED if focus else coarse
                if canvas.is_blank:
                    notice = BLANK_UNFINISHED if focus else BLANK_ZOOMED_OUT
                lines.append(f"{layer.name}: {notice}")
        if (text := "\n".join(lines)) != self._text:
            from napari_scs.display.window import show_notice

            show_notice(viewer, text)
            self._text = text
        if not live and not self._added:
            self._timer.stop()


def _in_view(viewer: ViewerModel, layer: Image) -> Box | None:
    """Return the full-size pixels on screen, or ``None`` if there are none."""
    if not layer.visible or (layer.multiscale and layer.data_level):
        return None
    box = list(full_box(finest(layer).shape))
    if viewer.dims.ndisplay == 2:
        for axis in displayed_axes(viewer, layer.ndim):
            first, last = layer.corner_pixels[:, axis].tolist()
            # Both are 0 until the layer has been drawn.
            if last > first:
                box[axis] = slice(first, last + 1)
    return tuple(box)
