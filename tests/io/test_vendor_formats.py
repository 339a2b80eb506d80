"""CZI, ND2, LIF, MRC, NPY and zipped zarr."""

import json
import os
import pickle
import shutil
import sys
from pathlib import Path

import liffile
import mrcfile
import nd2
import numpy as np
import pytest
import zarr
from helpers import copy_by_command
from instrument_files import write_lif, write_nd2
from numpy.testing import assert_array_equal
from pylibCZIrw import czi

from napari_scs.io import StoredImage, read_image, read_images, write_image

pytestmark = pytest.mark.usefixtures("in_tmp_path")
TIME = 1, {"uiCount": 2, "dStart": 0.0, "dPeriod": 1500.0, "dDuration": 0.0}
POINTS = {"a": {"dPosX": 10.0, "dPosY": 20.0, "dPosName": "B2"}, "b": {"dPosX": 30.0}}
POSITIONS, DEPTH = (2, {"uiCount": 2, "Points": POINTS}), (4, {"uiCount": 3, "dZStep": 0.5})
GREY = 'ChannelTag="0" LUTName="Gray"'


def counted(*shape, dtype="u2"):
    return np.arange(np.prod(shape)).reshape(shape).astype(dtype)


def lazily(path):
    """Open a file's images, and pass them through what a cluster would."""
    images = pickle.loads(pickle.dumps(read_images(path, lazy=True)))
    assert not any(isinstance(image.data, np.ndarray) for image in images)
    return images


def write_czi(path, pixels, compression=None):
    """Write (scene, z, channel, y, x), with each plane in two tiles."""
    with czi.create_czi(path, compression_options=compression) as file:
        for s, z, c in np.ndindex(pixels.shape[:3]):
            for x in (0, 5):
                tile = np.ascontiguousarray(pixels[s, z, c, :, x : x + 5])
                file.write(tile, (100 * s + x, -4), {"Z": z + 2, "C": c}, scene=s)
        colour = czi.Rgb8Color(np.uint8(255), np.uint8(128), np.uint8(0))
        shown = czi.ChannelDisplaySettingsDataClass(True, czi.TintingMode.Color, colour, 0.2, 0.4)
        file.write_metadata(
            "a", {0: "DAPI", 1: "GFP"}, 2e-7, 2e-7, 1e-6, display_settings={0: shown, 1: shown}
        )


@pytest.mark.parametrize("compression", [None, "zstd1:"])
def test_czi_scenes_are_images_and_tiles_are_joined(compression):
    pixels = counted(2, 3, 2, 6, 10)
    write_czi("a.czi", pixels, compression)
    first, second = lazily("a.czi")
    assert_array_equal(first.data, pixels[0].swapaxes(0, 1))
    assert_array_equal(second.data[1, 2, 1:4, 3:8], pixels[1, 2, 1, 1:4, 3:8])
    assert (second.axes, second.name, second.channel_names) == ("CZYX", "scene 1", ("DAPI", "GFP"))
    assert (second.spacing, second.origin["X"]) == ({"Z": 1, "Y": 0.2, "X": 0.2}, 20)
    assert second.channel_colours[0] == "FF8000"
    assert second.display_ranges[0] == pytest.approx((0.2 * 65535, 0.4 * 65535))


def test_czi_colour_is_red_first_and_a_plane_never_taken_is_named():
    pixels = counted(6, 7, 3, dtype="u1")
    with czi.create_czi("a.czi") as file:
        for t, z in (0, 0), (0, 1), (1, 0):
            file.write(np.ascontiguousarray(pixels[..., ::-1]), plane={"T": t, "Z": z})
    with pytest.warns(UserWarning, match="1 of its 4 planes were never recorded"):
        image = read_image("a.czi")
    assert image.axes == "TZYXS"
    assert_array_equal(image.data[1], [pixels, 0 * pixels])


@pytest.mark.parametrize("compressed", [False, True])
def test_nd2_positions_are_images(compressed):
    pixels = counted(2, 2, 3, 6, 7, 2)
    channels = {"DAPI": 0xFF0000, "GFP": 0x00FF00}
    write_nd2("a.nd2", pixels, [TIME, POSITIONS, DEPTH], channels, compressed=compressed)
    images = lazily("a.nd2")
    assert_array_equal(np.stack([own.data for own in images], 1), nd2.imread("a.nd2"))
    assert_array_equal(images[1].data[1, 2, 1, 2:4], pixels[1, 1, 2, 2:4, :, 1])
    assert [(own.name, own.origin["X"]) for own in images] == [("B2", 10), ("position 1", 30)]
    first = images[0]
    assert (first.axes, first.spacing) == ("TZCYX", {"T": 1.5, "Z": 0.5, "Y": 0.25, "X": 0.25})
    assert (first.channel_names, first.channel_colours) == (("DAPI", "GFP"), ("0000FF", "00FF00"))


