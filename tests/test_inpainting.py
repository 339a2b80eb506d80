import dask.array as da
import numpy as np
import pytest
from helpers import psnr
from scipy import ndimage
from skimage import data
from skimage.restoration import inpaint_biharmonic

import napari_scs as scs

every_method = pytest.mark.parametrize("method", ["iterated", "sl0", "omp"])


def block(shape, *box):
    mask = np.zeros(shape, bool)
    mask[box] = True
    return mask


@pytest.mark.parametrize("basis", [None, "context-balanced"])
@pytest.mark.parametrize("share", [0.2, 0.8])
def test_the_default_beats_biharmonic(basis, share, clean, rng):
    mask = rng.random(clean.shape) < share
    assert (
        psnr(scs.inpaint(clean, mask, basis=basis), clean)
        > psnr(inpaint_biharmonic(clean, mask), clean) + 0.5
    )


@pytest.mark.parametrize(
    ("method", "basis"),
    [
        ("sl0", None),
        ("sl0", "ksvd"),
        ("sl0", "dct"),
        ("sl0", "wavelet"),
        ("omp", None),
        ("omp", "ica"),
    ],
)
def test_patch_methods_fill_scattered_pixels_and_wide_holes(method, basis, clean, rng):
    mask = (rng.random(clean.shape) < 0.3) | block(clean.shape, slice(5, 29), slice(160, 184))
    assert psnr(scs.inpaint(clean, mask, method=method, basis=basis), clean) > 26


@every_method
def test_a_constant_with_holes_on_every_edge(method):
    mask = ~block((60, 70), slice(5, -5), slice(5, -5))
    np.testing.assert_array_equal(scs.inpaint(np.where(mask, 1e9, 3.25), mask, method=method), 3.25)


@every_method
def test_full_depth_bit_for_bit_and_blind_to_what_is_masked(method, photo):
    deep = photo.astype(np.uint16) * 257
    mask = block(deep.shape[:2], slice(60, 70), slice(20, 90))
    filled = scs.inpaint(deep, mask, method=method)
    assert filled.dtype == np.uint16
    np.testing.assert_array_equal(filled[~mask], deep[~mask])
    np.testing.assert_array_equal(scs.inpaint(deep * ~mask[..., None], mask, method=method), filled)
    assert (filled[mask] % 257).any()
    assert psnr(filled[mask] / 257, photo[mask]) > 15


@every_method
def test_empty_and_full_masks(method, clean):
    with pytest.warns(UserWarning, match="covers no pixel"):
        np.testing.assert_array_equal(
            scs.inpaint(clean, np.zeros_like(clean), method=method), clean
        )
    with pytest.raises(ValueError, match="Every pixel of the image is missing"):
        scs.inpaint(clean, np.ones_like(clean), method=method)


def test_a_hole_wider_than_a_tile_has_one_smooth_fill():
    y, x = np.mgrid[:1100, :1100].astype("f4")
    ramp, mask = 0.1 * x + 0.05 * y, block(y.shape, slice(200, 900), slice(200, 900))
    filled = scs.inpaint(ramp, mask, quality="fast")
    assert np.abs(filled - ramp).max() < 20
    assert max(np.abs(np.diff(filled, axis=axis)).max() for axis in (0, 1)) < 1.5
    lazy = scs.inpaint(da.from_array(ramp, 300), da.from_array(mask, 128), quality="fast")
    np.testing.assert_allclose(lazy.compute(), filled, atol=0.05)


def test_grow_removes_a_halo():
    image, spot = np.full((64, 64), 10.0), block((64, 64), slice(28, 36), slice(28, 36))
    image[ndimage.binary_dilation(spot, np.ones((3, 3)))] = 200
    assert scs.inpaint(image, spot).max() > 100
    np.testing.assert_array_equal(scs.inpaint(image, spot, grow=1), 10)


def test_depth_fills_a_missing_plane():
    stack = np.stack(
        [
            ndimage.shift(data.camera()[60:156, 200:296].astype("f4"), 0.2 * z, mode="mirror")
            for z in range(9)
        ]
    )
    mask = block(stack.shape, 4)
    assert psnr(scs.inpaint(stack, mask, depth_axis=0)[4], stack[4]) > 35
    with pytest.raises(ValueError, match=r"Every pixel of the plane at \(4,\)"):
        scs.inpaint(stack, mask)


def test_denoise_fills_and_denoises_together(clean, noisy, rng):
    mask = rng.random(clean.shape) < 0.3
    assert psnr(scs.denoise(np.where(mask, 0, noisy), mask=mask, sigma=20), clean) > 27.5


def test_grain_matches_the_noise_around(rng):
    image, mask = rng.normal(100, 5, (160, 160)), block((160, 160), slice(60, 100), slice(60, 100))
    assert scs.inpaint(image, mask)[mask].std() < 2.5
    assert scs.inpaint(image, mask, grain=True)[mask].std() == pytest.approx(5, rel=0.15)
