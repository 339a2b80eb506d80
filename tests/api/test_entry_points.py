"""The hard inputs of test_hard_inputs.py, through every other way in."""

import subprocess
import sys
import tracemalloc
from functools import partial

import dask.array as da
import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel

import napari_scs as scs
from napari_scs import layers
from napari_scs.cli import main
from napari_scs.inpainting.grain import dither
from napari_scs.io import read_image

pytestmark = pytest.mark.usefixtures("in_tmp_path")

INPAINTERS = ["iterated", "sl0", "omp"]


def scratch(image):
    mask = np.zeros(image.shape, bool)
    mask[30:33, 10:60] = True
    return mask


def inpainted(image, method):
    return scs.inpaint(image, scratch(image), method=method)


def learned(image, method):
    options = {} if method == "pca" else {"iterations": 3}
    return np.abs(scs.learn_basis(image, method=method, patch_size=4, **options).atoms)


ENTRY_POINTS = {
    **{method: partial(scs.denoise, method=method) for method in ("context", "scs", "gsm", "omp")},
    **{f"inpaint {method}": partial(inpainted, method=method) for method in INPAINTERS},
    **{f"learn {method}": partial(learned, method=method) for method in ("ica", "ksvd", "pca")},
    "noise": lambda image: scs.estimate_noise(image).sigma,
    "impulses": scs.find_impulses,
}
every_entry_point = pytest.mark.parametrize("call", ENTRY_POINTS.values(), ids=ENTRY_POINTS)


@pytest.mark.filterwarnings("ignore:FastICA did not converge")
@every_entry_point
def test_memory_layout_does_not_matter(call, noisy):
    image = noisy[:96, :80].copy()
    np.save("image.npy", image)
    expected = call(image)
    for view in (
        np.asfortranarray(image),
        image[::-1, ::-1].copy()[::-1, ::-1],
        image.astype(">f4"),
        np.load("image.npy", mmap_mode="r"),
    ):
        np.testing.assert_array_equal(call(view), expected)
        np.testing.assert_array_equal(view, noisy[:96, :80])


@pytest.mark.filterwarnings("ignore:FastICA did not converge")
@every_entry_point
@pytest.mark.parametrize("chunk", [17, 64, 100])
def test_chunks_do_not_matter(call, chunk, noisy):
    image = noisy[:130, :110]
    np.testing.assert_allclose(call(da.from_array(image, chunk)), call(image), atol=1e-2)


