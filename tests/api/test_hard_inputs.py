import os
import subprocess
import sys

import dask.array as da
import numpy as np
import pytest
import tifffile
from helpers import psnr
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import napari_scs as scs

every_method = pytest.mark.parametrize("method", ["context", "scs", "gsm", "omp"])


@every_method
def test_every_method_denoises_with_known_and_estimated_noise(method, clean, noisy):
    for options in ({"sigma": 20}, {}):
        assert psnr(scs.denoise(noisy, method=method, **options), clean) > 28


@every_method
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_integer_output_is_rounded_and_clipped(method, dtype, rng):
    board = rng.normal(np.kron(np.indices((8, 8)).sum(0) % 2, np.ones((12, 12))) * 255, 30)
    expected = np.rint(scs.denoise(board, method=method, sigma=30)).clip(0, np.iinfo(dtype).max)
    np.testing.assert_array_equal(
        scs.denoise(board, method=method, sigma=30, dtype=dtype), expected
    )


@every_method
@pytest.mark.parametrize(
    ("dtype", "scale", "offset"),
    [
        ("u2", 16, 0),
        ("i1", 1, -128),
        (">u2", 1, 0),
        ("f2", 1, 0),
        ("f4", 1 / 255, 0),
        ("f4", 1e-6, 0),
        ("f8", 1, -1e9),
    ],
)
def test_one_scene_in_any_units(method, dtype, scale, offset, noisy):
    scene = noisy.clip(0, 255).astype(np.uint8)
    result = scs.denoise((scene.astype(float) * scale + offset).astype(dtype), method=method)
    assert result.dtype == (np.float64 if dtype == "f8" else np.float32)
    assert (
        np.quantile(np.abs((result - offset) / scale - scs.denoise(scene, method=method)), 0.999)
        < 0.3
    )


@every_method
def test_constants_and_extreme_ranges(method, rng):
    for value in (0, 7.5):
        for sigma in (None, 3):
            np.testing.assert_allclose(
                scs.denoise(np.full((40, 50), value), method=method, sigma=sigma), value, atol=1e-5
            )


@every_method
def test_a_dim_image_is_denoised_and_keeps_its_bright_spots(method, rng):
    dim, spots = rng.normal(1e-3, 1e-4, (96, 96)), np.zeros((96, 96), bool)
    spots[20::30, 20::30] = True

    def noise_left(result):
        away = ndimage.distance_transform_edt(~spots) > 10
        return np.sqrt(np.mean((result[away] - 1e-3) ** 2)) / 1e-4

    assert noise_left(scs.denoise(dim, method=method)) < 0.25
    dim[spots] = 1
    with pytest.warns(scs.NoiseWarning, match="9 pixels stand far out"):
        result = scs.denoise(dim, method=method)
    np.testing.assert_array_equal(result[spots], 1)
    assert noise_left(result) < 0.25


@every_method
def test_what_is_not_finite_stays_missing_and_does_not_spread(method, clean, noisy):
    holed = noisy.copy()
    holed[5, 5], holed[50, 60], holed[100] = np.nan, np.inf, np.nan
    result, missing = scs.denoise(holed, method=method), ~np.isfinite(holed)
    np.testing.assert_array_equal(np.isnan(result), missing)
    assert psnr(result[[99, 101]], clean[[99, 101]]) > psnr(noisy, clean) + 3
    assert np.isnan(scs.denoise(np.full((20, 20), np.nan), method=method)).all()


@every_method
@pytest.mark.parametrize("value", [0, 4095])
def test_padding_and_saturation_leave_no_fringe(method, value, rng):
    image = rng.normal(1000, 30, (192, 192))
    image[:, :64] = value
    assert scs.estimate_noise(image).sigma == pytest.approx(30, rel=0.05)
    np.testing.assert_allclose(
        scs.denoise(image, method=method).mean(0),
        np.where(np.arange(192) < 64, value, 1000),
        atol=15,
    )


