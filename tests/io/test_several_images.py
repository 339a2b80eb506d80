"""Every image of a file is restored, and stays what it was."""

import os
import shutil
import struct
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from helpers import copy_by_command
from numpy.testing import assert_array_equal
from ome_zarr_models.v05.hcs import HCS
from PIL import Image

from napari_scs.io import StoredImage, read_image, read_images, write_image, write_images

pytestmark = pytest.mark.usefixtures("in_tmp_path")


def counted(*shape, dtype="u2"):
    return np.arange(np.prod(shape)).reshape(shape).astype(dtype)


def assert_holds(path, expected):
    images = read_images(path)
    assert len(images) == len(expected)
    for image, pixels in zip(images, expected, strict=True):
        assert_array_equal(np.asarray(image.data), pixels)
    return images


@pytest.mark.parametrize(
    "options",
    [{}, {"metadata": None}, {"compression": "lzw"}, {"imagej": True}, {"ome": True}],
    ids=str,
)
def test_planes_appended_one_by_one_are_a_stack(options):
    stack = counted(10, 12, 14)
    for plane in stack:
        tifffile.imwrite(
            "a.tif", plane, append="force" if Path("a.tif").exists() else False, **options
        )
    assert copy_by_command("a.tif", "o.tif") == 0
    assert_array_equal(tifffile.imread("o.tif"), stack)


@pytest.mark.parametrize("options", [{}, {"imagej": True}, {"ome": True}], ids=str)
def test_stacks_appended_to_a_stack_are_kept(options):
    first, second = counted(5, 12, 14), counted(2, 12, 14) + 999
    tifffile.imwrite("a.tif", first, metadata={"axes": "ZYX"}, **options)
    tifffile.imwrite("a.tif", second, append="force")
    assert assert_holds("a.tif", [first, second])[0].axes == "ZYX"


def test_pages_of_other_sizes_are_images_but_previews_are_not():
    pages = [counted(32, 48), counted(16, 24), counted(32, 48) + 1]
    with tifffile.TiffWriter("a.tif") as file:
        file.write(counted(8, 12), subfiletype=1, metadata=None)
        for page in pages:
            file.write(page, metadata=None)
    assert_holds("a.tif", [pages[::2], pages[1]])
    with tifffile.TiffWriter("pyramid.tif") as file:
        for side in (64, 32, 16):
            file.write(counted(side, side), tile=(16, 16), metadata=None)
    assert_holds("pyramid.tif", [counted(64, 64)])


def test_an_odd_page_among_many_is_not_taken_for_the_others():
    with tifffile.TiffWriter("a.tif") as file:
        for index in range(12):
            file.write(counted(8, 9, dtype="f4" if index == 4 else "i4"), metadata=None)
    assert_holds("a.tif", [[counted(8, 9)] * 11, counted(8, 9)])


@pytest.fixture
def two_series():
    pixels = counted(2, 12, 14), counted(5, 10, 9)
    with tifffile.TiffWriter("a.ome.tif") as file:
        file.write(pixels[0], metadata={"axes": "CYX", "Name": "left", "PhysicalSizeX": 0.5})
        file.write(pixels[1], metadata={"axes": "TYX", "Name": "right", "PhysicalSizeX": 2})
    return pixels


@pytest.mark.parametrize("output", ["o.tif", "o.zarr"])
def test_each_series_keeps_its_name_axes_and_size(output, two_series):
    assert copy_by_command("a.ome.tif", output) == 0
    images = assert_holds(output, two_series)
    described = [(image.name, image.axes, image.spacing["X"]) for image in images]
    assert described == [("left", "CYX", 0.5), ("right", "TYX", 2)]
    assert all(image.record["operation"] == "denoising" for image in images)


def test_one_series_is_chosen_by_number_or_name(two_series, capsys):
    for series in ("1", "right"):
        assert copy_by_command("a.ome.tif", f"{series}.tif", "--series", series) == 0
        assert_holds(f"{series}.tif", two_series[1:])
    assert read_image("a.ome.tif", series="right").axes == read_image("a.ome.tif", series=1).axes
    assert copy_by_command("a.ome.tif", "o.tif", "--series", "2") == 1
    assert (
        "no series 2. Choose one of its 2 by number or name: 0 left, 1 right"
        in capsys.readouterr().err
    )
    assert copy_by_command("a.ome.tif", "o.png") == 1
    assert "holds one image, but there are 2" in capsys.readouterr().err
    with pytest.warns(UserWarning, match="holds 2 images"):
        assert read_image("a.ome.tif").name == "left"


