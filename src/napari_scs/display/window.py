"""The little that is done to a viewer's window itself. A viewer without one is left alone."""

from contextlib import suppress
from typing import Any
from weakref import WeakSet

from napari.components import ViewerModel
from napari.qt import QtViewer
from qtpy.QtCore import QObject, Qt
from qtpy.QtWidgets import QApplication, QLabel

NOTICE = "napari-scs notice"
_MARGIN = 8
_guarded: "WeakSet[Any]" = WeakSet()


def qt_viewer_of(viewer: ViewerModel) -> Any:
    shown = (w for w in QApplication.allWidgets() if isinstance(w, QtViewer) and w.viewer is viewer)
    return next(shown, None)


def _gl_widget(viewer: ViewerModel) -> Any:
    qt_viewer = qt_viewer_of(viewer)
    return None if qt_viewer is None else qt_viewer.canvas.native


def canvas_size(viewer: ViewerModel) -> tuple[int, int] | None:
    """Return the canvas's height and width."""
    canvas = _gl_widget(viewer)
    return None if canvas is None else (canvas.height(), canvas.width())


class _ContextKeeper(QObject):
    def make_current(self, event: Any) -> None:
        with suppress(RuntimeError):  # Qt has deleted the window
            self.parent().makeCurrent()


def guard_removals(viewer: ViewerModel) -> None:
    """Keep the removal of a layer, such as the preview, from crashing a later frame.

    napari 0.9 then runs the canvas's pending OpenGL commands in whichever context is current.
    """
    if viewer.layers not in _guarded and (canvas := _gl_widget(viewer)) is not None:
        _guarded.add(viewer.layers)
        # napari holds a method weakly, so this does not keep the window alive.
        viewer.layers.events.removing.connect(_ContextKeeper(canvas).make_current)


def show_notice(viewer: ViewerModel, text: str) -> None:
    """Show a text over the canvas, or with an empty one, nothing.

    napari's text overlay is the user's, and holds the window while it makes each new letter.
    """
    if (canvas := _gl_widget(viewer)) is not None:
        label = canvas.findChild(QLabel, NOTICE) or _new_label(canvas)
        label.setText(text)
        label.setMaximumWidth(canvas.width() - 2 * _MARGIN)
        label.adjustSize()
        label.setVisible(bool(text))


def _new_label(canvas: Any) -> QLabel:
    label = label_over(canvas)
    label.setObjectName(NOTICE)
    label.setWordWrap(True)
    label.move(_MARGIN, _MARGIN)
    return label


def label_over(canvas: Any) -> QLabel:
    """Return a label that can be read over any picture, and lets the mouse through."""
    label = QLabel(canvas)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
    label.setStyleSheet("color: white; background: rgba(0, 0, 0, 190); padding: 4px;")
    return label
