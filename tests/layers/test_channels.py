"""Files opened as a layer for each channel, and saved as one again."""

from pathlib import Path

import dask.array as da
import imagecodecs
import npe2
import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from napari.layers._layer_actions import _split_stack
from numpy.testing import assert_array_equal
from PIL import Image
from PIL.ExifTags import Base

from napari_scs import layers
from napari_scs.io import StoredImage, read_image, reading, write_image
from napari_scs.plugin.models.denoising import DenoisingModel
from napari_scs.plugin.models.saving import formats_for, saving

pytestmark = pytest.mark.usefixtures("in_tmp_path")
PIXELS = np.random.default_rng(0).integers(100, 900, (2, 2, 20, 24), np.uint16)
STORED = StoredImage(
    PIXELS,
    "CZYX",
    {"Z": 2, "Y": 0.5, "X": 0.5},
    dict.fromkeys("ZYX", "micrometer"),
    ("DAPI", "<b>GFP"),
    channel_colours=("0000FF", "FF8000"),
)


@pytest.fixture
def viewer():
    npe2.PluginManager.instance().discover()
    return ViewerModel()


def applied(model):
    model.settings.value = type(model.settings.value)(strength=0, sigma=1)
    return model.add_results(model.next_results()(None))


@pytest.mark.parametrize("how", ["ours", "by axis", "split", "split unseen"])
def test_channels_keep_their_names_and_calibration_however_they_were_opened(how, viewer):
    write_image("a.ome.tif", STORED)
    assert read_image("a.ome.tif").axes == "CZYX"
    model = None if how == "split unseen" else DenoisingModel(viewer)
    options = {"ours": {"plugin": "napari-scs"}, "by axis": {"channel_axis": 0}}.get(how, {})
    viewer.open("a.ome.tif", **options)
    if how.startswith("split"):
        _split_stack(viewer.layers)
    viewer.layers.select_all()
    results = applied(model or DenoisingModel(viewer))
    layers.save_layer(results[::-1], "both.ome.tif")
    layers.save_layer(results[1], "one.ome.tif")
    both, one = read_image("both.ome.tif"), read_image("one.ome.tif")
    assert (both.channel_names, one.channel_names) == (("<b>GFP", "DAPI"), ("<b>GFP",))
    for saved in (both, one):
        assert (saved.spacing, saved.units) == (STORED.spacing, STORED.units)
    assert_array_equal(np.moveaxis(both.data, both.axes.index("C"), 0), PIXELS[::-1])
    if how == "ours":
        assert both.channel_colours == ("FF8000", "0000FF")


def test_a_file_of_the_same_name_with_other_pixels_is_not_believed(viewer):
    write_image("a.ome.tif", STORED)
    viewer.add_image(PIXELS[0] + 1, name="a.ome layer 0")
    layers.save_layer(applied(DenoisingModel(viewer)), "one.ome.tif")
    assert not read_image("one.ome.tif").spacing


def test_layers_that_are_not_channels_of_one_image_are_refused(viewer):
    first = viewer.add_image(PIXELS[0], name="first")
    for other, cause in (
        (viewer.add_image(PIXELS[0, :, :9]), "differ in size"),
        (viewer.add_image(PIXELS[0], scale=(1, 2, 2)), "differ in position or pixel size"),
        (viewer.add_image(np.zeros((9, 9, 3), "u1"), rgb=True), "is in colour"),
    ):
        with pytest.raises(ValueError, match=cause):
            layers.save_layer([first, other], "a.tif")
    assert not Path("a.tif").exists()


@pytest.mark.parametrize("stored_levels", [1, 2])
def test_a_large_tiff_opens_lazily_as_a_pyramid(stored_levels, viewer, monkeypatch):
    monkeypatch.setattr(reading, "_EAGER_BYTES", 0)
    pixels = np.arange(32 * 4400, dtype="u2").reshape(32, 4400)
    with tifffile.TiffWriter("a.ome.tif") as file:
        file.write(pixels, tile=(16, 256), subifds=stored_levels - 1)
        if stored_levels > 1:
            file.write(pixels[::2, ::2] + 1, tile=(16, 256), subfiletype=1)
    [layer] = viewer.open("a.ome.tif", plugin="napari-scs")
    assert isinstance(layer.data[0], da.Array)
    assert_array_equal(layer.data[0], pixels)
    assert_array_equal(layer.data[1], pixels[::2, ::2] + (stored_levels > 1))


@pytest.mark.parametrize("name", ["a.png", "a.tif"])
def test_16_bit_colour_stays_16_bit(name, viewer, rng):
    photo = rng.integers(0, 65536, (40, 48, 3), np.uint16)
    (imagecodecs if name.endswith(".png") else tifffile).imwrite(name, photo)
    viewer.open(name)
    results = applied(DenoisingModel(viewer))
    assert next(iter(formats_for(results))) == Path(name).suffix
    layers.save_layer(results, f"saved {name}")
    assert_array_equal(read_image(f"saved {name}").data, photo, strict=True)


def test_saving_over_a_photo_twice_turns_it_once(viewer, photo):
    exif = Image.Exif()
    exif[Base.Orientation] = 3
    Image.fromarray(photo).save("a.png", exif=exif)
    viewer.open("a.png")
    model = DenoisingModel(viewer)
    for _ in range(2):
        saving(model, applied(model), Path("a.png"))(None)
        assert_array_equal(read_image("a.png").data, photo[::-1, ::-1])
