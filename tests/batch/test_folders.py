"""Folders, with and without the command."""

import io
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from helpers import copy_by_command
from numpy.testing import assert_array_equal
from PIL import Image

import napari_scs as scs
from napari_scs.batch.files import Batch
from napari_scs.batch.folders import Outcome, restore_folder
from napari_scs.cli import main
from napari_scs.io import StoredImage, read_images, write_images
from napari_scs.settings.denoising import DenoiseSettings

pytestmark = pytest.mark.usefixtures("in_tmp_path")
PLANE = np.arange(240, dtype="u1").reshape(12, 20)
UNCHANGED = Batch(settings=DenoiseSettings(sigma=1, strength=0))


@pytest.fixture
def folder(in_tmp_path):
    Path("in/older").mkdir(parents=True)
    for name in ("a.svs", "a.lsm", "b.ome.tif", "b.stk"):
        tifffile.imwrite(f"in/{name}", PLANE)
    Image.fromarray(PLANE).save("in/c.bmp")
    np.save("in/times.npy", np.arange(5))
    for name in ("notes.txt", "d.dm3", "bad.tif", "._a.svs"):
        Path("in", name).write_text("no image")
    return Path("in")


def test_every_file_of_a_folder_gets_a_report(folder):
    steps = []
    run = restore_folder(folder, Path("out"), UNCHANGED, progress=lambda *step: steps.append(step))
    reports = {report.path.name: report for report in run}
    written = {name: own.output.name for name, own in reports.items() if own.output}
    assert written == {
        "a.lsm": "a.ome.tif",
        "a.svs": "a.svs.ome.tif",
        "b.ome.tif": "b.ome.tif",
        "b.stk": "b.stk.ome.tif",
        "c.bmp": "c.png",
    }
    skipped = {name for name, own in reports.items() if own.outcome is Outcome.SKIPPED}
    assert skipped == {"older", "notes.txt", "d.dm3", "times.npy"}
    assert (reports["bad.tif"].outcome, len(reports)) == (Outcome.FAILED, 10)
    assert "DM3" in reports["d.dm3"].reason
    assert [done for done, _ in steps] == sorted(done for done, _ in steps)


def test_the_command_counts_what_it_skipped(folder, capsys):
    assert copy_by_command(folder, "out", "--suffix", "zarr") == 1
    printed = capsys.readouterr()
    assert "5 of 6 images written to out. 4 other files skipped." in printed.out
    assert f"Skipped {folder / 'd.dm3'}: it is Gatan's DM3" in printed.err
    assert_array_equal(read_images("out/c.zarr")[0].data, PLANE)


def test_cancelling_stops_the_folder(folder):
    def cancel(done, total):
        raise scs.Cancelled

    with pytest.raises(scs.Cancelled):
        list(restore_folder(folder, Path("out"), UNCHANGED, progress=cancel))
    assert not list(Path("out").iterdir())


def test_each_series_has_its_own_noise_and_mask(rng, capsys):
    pixels = rng.normal(100, [[[2]], [[20]]], (2, 64, 64)).astype("f4")
    masks = np.zeros((2, 64, 64), "u1")
    masks[0, 9, 9] = 1
    for name, planes in ("a.tif", pixels), ("m.tif", masks):
        write_images(name, [StoredImage(plane, "YX") for plane in planes])
    assert main(["noise", "a.tif", "--series=1", "-o", "noise.json"]) == 0
    assert scs.NoiseModel.load("noise.json").sigma == pytest.approx(20, rel=0.2)
    assert main(["denoise", "a.tif", "d.tif", "--strength=0", "-q"]) == 0
    first, second = (image.record["noise"] for image in read_images("d.tif"))
    assert first != second
    assert main(["inpaint", "a.tif", "m.tif", "o.tif", "--quality=fast", "-q"]) == 0
    assert "Note: a.tif, series 1 (Image1): The mask covers no pixel" in capsys.readouterr().err
    assert_array_equal([image.data for image in read_images("o.tif")] != pixels, masks)