@pytest.mark.parametrize("output", ["o.tif", "o.zarr"])
def test_a_position_never_becomes_depth(output):
    pixels = counted(5, 2, 12, 14)
    tifffile.imwrite("a.tif", pixels, metadata={"axes": "TPYX"})
    assert read_image("a.tif").axes == "TPYX"
    assert copy_by_command("a.tif", output) == 0
    write_image(f"own-{output}", read_image("a.tif"))
    for path in (output, f"own-{output}"):
        images = assert_holds(path, pixels.swapaxes(0, 1))
        assert [(own.name, own.axes) for own in images] == [(f"position {n}", "TYX") for n in "01"]


@pytest.mark.parametrize("output", ["o.tif", "o.zarr"])
@pytest.mark.parametrize("axes", ["EYX", "THYX", "AZYX", "OTZYX", "ECYX", "HEYX", "CYXS"])
@pytest.mark.filterwarnings("ignore:ImageJ opens this TIFF as one flat stack")
def test_other_axes_keep_their_meaning(axes, output):
    pixels = counted(*[2, 5, 3][: axes.index("Y")], 6, 7, *[3] * ("S" in axes))
    write_image(output, StoredImage(pixels, axes))
    images = read_images(output)
    apart = [letter for letter in axes if letter not in images[0].axes]
    assert set(images[0].axes) <= set(axes)
    order = [axes.index(letter) for letter in (*apart, *images[0].axes)]
    assert_array_equal(np.squeeze([own.data[...] for own in images]), pixels.transpose(order))


def write_set(folder, positions, depth, *, master=None, compression=None):
    """Write each plane of each position to a file of its own."""
    Path(folder).mkdir()
    head = '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
    xml = "".join(
        f'<Image ID="Image:{p}" Name="well {p}"><Pixels DimensionOrder="XYZCT" Type="uint16" '
        f'SizeX="14" SizeY="12" SizeZ="{depth}" SizeC="1" SizeT="1" PhysicalSizeX="{p + 1}">'
        + "".join(
            f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1">'
            f'<UUID FileName="p{p}z{z}.ome.tif">urn:uuid:{p}-{z}</UUID></TiffData>'
            for z in range(depth)
        )
        + "</Pixels></Image>"
        for p in range(positions)
    )
    pixels = counted(positions, depth, 12, 14)
    for p, z in np.ndindex(positions, depth):
        name = f"p{p}z{z}.ome.tif"
        own = xml if master in (None, name) else f'<BinaryOnly MetadataFile="{master}"/>'
        text = f'{head}UUID="urn:uuid:{p}-{z}">{own}</OME>'
        tifffile.imwrite(
            f"{folder}/{name}",
            pixels[p, z],
            description=text,
            metadata=None,
            compression=compression,
        )
    if master and master.endswith(".ome"):
        Path(folder, master).write_text(f'{head}UUID="urn:uuid:all">{xml}</OME>')
    return pixels


@pytest.mark.parametrize("compression", [None, "lzw"])
@pytest.mark.parametrize("master", [None, "p0z0.ome.tif", "all.companion.ome"])
def test_a_set_of_files_is_restored_once_for_each_position(master, compression, capsys):
    pixels = write_set("in", 3, 2, master=master, compression=compression)
    image = read_image("in/p2z1.ome.tif", lazy=True)
    assert (image.axes, image.name, image.spacing) == ("ZYX", "well 2", {"X": 3})
    assert_array_equal(image.data, pixels[2])
    assert copy_by_command("in", "out") == 0
    assert "3 of 3 images written" in capsys.readouterr().out
    assert_array_equal([tifffile.imread(path) for path in sorted(Path("out").iterdir())], pixels)


def test_a_companion_file_gives_the_whole_set():
    pixels = write_set("in", 2, 2, master="all.companion.ome")
    assert_holds("in/all.companion.ome", pixels)
    os.truncate("in/all.companion.ome", 200)
    with pytest.raises(ValueError, match=r"in all\.companion\.ome, is damaged"):
        read_image("in/p0z0.ome.tif")


def test_a_missing_member_is_named(capsys):
    pixels = write_set("in", 2, 3, master="p0z0.ome.tif")
    Path("in/p1z1.ome.tif").unlink()
    with pytest.raises(ValueError, match=r"p1z1\.ome\.tif is missing"):
        read_image("in/p1z0.ome.tif")
    assert copy_by_command("in", "out") == 1
    assert_array_equal(tifffile.imread("out/p0z0.ome.tif"), pixels[0])
    assert copy_by_command("in/p0z1.ome.tif", "in/p0z2.ome.tif", "--overwrite") == 1
    assert "would replace the input" in capsys.readouterr().err
    Path("in/p0z0.ome.tif").unlink()
    with pytest.raises(ValueError, match=r"metadata in p0z0\.ome\.tif is missing"):
        read_image("in/p0z1.ome.tif")


