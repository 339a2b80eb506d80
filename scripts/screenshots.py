"""Redraw the manual's pictures. Without a display, run it under xvfb-run."""

import time
from pathlib import Path

import napari
from qtpy.QtWidgets import QApplication

FOLDER = Path(__file__).parent.parent / "docs" / "images"


def settle(widget) -> None:
    # The layout takes several rounds of events to follow a result.
    rounds = 0
    while rounds < 50:
        rounds += not widget.busy
        QApplication.processEvents()
        time.sleep(0.01)


for sample, name in (
    ("noisy_cells", "Denoise"),
    ("scratched_photo", "Inpaint"),
    ("noisy_photo", "Learn basis"),
):
    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    viewer.open_sample("napari-scs", sample)
    _, widget = viewer.window.add_plugin_dock_widget("napari-scs", name)
    if name == "Learn basis":
        widget.method.value = "ica"
    (widget.learn if name == "Learn basis" else widget.apply).native.click()
    settle(widget)
    if name == "Denoise":
        viewer.layers[0].visible = True
        viewer.canvas.grid.enabled, viewer.canvas.grid.stride = True, -1
    viewer.reset_view()
    settle(widget)
    viewer.screenshot(FOLDER / f"{name.split()[0].lower()}.png", canvas_only=False, flash=False)
    viewer.close()
