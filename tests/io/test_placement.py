"""What keeps an image in its place and under its names, from file to file."""

from dataclasses import replace
from pathlib import Path

import mrcfile
import numpy as np
import pytest
import tifffile
from helpers import copy_by_command
from instrument_files import write_ndtiff
from numpy.testing import assert_allclose, assert_array_equal

from napari_scs.io import StoredImage, read_image, read_images, write_image, write_images

pytestmark = pytest.mark.usefixtures("in_tmp_path")
VOLUME = np.arange(4 * 6 * 8, dtype="f4").reshape(4, 6, 8)


def write_map(order=(1, 2, 3), origin=(0, 0, 0), beta=90):
    with mrcfile.new("in.mrc", VOLUME) as file:
        header = file.header
        header.mapc, header.mapr, header.maps = order
        header.mx, header.my, header.mz, header.cella, header.ispg = 20, 30, 40, (40, 90, 160), 4
        file.nstart, header.origin, header.cellb.beta = (-5, 6, -7), origin, beta


@pytest.mark.parametrize("origin", [(0, 0, 0), (1.5, 0, 3)])
@pytest.mark.parametrize(("order", "start"), [((1, 2, 3), (-5, 6, -7)), ((3, 1, 2), (6, -7, -5))])
def test_a_map_stays_on_its_model(order, start, origin):
    write_map(order, origin, beta=94.5)
    assert copy_by_command("in.mrc", "out.mrc", "--depth-axis=none") == 0
    with mrcfile.open("out.mrc") as file:
        header = file.header
        assert (file.nstart.tolist(), header.origin.tolist()) == (start, origin)
        assert (header.cella.tolist(), header.cellb.tolist()) == ((40, 90, 160), (90, 94.5, 90))
        assert (header.mx, header.my, header.mz, header.ispg) == (20, 30, 40, 4)
        assert_array_equal(file.data, VOLUME if order[0] == 1 else VOLUME.transpose(2, 0, 1))


def test_a_maps_start_is_its_origin_elsewhere():
    write_map()
    image = read_image("in.mrc")
    write_image("a.zarr", image)
    assert read_image("a.zarr").origin == {"X": -10, "Y": 18, "Z": -28}
    write_image("moved.mrc", replace(image, origin={"X": 1}))
    assert read_image("moved.mrc").origin == {"X": 1}
    with pytest.warns(UserWarning, match="cell is oblique"):
        write_image("a.tif", replace(image, cell=replace(image.cell, angles=(90, 94, 90))))


def test_ndtiff_has_its_names_and_may_be_sparse():
    places = [("B2", "GFP"), ("B2", "DAPI"), ("A1", "DAPI")]
    planes = [({"position": p, "channel": c}, VOLUME[n] + 1) for n, (p, c) in enumerate(places)]
    with pytest.warns(UserWarning, match="1 of its 4 planes were never recorded"):
        images = read_images(write_ndtiff(".", planes, {}))
    assert [(i.name, i.names) for i in images] == [(p, ("GFP", "DAPI")) for p in ("B2", "A1")]
    assert_array_equal(images[0].data, VOLUME[:2] + 1)
    assert_array_equal(images[1].data, [0 * VOLUME[0], VOLUME[2] + 1])


def test_ndtiff_by_numbers():
    planes = [({"position": 3 + n // 2, "channel": n % 2}, VOLUME[n]) for n in range(4)]
    path = write_ndtiff(".", planes, {"ChNames": ["Cy5", "FITC"]})
    image = read_image(path, series="position 4")
    assert image.names == ("Cy5", "FITC")
    assert_array_equal(image.data, VOLUME[2:])
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(ValueError, match="cut short"):
        read_images(path)


def test_gatans_pixel_size():
    units = [(65003, "s", 0, "µm".encode("latin-1")), (65004, "s", 0, "1/nm")]
    numbers = [(code, "d", 1, n) for code, n in {65006: 7.5, 65009: 0.25, 65010: 0.5}.items()]
    tifffile.imwrite("a.tif", VOLUME[0], extratags=units + numbers)
    image = read_image("a.tif")
    assert (image.spacing, image.origin) == ({"X": 0.25, "Y": 0.5}, {"X": 7.5})
    assert image.units == {"X": "micrometer", "Y": "1/nm"}


@pytest.mark.parametrize("spelling", ["data/../data/a.ome.tif", "linked/a.ome.tif", "link.tif"])
def test_the_spelling_of_a_path_changes_nothing(spelling):
    Path("data").mkdir()
    write_images("data/a.ome.tif", [StoredImage(VOLUME[:2], "ZYX")])
    # A page that the metadata does not list is an image too.
    tifffile.imwrite("data/a.ome.tif", VOLUME[2], append="force", metadata=None)
    Path("linked").symlink_to("data")
    Path("link.tif").symlink_to("data/a.ome.tif")
    first, second = read_images(spelling)
    assert_array_equal([*first.data, second.data], VOLUME[:3])


def test_a_link_to_a_file_that_is_named_by_its_hash():
    with mrcfile.new("3fa9c1", VOLUME) as file:
        file.header.map = b""
    Path("a.mrc").symlink_to("3fa9c1")
    assert_array_equal(read_image("a.mrc").data, VOLUME)


def test_imagej_gets_its_order_of_axes_when_asked(rng, capsys):
    pixels = rng.integers(0, 999, (2, 3, 4, 9, 8), "u2")
    units = dict.fromkeys("ZYX", "micrometer")
    image = StoredImage(pixels, "TCZYX", {"Z": 2, "Y": 0.25, "X": 0.25}, units, ("a", "b", "c"))
    write_image("in.zarr", image)
    assert copy_by_command("in.zarr", "kept.tif", "--depth-axis=none") == 0
    assert "its axes are TCZYX. Add --imagej" in capsys.readouterr().err
    assert_array_equal(tifffile.imread("kept.tif"), pixels)
    assert copy_by_command("in.zarr", "a.tif", "--depth-axis=none", "--imagej") == 0
    assert not capsys.readouterr().err
    with tifffile.TiffFile("a.tif") as file:
        sizes = {"frames": 2, "slices": 4, "channels": 3, "spacing": 2, "unit": "um"}
        assert sizes.items() <= file.imagej_metadata.items()
        assert_allclose(file.asarray(), pixels.swapaxes(1, 2))
    assert read_image("a.tif").names == image.names
    with pytest.warns(UserWarning, match="a hyperstack cannot hold int32 pixels"):
        write_image("b.tif", image, imagej=True, dtype="i4")