def test_a_renamed_position_is_still_itself_and_a_lost_one_is_missed(capsys):
    pixels = write_set("in", 2, 1)
    shutil.move("in/p1z0.ome.tif", "in/control.tif")
    assert copy_by_command("in", "out") == 0
    assert_array_equal(tifffile.imread("out/control.tif"), pixels[1, 0])
    Path("in/control.tif").unlink()
    assert copy_by_command("in", "out", "--overwrite") == 1
    assert "p1z0.ome.tif: It is one of a set, and is missing" in capsys.readouterr().err


def test_a_member_of_another_size_is_refused():
    write_set("in", 1, 2)
    tifffile.imwrite("in/p0z1.ome.tif", counted(14, 12))
    with pytest.raises(ValueError, match=r"planes in p0z1\.ome\.tif are unlike"):
        read_image("in/p0z0.ome.tif")


@pytest.mark.parametrize("description", ["ImageJ=1.48v\nimages=6\n", "ImageJ=1.48v\n"])
def test_a_cut_imagej_stack_that_names_no_axis(description):
    tifffile.imwrite("a.tif", counted(6, 20, 24), description=description, metadata=None)
    assert_holds("a.tif", [counted(6, 20, 24)])
    os.truncate("a.tif", 3000)
    with pytest.raises(ValueError, match="cut short"):
        read_image("a.tif")