@every_method
@pytest.mark.parametrize(
    ("shape", "rgb"),
    [
        ((1, 1), None),
        ((2, 5), None),
        ((1, 64, 64), None),
        ((64, 64, 3), True),
        ((64, 64, 3), False),
        ((3, 64, 64), None),
        ((40, 40, 4), None),
    ],
)
def test_odd_shapes(method, shape, rgb, rng):
    image = rng.integers(0, 255, shape, np.uint8)
    result = scs.denoise(image, method=method, rgb=rgb, sigma=10 if rgb is False else None)
    assert result.shape == shape
    assert np.isfinite(result).all()
    if shape[-1] == 4:
        np.testing.assert_array_equal(result[..., 3], image[..., 3])


@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        (np.zeros((9, 9)), {"sigma": -1}, "sigma must be a finite number from 0, not -1"),
        (np.zeros((9, 9)), {"quality": "good"}, "'fast', 'balanced', 'best', not 'good'"),
        (np.zeros((9, 9)), {"channel_axis": 0}, "two axes for its plane"),
        (np.zeros((9, 9)), {"method": "context", "basis": "dct"}, 'method="scs" suits it'),
        (np.zeros((9, 9)), {"basis": "context-inpaint"}, "only fills holes"),
    ],
)
def test_bad_input_is_named(image, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        scs.denoise(image, **options)


@given(st.data())
def test_any_axes_and_chunks_give_the_pixels_of_memory(data):
    shape = data.draw(st.lists(st.integers(1, 4), max_size=2)) + data.draw(
        st.lists(st.integers(1, 50), min_size=2, max_size=2)
    )
    roles = data.draw(st.permutations([None, None, *range(len(shape) - 2)]))
    rgb = data.draw(st.booleans())
    shape += [3] * rgb
    options = {"rgb": rgb, "channel_axis": roles[0], "depth_axis": roles[1], "quality": "fast"}
    rng = np.random.default_rng(data.draw(st.integers(0, 99)))
    image = rng.uniform(0, 100, shape).astype(data.draw(st.sampled_from(["u1", "i2", "f4", "f8"])))
    lazy = da.from_array(image, [data.draw(st.integers(-(-side // 4), side)) for side in shape])
    np.testing.assert_allclose(
        scs.denoise(lazy, **options).compute(), scs.denoise(image, **options), atol=1e-2
    )

    mask = rng.random(shape[: len(shape) - rgb]) < 0.3
    mask[..., 0, 0] = False
    if mask.any():
        filled = scs.inpaint(image, mask, **options)
        assert filled.dtype == image.dtype
        assert np.isfinite(filled).all()
        np.testing.assert_array_equal(filled[~mask], image[~mask])
        np.testing.assert_allclose(scs.inpaint(lazy, mask, **options).compute(), filled, atol=1)


def run_python(code, **environment):
    subprocess.run(
        [sys.executable, "-W", "error", "-c", code], check=True, env=os.environ | environment
    )


def test_dask_threads_under_the_workqueue_layer_and_no_napari_or_qt():
    run_python(
        "import sys, dask.array as da, napari_scs as scs, napari_scs.cli.commands\n"
        "scs.denoise(da.random.random((8, 300, 300)), quality='fast').compute(num_workers=4)\n"
        "assert not {'napari', 'qtpy'} & set(sys.modules)",
        NUMBA_THREADING_LAYER="workqueue",
    )


def test_the_command_loads_neither_zarr_nor_dask_for_a_tiff(in_tmp_path, noisy):
    tifffile.imwrite("in.tif", noisy)
    run_python(
        "import sys; from napari_scs.cli import main\n"
        "assert not main(['denoise', 'in.tif', 'out.tif', '--quality=fast'])\n"
        "assert not {'zarr', 'dask'} & set(sys.modules)"
    )


def test_runs_with_nowhere_to_cache():
    run_python(
        # With no locator, numba finds no folder, as on a read-only install without a home.
        "from numba.core.caching import CacheImpl; CacheImpl._locator_classes.clear()\n"
        "from napari_scs.core.jit import decay\n"
        "assert decay(0.0) == 1 and decay.stats.cache_path is None",
    )
