"""The preview's delay, and how long lazy results hold a real window. The data folder is scratch."""

import tempfile
import time
from pathlib import Path

import dask.array as da
import napari
import numpy as np
from common import run, tiled_zarr
from qtpy.QtCore import QEventLoop, QTimer
from skimage import data

from napari_scs.display.napari_private import canvas_of
from napari_scs.plugin import preferences

# The widget must start at its defaults, and leave the user's settings alone.
preferences.preferences_folder = lambda: None

SCENE = np.random.default_rng(0).poisson(data.camera() / 5 + 5).astype("u2")


def wait(until=lambda: True, at_least: float = 0) -> tuple[float, float]:
    """Return how long it took, and the longest that the window was held."""
    beats, loop, timer = [time.perf_counter()], QEventLoop(), QTimer()

    def beat() -> None:
        beats.append(time.perf_counter())
        if until() and beats[-1] - beats[0] >= at_least:
            loop.quit()

    timer.timeout.connect(beat)
    timer.start(2)
    loop.exec()
    timer.stop()
    return beats[-1] - beats[0], np.diff(beats).max()


def held(action, until=lambda: True) -> str:
    start = time.perf_counter()
    action()
    acting = time.perf_counter() - start
    took, longest = wait(until)
    longest = max(acting, longest, wait(at_least=1.5)[1])
    return f"{acting + took:.2f} s, window held {longest:.2f} s"


def opened():
    viewer = napari.Viewer()
    return viewer, viewer.window.add_plugin_dock_widget("napari-scs", "Denoise")[1]


def preview(given) -> None:
    viewer, widget = opened()
    viewer.add_image(np.tile(SCENE, (2, 2)))
    widget.preview.native.click()
    wait(lambda: len(viewer.layers) == 2, 3)
    canvas = canvas_of(viewer.layers[1])
    for quality in ("balanced", "fast"):
        widget.quality.value = quality
        wait(at_least=2)
        delays = []
        for strength in np.linspace(0.5, 1.5, 11):
            old, widget.strength.value = canvas.job, strength
            computing = wait(lambda old=old: canvas.job is not old and canvas.is_drawn)[0]
            delays.append(computing + wait()[0])
            wait(at_least=0.3)
        print(f"  1024 x 1024, {quality}: median {np.median(delays):.2f} s", flush=True)
    viewer.close()


def lazy_results(given) -> None:
    with tempfile.TemporaryDirectory(dir=given.data) as folder:
        path = tiled_zarr(Path(folder) / "slide.zarr", SCENE, 32768, levels=7)
        film = da.stack([da.from_zarr(path / "0")[:512, :512]] * 2000)
        viewer, widget = opened()
        camera = viewer.scene.camera
        print("  opening 32768 x 32768:", held(lambda: viewer.open(path, plugin="napari-scs")))
        print("  its result:", held(widget.apply.native.click, lambda: not widget.busy))
        print("  zooming in:", held(lambda: setattr(camera, "zoom", 1)))
        print("  panning:", held(lambda: setattr(camera, "center", (0, 9000, 9000))))
        viewer.layers.clear()
        wait(at_least=0.5)
        print("  adding 2,000 planes:", held(lambda: viewer.add_image(film)))
        print("  their result:", held(widget.apply.native.click, lambda: not widget.busy))
        print("  another plane:", held(lambda: viewer.dims.set_point(0, 77)))
        viewer.close()


run(__doc__, preview, lazy_results)
