"""Fitting into a dock that may be short, and sharing its side of the window as tabs."""

from collections.abc import Callable, Iterator
from typing import Any

from magicgui.widgets import Container, Widget
from magicgui.widgets.bases import ButtonWidget
from qtpy.QtCore import QEvent, QObject, QSize, Qt
from qtpy.QtWidgets import (
    QAbstractSpinBox,
    QApplication,
    QComboBox,
    QDockWidget,
    QFrame,
    QMainWindow,
    QScrollArea,
    QSlider,
    QWidget,
)

# The Qt property that marks our widgets, and the one that marks a dock that has been placed.
PANEL, _PLACED = "napari_scs_panel", "napari_scs_placed"
# What the scrolling part keeps in a small dock, in pixels.
_LEAST_WIDTH, _LEAST_HEIGHT = 340, 80


class Watch(QObject):
    """Calls an action at the events of a widget that a test picks."""

    def __init__(
        self, widget: QObject, picks: Callable[[Any, Any], bool], action: Callable[[], None]
    ) -> None:
        super().__init__(widget)
        self._picks, self._action = picks, action
        widget.installEventFilter(self)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        # The garbage collector may have emptied this object before Qt deletes it.
        if hasattr(self, "_picks") and self._picks(watched, event):
            self._action()
        return False


def is_closing(widget: Any, event: Any) -> bool:
    """napari takes a widget out of its dock when the dock is closed, but does not delete it."""
    left = event.type() == QEvent.Type.ParentChange and widget.parent() is None
    return bool(left or event.type() == QEvent.Type.Close)


def is_showing(widget: Any, event: Any) -> bool:
    return bool(event.type() == QEvent.Type.Show)


class _WheelPasser(QObject):
    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() != QEvent.Type.Wheel:
            return False
        while watched is not None and not isinstance(watched, Scroller):
            watched = watched.parentWidget()
        if watched is not None:
            QApplication.sendEvent(watched.verticalScrollBar(), event)
        event.accept()
        return True


def pass_wheel_on(widget: QWidget) -> None:
    """Let the wheel scroll the panel, and never change the control that passes under it."""
    widget.installEventFilter(_WheelPasser(widget))
    if widget.focusPolicy() == Qt.FocusPolicy.WheelFocus:
        widget.setFocusPolicy(Qt.FocusPolicy.StrongFocus)


class Scroller(QScrollArea):
    """The one part of a panel that scrolls. It is as wide as its content."""

    def __init__(self, content: QWidget) -> None:
        super().__init__()
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setWidget(content)
        for kind in (QComboBox, QAbstractSpinBox, QSlider):
            for control in content.findChildren(kind):
                pass_wheel_on(control)

    def sizeHint(self) -> QSize:
        return QSize(self.minimumSizeHint().width(), self.widget().sizeHint().height())

    def minimumSizeHint(self) -> QSize:
        bar = self.verticalScrollBar().sizeHint().width()
        width = self.widget().minimumSizeHint().width() + bar
        return QSize(max(width, _LEAST_WIDTH), _LEAST_HEIGHT)

    def viewportEvent(self, event: Any) -> bool:
        if event.type() == QEvent.Type.LayoutRequest:
            self.updateGeometry()
        return bool(super().viewportEvent(event))


def panels_beside(panel: QWidget) -> list[QWidget]:
    """Return our other widgets that are docked in the same window."""
    dock = panel.parentWidget()
    window = dock.parentWidget() if isinstance(dock, QDockWidget) else None
    widgets = [other.widget() for other in window.findChildren(QDockWidget)] if window else []
    return [w for w in widgets if w is not None and w is not panel and w.property(PANEL)]


def join_tabs(panel: QWidget) -> None:
    """Make a new dock a tab beside our others. One that the user moves out again stays there."""
    dock, window = panel.parentWidget(), panel.window()
    if not isinstance(dock, QDockWidget) or not isinstance(window, QMainWindow):
        return
    if not dock.property(_PLACED):
        for other in (widget.parentWidget() for widget in panels_beside(panel)):
            is_beside = window.dockWidgetArea(other) == window.dockWidgetArea(dock)
            if (
                is_beside
                and other.property(_PLACED)
                and other.isVisible()
                and not other.isFloating()
            ):
                window.tabifyDockWidget(other, dock)
                bring_forward(panel)
                break
        dock.setProperty(_PLACED, True)


def bring_forward(panel: QWidget) -> None:
    if isinstance(dock := panel.parentWidget(), QDockWidget):
        dock.show()
        dock.raise_()


def line_up_labels(root: Container[Any]) -> None:
    """magicgui lines them up only within one group, and by the wrong font."""
    labels = [row.native.parentWidget().layout().itemAt(0).widget() for row in _labelled(root)]
    width = max(label.fontMetrics().horizontalAdvance(label.text()) for label in labels)
    for label in labels:
        label.setFixedWidth(width + label.fontMetrics().averageCharWidth())


def _labelled(box: Container[Any]) -> Iterator[Widget]:
    for widget in box:
        if isinstance(widget, Container):
            yield from _labelled(widget)
        elif box.labels and not isinstance(widget, ButtonWidget):
            yield widget
