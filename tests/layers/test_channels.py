"""Files opened as a layer for each channel, and saved as one again."""

from pathlib import Path

import dask.array as da
import imagecodecs
import npe2
import numpy as np
import pytest
import tifffile
from helpers import serving
from napari.layers._layer_actions import _split_stack
from numpy.testing import assert_array_equal

import napari_scs as scs
from napari_scs import layers
from napari_scs.io import StoredImage, read_image, reading, write_image
from napari_scs.plugin.models.denoising import DenoisingModel
from napari_scs.plugin.models.saving import formats_for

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


def applied(model):
    model.settings.value = type(model.settings.value)(strength=0, sigma=1)
    return model.add_results(model.next_results()(None))


@pytest.mark.parametrize("how", ["ours", "by axis", "split"])
def test_channels_keep_their_names_and_calibration_however_they_were_opened(how, viewer):
    write_image("a.ome.tif", STORED)
    assert read_image("a.ome.tif").axes == "CZYX"
    model = DenoisingModel(viewer)
    options = {"ours": {"plugin": "napari-scs"}, "by axis": {"channel_axis": 0}}.get(how, {})
    viewer.open("a.ome.tif", **options)
    if how == "split":
        _split_stack(viewer.layers)
    viewer.layers.select_all()
    results = applied(model)
    layers.save_layer(results[::-1], "both.ome.tif")
    layers.save_layer(results[1], "one.ome.tif")
    both, one = read_image("both.ome.tif"), read_image("one.ome.tif")
    assert (both.channel_names, one.channel_names) == (("<b>GFP", "DAPI"), ("<b>GFP",))
    for saved in (both, one):
        assert (saved.spacing, saved.units) == (STORED.spacing, STORED.units)
    assert_array_equal(np.moveaxis(both.data, both.axes.index("C"), 0), PIXELS[::-1])
    if how == "ours":
        assert both.channel_colours == ("FF8000", "0000FF")


def test_a_file_that_is_open_twice_is_two_images(viewer):
    write_image("a.ome.tif", STORED)
    model = DenoisingModel(viewer)
    first, second = (viewer.open("a.ome.tif", plugin="napari-scs") for _ in range(2))
    for channels in (first, second):
        for layer in channels:
            viewer.layers.selection.active = layer
            assert model.sources.value == channels


def test_napari_is_offered_a_writer_and_keeps_its_own_first(viewer):
    writers = npe2.PluginManager.instance().iter_compatible_writers(["image"])
    ours = [writer.command.startswith("napari-scs") for writer in writers]
    assert any(ours)
    assert not ours[0]
    write_image("a.ome.tif", STORED)
    viewer.open("a.ome.tif", plugin="napari-scs")
    viewer.layers.reverse()
    viewer.layers.save("b.zarr", plugin="napari-scs")
    saved = read_image("b.zarr")
    assert (saved.channel_names, saved.spacing) == (STORED.channel_names, STORED.spacing)
    assert_array_equal(np.moveaxis(saved.data[:], saved.axes.index("C"), 0), PIXELS)


def test_a_layers_last_label_names_its_channels(viewer, noisy):
    pixels = np.stack([noisy[:64, :64], noisy[64:128, :64] / 5], -1)
    source = viewer.add_image(pixels, axis_labels=("y", "x", "c"))
    result = layers.denoise_layer(viewer, source, quality="fast")
    assert_array_equal(result.data, scs.denoise(pixels, channel_axis=-1, quality="fast"))
    layers.save_layer(result, "a.ome.tif")
    saved = read_image("a.ome.tif")
    assert_array_equal(np.moveaxis(saved.data, saved.axes.index("C"), -1), result.data)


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


def test_a_zarr_opens_by_its_address(viewer):
    write_image("a.zarr", STORED)
    with serving(Path.cwd()) as site:
        [layer] = viewer.open(f"{site.url}/a.zarr/", plugin="napari-scs")
        assert isinstance(layer.data, da.Array)
        assert (layer.name, layer.scale[-1]) == ("a", 0.5)
        layers.save_layer(applied(DenoisingModel(viewer)), "b.ome.tif")
    saved = read_image("b.ome.tif")
    assert saved.channel_names == STORED.channel_names
    assert_array_equal(np.moveaxis(saved.data, saved.axes.index("C"), 0), PIXELS)