def test_any_name_prints_on_a_cp1252_console(monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr(sys, "stdout", console)
    tifffile.imwrite("細é.tif", PLANE)
    assert copy_by_command("細é.tif", "o.tif") == 0
    assert console.buffer.getvalue().startswith(b"\\u7d30\xe9.tif: axes YX")


def test_subfolders_are_mirrored_when_asked(folder):
    Path("in/older/day 1").mkdir()
    Path("in/older/loop").symlink_to("..")
    tifffile.imwrite("in/older/day 1/b.ome.tif", PLANE[::-1])
    for _ in range(2):
        assert copy_by_command(folder, "in/out", "--subfolders", "--overwrite") == 1
    inner = [path.as_posix() for path in Path("in/out").glob("*/**/*.tif")]
    assert inner == ["in/out/older/day 1/b.ome.tif"]
    assert_array_equal(read_images(inner[0])[0].data, PLANE[::-1])
    reports = list(restore_folder(folder, Path("in/out"), UNCHANGED))
    assert sum(report.exists for report in reports) == 5


def test_a_mirrored_subfolder_replaces_no_input(capsys):
    Path("in/in").mkdir(parents=True)
    for name, pixels in ("in/a.tif", PLANE), ("in/in/a.tif", PLANE[::-1]):
        tifffile.imwrite(name, pixels)
    assert copy_by_command("in", ".", "--subfolders", "--overwrite") == 1
    assert "would replace the input" in capsys.readouterr().err
    assert_array_equal(tifffile.imread("in/a.tif"), PLANE)


@pytest.mark.parametrize(
    ("asked", "expected"),
    [
        ("t", {"YX": None, "QYX": 0, "ZYX": 0, "CYX": None, "ZTYX": 1, "QRYX": 0}),
        ("zt", {"YX": None, "QYX": 0, "ZYX": 0, "CYX": None, "ZTYX": [1, 0], "QRYX": [0, 1]}),
        ("-3", {"YX": None, "QYX": 0, "ZYX": 0, "CYX": None, "ZTYX": 1, "QRYX": 1}),
    ],
)
def test_the_depth_axis_suits_each_file(asked, expected, capsys):
    Path("in").mkdir()
    for axes in expected:
        pixels = np.broadcast_to(PLANE, (2, 5, *PLANE.shape)[-len(axes) :])
        tifffile.imwrite(f"in/{axes}.tif", pixels, metadata={"axes": axes.replace("R", "Q")})
    assert copy_by_command("in", "out", "--depth-axis", asked, "--suffix=zarr") == 0
    options = {axes: read_images(f"out/{axes}.zarr")[0].record["options"] for axes in expected}
    assert {axes: found.get("depth_axis") for axes, found in options.items()} == expected
    assert "CYX.tif: Its axes are CYX, with no depth axis" in capsys.readouterr().err


def test_one_file_without_the_axis_is_an_error_unless_its_own_has_no_name(capsys):
    tifffile.imwrite("plain.tif", np.stack([PLANE] * 5))
    tifffile.imwrite("z.tif", np.stack([PLANE] * 5), metadata={"axes": "ZYX"})
    assert copy_by_command("plain.tif", "a.tif", "--depth-axis=t") == 0
    assert read_images("a.tif")[0].record["options"]["depth_axis"] == 0
    assert copy_by_command("z.tif", "b.tif", "--depth-axis=t") == 1
    assert "no axis 'T': its axes are ZYX" in capsys.readouterr().err


def test_a_zarr_of_several_images_says_how_to_open_them(capsys):
    write_images("a.tif", [StoredImage(PLANE, "YX")] * 2)
    assert copy_by_command("a.tif", "b.zarr") == 0
    assert f"such as {Path('b.zarr/0')}." in capsys.readouterr().err
    assert_array_equal(read_images("b.zarr/0")[0].data, PLANE)


@pytest.mark.parametrize("samples", [2, 3, 4])
def test_the_errors_of_photos_go_to_a_folder_of_their_own(samples, rng):
    pixels = rng.normal(100, 9, (40, 48, samples)).astype("u1")
    Path("in/inner").mkdir(parents=True)
    Image.fromarray(pixels).save("in/inner/a.png")
    flags = ["--sigma=9", "--quality=fast", "--subfolders", "--error=errors"]
    assert main(["denoise", "in", "out", *flags]) == 0
    assert read_images("out/inner/a.png")[0].data.shape == pixels.shape
    restored, channel = (pixels[..., :1], -1) if samples == 2 else (pixels, None)
    expected = np.squeeze(
        scs.estimate_error(restored, sigma=9, quality="fast", channel_axis=channel)
    )
    errors = np.squeeze(read_images("errors/inner/a.png.tif")[0].data)
    np.testing.assert_allclose(errors, expected, atol=0.05)