def test_nd2_colour_is_red_first_and_a_frame_never_taken_is_named():
    pixels = counted(3, 6, 8, 3, dtype="u1")
    write_nd2("a.nd2", pixels[..., ::-1], [DEPTH], {"Brightfield": 0}, recorded=2)
    with pytest.warns(UserWarning, match="1 of its 3 planes were never recorded"):
        image = read_image("a.nd2")
    assert image.axes == "ZYXS"
    assert_array_equal(image.data[:2], pixels[:2])


def test_lif_series_tiles_colour_and_side_views():
    steps = {"X": 2e-7, "Y": 2e-7, "Z": 1e-6, "E": 1e-8}
    tinted = ['ChannelTag="0" LUTName="Blue"', 'ChannelTag="0" LUTName="Red"']
    bgr = [f'ChannelTag="{tag}" LUTName=""' for tag in (3, 2, 1)]
    stack, photo = counted(2, 3, 2, 6, 7).copy(), counted(6, 8, 3, dtype="u1").copy()[:, :7]
    series = {
        "tiles": (stack, "MZCYX", steps, tinted),
        "photo": (photo, "YXC", steps, bgr),
        "side": (counted(5, 7).copy(), "ZX", steps, [GREY]),
        "spectrum": (counted(4, 6, 7).copy(), "EYX", steps, [GREY]),
    }
    write_lif("a.lif", series)
    assert copy_by_command("a.lif", "o.tif") == 0
    for images in lazily("a.lif"), read_images("o.tif"):
        assert [(own.name, own.axes) for own in images] == [
            ("tiles tile 0", "ZCYX"),
            ("tiles tile 1", "ZCYX"),
            ("photo", "YXS"),
            ("side", "YX"),
            ("spectrum", "EYX"),
        ]
        assert_array_equal(images[1].data, stack[1])
        assert_array_equal(images[2].data, photo[..., ::-1])
        assert images[1].channel_colours == ("0000FF", "FF0000")
        assert images[3].spacing == {"Y": 1, "X": 0.2}
        assert (images[4].spacing["E"], images[4].units["E"]) == (10, "nanometer")
    assert_array_equal(liffile.imread("a.lif"), stack)


@pytest.mark.parametrize("dtype", ["i1", ">i2", "u2", "f2", "f4"])
def test_an_mrc_volume_goes_in_and_out(dtype):
    pixels = counted(3, 6, 7, dtype=dtype)
    with mrcfile.new("a.mrc", pixels) as file:
        file.voxel_size = 1.1, 1.2, 4
        file.set_extended_header(np.zeros(40, "V1"))
    (image,) = lazily("a.mrc")
    assert (image.axes, image.units["Z"]) == ("ZYX", "angstrom")
    assert image.spacing == pytest.approx({"X": 1.1, "Y": 1.2, "Z": 4})
    assert copy_by_command("a.mrc", "o.mrc") == 0
    with mrcfile.open("o.mrc") as file:
        assert_array_equal(file.data, pixels)
        assert file.voxel_size.item() == pytest.approx((1.1, 1.2, 4))
        assert file.is_volume()


def test_mrc_stacks_swapped_axes_and_unsigned_bytes():
    pixels = counted(5, 6, 7, dtype="u1")
    with mrcfile.new("a.mrcs", pixels.view("i1")) as file:
        file.set_image_stack()
        file.header.dmax = pixels.max()
    image = read_image("a.mrcs")
    assert image.axes == "IYX"
    assert_array_equal(image.data, pixels)
    write_image("o.mrcs", image)
    with mrcfile.open("o.mrcs") as file:
        assert file.is_image_stack()
    with mrcfile.new("a.map", pixels.astype("f4")) as file:
        file.header.mapr, file.header.maps = 3, 2
    assert_array_equal(read_image("a.map").data, pixels.swapaxes(0, 1))
    with pytest.raises(ValueError, match="MRC file holds one grey stack"):
        write_image("c.mrc", StoredImage(pixels, "CYX"))


