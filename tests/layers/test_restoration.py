import dask.array as da
import numpy as np
import pytest
from helpers import counting

import napari_scs as scs
from napari_scs import layers
from napari_scs.io import StoredImage, read_image, write_image
from napari_scs.masks.from_layers import Marking, layer_mask


def mask_of(viewer, image, layer, **options):
    return np.asarray(layer_mask(viewer, image, layer, Marking(**options)))


def test_a_result_overlays_its_source_and_can_be_made_again(viewer, noisy):
    source = viewer.add_image(
        noisy,
        name='it\'s "odd"\n',
        scale=(2, 3),
        translate=(5, 7),
        rotate=20,
        units="um",
        colormap="green",
        gamma=0.8,
    )
    result = layers.denoise_layer(
        viewer, source, quality="fast", noise=scs.NoiseModel.from_camera(2, 10, 15)
    )
    assert result.data_to_world((9, 4)) == pytest.approx(source.data_to_world((9, 4)))
    for name in ("units", "colormap", "gamma", "contrast_limits"):
        assert getattr(result, name) == getattr(source, name)
    again = {"viewer": viewer}
    exec(result.metadata["napari_scs"]["python"], again)
    np.testing.assert_array_equal(again["result"].data, result.data)


def test_shapes_land_where_they_are_drawn(viewer):
    image = viewer.add_image(
        np.zeros((80, 90)), scale=(2, 1.5), translate=(10, -20), rotate=25, units="um"
    )
    shapes = viewer.add_shapes(ndim=2, scale=(500, 500), translate=(3000, 0), units="nm")
    shapes.add_ellipses([[[60, 40], [30, 50]]])
    shapes.add_paths([[[200, -40], [200, 900]]], edge_width=24)
    world = np.array([image.data_to_world(pixel) for pixel in np.ndindex(80, 90)]).reshape(
        80, 90, 2
    )
    y, x = np.moveaxis((1000 * world - (3000, 0)) / 500, -1, 0)
    ellipse, path = np.hypot((y - 60) / 30, (x - 40) / 50) <= 1, (abs(y - 200) <= 12) & (x >= -40)
    assert min(ellipse.sum(), path.sum()) > 100
    np.testing.assert_array_equal(mask_of(viewer, image, shapes), ellipse | path)


def test_which_planes_a_shape_applies_to(viewer):
    image = viewer.add_image(np.zeros((6, 20, 30)))
    square = np.array([[1.5, 1.5], [1.5, 4.5], [4.5, 4.5], [4.5, 1.5]])
    flat, deep = (
        viewer.add_shapes([square]),
        viewer.add_shapes([np.insert(square, 0, 1, axis=1)], shape_type="polygon"),
    )
    viewer.dims.set_point(0, 4)
    assert mask_of(viewer, image, flat).sum((1, 2)).tolist() == [9] * 6
    assert mask_of(viewer, image, flat, planes="current").sum((1, 2)).tolist() == [0, 0, 0, 0, 9, 0]
    assert mask_of(viewer, image, deep).sum((1, 2)).tolist() == [0, 9, 0, 0, 0, 0]
    assert mask_of(viewer, image, deep, planes="all").sum() == 54
    rolled = mask_of(
        viewer, image, viewer.add_shapes([np.insert(square, 1, 7, axis=1)], shape_type="polygon")
    )
    assert rolled[2:5, 7, 2:5].sum() == rolled.sum() == 9


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_labels_on_another_grid(wrap, viewer):
    image, painted = viewer.add_image(np.zeros((3, 40, 40))), np.zeros((3, 10, 10), np.uint8)
    painted[1, 2, 3], painted[2, 5, 5] = 1, 2
    labels = viewer.add_labels(wrap(painted), scale=(1, 3, 3), translate=(0, 4, 1))
    second = mask_of(viewer, image, labels, label=2)
    assert second[2, 18:21, 15:18].sum() == second.sum() == 9
    assert mask_of(viewer, image, labels).sum() == 18
    assert mask_of(viewer, image, labels, planes="all").sum() == 54
    assert mask_of(viewer, image, labels, invert=True).sum() == 4800 - 18


def test_inpainting_records_what_it_filled_and_notes_a_miss(viewer, photo):
    image = viewer.add_image(photo)
    result = layers.inpaint_layer(
        viewer, image, viewer.add_shapes([[[20, 20], [30, 90]]], shape_type="line", edge_width=5)
    )
    filled = np.asarray(result.metadata["napari_scs"]["filled"])
    np.testing.assert_array_equal(result.data, scs.inpaint(photo, filled))
    with pytest.warns(UserWarning, match="covers no pixel"):
        layers.inpaint_layer(
            viewer, image, viewer.add_shapes([[[-90, 20], [-50, 90]]], shape_type="line")
        )