def test_series_that_tifffile_would_pass_over_are_refused():
    with tifffile.TiffWriter("a.tif") as file:
        for _ in range(2):
            file.write(counted(5, 6, 7), truncate=True)
    with pytest.raises(ValueError, match="several series without their pages"):
        read_image("a.tif")


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize(
    "options",
    [{}, {"metadata": None}, {"imagej": True}, {"ome": True}, {"tile": (16, 16)}],
    ids=str,
)
def test_a_cut_anywhere_is_an_error_or_loses_nothing(options, compression, rng):
    pixels = rng.integers(0, 60_000, (6, 20, 24), "u2")
    tifffile.imwrite("a.tif", pixels, compression=compression, **options)
    size, axes, refusals = Path("a.tif").stat().st_size, read_image("a.tif").axes, []
    for length in range(size - 1, 0, -size // 23):
        os.truncate("a.tif", length)
        try:
            assert assert_holds("a.tif", [pixels])[0].axes == axes
        except ValueError as error:
            refusals.append(str(error))
    assert len(refusals) > 15
    assert [text for text in refusals if "a.tif" not in text or "cut short" not in text] == []


@pytest.mark.parametrize(
    ("pages", "settings", "expected"),
    [
        (24, {"framesPerSlice": 100}, [("TCYX", 12, 2)]),
        (24, {"framesPerSlice": 4}, [("ZTCYX", 3, 4, 2)]),
        (24, {"framesPerSlice": 4, "numSlices": 1}, [("TCYX", 12, 2)]),
        (24, {"framesPerSlice": 1, "numSlices": 3}, [("TZCYX", 4, 3, 2)]),
        (25, {"framesPerSlice": 5}, [("ZTCYX", 2, 5, 2), ("ICYX", 2, 2), ("YX",)]),
    ],
)
def test_scanimage_stopped_at_any_frame(pages, settings, expected):
    lines = [f"SI.hStackManager.{name} = {value}" for name, value in settings.items()]
    text = "\n".join(["SI.hChannels.channelSave = [1;2]", *lines, "\0"]).encode()
    pixels = counted(pages, 6, 7, dtype="i2")
    with tifffile.TiffWriter("a.tif", bigtiff=True) as file:
        file.filehandle.write(struct.pack("<4I", 117637889, 3, len(text), 3) + text + b"{}\0")
        for plane in pixels:
            file.write(plane, metadata=None, software="SI.LINE_FORMAT_VERSION = 1")
    images = read_images("a.tif")
    assert [(image.axes, *image.data.shape[:-2]) for image in images] == expected
    assert_array_equal(np.concatenate([image.data.ravel() for image in images]), pixels.ravel())


def write_field(group, value):
    group.create_array("0", data=np.full((2, 6, 7), value, "u2"))
    axes = [{"name": "c", "type": "channel"}, *({"name": name, "type": "space"} for name in "yx")]
    datasets = [{"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [1, 1, 1]}]}]
    group.attrs["multiscales"] = [{"version": "0.4", "axes": axes, "datasets": datasets}]


def test_a_plate_stays_a_plate():
    root = zarr.create_group("a.zarr", zarr_format=2)
    wells = [{"path": f"A/{n + 1}", "rowIndex": 0, "columnIndex": n} for n in range(2)]
    columns = [{"name": "1"}, {"name": "2"}]
    root.attrs["plate"] = {"rows": [{"name": "A"}], "columns": columns, "wells": wells}
    for column, field in np.ndindex(2, 2):
        well = root.require_group(f"A/{column + 1}")
        well.attrs["well"] = {"images": [{"path": "0"}, {"path": "1"}], "version": "0.4"}
        write_field(well.create_group(str(field)), 2 * column + field)
    assert copy_by_command("a.zarr", "o.zarr") == copy_by_command("a.zarr", "o.tif") == 0
    assert len(HCS.from_zarr(zarr.open_group("o.zarr", mode="r")).ome_attributes.plate.wells) == 2
    assert zarr.open_array("o.zarr/A/2/0/0")[0, 0, 0] == 2
    for output in ("o.zarr", "o.tif"):
        images = assert_holds(output, [np.full((2, 6, 7), value) for value in range(4)])
        assert [image.name for image in images] == ["A/1/0", "A/1/1", "A/2/0", "A/2/1"]
    assert copy_by_command("a.zarr", "one.zarr", "--series", "A/2/1") == 0
    assert zarr.open_array("one.zarr/0")[0, 0, 0] == 3
    shutil.rmtree("a.zarr/A/2/0")
    with pytest.raises(ValueError, match="lists A/2/0, which is missing"):
        read_images("a.zarr")


def test_a_collection_is_read_in_the_order_of_its_numbers():
    root = zarr.create_group("a.zarr", zarr_format=2, attributes={"bioformats2raw.layout": 3})
    for index in range(11):
        write_field(root.create_group(str(index)), index)
    images = assert_holds("a.zarr", [np.full((2, 6, 7), value) for value in range(11)])
    write_images("o.zarr", images[:3])
    described = tifffile.xml2dict(Path("o.zarr/OME/METADATA.ome.xml").read_text("utf-8"))
    assert [image["Pixels"]["SizeC"] for image in described["OME"]["Image"]] == [2, 2, 2]
    shutil.rmtree("a.zarr/4")
    with pytest.raises(ValueError, match="lists 4, which is missing"):
        read_images("a.zarr")


@pytest.mark.parametrize("suffix", [".png", ".gif", ".webp"])
def test_every_frame_of_an_animation(suffix):
    stack = counted(3, 6, 7, dtype="u1")
    first, *rest = map(Image.fromarray, stack)
    first.save(f"a{suffix}", save_all=True, append_images=rest, lossless=True)
    image = read_image(f"a{suffix}")
    assert image.axes == ("TYXS" if suffix == ".webp" else "TYX")
    assert_array_equal(image.data[..., 0] if suffix == ".webp" else image.data, stack)


def test_both_views_of_a_stereo_photo_but_no_preview():
    # Two views and a 4 x 4 preview, which Pillow cannot write before 11.3.
    shutil.copy(Path(__file__).parents[1] / "data" / "stereo-with-preview.jpg", "a.jpg")
    assert_holds("a.jpg", [np.full((8, 9), 50), np.full((8, 9), 90)])


def write_planes(names, suffix=".tif"):
    Path("in").mkdir()
    pixels = counted(len(names), 6, 7)
    for name, plane in zip(names, pixels, strict=True):
        write_image(f"in/{name}{suffix}", StoredImage(plane, "YX", {"X": 2}, {"X": "nanometer"}))
    return pixels


@pytest.mark.parametrize("suffix", [".tif", ".png"])
def test_a_folder_of_planes_as_one_stack(suffix):
    pixels = write_planes([f"cell2_{n}" for n in range(8, 12)], suffix)
    assert copy_by_command("in", "o.tif", "--stack", "--axes", "TYX") == 0
    image = assert_holds("o.tif", [pixels])[0]
    assert (image.axes, image.spacing["X"], image.units["X"]) == ("TYX", 2, "nanometer")


def test_the_names_of_planes_give_their_axes():
    pixels = write_planes([f"a_t{t:02}_ch{c}" for t in range(3) for c in (1, 4)])
    assert assert_holds("in", [pixels.reshape(3, 2, 6, 7)])[0].axes == "TCYX"
    Path("in/a_t01_ch4.tif").unlink()
    with pytest.raises(ValueError, match="3 x 2 planes along TC, but 1 of the files"):
        read_image("in")


def test_names_that_make_no_series_are_stacked_with_a_note():
    pixels = write_planes(["dapi_1", "dapi_2", "gfp_1"])
    with pytest.warns(UserWarning, match=r"from dapi_1\.tif and dapi_2\.tif to gfp_1\.tif"):
        assert_holds("in", [pixels])


def test_a_stack_with_a_gap_or_a_stranger_is_refused():
    write_planes(["z1", "z2", "z4", "z5"])
    with pytest.raises(ValueError, match="plane numbered 3 is missing"):
        read_image("in")
    tifffile.imwrite("in/z3.tif", counted(6, 8))
    with pytest.raises(ValueError, match=r"z3\.tif.*\(6, 8\).*\(6, 7\)"):
        read_image("in")
