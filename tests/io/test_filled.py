"""The record and the mask of filled pixels follow the pixels."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from helpers import copy_by_command
from numpy.testing import assert_array_equal

import napari_scs as scs
from napari_scs.cli import main
from napari_scs.io import StoredImage, read_image, read_images, write_image

pytestmark = pytest.mark.usefixtures("in_tmp_path")
FIRST, SECOND = np.zeros((2, 40, 48), bool)
FIRST[5:7, 10:30] = SECOND[20:30, 8] = True
PLANE = (np.arange(40 * 48).reshape(40, 48) % 200).astype("u1")


def inpaint(source, mask, output, *flags):
    tifffile.imwrite("mask.tif", np.uint8(mask))
    assert main(["inpaint", source, "mask.tif", output, "--quality=fast", *flags]) == 0


def test_every_round_stays_marked_and_recorded():
    tifffile.imwrite("a.tif", PLANE)
    inpaint("a.tif", FIRST, "b.tif", "--save-filled", "--texture")
    assert copy_by_command("b.tif", "c.zarr") == 0
    inpaint("c.zarr", SECOND, "d.ome.tif")
    write_image("e.tif", read_image("d.ome.tif"))
    last = read_image("e.tif")
    assert_array_equal(last.filled, FIRST | SECOND)
    assert_array_equal(tifffile.imread("e.filled.tif"), 255 * (FIRST | SECOND))
    rounds = last.record["earlier"]
    assert [entry["operation"] for entry in rounds] == ["inpainting", "denoising", "inpainting"]
    assert ["invented" in entry for entry in rounds] == [True, False, False]
    assert not any("earlier" in entry for entry in rounds)


def test_python_marks_what_the_command_does():
    pixels = np.where(SECOND, np.nan, PLANE).astype("f4")
    tifffile.imwrite("a.tif", pixels)
    inpaint("a.tif", FIRST, "b.tif", "--save-filled", "--grow=1")
    marked = read_image("a.tif").with_filled(FIRST, grow=1)
    write_image("c.tif", replace(marked, data=scs.inpaint(pixels, FIRST, grow=1, quality="fast")))
    filled = read_image("c.tif").filled
    assert_array_equal(filled, read_image("b.tif").filled)
    assert filled.sum() == 4 * 22 + 12 * 3
    assert_array_equal(read_image("c.tif").data[~filled], pixels[~filled])


def test_a_round_that_was_not_marked_is_owned_up_to(capsys):
    tifffile.imwrite("a.tif", PLANE)
    inpaint("a.tif", FIRST, "b.tif")
    assert not Path("b.filled.tif").exists()
    inpaint("b.tif", SECOND, "c.tif", "--save-filled")
    assert "The saved mask lacks what earlier rounds filled" in capsys.readouterr().err
    with pytest.warns(UserWarning, match="no room for the record that pixels were filled in"):
        write_image("d.npy", read_image("b.tif"))


@pytest.mark.parametrize(
    ("name", "axes"),
    [("a.png", "YXS"), ("a.zarr", "CYXS"), ("a.tif", "PYX"), ("a.zarr", "ZCYX"), ("a.tif", "YXC")],
)
def test_the_mask_has_its_images_axes(name, axes, rng):
    shape = [{"Y": 40, "X": 48, "S": 3}.get(letter, 2) for letter in axes]
    filled = np.broadcast_to(
        rng.random([1 if a == "S" else n for a, n in zip(axes, shape, strict=True)]) < 0.1, shape
    )
    write_image(name, StoredImage(np.uint8(filled), axes, filled=filled))
    for image in read_images(name):
        assert_array_equal(image.filled, image.data[...])


def test_a_mask_is_never_another_images():
    write_image("a.tif", StoredImage(PLANE, "YX", filled=FIRST))
    Path("a.tif").rename("old.tif")
    assert_array_equal(read_image("old.tif").filled, FIRST)
    with pytest.raises(FileExistsError, match=r"a\.filled\.tif"):
        write_image("a.tif", StoredImage(PLANE, "YX", filled=SECOND))
    shutil.copy("a.filled.tif", "kept.tif")
    write_image("a.tif", StoredImage(PLANE, "YX", filled=SECOND), overwrite=True)
    with pytest.warns(UserWarning, match=r"a\.filled\.tif, is missing, damaged or another"):
        assert read_image("old.tif").filled is None
    Path("kept.tif").rename("old.filled.tif")
    assert_array_equal(read_image("old.tif").filled, FIRST)


def test_a_stopped_run_leaves_no_mask_and_goes_on():
    def stop(done, total):
        if done == total:
            raise scs.Cancelled

    image = StoredImage(PLANE, "YX", filled=FIRST)
    with pytest.raises(scs.Cancelled):
        write_image("a.zarr", image, progress=stop)
    assert [path.name for path in Path().iterdir()] == ["a.zarr.partial"]
    write_image("a.zarr", image)
    assert_array_equal(read_image("a.zarr").filled, FIRST)


def test_a_mask_is_no_image_of_its_folder():
    Path("in").mkdir()
    for index, mask in enumerate([FIRST, SECOND]):
        write_image(f"in/{index}.tif", StoredImage(PLANE, "YX", filled=mask))
    assert copy_by_command("in", "out") == 0
    assert len(list(Path("out").iterdir())) == 4
    assert_array_equal(read_image("out/1.tif").filled, SECOND)
    with pytest.warns(UserWarning, match="Left out of the stack: 0.filled.tif, 1.filled.tif"):
        assert read_image("in").data.shape == (2, 40, 48)


def test_a_long_history_fits_a_jpeg():
    record = {"earlier": [{"note": "é" * 30_000}] * 2}
    write_image("a.jpg", StoredImage(PLANE, "YX"), record=record)
    assert read_image("a.jpg").record == record


def test_denoising_marks_its_mask_and_says_what_it_does_not(capsys):
    tifffile.imwrite("a.tif", PLANE)
    tifffile.imwrite("mask.tif", np.uint8(FIRST))
    assert copy_by_command("a.tif", "b.tif", "--save-filled") == 0
    assert "no filled pixels to save" in capsys.readouterr().err
    assert copy_by_command("a.tif", "c.tif", "--save-filled", "--mask=mask.tif", "--impulses") == 0
    assert "Filled hot pixels are not marked" in capsys.readouterr().err
    assert_array_equal(read_image("c.tif").filled, FIRST)
