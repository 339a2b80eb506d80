import runpy
import subprocess
import sys
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from skimage import data

import napari_scs as scs
from napari_scs.cli import main
from napari_scs.io import read_image

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch, noisy):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite(
        "in.tif", np.stack([noisy, noisy.T / 4]), imagej=True, metadata={"axes": "CYX"}
    )


def test_denoise_follows_the_files_axes_unless_overruled(capsys):
    pixels = tifffile.imread("in.tif")
    assert main(["denoise", "in.tif", "a.zarr"]) == 0
    assert "axes CYX" in capsys.readouterr().out
    np.testing.assert_allclose(
        read_image("a.zarr").data[:], scs.denoise(pixels, channel_axis=0), atol=1e-2
    )
    assert (
        main(["denoise", "in.tif", "b.tif", "--axes", "zyx", "--depth-axis", "z", "--sigma", "9"])
        == 0
    )
    np.testing.assert_allclose(
        tifffile.imread("b.tif"), scs.denoise(pixels, depth_axis=0, sigma=9), atol=1e-2
    )


def test_a_learned_basis_and_a_saved_noise_model_are_reused():
    assert main(["noise", "in.tif", "-o", "noise.json"]) == 0
    assert main(["learn", "in.tif", "-o", "b.scsb", "--method", "pca", "--noisy"]) == 0
    assert main(["denoise", "in.tif", "out.tif", "--basis", "b.scsb", "--noise", "noise.json"]) == 0
    np.testing.assert_allclose(
        tifffile.imread("out.tif"),
        scs.denoise(tifffile.imread("in.tif"), basis="b.scsb", channel_axis=0),
        atol=1e-2,
    )


def test_inpaint_with_a_mask_where_black_is_missing(photo):
    mask = np.zeros(photo.shape[:2], bool)
    mask[50:55] = True
    iio.imwrite("photo.png", photo)
    iio.imwrite("mask.png", np.uint8(255) * ~mask)
    assert main(["inpaint", "photo.png", "mask.png", "out.png", "--invert-mask"]) == 0
    np.testing.assert_array_equal(iio.imread("out.png"), scs.inpaint(photo, mask))


def test_one_bad_file_does_not_stop_a_folder(capsys):
    Path("bad.tif").write_text("not an image")
    assert main(["denoise", ".", "out", "--impulses"]) == 1
    assert "bad.tif" in capsys.readouterr().err
    assert [path.name for path in Path("out").iterdir()] == ["in.tif"]


def test_nothing_is_overwritten_unasked(capsys):
    Path("out.tif").write_text("precious")
    assert main(["denoise", "in.tif", "out.tif"]) == 1
    assert Path("out.tif").read_text() == "precious"
    assert main(["denoise", "in.tif", "in.tif", "--overwrite"]) == 1
    assert "would replace the input" in capsys.readouterr().err
    assert main(["denoise", "in.tif", "out.tif", "--overwrite"]) == 0


def test_the_demo_writes_a_picture():
    assert main(["demo", "-o", "demo.png"]) == 0
    before, after = np.hsplit(iio.imread("demo.png").astype(float), 2)
    assert np.diff(after).std() < np.diff(before).std() / 2


def test_the_batch_example():
    runpy.run_path(str(EXAMPLES / "batch.py"))
    names, truth = [f"frame-{index}.tif" for index in range(3)], 100 + 0.4 * data.camera()
    assert sorted(path.name for path in Path("denoised").iterdir()) == names
    raw = np.array([tifffile.imread(Path("raw", name)) for name in names]) - truth
    for index, name in enumerate(names):
        error = tifffile.imread(Path("denoised", name)) - truth
        assert np.sqrt(np.mean(error**2)) < raw[index].std() / 3
        # What is left of the noise is that of the frame of the same name.
        assert np.argmax((raw * error).mean(axis=(1, 2))) == index


@pytest.mark.parametrize("name", ["cluster.py", "viewer_session.py"])
def test_the_examples_that_need_a_process_of_their_own(name):
    done = subprocess.run(
        [sys.executable, EXAMPLES / name], capture_output=True, text=True, timeout=300
    )
    assert "Wrote" in done.stdout, done.stderr
