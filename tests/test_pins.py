"""Stored results of each method, and of the defaults with their shipped weights.

``make pins`` stores the defaults again, as is needed after training. After another change that is
meant to move pixels, ``python tests/test_pins.py NAME ...`` stores those cases.
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from skimage import data

import napari_scs as scs

DATA = Path(__file__).parent / "data"
PINS, CONTEXT, PCA = (
    DATA / name for name in ("pins.npz", "version-1-context.scsb", "version-1-pca.scsb")
)


def with_noise(image):
    return np.float32(image + np.random.default_rng(0).normal(0, 12, image.shape))


SCENE = data.camera()[100:228, 200:328].astype(np.float32)
GREY = with_noise(SCENE[:40, :44])
COLOUR = with_noise(data.astronaut()[100:132, 200:232])
STACK = with_noise(np.stack([SCENE[z : z + 24, :24] for z in range(3)]))
HOLE = np.zeros(GREY.shape, bool)
HOLE[10:13, 5:35] = HOLE[24:30, 20:26] = True


def learned(**options):
    # An atom's sign means nothing. The factor brings atoms to the images' range.
    return 255 * np.abs(scs.learn_basis(SCENE, patch_size=4, n_patches=2000, **options).atoms)


def counted(image):
    return np.uint16(20 + 4 * np.random.default_rng(0).poisson(2 + image / 4))


def middle_of(function, image, *arguments, **options):
    """Estimating noise takes a larger image than is worth storing."""
    result = function(image, *arguments, **options)
    return result[:, 48:64, 48:64] if "depth_axis" in options else result[48:80, 48:80]


default, WIDE_HOLE = partial(middle_of, scs.denoise), np.pad(HOLE, ((44, 44), (42, 42)))
DEFAULTS = {
    **{
        f"default {kind} {quality}": partial(default, image, quality=quality)
        for kind, image in (("gaussian", with_noise(SCENE)), ("photons", counted(SCENE)))
        for quality in ("fast", "balanced", "best")
    },
    "default colour": partial(default, np.uint8(counted(data.astronaut()[:128, 160:288]) // 2)),
    "default depth": partial(default, counted(np.stack([SCENE] * 10)), depth_axis=0),
    "default scs": partial(default, with_noise(SCENE), method="scs"),
    "default omp": partial(default, with_noise(SCENE), method="omp"),
    "default inpaint": partial(middle_of, scs.inpaint, SCENE, WIDE_HOLE),
    "default inpaint sl0": partial(middle_of, scs.inpaint, SCENE, WIDE_HOLE, method="sl0"),
}
denoise = partial(scs.denoise, sigma=12)
CASES = {
    **DEFAULTS,
    "context": partial(denoise, GREY, basis=CONTEXT),
    "context best": partial(denoise, GREY, basis=CONTEXT, quality="best"),
    "context strength": partial(denoise, GREY, basis=CONTEXT, strength=1.5),
    "context colour": partial(denoise, COLOUR, basis=CONTEXT),
    "context depth": partial(denoise, STACK, basis=CONTEXT, depth_axis=0),
    "context channels": partial(denoise, STACK, basis=CONTEXT, sigma=[6, 12, 0], channel_axis=0),
    "context camera": partial(
        scs.denoise, GREY + 100, basis=CONTEXT, noise=DATA / "version-1-noise.json"
    ),
    "scs": partial(denoise, GREY, basis=PCA),
    "scs dct": partial(denoise, GREY, basis="dct", shrinkage="laplace", estimator="first_order"),
    "scs normalised": partial(denoise, GREY, basis=PCA, normalise=True),
    "scs depth": partial(denoise, STACK, basis="dct", depth_axis=0, quality="fast"),
    "gsm": partial(denoise, GREY, method="gsm"),
    "omp": partial(denoise, GREY, method="omp", basis="dct"),
    "inpaint iterated": partial(scs.inpaint, GREY, HOLE, basis=CONTEXT),
    "inpaint sl0": partial(scs.inpaint, GREY, HOLE, basis="dct", quality="best"),
    "inpaint omp": partial(scs.inpaint, GREY, HOLE, basis="dct", method="omp", grow=1),
    "learn pca": partial(learned, method="pca", n_atoms=6),
    "learn ica": partial(learned, method="ica", iterations=3, rng=4),
    "learn ksvd": partial(learned, method="ksvd", iterations=1, sparsity=2),
}


@pytest.mark.filterwarnings("ignore:FastICA did not converge")
@pytest.mark.parametrize("name", CASES)
def test_a_method_keeps_its_pixels(name):
    with np.load(PINS) as pins:
        expected = pins[name]
    result = CASES[name]()
    assert (result.shape, result.dtype) == (expected.shape, expected.dtype)
    # In grey levels of 255. Rounding differs between machines, and can flip a pursuit's choice.
    assert np.sqrt(np.mean((result - expected) ** 2)) < 0.02


if __name__ == "__main__":
    renewed = {name: CASES[name]() for name in sys.argv[1:] or DEFAULTS}
    np.savez_compressed(PINS, **dict(np.load(PINS)) | renewed)
