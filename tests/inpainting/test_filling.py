import time
from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import numpy as np
import pytest
from helpers import psnr
from scipy import ndimage
from skimage import data
from skimage.restoration import inpaint_biharmonic

import napari_scs as scs
from napari_scs.planning.inpainting import plan_inpainting
from napari_scs.settings.inpainting import InpaintSettings
from napari_scs.tiling.cache import ArrayCache
from napari_scs.tiling.sources import ComputedArray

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
@pytest.mark.filterwarnings("ignore:The basis .* inpaints poorly")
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


@pytest.mark.parametrize("texture", [False, True])
@pytest.mark.parametrize("band", [np.s_[56:72, :], np.s_[:, 60]])
def test_an_integer_fill_keeps_the_mean_of_the_float_one(band, texture, rng):
    counts, mask = rng.poisson(1.35, (128, 128)), block((128, 128), *band)
    whole, exact = (
        scs.inpaint(counts.astype(kind), mask, texture=texture, quality="fast")[mask].mean()
        for kind in ("u2", "f4")
    )
    assert whole == pytest.approx(exact, abs=0.05)
    assert whole == pytest.approx(1.35, abs=0.15)


@pytest.mark.parametrize("value", [0, 7, 255])
def test_a_flat_integer_area_is_not_dithered(value):
    image = np.full((64, 64), value, np.uint8)
    np.testing.assert_array_equal(scs.inpaint(image, block(image.shape, slice(9, 50))), value)


@pytest.mark.parametrize(("width", "height"), [(2, 3), (6, 10), (12, 3)])
def test_a_saturated_star_gets_a_peak(width, height, rng):
    y, x = np.ogrid[-48:48, -256:48]
    star = 4000 * height * np.exp(-(y**2 + x**2) / (2 * width**2)) + 100
    recorded = np.minimum(rng.poisson(star), 4095).astype(np.uint16)
    mask = recorded == 4095
    filled = scs.inpaint(recorded, mask, saturated=True, quality="fast")
    assert (filled >= recorded).all()
    assert 1.4 * 4095 < filled[48, 256] < star.max()
    assert filled[48, 256] > 0.98 * filled.max()
    settings = InpaintSettings(mask=mask, saturated=True, quality="fast")
    box = slice(40, 50), slice(250, 258)
    np.testing.assert_array_equal(plan_inpainting(recorded, settings).job.compute(box), filled[box])


def test_saturation_bounds_wide_holes_and_grain_but_not_nan(rng):
    image, mask = rng.normal(100, 5, (64, 160)), block((64, 160), slice(20, 26))
    image[mask], image[40, 40], image[50, 50] = 101, np.nan, np.inf
    filled = scs.inpaint(image, mask, saturated=True, grain=True, quality="fast")
    assert filled[mask].min() == 101 < filled[mask].max()
    np.testing.assert_allclose(filled[[40, 50], [40, 50]], 100, atol=25)


def test_the_mask_is_searched_once():
    class Counted(ComputedArray):
        pixels = 0

        def read_box(self, box):
            self.pixels += mask[box].size
            return mask[box]

    mask = block((2500, 2500), slice(2400, 2403), slice(2400, 2403))
    counted = Counted(mask.shape, bool)
    assert not scs.inpaint(mask.astype(np.uint8), counted).any()
    assert counted.pixels < 1.1 * mask.size


def test_threads_that_want_one_cell_compute_it_once():
    cache, calls = ArrayCache(), []

    def compute():
        calls.append(time.sleep(0.05))
        return np.ones(1)

    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: cache.compute_once("cell", compute), range(4)))
    assert len(calls) == 1
    assert all(result is results[0] for result in results)


def test_a_hole_that_was_erased_can_be_seen(photo):
    image = np.dstack([photo, np.full(photo.shape[:2], 255, np.uint8)])
    mask = block(photo.shape[:2], slice(60, 70), slice(20, 90))
    image[mask] = image[:5, :5] = 0
    with pytest.warns(UserWarning, match="opacity is filled in too"):
        filled = scs.inpaint(image, mask, quality="fast")
    assert (filled[mask, 3] == 255).all()
    np.testing.assert_array_equal(filled[~mask], image[~mask])
    np.testing.assert_array_equal(
        scs.inpaint(da.from_array(image, 90), mask, quality="fast"), filled
    )
