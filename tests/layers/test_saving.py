"""Save to disk keeps what the file of a layer said."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image, ImageCms, ImageOps
from PIL.ExifTags import Base

from napari_scs import layers
from napari_scs.io import StoredImage, read_image, read_images, write_images
from napari_scs.layers.saving import saving_request

pytestmark = pytest.mark.usefixtures("in_tmp_path")
PLANE = (np.arange(32 * 40) % 251).astype("u1").reshape(32, 40)
PHOTO = np.stack([PLANE, PLANE[::-1], PLANE // 2], -1)


def unchanged(viewer, layer, **options):
    return layers.denoise_layer(viewer, layer, sigma=1, strength=0, **options)


@pytest.mark.parametrize("orientation", [1, 3, 6])
@pytest.mark.parametrize("name", ["a.jpg", "a.tif"])
def test_a_photo_is_saved_upright_in_its_own_type(name, orientation, viewer):
    exif, profile = Image.Exif(), ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    exif.update({Base.Orientation: orientation, Base.Model: "Z 6"})
    Image.fromarray(PHOTO).save(name, exif=exif, icc_profile=profile)
    result = unchanged(viewer, unchanged(viewer, viewer.open(name)[0]))
    [(data, keywords)] = saving_request([result], Path("o.tif"), reopen=True)(None).reopened
    layers.save_layer(viewer.add_image(data, **keywords), "again.png")
    for output in ("o.tif", "again.png"):
        with Image.open(name) as before, Image.open(output) as after:
            assert_array_equal(after, np.array(ImageOps.exif_transpose(before)), strict=True)
            assert (after.info["icc_profile"], after.getexif()[Base.Model]) == (profile, "Z 6")


def test_colour_is_not_rounded_if_that_was_not_wanted(viewer):
    source = viewer.add_image(PHOTO)
    layers.save_layer(unchanged(viewer, source, dtype="f4"), "asked.tif")
    layers.save_layer(result := unchanged(viewer, source), "given.tif", dtype="f8")
    result.data = result.data / 255
    layers.save_layer(result, "rescaled.tif")
    assert [tifffile.imread(f"{name}.tif").dtype for name in ("asked", "given")] == ["f4", "f8"]
    assert_array_equal(tifffile.imread("rescaled.tif"), result.data)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"photometric": "miniswhite"}, 65535 - PLANE.astype(int)),
        ({"imagej": True, "metadata": {"cf": 0, "c0": -32768, "c1": 1}}, PLANE.astype(int) - 32768),
    ],
)
def test_stored_values_are_saved_as_they_are_meant(options, expected, viewer):
    tifffile.imwrite("a.tif", PLANE.astype("u2"), **options)
    layers.save_layer(unchanged(viewer, viewer.open("a.tif")[0]), "o.tif")
    assert_array_equal(tifffile.imread("o.tif"), expected)


@pytest.mark.parametrize("name", ["a.zarr", "a.zarr.zip"])
def test_each_image_of_a_zarr_is_a_layer_that_saves_as_itself(name, viewer):
    images = [
        StoredImage(
            np.stack([PLANE] * 2) + n, "CYX", name=f"well {n}", channel_colours=(colour, colour)
        )
        for n, colour in enumerate(["0000FF", "FF8000"])
    ]
    write_images("a.zarr", images)
    shutil.make_archive("a.zarr", "zip", "a.zarr")
    first, second = viewer.open(name, plugin="napari-scs")
    assert [(layer.name, layer.visible) for layer in (first, second)] == [
        (f"{name} well 0", True),
        (f"{name} well 1", False),
    ]
    layers.save_layer(unchanged(viewer, second), "o.ome.tif")
    back = read_image("o.ome.tif")
    assert (back.name, back.channel_colours) == ("well 1", ("FF8000", "FF8000"))
    assert_array_equal(back.data, images[1].data)


@pytest.mark.parametrize("name", ["o.tif", "o.zarr"])
@pytest.mark.parametrize(
    ("labels", "shape", "images"),
    [
        (("t", "position"), (3, 2, 6, 7), (2, 2)),
        (("z", "t"), (3, 1, 6, 7), (1, 1)),
        (("c", "wavelength"), (2, 3, 6, 7), (1, 3)),
        (("c",), (2, 6, 7, 3), (1, 2)),
        (("-3",), (2, 6, 7, 3), (1, 1)),
    ],
)
def test_what_is_saved_opens_with_the_axes_of_the_layer(name, labels, shape, images, viewer):
    pixels = np.arange(np.prod(shape), dtype="u2").reshape(shape)
    layer = viewer.add_image(pixels, axis_labels=(*labels, "y", "x"), rgb=len(labels) == 1)
    [(data, _)] = saving_request([layer], Path(name), reopen=True)(None).reopened
    assert_array_equal(np.asarray(data), pixels)
    assert len(read_images(name)) == images[name == "o.zarr"]
