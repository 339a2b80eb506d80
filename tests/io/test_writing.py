import json
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from helpers import counting
from ome_zarr_models.v05.image import Image as OmeImage
from PIL import Image, ImageCms

import napari_scs as scs
from napari_scs.cli import main
from napari_scs.io import StoredImage, read_image, write_image


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("suffix", [".TIF", ".ome.tif", ".zarr"])
@pytest.mark.filterwarnings("ignore:ImageJ opens this TIFF as one flat stack")
def test_calibration_and_names_reach_the_output(suffix, lazy, tmp_path, rng):
    pixels = rng.integers(0, 60_000, (2, 3, 1100, 70), np.uint16)
    names = ('GFP <&> "x"', "µ-tubulin")
    units = dict.fromkeys("ZYX", "micrometer")
    image = StoredImage(
        da.from_array(pixels, 300) if lazy else pixels,
        "CZYX",
        {"Z": 2.0, "Y": 0.25, "X": 0.25},
        units,
        names,
    )
    write_image(tmp_path / f"é x{suffix}", image)
    back = read_image(tmp_path / f"é x{suffix}")
    np.testing.assert_array_equal(back.data[...], pixels)
    assert (back.axes, back.spacing, back.units, back.channel_names) == (
        "CZYX",
        image.spacing,
        units,
        names,
    )
    if suffix == ".zarr":
        group = zarr.open_group(tmp_path / "é x.zarr", mode="r")
        assert len(OmeImage.from_zarr(group).ome_attributes.multiscales[0].datasets) == 3
        np.testing.assert_allclose(
            group["1"][:], pixels.reshape(2, 3, 550, 2, 35, 2).mean((3, 5)), atol=0.5
        )


@pytest.mark.parametrize("suffix", [".tif", ".zarr", ".png"])
def test_deep_colour_survives(suffix, tmp_path, rng):
    pixels = rng.integers(0, 60_000, (40, 50, 3), np.uint16)
    write_image(tmp_path / f"a{suffix}", StoredImage(pixels, "YXS"))
    back = read_image(tmp_path / f"a{suffix}")
    assert back.axes == "YXS"
    np.testing.assert_array_equal(back.data, pixels)


@pytest.mark.parametrize("suffix", [".tif", ".zarr"])
def test_a_failed_write_leaves_the_old_output_alone(suffix, tmp_path):
    path = tmp_path / f"a{suffix}"
    write_image(path, StoredImage(np.ones((9, 9), "u1"), "YX"))
    with pytest.raises(FileExistsError, match="exists already"):
        write_image(path, StoredImage(np.zeros((9, 9), "u1"), "YX"))

    def full_disk(done, total):
        raise OSError("No space left on device")

    with pytest.raises(OSError, match="No space"):
        write_image(
            path, StoredImage(np.zeros((9, 9), "u1"), "YX"), overwrite=True, progress=full_disk
        )
    assert {each.name for each in tmp_path.iterdir()} <= {path.name, "a.zarr.partial"}
    assert read_image(path).data[...].all()


@pytest.mark.parametrize(
    ("name", "axes", "dtype", "kind"),
    [
        ("a.tif", "TZCYX", "f4", "imagej"),
        ("a.ome.tif", "TZCYX", "f4", "ome"),
        ("a.tif", "TCZYX", "u2", "ome"),
        ("a.tif", "TZCYX", "f8", "ome"),
    ],
)
@pytest.mark.filterwarnings("ignore:ImageJ opens this TIFF as one flat stack")
def test_the_kind_of_tiff_and_its_calibration(name, axes, dtype, kind, tmp_path, rng):
    pixels = rng.uniform(0, 99, (3, 2, 2, 9, 8)).astype(dtype)
    spacing = {"T": 5, "Z": 300, "Y": 0.25, "X": 0.125}
    units = {"T": "minute", "Z": "nanometer", "Y": "micrometer", "X": "micrometer"}
    write_image(tmp_path / name, StoredImage(pixels, axes, spacing, units, ("β <b>", "=B c")))
    with tifffile.TiffFile(tmp_path / name) as file:
        assert (file.series[0].kind, file.series[0].axes) == (kind, axes)
        np.testing.assert_array_equal(file.asarray(), pixels)
    back = read_image(tmp_path / name)
    assert (back.spacing, back.units, back.channel_names) == (spacing, units, ("β <b>", "=B c"))


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif", "a.zarr"])
def test_a_step_without_a_unit_gains_none(name, tmp_path):
    write_image(tmp_path / name, StoredImage(np.ones((9, 8), "u1"), "YX", {"Y": 2, "X": 4}))
    back = read_image(tmp_path / name)
    assert (back.spacing, back.units) == ({"Y": 2, "X": 4}, {})


