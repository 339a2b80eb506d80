"""A first look: napari with a noisy sample and the Denoise widget, or the same job as a picture."""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np

from napari_scs.api.denoise import denoise
from napari_scs.io import StoredImage, write_image
from napari_scs.plugin.samples import noisy_cells


def has_display() -> bool:
    return sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))


def run_demo(picture: Path | None) -> None:
    if picture is None and has_display():
        import napari

        viewer = napari.Viewer()
        viewer.open_sample("napari-scs", "noisy_cells")
        viewer.window.add_plugin_dock_widget("napari-scs", "Denoise")
        napari.run()
        return
    picture = picture or Path(tempfile.mkdtemp(prefix="napari-scs-")) / "before-and-after.png"
    print(
        "Denoising the sample. The first run also compiles, which takes about half a minute.",
        flush=True,
    )
    [(noisy, keywords, _)] = noisy_cells()
    pair = np.interp(np.hstack([noisy, denoise(noisy)]), keywords["contrast_limits"], (0, 255))
    write_image(picture, StoredImage(pair.astype(np.uint8), "YX"))
    print(f"Wrote the sample before and after denoising to {picture.resolve()}")
