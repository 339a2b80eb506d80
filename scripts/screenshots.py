"""Redraw the manual's screenshots by following its steps, with the benchmarks' data folder.

Without a display, run it under xvfb-run. Name scenes after the folder to redraw only those.
"""

import contextlib
import shutil
import sys
import tempfile
import time
from pathlib import Path

import napari
import numpy as np
from PIL import Image
from qtpy.QtWidgets import QApplication
from scipy import ndimage

from napari_scs.display.napari_private import canvas_of
from napari_scs.plugin import preferences

FOLDER = Path(__file__).resolve().parent.parent / "docs" / "images"
DATA = Path(sys.argv[1]).resolve()
# The widgets must start at their defaults, and leave the user's settings alone.
preferences.preferences_folder = lambda: None


class Window:
    def __init__(self, widget: str, sample: str = "", file: Path | None = None) -> None:
        self.viewer = napari.Viewer()
        self.viewer.window.resize(1280, 720)
        if file:
            self.viewer.open(file, plugin="napari-scs")
        else:
            self.viewer.open_sample("napari-scs", sample)
        _, self.widget = self.viewer.window.add_plugin_dock_widget("napari-scs", widget)
        self.settle()
        self.viewer.reset_view()

    def settle(self, until=lambda: True) -> None:
        # The layout, and a preview's tiles, take many rounds of events to follow.
        rounds = 0
        while rounds < 30:
            canvases = [canvas_of(layer) for layer in self.viewer.layers if layer.visible]
            drawing = any(canvas and not canvas.is_drawn for canvas in canvases)
            waiting = self.widget.busy or self.widget.catching_up or drawing or not until()
            rounds = 0 if waiting else rounds + 1
            QApplication.processEvents()
            time.sleep(0.03)

    def press(self, *buttons) -> None:
        for button in buttons:
            button.native.click()
            self.settle()

    def keep(self, name: str) -> None:
        self.settle()
        path = FOLDER / f"{name}.jpg"
        path.parent.mkdir(exist_ok=True)
        pixels = self.viewer.screenshot(canvas_only=False, flash=False)[..., :3]
        Image.fromarray(pixels).save(path, quality=72, subsampling=0, optimize=True)


def copied(example: str, name: str) -> Path:
    return Path(shutil.copy(DATA / "examples" / example, name))


def denoise() -> None:
    window = Window("Denoise", "noisy_cells")
    widget = window.widget
    window.keep("steps/open")
    window.viewer.scene.camera.zoom *= 2
    window.press(widget.preview, widget.split)
    window.keep("steps/preview")
    window.press(widget.split, widget.removed)
    window.keep("steps/removed")
    window.press(widget.apply)
    window.keep("steps/save")
    window.press(widget.split, widget.more)
    window.viewer.reset_view()
    window.keep("denoise")


def inpaint() -> None:
    window = Window("Inpaint", "scratched_photo")
    widget, scratches = window.widget, window.viewer.layers.pop().data
    window.press(widget.new_mask)
    mask = widget.mask.value
    pieces = ndimage.label(scratches)[0]
    for point in np.argwhere(pieces == np.bincount(pieces[pieces > 0]).argmax())[::3]:
        mask.paint(point, 1, refresh=False)
    mask.refresh()
    window.keep("steps/paint")
    window.press(widget.apply)
    window.keep("inpaint")
    window.press(widget.hide_mask)
    window.keep("steps/filled")


def learn() -> None:
    window = Window(
        "Learn basis", file=copied("stacks/cancer_cell_migration_crop.tif", "nuclei.tif")
    )
    window.press(window.widget.learn)
    window.keep("learn")


def multichannel() -> None:
    window = Window("Denoise", file=copied("formats/xyzc_16bit__dna_conf_wf.tif", "nucleus.tif"))
    widget = window.widget
    window.settle(lambda: widget.hint.row.visible)
    window.press(widget.hint.accept, widget.apply)
    window.keep("jobs/multichannel")


def time_lapse() -> None:
    window = Window("Denoise", file=DATA / "examples/series/lysosomes.tif")
    widget, [movie] = window.widget, window.viewer.layers
    movie.contrast_limits = np.percentile(movie.data, (1, 99.5))
    window.settle(lambda: widget.hint.row.visible)
    window.press(widget.hint.accept, widget.preview, widget.trace.start)
    widget.trace.marks.value.add((63, 88))
    window.settle(lambda: not widget.trace.catching_up)
    window.keep("jobs/time-lapse")


def folder() -> None:
    Path("raw").mkdir()
    cells = copied("formats/xy_calibrated_16bit__cells_eres_noisy.tif", "raw/cells.tif")
    copied("formats/xyc_16bit__membranes_nuclei_hot_pixel.tif", "raw/tissue.tif")
    Path("raw/notes.txt").touch()
    window = Window("Denoise", file=cells)
    window.press(window.widget.preview)
    window.widget.folder.run(Path("raw"), Path("denoised"))
    window.keep("jobs/folder")


with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
    for scene in (denoise, inpaint, learn, multichannel, time_lapse, folder):
        if scene.__name__ in (sys.argv[2:] or [scene.__name__]):
            scene()
            napari.Viewer.close_all()
