"""Denoise several files under one noise model, with no viewer."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import tifffile
from skimage import data

import napari_scs as scs
from napari_scs.io import read_image, write_image

raw, denoised = Path("raw"), Path("denoised")
raw.mkdir()
denoised.mkdir()
for index in range(3):
    photons = np.random.default_rng(index).poisson(data.camera() / 10)
    tifffile.imwrite(raw / f"frame-{index}.tif", (100 + 4 * photons).astype(np.uint16))

paths = sorted(raw.glob("*.tif"))
noise = scs.estimate_noise(read_image(paths[0]).data)
for path in paths:
    image = read_image(path)
    result = scs.denoise(image.data, noise=noise, **image.roles)
    write_image(denoised / path.name, replace(image, data=result))
print(f"Wrote {len(paths)} images to {denoised}. Noise: {noise}")
