"""Compiling ahead, in a fresh Python with an empty cache."""

import os
import subprocess
import sys

FIRST_USE = """
import numpy as np, psutil
from numba.core import event
from skimage import data

import napari_scs as scs
from napari_scs.plugin.rehearsals import REHEARSALS
from napari_scs.plugin.warm_up import warm_up

# The other process knows of more steps, and must end without being waited for.
REHEARSALS["denoising"] = REHEARSALS["denoising"][:1]
thread = warm_up("denoising")
assert warm_up("denoising") is thread
thread.join()
assert not psutil.Process().children()
image = np.random.default_rng(0).poisson(data.camera()[:200, :300] / 4).astype("u2")
with event.install_recorder("numba:compile") as compiled:
    scs.denoise(image)
assert not compiled.buffer
"""


def test_the_first_request_finds_its_kernels_compiled(tmp_path):
    settings = {"NUMBA_CACHE_DIR": str(tmp_path), "NAPARI_SCS_WARM_UP": "1"}
    command = [sys.executable, "-W", "error", "-c", FIRST_USE]
    done = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
