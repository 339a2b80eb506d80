"""A real window on a laptop's screen, worked with the mouse."""

from pathlib import Path

import npe2
import numpy as np
from qtpy.QtCore import QPoint, QPointF, Qt, QTimer
from qtpy.QtGui import QWheelEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QFileDialog, QLineEdit, QMessageBox, QScrollArea, QTabBar

from napari_scs.plugin.widgets.denoise import DenoiseWidget
from napari_scs.plugin.widgets.inpaint import InpaintWidget
from napari_scs.plugin.widgets.learn import LearnWidget

# Long enough for numba to compile.
PATIENCE = 300_000
LEFT, NO_KEY = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier
_KINDS = {"Denoise": DenoiseWidget, "Inpaint": InpaintWidget, "Learn basis": LearnWidget}


class Desk:
    def __init__(self, viewer, qtbot):
        self.viewer, self.qtbot, self.widgets = viewer, qtbot, []
        self.window, self.qt_viewer = viewer.window._qt_window, viewer.window._qt_viewer
        viewer.window.resize(1366, 768)
        qtbot.waitExposed(self.window)

    def dock(self, name, quality="fast"):
        widget = _KINDS[name](self.viewer)
        self.viewer.window.add_dock_widget(widget, name=name)
        if name != "Learn basis" and quality:
            widget.quality.value = quality
        self.widgets.append(widget)
        self.wait_until(widget.native.isVisible)
        self.settle()
        return widget

    def close(self, widget):
        """Press the cross on a widget's dock."""
        self.reveal(widget)
        cross = widget.native.parentWidget().title.close_button
        self.widgets = [other for other in self.widgets if other is not widget]
        self._click(cross, cross.rect().center())
        assert widget.native.parentWidget() is None

    def discover(self):
        npe2.PluginManager.instance().discover()

    def open(self, path, plugin="napari"):
        self.discover()
        return self.viewer.open(path, plugin=plugin)

    def wait_until(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=PATIENCE)

    def settle(self):
        """Wait for the layout, and for every job. One may start another through a timer."""
        for _ in range(3):
            QApplication.processEvents()
            self.wait_until(lambda: not any(one.busy or one.catching_up for one in self.widgets))

    def click(self, control, *, wait=True):
        """Click where a control is drawn, so that it gets nothing if it is hidden or covered."""
        self.settle() if wait else QApplication.processEvents()
        native = self.reveal(control)
        self._click(native, QPoint(10, native.height() // 2))
        if wait:
            self.settle()

    def reveal(self, control):
        """Click on a control's tab, and scroll to it."""
        native = control.native
        titles = [widget.title for widget in self.widgets if widget.native.isAncestorOf(native)]
        for bar in self.window.findChildren(QTabBar):
            for index in range(bar.count()):
                if bar.isVisible() and bar.tabText(index) in titles and index != bar.currentIndex():
                    self._click(bar, bar.tabRect(index).center())
                    self.qtbot.wait(50)
        for area in self.window.findChildren(QScrollArea):
            if area.isAncestorOf(native):
                area.ensureWidgetVisible(native)
        return native

    def pick(self, combo, text):
        """Open a menu, and click on an entry."""
        self.settle()
        # A folded part that has just been opened takes a few turns of the event loop to lay out.
        for _ in range(3):
            box, handle = self.reveal(combo), self.window.windowHandle()
            self.qtbot.wait(50)
        # On a slow machine, letting go of the button would choose whichever entry is under it.
        place = box.mapTo(self.window, box.rect().center())
        QTest.mousePress(handle, LEFT, NO_KEY, place)
        view, index = box.view(), box.model().index(box.findText(text), 0)
        self.wait_until(view.isVisible)
        # Qt ignores a click that follows the opening as closely as a double click would.
        self.qtbot.wait(QApplication.doubleClickInterval() + 50)
        QTest.mouseClick(view.viewport(), LEFT, NO_KEY, view.visualRect(index).center())
        self.wait_until(lambda: not view.isVisible())
        QTest.mouseRelease(handle, LEFT, NO_KEY, place)
        self.settle()

    def turn_wheel(self, control):
        """Roll the wheel one notch down, with the mouse over a control."""
        native = self.reveal(control)
        place = native.mapTo(self.window, QPoint(20, native.height() // 2))
        under = self.window.childAt(place)
        places = QPointF(under.mapFrom(self.window, place)), QPointF(self.window.mapToGlobal(place))
        keys = Qt.MouseButton.NoButton, NO_KEY, Qt.ScrollPhase.NoScrollPhase
        event = QWheelEvent(*places, QPoint(), QPoint(0, -120), *keys, False)
        QApplication.sendEvent(under, event)
        self.settle()

    def select(self, *layers):
        view = self.qt_viewer.layers
        for count, layer in enumerate(layers):
            self.settle()
            index = view.model().index(
                len(self.viewer.layers) - 1 - self.viewer.layers.index(layer), 0
            )
            view.scrollTo(index)
            keys = Qt.KeyboardModifier.ControlModifier if count else NO_KEY
            self._click(view.viewport(), view.visualRect(index).center(), keys)
        self.settle()

    def paint(self, layer, start, end):
        """Drag from one pixel of a layer to another."""
        self.settle()
        self.drag([self.place_of(layer, pixel) for pixel in np.linspace(start, end, 4)])

    def point_at(self, layer, pixel):
        self.settle()
        QTest.mouseMove(self.window.windowHandle(), self.place_of(layer, pixel), 30)

    def place_of(self, layer, pixel):
        """Return where in the window a pixel of a layer is drawn."""
        canvas, camera = self.qt_viewer.canvas.native, self.viewer.scene.camera
        y, x = (np.array(layer.data_to_world(pixel)[-2:]) - camera.center[-2:]) * camera.zoom
        place = QPoint(round(x + canvas.width() / 2), round(y + canvas.height() / 2))
        return canvas.mapTo(self.window, place)

    def drag(self, points):
        handle = self.window.windowHandle()
        QTest.mousePress(handle, LEFT, NO_KEY, points[0])
        for point in points[1:]:
            # napari drops moves that come faster than frames.
            QTest.mouseMove(handle, point, 30)
            self.qtbot.wait(30)
        QTest.mouseRelease(handle, LEFT, NO_KEY, points[-1])
        self.settle()

    def click_and_answer(self, control, *answers, wait=True):
        """Type an answer in each file dialog that opens. A folder keeps the name it suggests."""
        waiting, timer = list(answers), QTimer()

        def answer():
            dialog = QApplication.activeModalWidget()
            if isinstance(dialog, QFileDialog) and waiting:
                path, box = Path(waiting.pop(0)), dialog.findChild(QLineEdit, "fileNameEdit")
                saves = dialog.acceptMode() == QFileDialog.AcceptMode.AcceptSave
                box.setText(str(path / box.text() if saves and path.is_dir() else path))
                # It may ask whether to replace a file, and a timer waits for its own slot.
                QTimer.singleShot(0, dialog.accept)
            elif isinstance(dialog, QMessageBox):
                dialog.button(QMessageBox.StandardButton.Yes).click()

        timer.timeout.connect(answer)
        timer.start(10)
        self.click(control, wait=wait)
        timer.stop()
        assert not waiting

    def picture(self):
        self.settle()
        return self.viewer.screenshot(flash=False)[..., :3].astype(float)

    def _click(self, widget, point, keys=NO_KEY):
        QTest.mouseClick(self.window.windowHandle(), LEFT, keys, widget.mapTo(self.window, point))
