"""A real window on a laptop's screen, worked with the mouse."""

from pathlib import Path

import numpy as np
from qtpy.QtCore import QPoint, Qt, QTimer
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QFileDialog, QLineEdit, QScrollArea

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

    def dock(self, name):
        widget = _KINDS[name](self.viewer)
        self.viewer.window.add_dock_widget(widget, name=name)
        if name != "Learn basis":
            widget.quality.value = "fast"
        self.widgets.append(widget)
        self.wait_until(widget.native.isVisible)
        return widget

    def wait_until(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=PATIENCE)

    def settle(self):
        """Wait for the layout, and for every job. One may start another through a timer."""
        for _ in range(3):
            QApplication.processEvents()
            self.wait_until(lambda: not any(own.busy or own.catching_up for own in self.widgets))

    def click(self, control, *, wait=True):
        """Click where a control is drawn, so that it gets nothing if it is hidden or covered."""
        self.settle() if wait else QApplication.processEvents()
        native = control.native
        for area in self.window.findChildren(QScrollArea):
            if area.isAncestorOf(native):
                area.ensureWidgetVisible(native)
        self._click(native, QPoint(10, native.height() // 2))
        if wait:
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
        canvas, camera = self.qt_viewer.canvas.native, self.viewer.scene.camera
        points = []
        for pixel in np.linspace(start, end, 4):
            y, x = (np.array(layer.data_to_world(pixel)[-2:]) - camera.center[-2:]) * camera.zoom
            place = QPoint(round(x + canvas.width() / 2), round(y + canvas.height() / 2))
            points.append(canvas.mapTo(self.window, place))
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
                dialog.accept()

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
