"""Pixels mean what their file says."""

import pickle
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
import xarray as xr
import zarr
from helpers import copy_by_command
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import napari_scs as scs
from napari_scs.batch.masks import open_masks
from napari_scs.cli import main
from napari_scs.io import read_image
from napari_scs.notes import collected_notes

pytestmark = pytest.mark.usefixtures("in_tmp_path")
GREY = np.arange(240, dtype="u1").reshape(12, 20)
RGB = np.stack([GREY, GREY[::-1], GREY[:, ::-1]], -1)
RAMP = np.tile(np.arange(256, dtype="u2"), (3, 1))


@pytest.fixture(autouse=True)
def _can_pack_bits(monkeypatch):
    """Before 2026.3, imagecodecs reads 12-bit samples but cannot write them."""

    def packed(rows, depth, **_):
        bits = rows.reshape(-1, rows.shape[-2], 1) >> np.arange(depth)[::-1] & 1
        return np.packbits(bits.reshape(len(bits), -1), axis=1).tobytes()

    monkeypatch.setattr(imagecodecs, "packints_encode", packed)


def by_pillow(path, mode="RGB"):
    with Image.open(path) as picture:
        return np.array(picture.convert(mode))


@pytest.mark.parametrize(
    ("shape", "dtype", "options"),
    [
        ((2, 37, 45), ">u2", {"rowsperstrip": 5, "byteorder": ">", "compression": "lzw"}),
        ((2, 37, 45), "i4", {"tile": (16, 32)}),
        ((37, 45), "f4", {"compression": "zlib", "predictor": True, "rowsperstrip": 8}),
        ((37, 45), "f2", {"bigtiff": True}),
        ((37, 45), "u2", {"bitspersample": 12, "rowsperstrip": 9}),
        ((37, 45), bool, {"photometric": "minisblack", "rowsperstrip": 9}),
        ((5, 37, 45), "u1", {"tile": (2, 16, 16), "volumetric": True, "compression": "zstd"}),
        ((2, 1, 37, 45, 1), "u1", {"compression": "packbits"}),
        ((2, 37, 45, 3), "u1", {"compression": "jpeg", "tile": (16, 16)}),
        ((2, 37, 45, 3), "u2", {"compression": "jpeg2000"}),
        ((5, 37, 45), "u1", {"planarconfig": "separate", "compression": "lzw", "tile": (16, 16)}),
    ],
)
def test_any_box_of_a_lazy_tiff_is_what_tifffile_reads(shape, dtype, options, rng):
    tifffile.imwrite("a.tif", rng.integers(0, 250, shape).astype(dtype), **options)
    expected = tifffile.imread("a.tif")
    image = read_image("a.tif", lazy=True)
    data = pickle.loads(pickle.dumps(image.data))
    assert_array_equal(data, expected)
    for _ in range(5):
        box = tuple(slice(*sorted(rng.choice(length + 1, 2, replace=False))) for length in shape)
        assert_array_equal(data[box], expected[box])


@pytest.mark.parametrize("output", ["o.png", "o.tif", "o.ome.tif"])
@pytest.mark.parametrize("imagej", [False, True])
def test_min_is_white_is_no_negative(imagej, output):
    tifffile.imwrite("a.tif", GREY, photometric="miniswhite", imagej=imagej)
    # ImageJ's values are measurements, and only shown inverted.
    assert_array_equal(read_image("a.tif").data, GREY if imagej else 255 - GREY)
    assert copy_by_command("a.tif", output, "--dtype", "uint8") == 0
    assert_array_equal(by_pillow(output), by_pillow("a.tif"))


def test_a_mask_of_booleans_is_not_inverted():
    tifffile.imwrite("m.tif", GREY > 200)
    assert_array_equal(open_masks(Path("m.tif"))[0], GREY > 200)


def test_white_is_that_of_the_bit_depth():
    tifffile.imwrite("a.tif", GREY.astype("u2"), photometric="miniswhite", bitspersample=12)
    assert_array_equal(read_image("a.tif").data, 4095 - GREY.astype(int))


def test_a_tiff_that_names_no_interpretation_is_not_inverted():
    tifffile.imwrite("a.tif", GREY)
    with tifffile.TiffFile("a.tif") as file:
        offset = file.pages[0].tags["PhotometricInterpretation"].offset
    with Path("a.tif").open("r+b") as file:
        file.seek(offset)
        file.write((263).to_bytes(2, "little"))
    assert_array_equal(read_image("a.tif").data, GREY)