def test_bigtiff_when_classic_offsets_would_not_reach(tmp_path, monkeypatch):
    monkeypatch.setattr("napari_scs.io.writers.tiff._CLASSIC_BYTES", 5000)
    write_image(tmp_path / "a.tif", StoredImage(np.ones((3, 50, 50), "u1"), "ZYX"))
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        assert file.is_bigtiff
        assert file.is_ome
        assert file.asarray().all()


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif", "a.zarr", "a.png", "a.jpg"])
def test_an_output_says_how_it_was_made(name, photo, tmp_path):
    noise = scs.estimate_noise(photo)
    result = scs.denoise(da.from_array(photo), noise=noise, strength=0.7, dtype="u1")
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    image = StoredImage(result, "YXS", {"Y": 0.5, "X": 0.5}, dict.fromkeys("YX", "millimeter"))
    write_image(tmp_path / name, replace(image, colour_profile=profile))
    back = read_image(tmp_path / name)
    assert (back.spacing, back.units) == (image.spacing, image.units)
    assert (back.record["operation"], back.record["options"]["strength"]) == ("denoising", 0.7)
    assert back.record["version"][0].isdigit()
    (tmp_path / "noise.json").write_text(json.dumps(back.record["noise"]))
    assert scs.NoiseModel.load(tmp_path / "noise.json") == noise
    if name != "a.zarr":
        with Image.open(tmp_path / name) as picture:
            assert picture.info["icc_profile"] == back.colour_profile == profile
    write_image(tmp_path / f"other-{name}", replace(back, data=photo))
    assert read_image(tmp_path / f"other-{name}").record == {"earlier": [back.record]}


def stop_after(share):
    def progress(done, total):
        if done >= share * total:
            raise scs.Cancelled

    return progress


@pytest.mark.parametrize("share", [0.6, 0.97])
def test_a_stopped_zarr_goes_on_where_it_stopped(share, tmp_path):
    source, reads = counting((12, 600, 600), (1, 600, 600))

    def write(name, progress=None):
        result = scs.denoise(source, quality="fast")
        reads.clear()
        write_image(tmp_path / name, StoredImage(result, "TYX"), progress=progress)

    write("whole.zarr")
    with pytest.raises(scs.Cancelled):
        write("a.zarr", stop_after(share))
    assert not (tmp_path / "a.zarr").exists()
    with pytest.raises(ValueError, match="unfinished"):
        read_image(tmp_path / "a.zarr.partial")
    write("a.zarr")
    assert len(set(reads)) <= 7
    for level in "01":
        np.testing.assert_array_equal(
            *(zarr.open(tmp_path / name / level) for name in ("a.zarr", "whole.zarr"))
        )
    assert {path.name for path in (tmp_path / "a.zarr").iterdir()} == {"0", "1", "zarr.json"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda image, mask: (image, mask, 1), r"other settings \(grow\)"),
        (lambda image, mask: (image, np.roll(mask, 1), 0), r"other settings \(mask\)"),
        (lambda image, mask: (image[::-1], mask, 0), "its pixels differ"),
    ],
)
def test_a_stopped_zarr_does_not_go_on_as_another(change, message, tmp_path):
    source, holes = counting((6, 300, 300), (1, 300, 300))[0], np.zeros((6, 300, 300), bool)
    holes[:, 200, 200] = True

    def write(image, mask, grow, **options):
        result = scs.inpaint(image, mask, grow=grow)
        write_image(tmp_path / "a.zarr", StoredImage(result, "TYX"), **options)
        return result

    with pytest.raises(scs.Cancelled):
        write(source, holes, 0, progress=stop_after(0.5))
    with pytest.raises(FileExistsError, match=message):
        write(*change(source, holes))
    result = write(*change(source, holes), overwrite=True)
    np.testing.assert_array_equal(read_image(tmp_path / "a.zarr").data, result)


def test_a_killed_command_is_taken_up_by_the_next(tmp_path, rng, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pixels = rng.normal(100, 5, (40, 300, 300)).astype("f4")
    tifffile.imwrite("in.tif", pixels)
    tifffile.imwrite("mask.tif", np.eye(300, dtype="u1"), compression="lzw")
    command = ["denoise", "in.tif", "a.zarr", "--mask", "mask.tif", "--impulses", "-q"]
    journal = Path("a.zarr.partial/journal.txt")
    code = f"from napari_scs.cli import main; main({command})"
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.DEVNULL) as run:
        while run.poll() is None and not (journal.exists() and journal.read_text().count("\n") > 4):
            time.sleep(0.01)
        run.kill()
    first = Path("a.zarr.partial/0/c/0/0/0").stat().st_mtime_ns
    assert main([*command, "--strength", "0.9"]) == 1
    assert "other settings (strength)" in capsys.readouterr().err
    assert main(command) == 0
    assert Path("a.zarr/0/c/0/0/0").stat().st_mtime_ns == first
    assert main([*command[:2], "whole.zarr", *command[3:]]) == 0
    np.testing.assert_array_equal(read_image("a.zarr").data, read_image("whole.zarr").data)


@pytest.mark.parametrize("normalised", [False, True])
def test_writing_in_parts_does_not_repeat_a_pass_over_the_source(normalised, tmp_path, monkeypatch):
    monkeypatch.setattr("napari_scs.tiling.scheduling._BATCH_PIXELS", 16**2)
    monkeypatch.setenv("NAPARI_SCS_THREADS", "1")
    source, reads = counting((90, 16, 16), (1, 16, 16))
    data = source / source.max() if normalised else source
    write_image(tmp_path / "a.tif", StoredImage(data, "TYX"))
    assert len(reads) == 90
    np.testing.assert_array_equal(read_image(tmp_path / "a.tif").data, data)