def test_learning_inside_a_region(viewer, clean):
    region = viewer.add_shapes([[[0, 0], [99.5, 99.5]]])
    basis = layers.learn_from_layers([viewer.add_image(clean)], region, method="pca")
    np.testing.assert_allclose(
        np.abs(basis.atoms),
        np.abs(scs.learn_basis(clean[:100, :100], method="pca").atoms),
        atol=1e-3,
    )


def test_a_lazy_multiscale_result_is_exact_at_every_level(viewer, rng, tmp_path):
    pixels = rng.normal(size=(1200, 600)).astype("f4")
    source = viewer.add_image(
        [da.from_array(pixels[::step, ::step], 256) for step in (1, 2, 4)], scale=(2, 2), units="um"
    )
    result, expected = (
        layers.denoise_layer(viewer, source, quality="fast"),
        scs.denoise(pixels, quality="fast"),
    )
    np.testing.assert_allclose(result.data[0], expected, atol=1e-3)
    np.testing.assert_allclose(np.asarray(result.data), expected[::4, ::4], atol=1e-3)
    layers.save_layer(result, tmp_path / "a.zarr")
    saved = read_image(tmp_path / "a.zarr")
    np.testing.assert_allclose(saved.data[:], expected, atol=1e-3)
    assert (saved.spacing["X"], saved.units["X"]) == (2, "micrometer")


def test_a_long_lazy_film_is_only_sampled(viewer):
    film, reads = counting((2000, 256, 256), (1, 256, 256))
    layers.denoise_layer(viewer, viewer.add_image(film, contrast_limits=(0, 999)))
    assert len(set(reads)) <= 11


def test_the_file_behind_a_layer_gives_its_channels_and_calibration(viewer, noisy, tmp_path):
    pixels, units = np.stack([noisy, noisy.T / 50]), dict.fromkeys("YX", "micrometer")
    stored = StoredImage(pixels, "CYX", {"Y": 0.5, "X": 0.5}, units, ("DAPI", "GFP"))
    write_image(tmp_path / "in.tif", stored)
    [source] = viewer.open(tmp_path / "in.tif")
    result = layers.denoise_layer(viewer, source, strength=0.8)
    np.testing.assert_array_equal(result.data, scs.denoise(pixels, channel_axis=0, strength=0.8))
    layers.save_layer(result, tmp_path / "out.zarr")
    back = read_image(tmp_path / "out.zarr")
    for part in ("axes", "spacing", "units", "channel_names"):
        assert getattr(back, part) == getattr(stored, part)
    assert back.record["options"]["strength"] == 0.8
    assert len(back.record["noise"]["channels"]) == 2


def test_an_ome_zarr_opens_with_its_pyramid_and_calibration(viewer, rng, tmp_path):
    pixels = rng.integers(100, 900, (2, 600, 40), np.uint16)
    units = dict.fromkeys("YX", "nanometer")
    write_image(tmp_path / "a.zarr", StoredImage(pixels, "CYX", {"Y": 20, "X": 30}, units))
    [layer] = viewer.open(tmp_path / "a.zarr", plugin="napari-scs")
    assert [level.shape for level in layer.data] == [(2, 600, 40), (2, 300, 20)]
    assert (layer.axis_labels, list(layer.scale)) == (("c", "y", "x"), [1, 20, 30])
    assert str(layer.units[-1]) == "nanometer"
    assert 100 <= layer.contrast_limits[0] < layer.contrast_limits[1] <= 900
    result = layers.denoise_layer(viewer, layer)
    np.testing.assert_allclose(result.data[0], scs.denoise(pixels, channel_axis=0), atol=0.05)


def test_a_mask_and_a_mask_layer_both_count(viewer, noisy):
    image, (given, drawn) = noisy[:48, :48], np.zeros((2, 48, 48), bool)
    given[10, 5:20] = drawn[30, 5:20] = True
    source, options = viewer.add_image(image), {"sigma": 20, "quality": "fast"}
    marks = viewer.add_labels(np.uint8(drawn))
    result = layers.denoise_layer(viewer, source, mask=given, mask_layer=marks, **options)
    np.testing.assert_array_equal(result.data, scs.denoise(image, mask=given | drawn, **options))


def test_a_scripts_result_comes_last_and_a_channel_stays_one(viewer, noisy):
    first, second = viewer.add_image(np.stack([noisy] * 2), channel_axis=0)
    result = layers.denoise_layer(viewer, first, sigma=1, strength=0)
    assert list(viewer.layers) == [first, second, result]
    assert (first.visible, result.blending) == (False, "additive")
    viewer.layers.remove(result)
    assert first.visible
