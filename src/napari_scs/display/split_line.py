"""A line across the canvas that can be dragged, with some layers drawn only on one side of it."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image
from qtpy.QtCore import QEvent, QPoint, Qt
from qtpy.QtGui import QColor, QPainter
from qtpy.QtWidgets import QWidget
from vispy.visuals.filters import Filter

from napari_scs.display.window import label_over, qt_viewer_of

# In pixels: how far from the line it can be grabbed, and the room around its labels.
_REACH, _MARGIN = 9, 8
_LEFT, _RIGHT = -1.0, 1.0


class _OneSide(Filter):
    """Discards what a layer would draw on the other side. napari clips only volumes."""

    def __init__(self, side: float) -> None:
        code = "void keep_one_side() { if ((gl_FragCoord.x - $line) * $side < 0.0) discard; }"
        super().__init__(fcode=code, fhook="pre", fpos=1)
        self.side = side
        self.fshader["side"], self.fshader["line"] = side, 0.0


class SplitLine(QWidget):
    def __init__(self, vispy_canvas: Any) -> None:
        super().__init__(vispy_canvas.native)
        self._layer_to_visual = vispy_canvas.layer_to_visual
        # Of the canvas's width.
        self._share = 0.5
        self._sides: dict[Image, float] = {}
        self._filters: dict[Any, _OneSide] = {}
        self._labels = [label_over(vispy_canvas.native) for _ in range(2)]
        self.setCursor(Qt.CursorShape.SplitHCursor)
        self.setStyleSheet("background: transparent")
        self.setToolTip("Drag to move the line")
        vispy_canvas.native.installEventFilter(self)
        self.split([], [])

    @classmethod
    def over(cls, viewer: ViewerModel) -> "SplitLine | None":
        """Return the one line of a viewer's window, if it has a window."""
        if (qt_viewer := qt_viewer_of(viewer)) is None:
            return None
        return qt_viewer.canvas.native.findChild(cls) or cls(qt_viewer.canvas)

    def split(self, left: Sequence[Image], right: Sequence[Image], name: str = "after") -> None:
        """Keep layers to their sides. With none, the line goes."""
        self._sides = dict.fromkeys(left, _LEFT) | dict.fromkeys(right, _RIGHT)
        for label, text in zip(self._labels, ("before", name), strict=True):
            label.setText(text)
            label.adjustSize()
        for widget in (self, *self._labels):
            widget.setVisible(bool(self._sides))
        self._attach_filters()
        self._place()

    def eventFilter(self, canvas: Any, event: Any) -> bool:
        # The garbage collector may have emptied this object before Qt deletes it.
        if getattr(self, "_sides", None):
            if event.type() == QEvent.Type.Resize:
                self._place()
            elif event.type() == QEvent.Type.Paint:
                # napari draws a layer with another node in 3D, and for another type of pixel.
                self._attach_filters()
        return False

    def mousePressEvent(self, event: Any) -> None:
        event.accept()

    def mouseReleaseEvent(self, event: Any) -> None:
        event.accept()

    def mouseDoubleClickEvent(self, event: Any) -> None:
        event.accept()

    def mouseMoveEvent(self, event: Any) -> None:
        width = self.parentWidget().width()
        self._share = min(max(self.mapToParent(event.pos()).x(), _REACH), width - _REACH) / width
        self._place()

    def paintEvent(self, event: Any) -> None:
        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.fillRect(_REACH - 2, 0, 4, self.height(), QColor("black"))
        painter.fillRect(_REACH - 1, 0, 2, self.height(), QColor("white"))
        painter.setPen(QColor("black"))
        painter.setBrush(QColor("white"))
        painter.drawEllipse(QPoint(_REACH, self.height() // 2), _REACH - 1, _REACH - 1)
        painter.end()

    def _attach_filters(self) -> None:
        wanted: dict[Any, float] = {}
        for layer, side in self._sides.items():
            if layer in self._layer_to_visual:
                node = self._layer_to_visual[layer].node
                # A plane that is larger than a texture is drawn by several nodes.
                wanted |= dict.fromkeys(getattr(node, "adopted_children", [node]), side)
        for node, attached in list(self._filters.items()):
            if wanted.get(node) != attached.side:
                node.detach(self._filters.pop(node))
                with suppress(RuntimeError):  # Qt has deleted the canvas
                    node.update()
        for node in wanted.keys() - self._filters.keys():
            self._filters[node] = _OneSide(wanted[node])
            self._filters[node].fshader["line"] = self._in_device_pixels()
            node.attach(self._filters[node])

    def _in_device_pixels(self) -> float:
        return float(round(self._share * self.parentWidget().width()) * self.devicePixelRatioF())

    def _place(self) -> None:
        canvas, (before, after) = self.parentWidget(), self._labels
        x, y = round(self._share * canvas.width()), canvas.height() - before.height() - _MARGIN
        self.setGeometry(x - _REACH, 0, 2 * _REACH, canvas.height())
        before.move(x - _MARGIN - before.width(), y)
        after.move(x + _MARGIN, y)
        for node, attached in self._filters.items():
            attached.fshader["line"] = self._in_device_pixels()
            node.update()