@pytest.mark.parametrize("order", "CF")
def test_npy_goes_in_and_out(order):
    pixels = counted(2, 6, 7, dtype=">i2")
    np.save("a.npy", np.asarray(pixels, order=order))
    assert_array_equal(lazily("a.npy")[0].data[1, 2:4], pixels[1, 2:4])
    assert copy_by_command("a.npy", "o.npy") == 0
    assert_array_equal(np.load("o.npy"), pixels)


def test_no_pickle_is_loaded():
    np.save("a.npy", np.array([[print] * 2] * 2))
    with pytest.raises(ValueError, match="Python objects, which are never loaded"):
        read_image("a.npy")


@pytest.mark.parametrize("inside", [("a.zarr",), (".", "a.zarr")])
def test_a_zipped_zarr(inside):
    write_image("a.zarr", StoredImage(counted(2, 6, 7), "CYX", {"X": 2}))
    shutil.make_archive("b.zarr", "zip", *inside)
    (image,) = lazily("b.zarr.zip")
    assert (image.axes, image.spacing) == ("CYX", {"X": 2})
    assert_array_equal(image.data, counted(2, 6, 7))


def write_sample(name):
    pixels = counted(3, 40, 50).copy()
    if name.endswith(".czi"):
        write_czi(name, counted(1, 3, 2, 6, 10))
    elif name.endswith(".nd2"):
        write_nd2(name, pixels[..., None], [DEPTH], {"a": 0})
    elif name.endswith(".lif"):
        write_lif(name, {"a": (pixels, "ZYX", {}, [GREY]), "b": (pixels, "ZYX", {}, [GREY])})
    elif name.endswith(".zip"):
        write_image("a.zarr", StoredImage(pixels, "ZYX"))
        shutil.make_archive("a.zarr", "zip", "a.zarr")
    else:
        write_image(name, StoredImage(pixels, "ZYX"))


@pytest.mark.parametrize("name", ["a.czi", "a.nd2", "a.lif", "a.mrc", "a.npy", "a.zarr.zip"])
def test_a_cut_file_is_named(name):
    write_sample(name)
    size = Path(name).stat().st_size
    for share in (0.9, 0.45, 0.1):
        os.truncate(name, int(share * size))
        with pytest.raises(ValueError, match=f"{name}: it is cut short"):
            read_images(name)


@pytest.mark.parametrize("name", ["a.czi", "a.nd2", "a.lif", "a.mrc", "a.npy", "a.tif"])
def test_a_lazy_image_notices_that_its_file_was_replaced(name):
    write_sample(name)
    data = read_images(name, lazy=True)[0].data
    assert data[0].any()
    Path(name).unlink()
    write_sample(name)
    os.utime(name, ns=(0, 0))
    with pytest.raises(OSError, match=f"{name} has been changed, replaced or removed"):
        data[0]


@pytest.mark.parametrize(
    ("name", "module"),
    [("a.czi", "pylibCZIrw.czi"), ("a.nd2", "nd2"), ("a.lif", "liffile"), ("a.mrc", "mrcfile")],
)
def test_without_the_extra_the_error_says_how_to_install_it(name, module, monkeypatch, capsys):
    write_sample(name)
    monkeypatch.setitem(sys.modules, module, None)
    assert copy_by_command(name, "o.tif") == 1
    assert 'pip install "napari-scs[formats]"' in capsys.readouterr().err


@pytest.mark.parametrize(
    ("shape", "chunks", "message"),
    [
        ((64, 64), (10**6, 10**6), "bytes in a chunk. The limit is 2,147,483,648"),
        ((10**9, 10**9), (512, 512), "pixels. The limit is"),
        ((10**5, 10**5), (1, 1), "chunks. The limit is"),
        ((10**9, 8, 8), (10**4, 8, 8), "planes. The limit is"),
    ],
)
def test_a_zarr_that_declares_the_absurd(shape, chunks, message):
    zarr.create_array("a.zarr", shape=(1,) * len(shape), dtype="u1")
    path = Path("a.zarr/zarr.json")
    declared = json.loads(path.read_text()) | {"shape": shape}
    declared["chunk_grid"]["configuration"]["chunk_shape"] = chunks
    path.write_text(json.dumps(declared))
    with pytest.raises(ValueError, match=message):
        read_image("a.zarr")
