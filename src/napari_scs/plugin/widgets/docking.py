"""Fitting into a dock that may be short, or shared with the other widgets."""

from collections.abc import Callable, Iterator
from typing import Any

from magicgui.widgets import Container, Widget
from magicgui.widgets.bases import ButtonWidget
from qtpy.QtCore import QEvent, QObject, QSize, Qt
from qtpy.QtWidgets import QDockWidget, QFrame, QMainWindow, QScrollArea, QSizePolicy, QWidget

# The Qt property that marks our widgets.
PANEL = "napari_scs_panel"
# What the buttons between two scrolling parts take, and the first one's share of the rest.
_BUTTON_ROW, _FIRST_SHARE = 48, 0.6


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


def is_resizing(widget: Any, event: Any) -> bool:
    return bool(event.type() == QEvent.Type.Resize)


class FittedScroll(QScrollArea):
    """As tall as its content, and scrolling only where the dock has no room for that."""

    def __init__(
        self, content: QWidget, least_height: int, yields_to: QWidget | None = None
    ) -> None:
        super().__init__()
        self.setProperty("yields_to", yields_to)
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Maximum)
        self.setProperty("least_height", least_height)
        self.setWidget(content)

    def sizeHint(self) -> QSize:
        content, rim = self.widget(), self.height() - self.viewport().height()
        wrapped = content.heightForWidth(self.viewport().width())
        height = wrapped if wrapped >= 0 else content.sizeHint().height()
        if (first := self.property("yields_to")) is not None and self.parentWidget() is not None:
            # Qt would take the same from both, and leave the shorter one a single row.
            room = self.parentWidget().height() - _BUTTON_ROW
            left = room - min(first.sizeHint().height(), int(_FIRST_SHARE * room))
            height = min(height, max(left, self.property("least_height")))
        return QSize(content.minimumSizeHint().width(), height + rim)

    def minimumSizeHint(self) -> QSize:
        return QSize(0, min(self.property("least_height"), self.sizeHint().height()))

    def viewportEvent(self, event: Any) -> bool:
        if event.type() in (QEvent.Type.LayoutRequest, QEvent.Type.Resize):
            self.updateGeometry()
        return bool(super().viewportEvent(event))


def share_height(panel: QWidget) -> None:
    """napari gives the newest dock nearly all the height. Give each of ours the same."""
    dock, window = panel.parentWidget(), panel.window()
    if not isinstance(dock, QDockWidget) or not isinstance(window, QMainWindow):
        return
    ours = [
        each
        for each in window.findChildren(QDockWidget)
        if each.isVisible() and not each.isFloating() and each.widget().property(PANEL)
        if window.dockWidgetArea(each) == window.dockWidgetArea(dock)
    ]
    if len(ours) > 1:
        share = sum(each.height() for each in ours) // len(ours)
        window.resizeDocks(ours, [share] * len(ours), Qt.Orientation.Vertical)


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
