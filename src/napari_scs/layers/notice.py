"""A line of text over a viewer's canvas.

napari's own text overlay is the user's, and holds the window while it makes each new letter.
"""

from typing import Any

from napari.qt import QtViewer
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication, QLabel

NAME = "napari-scs notice"
_MARGIN = 8


def show_notice(viewer: Any, text: str) -> None:
    """Show a text, or with an empty one, nothing. A viewer without a window is left alone."""
    for widget in QApplication.allWidgets():
        if isinstance(widget, QtViewer) and widget.viewer is viewer:
            canvas = widget.canvas.native
            label = canvas.findChild(QLabel, NAME) or _new_label(canvas)
            label.setText(text)
            label.setMaximumWidth(canvas.width() - 2 * _MARGIN)
            label.adjustSize()
            label.setVisible(bool(text))


def _new_label(canvas: Any) -> QLabel:
    label = QLabel(canvas)
    label.setObjectName(NAME)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(True)
    label.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
    label.setStyleSheet("color: white; background: rgba(0, 0, 0, 190); padding: 4px;")
    label.move(_MARGIN, _MARGIN)
    return label
