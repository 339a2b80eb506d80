"""The default inpainter against biharmonic filling, on the seven small images of Set12."""

from functools import partial

import numpy as np
from common import images, psnr, run, timed
from skimage.restoration import inpaint_biharmonic

import napari_scs as scs


def squares(side: int, corners) -> np.ndarray:
    along = np.zeros(256, bool)
    for corner in corners:
        along[corner : corner + side] = True
    return np.outer(along, along)


def against_biharmonic(given) -> None:
    clean = [image for image in images(given.data / "eval/set12") if len(image) == 256]
    chance = np.random.default_rng(0).random((256, 256))
    masks = {
        "80% missing": chance < 0.8,
        "20% missing": chance < 0.2,
        "8 x 8 blocks": squares(8, range(16, 240, 32)),
        "32 x 32 holes": squares(32, (48, 160)),
        "64 x 64 holes": squares(64, (32, 160)),
    }
    for name, mask in masks.items():
        line = f"  {name:14}"
        for label, function in (("ours", scs.inpaint), ("biharmonic", inpaint_biharmonic)):
            results, speed = timed(partial(function, mask=mask), [image * ~mask for image in clean])
            line += f" {label} {psnr(results, clean):.2f} dB {256**2 / 1e6 / speed:.2f} s;"
        print(line, flush=True)


run(__doc__, against_biharmonic)