def test_grey_palettes_give_intensities(rng):
    padded, overlaid = np.where(RAMP < 64, RAMP * 4, 0), RAMP.copy()
    overlaid[:, 9::9] = rng.integers(0, 256, (3, 28))
    shuffled = RAMP[:, rng.permutation(256)]
    for palette, stored, expected in (
        (padded, GREY // 4, GREY // 4),
        (overlaid, GREY, GREY),
        (shuffled, GREY, shuffled[0][GREY]),
        (RAMP[:, ::-1], GREY, 255 - GREY),
        (np.where(RAMP == 0, 255, 0), GREY % 2, 255 * (1 - GREY % 2)),
    ):
        tifffile.imwrite("a.tif", stored, colormap=palette * 257)
        assert_array_equal(read_image("a.tif").data, expected)
    tifffile.imwrite("a.tif", GREY // 4, colormap=padded * 257)
    assert copy_by_command("a.tif", "o.png") == 0
    assert_array_equal(by_pillow("o.png"), by_pillow("a.tif"))


@pytest.mark.parametrize("suffix", [".png", ".gif", ".bmp", ".tif"])
def test_palettes_in_every_format(suffix):
    Image.fromarray(RGB).quantize(20).save(f"a{suffix}")
    assert_array_equal(read_image(f"a{suffix}").data, by_pillow(f"a{suffix}"))
    Image.fromarray(GREY).convert("RGB").quantize(9).save(f"a{suffix}")
    assert_array_equal(read_image(f"a{suffix}").data, by_pillow(f"a{suffix}", "L"))


@pytest.mark.parametrize(
    ("name", "mode"), [("a.tif", "CMYK"), ("a.jpg", "CMYK"), ("a.tif", "YCbCr")]
)
def test_inks_and_luma_become_rgb(name, mode):
    Image.fromarray(RGB).convert(mode).save(name, **{"quality": 100} if "jpg" in name else {})
    image = read_image(name)
    assert image.axes == "YXS"
    assert_allclose(image.data, RGB, atol=3)


def test_black_ink_darkens():
    tifffile.imwrite("a.tif", np.full((5, 6, 4), (0, 255, 51, 51), "u1"), photometric="separated")
    assert read_image("a.tif").data[0, 0].tolist() == [204, 0, 163]


@pytest.mark.parametrize("photometric", ["cielab", "icclab"])
def test_lab_becomes_rgb(photometric):
    # sRGB's red, white and blue, as the ICC has them under D50.
    lab = np.array([[[54.29, 80.8, 69.89], [100, 0, 0], [29.57, 68.29, -112.03]]] * 2)
    coded = np.rint(lab * (655.35, 256, 256)).astype(int) + [0, 32768, 32768] * np.array(
        photometric == "icclab"
    )
    tifffile.imwrite("a.tif", (coded % 65536).astype("u2"), photometric=photometric)
    assert_allclose(
        read_image("a.tif").data[0] / 65535, [[1, 0, 0], [1, 1, 1], [0, 0, 1]], atol=0.01
    )


def test_colour_multiplied_by_alpha_is_divided_again():
    tifffile.imwrite(
        "a.tif", np.full((5, 6, 4), (10, 20, 51, 51), "u1"), extrasamples=["assocalpha"]
    )
    assert read_image("a.tif").data[0, 0].tolist() == [50, 100, 255, 51]


@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
def test_four_planes_are_four_channels(dtype):
    planes = np.stack([GREY, GREY // 2, GREY // 3, GREY // 4]).astype(dtype)
    tifffile.imwrite("a.tif", planes, photometric="rgb", planarconfig="separate")
    image = read_image("a.tif")
    assert image.axes == "CYX"
    assert_array_equal(image.data, planes)
    tifffile.imwrite("a.tif", np.moveaxis(planes, 0, -1), photometric="rgb", extrasamples=[0])
    image = read_image("a.tif")
    assert (image.axes, image.channel_colours) == ("YXC", ("FF0000", "00FF00", "0000FF", ""))


@pytest.mark.parametrize("output", ["o.png", "o.tif", "o.zarr"])
@pytest.mark.parametrize("samples", [2, 4])
def test_alpha_is_not_denoised(samples, output, rng):
    pixels = rng.normal(128, 10, (40, 48, samples)).astype("u1")
    Image.fromarray(pixels).save("a.png")
    assert main(["denoise", "a.png", output, "--sigma=10", "--quality=fast", "-q"]) == 0
    image = read_image(output)
    result = np.moveaxis(np.asarray(image.data), image.axes.index("S" if samples == 4 else "C"), -1)
    assert (result.dtype, image.has_alpha) == (np.uint8, samples == 2)
    assert_array_equal(result[..., -1], pixels[..., -1])
    assert result[..., 0].std() < 7


@pytest.mark.parametrize("samples", [2, 4])
def test_opacity_is_filled_only_where_a_hole_was_erased(samples, capsys):
    pixels, mask = np.full((40, 48, samples), 200, "u1"), np.zeros((40, 48), "u1")
    mask[5:9, 5:9] = mask[25:29, 25:29] = 255
    pixels[5:9, 5:9], pixels[25:29, 25:29, -1] = 0, 90
    Image.fromarray(pixels).save("a.png")
    Image.fromarray(mask).save("mask.png")
    assert main(["inpaint", "a.png", "mask.png", "o.png", "--quality=fast"]) == 0
    assert "their opacity is filled in too" in capsys.readouterr().err
    pixels[5:9, 5:9] = 200
    assert_array_equal(read_image("o.png").data, pixels)


@pytest.mark.parametrize(
    ("terms", "dtype"), [((-32768.0, 1.0), "i2"), ((3.0, 0.5), "f4"), ((1.0, 0.0, 0.25), "f4")]
)
def test_the_values_that_imagej_shows(terms, dtype):
    entries = {"cf": len(terms) - 2, "min": 0, "max": 100} | {
        f"c{n}": c for n, c in enumerate(terms)
    }
    tifffile.imwrite("a.tif", GREY.astype("u2"), imagej=True, metadata=entries)
    image = read_image("a.tif")
    assert image.data.dtype == dtype
    assert image.display_ranges == (tuple(np.polyval(terms[::-1], [0, 100])),)
    assert copy_by_command("a.tif", "o.tif") == 0
    assert_array_equal(tifffile.imread("o.tif"), np.polyval(terms[::-1], GREY.astype(float)))


def test_a_curve_of_imagej_that_is_not_applied_is_named():
    tifffile.imwrite("a.tif", GREY, imagej=True, metadata={"cf": 7, "c0": 1.0})
    with pytest.warns(UserWarning, match="calibration curve is not applied"):
        assert_array_equal(read_image("a.tif").data, GREY)


@pytest.mark.parametrize("pixels", [GREY, RGB], ids=["grey", "rgb"])
def test_deep_pictures_keep_their_values(pixels):
    deep, kind = pixels.astype("u2") * 17, pixels.ndim
    head = b"P%d\n# by hand\n20 12\n4095\n"
    Path("a.pnm").write_bytes(head % (kind + 3) + deep.astype(">u2").tobytes())
    Path("b.pnm").write_bytes(head % kind + " ".join(map(str, deep.ravel())).encode())
    Path("a.jp2").write_bytes(imagecodecs.jpeg2k_encode(deep, level=0, bitspersample=12))
    Path("a.png").write_bytes(imagecodecs.png_encode(deep))
    Path("a.jpg").write_bytes(imagecodecs.jpeg8_encode(deep, lossless=True, bitspersample=12))
    for name in ("a.pnm", "b.pnm", "a.jp2", "a.png", "a.jpg"):
        assert_array_equal(read_image(name).data, deep, strict=True)
    Path("a.png").write_bytes(
        imagecodecs.apng_encode(
            np.stack([deep, deep + 1]), photometric="rgb" if kind == 3 else "gray"
        )
    )
    assert_array_equal(read_image("a.png").data, [deep, deep + 1])


@pytest.mark.parametrize("suffix", [".bmp", ".webp", ".tga", ".jp2", ".ppm"])
def test_other_pictures_whole_and_cut(suffix, rng):
    pixels, path = rng.integers(0, 255, (30, 40, 3), "u1"), Path(f"a{suffix}")
    Image.fromarray(pixels).save(path, lossless=True)
    assert_array_equal(read_image(path).data, pixels)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(ValueError, match=path.name):
        read_image(path)


@pytest.mark.parametrize(
    ("name", "start", "message"),
    [
        ("scan", b"II*\0" + bytes(124) + b"DICM", "DICOM.*Fiji"),
        ("a.fits", b"SIMPLE  =  T", "FITS.*Fiji"),
        ("a.dm3", b"\0\0\0\3", "DM3.*Fiji"),
        ("a.ims", b"\x89HDF\r\n", "Imaris.*bioformats2raw"),
        ("a.jpg", b"\0\0\0\x18ftypheic", "HEIC.*export"),
        ("a.NEF", b"MM\0*", "camera raw.*develop"),
        ("a.tif", b"IIRO", "camera raw"),
        ("a.sgi", b"\x01\xda\0\2\0\2\0\4\0\4\0\1", "none of those that are read"),
        ("a.png", b"<html>", r"not the \.png"),
        ("a.tif", b"", "empty"),
    ],
)
def test_what_is_not_read_is_refused_by_name(name, start, message):
    Path(name).write_bytes(start and start + bytes(600))
    with pytest.raises(ValueError, match=message):
        read_image(name)


@pytest.mark.parametrize("tags", [[], [(50706, "B", 4, (1, 4, 0, 0), True)]])
def test_a_mosaic_behind_a_preview_is_refused(tags):
    with tifffile.TiffWriter("a.tif") as file:
        file.write(RGB, subfiletype=1, subifds=1, metadata=None, extratags=tags)
        file.write(np.ones((40, 48), "u2"), photometric="cfa", metadata=None)
    with pytest.raises(ValueError, match="camera raw"):
        read_image("a.tif")


@pytest.mark.parametrize(
    ("names", "axes"),
    [
        (("c", "y", "x"), "CYX"),
        (("y", "x", "Channel"), "YXC"),
        (("y", "x", "time"), "TYX"),
        (("rgb", "y", "x"), "YXS"),
        (("sample", "row", "col"), "QYX"),
        (("z", "y", "x"), "ZYX"),
    ],
)
def test_the_names_of_a_zarrs_axes(names, axes):
    pixels = np.moveaxis(np.stack([GREY, GREY + 1, GREY + 2]), 0, 2 * (names[0] == "y"))
    zarr.create_array("a.zarr", data=pixels, dimension_names=names)
    image = read_image("a.zarr")
    assert image.axes == axes
    assert_array_equal(np.asarray(image.data).take(2, axes.index(axes.replace("YX", ""))), GREY + 2)


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.filterwarnings("ignore:The data type")
def test_a_dataset_that_xarray_wrote(zarr_format):
    values = np.stack([GREY / 4 - 3, GREY / 2])
    values[0, 0, 0] = np.nan
    along = {"c": ["DAPI", "GFP"], "x": ("x", 5 + np.arange(20) / 2, {"units": "um"})}
    packed = {"dtype": "i2", "scale_factor": 0.25, "add_offset": 10, "_FillValue": -999}
    xr.Dataset({"cells": (("c", "y", "x"), values)}, along).to_zarr(
        "a.zarr", zarr_format=zarr_format, consolidated=False, encoding={"cells": packed}
    )
    image = read_image("a.zarr")
    assert (image.axes, image.channel_names, image.name) == ("CYX", ("DAPI", "GFP"), "cells")
    assert (image.spacing, image.units, image.origin) == ({"X": 0.5}, {"X": "micrometer"}, {"X": 5})
    assert_array_equal(image.data, values)


def test_the_functions_honour_named_axes(rng):
    pixels = rng.normal(100, [[[2]], [[30]], [[9]]], (3, 40, 48)).astype("f4")
    named = xr.DataArray(pixels, dims=("channel", "y", "x"))
    by_number = scs.estimate_noise(pixels, channel_axis=0)
    assert scs.estimate_noise(named) == by_number
    assert scs.estimate_noise(zarr.array(pixels, dimension_names=list("cyx"))) == by_number
    # Neither colour, though it is three long, nor a part of the plane.
    last = named.rename(channel="t").transpose("y", "x", "t")
    expected = scs.denoise(pixels, sigma=9, quality="fast")
    result = scs.denoise(last, sigma=9, quality="fast")
    assert_allclose(np.moveaxis(result, -1, 0), expected, atol=1e-2)
    hole = xr.DataArray(np.arange(48 * 40).reshape(48, 40) == 125, dims=("x", "y"))
    assert np.argwhere(scs.inpaint(named, hole, quality="fast") != pixels)[0].tolist() == [0, 5, 3]


def test_the_command_overrules_named_axes(rng, capsys):
    pixels = rng.normal(100, [[[2]], [[30]]], (2, 40, 48))
    zarr.create_array("a.zarr", data=pixels, dimension_names=list("cyx"))
    assert main(["noise", "a.zarr", "-o", "two.json"]) == 0
    assert main(["noise", "a.zarr", "-o", "one.json", "--channel-axis", "none"]) == 0
    assert [len(scs.NoiseModel.load(f"{n}.json").channels) for n in ("one", "two")] == [1, 2]


@pytest.mark.parametrize(
    ("ground", "strokes"),
    [
        ((0, 0, 0, 0), [(0, 0, 0, 255)] * 2),
        ((255, 255, 255, 0), [(0, 0, 0, 255), (255, 0, 0, 90)]),
        ((0, 0, 0, 0), [(255, 255, 255, 255)] * 2),
        ((0, 0, 0, 255), [(255, 255, 255, 255)] * 2),
        ((0, 0), [(0, 255)] * 2),
        ((0, 255), [(9, 255)] * 2),
    ],
)
@pytest.mark.parametrize("name", ["m.png", "m.tif"])
def test_a_mask_in_colour_or_in_alpha(name, ground, strokes):
    pixels, expected = np.full((12, 20, len(ground)), ground, "u1"), np.zeros((12, 20), bool)
    pixels[3], pixels[7], expected[[3, 7]] = *strokes, True
    pixels[0, 0, -1] = 0
    Image.fromarray(pixels).save(name)
    with collected_notes():
        assert_array_equal(open_masks(Path(name))[0], expected)
        assert_array_equal(open_masks(Path(name), invert=True)[0], ~expected)