@pytest.mark.parametrize(
    "call", [scs.denoise, scs.inpaint, scs.learn_basis, scs.estimate_noise, scs.find_impulses]
)
@pytest.mark.parametrize(
    ("image", "message"),
    [
        (np.zeros((9, 9), bool), "dtype is bool"),
        (np.zeros((9, 9), complex), "dtype is complex"),
        (np.zeros(9), r"shape is \(9,\)"),
        (np.zeros((0, 9)), r"shape is \(0, 9\)"),
    ],
)
def test_what_is_no_image_is_named(call, image, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(image)


@pytest.mark.parametrize("call", [scs.denoise, scs.inpaint, scs.learn_basis, scs.estimate_noise])
def test_a_mask_of_another_shape_is_named(call):
    with pytest.raises(ValueError, match=r"\(9, 8\), but the image has shape \(9, 9\)"):
        call(np.zeros((9, 9)), mask=np.zeros((9, 8)))


@pytest.mark.parametrize("method", INPAINTERS)
@pytest.mark.parametrize(
    ("dtype", "scale", "offset"),
    [("u2", 16, 0), ("i1", 1, -128), ("f2", 1, 0), ("f4", 1e-6, 0), ("f8", 1, -1e9)],
)
def test_inpainting_in_any_units(method, dtype, scale, offset, clean):
    scene = clean[:64, :64].astype(float)
    filled = inpainted((scene * scale + offset).astype(dtype), method)
    assert filled.dtype == dtype
    error = (filled.astype(float) - offset) / scale - inpainted(scene, method).clip(0, 255)
    if filled.dtype.kind in "iu":
        error -= dither(np.s_[0:1, 0:64, 0:64])[0, 0] / scale
    assert np.quantile(np.abs(error[scratch(scene)]), 0.9) < 0.6


@pytest.mark.parametrize("method", INPAINTERS)
def test_a_fill_does_not_wrap_around(method):
    board = np.kron(np.indices((8, 8)).sum(0) % 2, np.full((12, 12), 255.0))
    expected = inpainted(board, method).clip(0, 255)
    np.testing.assert_allclose(inpainted(board.astype("u1"), method), expected, atol=1)


@pytest.mark.parametrize("method", INPAINTERS)
@pytest.mark.parametrize(
    ("shape", "rgb"),
    [
        ((2, 5), None),
        ((1, 64, 64), None),
        ((64, 64, 3), False),
        ((3, 9, 9), None),
        ((9, 9, 4), True),
    ],
)
def test_inpainting_odd_shapes_and_what_is_not_finite(method, shape, rgb, rng):
    image = rng.uniform(10, 20, shape)
    image.flat[[1, 6]] = np.nan, np.inf
    filled, known = scs.inpaint(image, method=method, rgb=rgb), np.isfinite(image)
    np.testing.assert_array_equal(filled[known], image[known])
    assert np.abs(filled - 15).max() < 20


@pytest.mark.parametrize("method", INPAINTERS)
def test_a_huge_hole_takes_bounded_memory(method):
    ramp = np.add.outer(np.arange(2048, dtype="f4"), np.arange(2048, dtype="f4")) / 20
    mask = np.zeros(ramp.shape, bool)
    mask[500:1500, 500:1500] = True
    # Compiling is not to be counted.
    inpainted(ramp[:64, :64], method)
    tracemalloc.start()
    filled = scs.inpaint(ramp, mask, method=method, quality="fast")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 12 * ramp.nbytes
    # Better than the best constant.
    assert np.abs(filled - ramp)[mask].mean() < np.abs(ramp[mask] - 100).mean()
    # The patch methods are known to overshoot. The default must not.
    if method == "iterated":
        assert ramp[499, 499] - 5 < filled[mask].min() < filled[mask].max() < ramp[1500, 1500] + 5


@pytest.mark.parametrize("value", [0, 7.5])
def test_a_constant_has_no_noise_no_impulses_and_nothing_to_learn(value):
    image = np.full((80, 80), value)
    assert scs.estimate_noise(image).sigma == 0
    assert not scs.find_impulses(image).any()
    for method in ("context", "ica", "ksvd", "pca"):
        with pytest.raises(ValueError, match="nothing to learn"):
            scs.learn_basis(image, method=method)


@pytest.mark.parametrize("dtype", ["u1", "i1", ">u2", "f2", "f8"])
def test_the_command_and_layers_give_the_librarys_pixels(dtype, noisy):
    image = (noisy.clip(0, 255) / 2).astype(dtype)
    tifffile.imwrite("in.tif", image, byteorder=">")
    assert main(["denoise", "in.tif", "out.tif"]) == 0
    np.testing.assert_allclose(read_image("out.tif").data, scs.denoise(image), atol=1e-2)
    viewer = ViewerModel()
    result = layers.denoise_layer(viewer, viewer.add_image(image))
    np.testing.assert_array_equal(result.data, scs.denoise(image))


def test_the_command_rounds_and_clips_a_picture_and_keeps_its_alpha(rng):
    board = np.kron(np.indices((8, 8)).sum(0) % 2, np.full((12, 12), 255.0))
    picture = rng.normal(board[..., None], 30, (96, 96, 4)).clip(0, 255).astype("u1")
    iio.imwrite("é in.PNG", picture)
    assert main(["denoise", "é in.PNG", "é out.png", "--sigma", "30"]) == 0
    result = iio.imread("é out.png")
    with pytest.warns(scs.NoiseWarning, match="the fourth for alpha"):
        np.testing.assert_allclose(result, scs.denoise(picture, sigma=30).clip(0, 255), atol=0.51)
    np.testing.assert_array_equal(result[..., 3], picture[..., 3])


@pytest.mark.skipif(sys.platform == "win32", reason="There is no limit on a file's size to set.")
@pytest.mark.parametrize("name", ["out.tif", "out.zarr", "out.png"])
def test_a_full_disk_leaves_nothing_that_looks_complete(name, noisy, tmp_path):
    tifffile.imwrite("in.tif", noisy.clip(0, 255).astype("u1"))
    code = (
        "import resource, sys; from napari_scs.cli import main\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))\n"
        f"sys.exit(main(['denoise', 'in.tif', {name!r}, '--sigma', '0', '-q']))"
    )
    done = subprocess.run([sys.executable, "-B", "-c", code], capture_output=True, text=True)
    assert done.returncode == 1
    assert f"{name}: File too large" in done.stderr
    assert "Traceback" not in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["in.tif"]
