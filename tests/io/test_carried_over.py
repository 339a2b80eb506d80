"""What users need of a file reaches its output."""

from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile
import zarr
from helpers import copy_by_command
from numpy.testing import assert_allclose, assert_array_equal
from ome_types import validate_xml
from ome_zarr_models.v05.image import Image as OmeImage
from PIL import Image, ImageCms, ImageOps
from PIL.ExifTags import GPS, IFD, Base

from napari_scs.io import StoredImage, read_image, write_image

pytestmark = pytest.mark.usefixtures("in_tmp_path")
PLANE = np.arange(240, dtype="u1").reshape(12, 20)
PHOTO = np.stack([PLANE, PLANE[::-1], PLANE // 2], -1)
STACKS = ["o.tif", "o.ome.tif", "o.zarr"]
METAMORPH = """<MetaData><PlaneInfo>
<prop id="spatial-calibration-state" type="bool" value="on"/>
<prop id="spatial-calibration-x" type="float" value="0.65"/>
<prop id="spatial-calibration-y" type="float" value="0.65"/>
<prop id="spatial-calibration-units" type="string" value="um"/>
</PlaneInfo></MetaData>"""


@pytest.mark.parametrize(
    ("spelling", "unit"),
    [
        ("pm", "picometer"),
        ("\\u00C5", "angstrom"),
        ("\\u212B", "angstrom"),
        ("\\u03BCm", "micrometer"),
        ("Microns", "micrometer"),
        ("Mm", "megameter"),
        ("km", "kilometer"),
        ("inches", "inch"),
        ("nanometres", "nanometer"),
        ("1/nm", "1/nm"),
        ("\\u00B0", "°"),
    ],
)
def test_a_pixel_size_in_any_unit(spelling, unit):
    entries = {"axes": "ZYX", "unit": spelling, "xorigin": -20}
    tifffile.imwrite(
        "a.tif", np.stack([PLANE] * 2), imagej=True, resolution=(10, 4), metadata=entries
    )
    for output in STACKS:
        write_image(output, read_image("a.tif"))
        back = read_image(output)
        # ImageJ leaves out a step of 1 in depth.
        assert back.spacing == {"X": 0.1, "Y": 0.25, "Z": 1}
        assert (back.units, back.origin["X"]) == (dict.fromkeys("ZYX", unit), 2)


@pytest.mark.parametrize("size", [5e-11, 3.7e-9, 1 / 3, 7e7])
def test_a_pixel_size_of_any_magnitude(size):
    write_image(
        "o.tif", StoredImage(PLANE, "YX", dict.fromkeys("YX", size), dict.fromkeys("YX", "m"))
    )
    back = read_image("o.tif")
    assert back.spacing["X"] == pytest.approx(size, rel=1e-7, abs=0)
    assert back.units["X"] == "meter"


@pytest.mark.parametrize("output", STACKS)
def test_no_step_is_made_up(output):
    image = StoredImage(
        np.ones((2, 2, 6, 7), "u1"), "TZYX", {"T": 3, "X": 2, "Y": 2}, {"X": "meter", "Y": "meter"}
    )
    write_image(output, image)
    back = read_image(output)
    assert (back.spacing, back.units) == (image.spacing, image.units)


@pytest.mark.parametrize("shape", [(2, 1, 1), (3, 5, 1), (4, 1, 5), (5, 6, 3), (3, 4, 4)])
def test_narrow_planes_stay_planes(shape):
    pixels = np.arange(np.prod(shape), dtype="u1").reshape(shape)
    write_image("o.tif", StoredImage(pixels, "TYX"))
    back = read_image("o.tif")
    assert back.axes == "TYX"
    assert_array_equal(back.data, pixels)


def zeiss(*entries):
    return [(34118, "s", 0, "0\r\n" + "".join(f"{line}\r\n" for line in entries), True)]


@pytest.mark.parametrize(
    ("options", "size", "unit"),
    [
        (
            {
                "description": "Aperio Image Library v12\r\n|AppMag = 20|MPP = 0.4990",
                "tile": (16, 16),
            },
            0.499,
            "micrometer",
        ),
        (
            {
                "extratags": [
                    (
                        34682,
                        "s",
                        0,
                        "[Scan]\r\nPixelWidth=7.5e-009\r\nPixelHeight=7.5e-009\r\n",
                        True,
                    )
                ]
            },
            7.5,
            "nanometer",
        ),
        # That is the size at a width of 1024, and the image is 20 wide.
        ({"extratags": zeiss("AP_PIXEL_SIZE", "Pixel Size = 5 nm")}, 256, "nanometer"),
        (
            {
                "extratags": zeiss(
                    "AP_PIXEL_SIZE",
                    "Pixel Size = 5 nm",
                    "AP_IMAGE_PIXEL_SIZE",
                    "Image Pixel Size = 9 pm",
                )
            },
            9,
            "picometer",
        ),
        (
            {
                "software": "MetaSeries",
                "description": METAMORPH,
            },
            0.65,
            "micrometer",
        ),
        ({"resolution": (4, 4), "resolutionunit": "micrometer"}, 0.25, "micrometer"),
    ],
)
def test_where_vendors_keep_the_pixel_size(options, size, unit):
    tifffile.imwrite("a.tif", PLANE, metadata=None, **options)
    image = read_image("a.tif")
    assert (image.spacing, image.units) == (dict.fromkeys("YX", size), dict.fromkeys("YX", unit))


def test_a_zeiss_lsm_has_its_voxels_and_no_thumbnail():
    info = np.zeros(1, tifffile.TIFF.CZ_LSMINFO)
    sizes = {"DimensionX": 20, "DimensionY": 12, "DimensionZ": 2, "DimensionChannels": 1}
    voxel = {"VoxelSizeX": 2e-7, "VoxelSizeY": 2e-7, "VoxelSizeZ": 1e-6, "DimensionTime": 1}
    for name, value in {
        "MagicNumber": 0x0400494C,
        "StructureSize": info.nbytes,
        **sizes,
        **voxel,
    }.items():
        info[name] = value
    with tifffile.TiffWriter("a.lsm") as file:
        for z in range(2):
            tags = [] if z else [(34412, "B", info.nbytes, info.tobytes(), True)]
            file.write(PLANE + z, metadata=None, extratags=tags)
            file.write(PHOTO[:6, :6], subfiletype=1, metadata=None)
    image = read_image("a.lsm")
    assert (image.axes, image.spacing) == ("ZYX", {"Z": 1, "Y": 0.2, "X": 0.2})
    assert_array_equal(image.data, [PLANE, PLANE + 1])


@pytest.mark.parametrize("second", STACKS)
@pytest.mark.parametrize("first", STACKS)
def test_channels_keep_their_names_colours_and_ranges(first, second):
    shown = {
        "channel_names": ("DAPI", "細胞 <&>"),
        "channel_colours": ("0000FF", "FF8000"),
        "display_ranges": ((3, 90), (-1.5, 200)),
    }
    write_image(f"a{first}", StoredImage(np.stack([PLANE] * 2), "CYX", **shown))
    assert copy_by_command(f"a{first}", second) == 0
    back = read_image(second)
    assert {name: getattr(back, name) for name in shown} == shown


def test_other_programs_find_the_colours():
    image = StoredImage(
        np.stack([PLANE] * 2),
        "CYX",
        channel_colours=("0000FF", "FF8000"),
        display_ranges=((3, 90), (1, 2)),
    )
    for output in STACKS:
        write_image(output, image)
    with tifffile.TiffFile("o.tif") as file:
        entries = file.imagej_metadata
    assert (entries["mode"], entries["Ranges"]) == ("composite", (3, 90, 1, 2))
    assert [table[:, -1].tolist() for table in entries["LUTs"]] == [[0, 0, 255], [255, 128, 0]]
    channels = ElementTree.fromstring(tifffile.tiffcomment("o.ome.tif")).findall(".//{*}Channel")
    assert [int(own.get("Color")) for own in channels] == [0x0000FFFF, 0xFF8000FF - 2**32]
    group = zarr.open_group("o.zarr", mode="r")
    OmeImage.from_zarr(group)
    shown = [
        (own["color"], own["window"]["end"]) for own in group.attrs["ome"]["omero"]["channels"]
    ]
    assert shown == [("0000FF", 90), ("FF8000", 2)]


@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_a_lookup_table_of_imagej_is_kept(dtype, rng):
    table = rng.integers(0, 256, (3, 256), "u2") * 257
    tifffile.imwrite(
        "a.tif", PLANE.astype(dtype), imagej=True, colormap=table, metadata={"min": 4, "max": 99}
    )
    assert copy_by_command("a.tif", "o.tif") == 0
    with tifffile.TiffFile("o.tif") as file:
        assert_array_equal(file.asarray(), PLANE)
        assert_array_equal(file.pages[0].colormap, table)
        assert (file.imagej_metadata["min"], file.imagej_metadata["max"]) == (4, 99)


@pytest.mark.parametrize("output", STACKS)
def test_any_text_stays_text(output):
    names = ('</OME>"{x}&amp;', "a\0b\nslices=9", "caf\udce9 🔬")
    units = dict.fromkeys("YX", "a\nframes=9\\u0041")
    image = StoredImage(
        np.stack([PLANE] * 3), "CYX", dict.fromkeys("YX", 2), units, names, name=names[0]
    )
    write_image(output, replace(image, origin={"X": 3}), record={"note": names})
    back = read_image(output)
    assert back.channel_names == ('</OME>"{x}&amp;', "a b slices=9", "caf\ufffd 🔬")
    assert (back.axes, back.record) == ("CYX", {"note": list(names)})
    assert back.units["X"].replace("\n", " ") == "a frames=9\\u0041"
    if output == "o.ome.tif":
        validate_xml(tifffile.tiffcomment(output))


def upright_by_pillow(path):
    with Image.open(path) as picture:
        return np.array(ImageOps.exif_transpose(picture))


@pytest.mark.parametrize("orientation", range(1, 9))
def test_every_orientation(orientation):
    exif = Image.Exif()
    exif[Base.Orientation] = orientation
    Image.fromarray(PHOTO).save("a.png", exif=exif)
    tag = [(274, "H", 1, orientation, True)]
    tifffile.imwrite("a.tif", PHOTO, extratags=tag, resolution=(2, 4), resolutionunit="centimeter")
    expected = upright_by_pillow("a.png")
    assert_array_equal(read_image("a.png").data, expected)
    turned = read_image("a.tif", lazy=True)
    assert_array_equal(turned.data[2:5, 3:9], expected[2:5, 3:9])
    assert turned.spacing["X"] == (0.5 if orientation < 5 else 0.25)
    write_image("o.png", read_image("a.png"))
    assert_array_equal(upright_by_pillow("o.png"), expected)


@pytest.mark.parametrize("between", ["b.jpg", "b.png", "b.tif", "b.ome.tif", "b.zarr"])
def test_a_photo_keeps_its_type_profile_and_exif(between):
    exif, artist = Image.Exif(), "Zoë Müller 細".encode()
    exif.update({Base.Orientation: 6, Base.Artist: artist, Base.Model: "Z 6"})
    exif[IFD.Exif] = {Base.ExposureTime: 0.125, Base.LensModel: "Zo__", Base.MakerNote: b"\0\xff"}
    exif[IFD.GPSInfo] = {GPS.GPSLatitudeRef: "N", GPS.GPSLatitude: (52.0, 1.0, 2.5)}
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    Image.fromarray(PHOTO).save("a.jpg", exif=exif, icc_profile=profile)
    Path("a.jpg").write_bytes(Path("a.jpg").read_bytes().replace(b"Zo__", "Zoë".encode()))
    assert copy_by_command("a.jpg", between) == copy_by_command(between, "c.jpg") == 0
    for path in {between, "c.jpg"} - {"b.zarr"}:
        with Image.open(path) as picture:
            tags = picture.getexif()
            assert (picture.mode, picture.info["icc_profile"]) == ("RGB", profile)
            assert (tags[Base.Artist].encode("latin-1"), tags[Base.Model]) == (artist, "Z 6")
            own = tags.get_ifd(IFD.Exif)
            assert (own[Base.ExposureTime], own[Base.MakerNote]) == (0.125, b"\0\xff")
            assert own[Base.LensModel].encode("latin-1") == "Zoë".encode()
            assert tags.get_ifd(IFD.GPSInfo)[GPS.GPSLatitude] == (52, 1, 2.5)
        assert_allclose(upright_by_pillow(path), upright_by_pillow("a.jpg"), atol=8)


def test_damaged_exif_does_not_refuse_a_photo():
    Image.fromarray(PHOTO).save("a.png", exif=b"Exif\0\0not a directory")
    assert_array_equal(read_image("a.png").data, PHOTO)


def test_colour_goes_out_in_its_own_type_unless_another_is_asked_for():
    tifffile.imwrite("a.tif", PHOTO.astype("u2") * 200, photometric="rgb")
    assert copy_by_command("a.tif", "o.tif") == copy_by_command("a.tif", "f.tif", "--dtype=f4") == 0
    assert [tifffile.imread(name).dtype for name in ("o.tif", "f.tif")] == ["u2", "f4"]
    write_image("o.png", StoredImage(PHOTO * 1.5 - 9.2, "YXS"), dtype="u1")
    assert_array_equal(upright_by_pillow("o.png"), np.rint(PHOTO * 1.5 - 9.2).clip(0, 255))
