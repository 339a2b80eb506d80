"""The widgets' models, with no window."""

from dataclasses import replace
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import zarr
from PIL import Image
from PIL.ExifTags import Base

import napari_scs as scs
from napari_scs.inpainting import iterated
from napari_scs.io import read_image
from napari_scs.layers.lineage import source_of
from napari_scs.planning import denoising
from napari_scs.plugin import words
from napari_scs.plugin.models.denoising import DenoisingModel
from napari_scs.plugin.models.folder import FolderRun
from napari_scs.plugin.models.inpainting import InpaintingModel
from napari_scs.plugin.models.learning import LearningModel
from napari_scs.plugin.models.noise_choice import NoiseChoice


@pytest.fixture
def image(noisy):
    return noisy[:64, :64].copy()


def change(state, **fields):
    state.value = replace(state.value, **fields)


def apply(model):
    return model.add_results(model.next_results()(None))[0]


def test_the_source_follows_the_layers(viewer, image):
    model = DenoisingModel(viewer)
    with pytest.raises(ValueError, match="Open an image first"):
        model.next_results()
    first, second = viewer.add_image(image), viewer.add_image(image.T)
    second.name = "renamed"
    apply(model)
    assert model.chosen_source() is second
    model.in_use = [second]
    viewer.layers.selection.active = first
    assert (model.chosen_source(), model.lost_a_layer) == (first, False)
    viewer.layers.remove(second)
    assert (model.chosen_source(), model.lost_a_layer) == (first, True)


def test_another_source_brings_its_axes_and_keeps_the_options(viewer, image, photo):
    model = DenoisingModel(viewer)
    change(model.settings, strength=0.5)
    viewer.add_image(np.stack([[image] * 2] * 3), axis_labels=("z", "channel", "y", "x"))
    assert model.axes.channel_choices() == {0: "z (3 planes)", 1: "channels (2)"}
    assert model.axes.depth_choices() == {0: "z (3 planes)"}
    assert model.settings_for(model.chosen_source()).changed() == {
        "strength": 0.5,
        "channel_axis": 1,
    }
    change(model.settings, depth_axis=0)
    viewer.add_image(photo)
    assert model.settings_for(model.chosen_source()).changed() == {
        "strength": 0.5,
        "dtype": "uint8",
    }


def test_only_the_chosen_methods_options_count(viewer, image):
    viewer.add_image(image)
    model = DenoisingModel(viewer)
    change(model.settings, shrinkage="nig")
    model.noise.value = NoiseChoice("sigma", sigma=" 2,5", gain="nonsense")
    assert model.settings_for(model.chosen_source()).changed() == {"sigma": 2.5}
    change(model.settings, method="scs")
    assert model.settings_for(model.chosen_source()).shrinkage == "nig"
    change(model.noise, kind="camera")
    with pytest.raises(ValueError, match=r"Gain must be a number such as 2\.5, not 'nonsense'"):
        model.next_results()


def test_a_result_belongs_to_its_source(viewer, image):
    model, first = DenoisingModel(viewer), viewer.add_image(image)
    earlier, latest = apply(model), apply(model)
    viewer.add_image(image.T)
    with pytest.raises(ValueError, match="no result yet"):
        model.chosen_results()[0]
    other = apply(model)
    assert model.chosen_results() == [other]
    viewer.layers.selection.active = earlier
    assert (model.chosen_source(), model.chosen_results()) == (first, [earlier])
    viewer.layers.selection.active = first
    assert (model.chosen_results()[0], source_of(latest)) == (latest, first)


def test_the_preview_estimates_once_and_gives_the_source_back(viewer, image, monkeypatch):
    measure, measured = denoising.measure_noise, []

    def counted(*arguments, **keywords):
        measured.append(True)
        return measure(*arguments, **keywords)

    monkeypatch.setattr(denoising, "measure_noise", counted)
    source, model = viewer.add_image(image, blending="additive"), DenoisingModel(viewer)
    model.previewing.value = True
    for options, count in ({"strength": 2}, 1), ({"strength": 0.5}, 1), ({"impulses": True}, 2):
        change(model.settings, **options)
        model.show_preview(model.next_preview()(None))
        assert (len(measured), len(viewer.layers), source.visible) == (count, 2, False)
    viewer.layers.remove(model.previews[source].layer)
    assert (model.previewing.value, source.visible) == (False, True)


def test_a_live_result_follows_strokes_and_is_the_one_to_save(viewer, image):
    viewer.add_image(image)
    model, due = InpaintingModel(viewer), []
    mask = viewer.add_labels(np.zeros(image.shape, np.uint8))
    apply(model)
    model.refill_due.connect(lambda: due.append(True))
    model.live.value = True
    for place in (10, 10), (40, 40):
        due.clear()
        mask.paint(place, 1)
        assert due
        model.show_refill(model.next_refill()(None))
    live = model.chosen_results()[0]
    np.testing.assert_array_equal(live.data, scs.inpaint(image, mask.data))
    viewer.add_image(image.T)
    assert (model.mask.value, model.current_results()) == (None, [])
    viewer.add_labels(mask.data.copy())
    model.show_refill(model.next_refill()(None))
    assert live in viewer.layers
    assert source_of(model.chosen_results()[0]) is model.chosen_source()


def test_texture_starts_on_for_rgb_only_and_gives_way_to_depth(viewer, image, photo):
    model = InpaintingModel(viewer)
    for pixels, ticked in ((photo, True), (image, False), (np.stack([photo] * 2), True)):
        viewer.add_image(pixels)
        assert model.settings.value.texture is ticked
    change(model.settings, depth_axis=0)
    assert not model.settings.value.texture


def test_live_texture_follows_the_region_and_another_try(viewer, photo):
    viewer.add_image(photo)
    model = InpaintingModel(viewer)
    mask, region = (viewer.add_labels(np.zeros(photo.shape[:2], np.uint8)) for _ in range(2))
    mask.data[70:84, 70:84] = region.data[:20, :20] = 1
    change(model.settings, quality="fast")
    model.region.value, model.live.value = region, True
    model.show_refill(model.next_refill()(None))
    region.brush_size, due = 40, []
    model.refill_due.connect(lambda: due.append(True))
    for step in (lambda: region.paint((30, 120), 1), model.try_again):
        due.clear()
        step()
        assert due
        model.show_refill(model.next_refill()(None))
        options = {"texture_from": region.data, "rng": model.seed.value, "quality": "fast"}
        expected = scs.inpaint(photo, mask.data, texture=True, **options)
        np.testing.assert_array_equal(model.chosen_results()[0].data, expected)


def test_learning_takes_only_its_methods_options_and_its_python_runs(viewer, clean):
    viewer.add_image(clean, name="scene")
    model = LearningModel(viewer)
    change(model.settings, method="ksvd", sparsity=3, quality="best", patch_size=3, noisy=False)
    assert model.settings.value.iterations == 100
    change(model.settings, method="pca")
    request, names = model.request(), {"viewer": viewer}
    exec(request.call.python(), names)
    basis, _ = request.run(None, None)
    assert (basis.name, basis.n_atoms) == ("scene pca", 8)
    np.testing.assert_array_equal(names["result"].atoms, basis.atoms)


def refill(model):
    model.show_refill(model.next_refill()(None))
    return model.chosen_results()[0]


def test_another_layer_with_the_same_axes_keeps_their_roles(viewer, image):
    model = DenoisingModel(viewer)
    first, second = viewer.add_image(np.stack([[image] * 3] * 2), channel_axis=0)
    change(model.settings, depth_axis=0)
    model.keep_type.value = True
    for layer in (first, viewer.add_image(image), second):
        viewer.layers.selection.active = layer
    assert model.settings_for(second).changed() == {
        "channel_axis": None,
        "depth_axis": 0,
        "dtype": "float32",
    }
    assert model.batch().choices.depth_axis == "-3"


def test_the_preview_follows_its_source(viewer, image):
    source, model = viewer.add_image(image), DenoisingModel(viewer)
    above, due = viewer.add_image(image, blending="additive"), []
    viewer.layers.selection.active = source
    change(model.settings, quality="fast")
    model.previewing.value = True
    model.show_preview(model.next_preview()(None))
    preview = viewer.layers[1]
    source.contrast_limits, source.colormap, source.gamma = (5, 900), "green", 0.5
    source.scale, source.translate, source.rotate = (2, 3), (4, 5), 30
    assert (preview.contrast_limits, preview.colormap.name, preview.gamma) == (
        [5, 900],
        "green",
        0.5,
    )
    assert preview.data_to_world((7, 8)) == pytest.approx(source.data_to_world((7, 8)))
    model.changed.connect(lambda: due.append(True))
    source.data = 10 * image[:40]
    assert due
    model.show_preview(model.next_preview()(None))
    expected = scs.denoise(source.data, quality="fast")
    np.testing.assert_allclose(viewer.layers[1].data, expected, atol=0.2)
    viewer.layers.remove(source)
    assert (list(viewer.layers), model.previewing.value) == ([above], False)


def test_deleting_a_round_goes_back_to_the_one_before(viewer, image):
    source, model = viewer.add_image(image), InpaintingModel(viewer)
    change(model.settings, quality="fast")
    viewer.add_labels(np.uint8(np.eye(64)))
    first = apply(model)
    viewer.add_labels(np.uint8(np.eye(64, k=20)))
    second = apply(model)
    assert second.name == f"{source.name} inpainted (round 2)"
    assert (source_of(second), model.chosen_source()) == (first, second)
    viewer.layers.remove(second)
    assert (model.chosen_source(), first.visible, source.visible) == (first, True, False)


def test_a_new_mask_builds_on_the_live_result(viewer, image):
    viewer.add_image(image)
    model = InpaintingModel(viewer)
    change(model.settings, quality="fast")
    viewer.add_labels(np.uint8(np.eye(64)))
    model.live.value = True
    first = refill(model)
    mask = viewer.add_labels(np.uint8(np.eye(64, k=20)))
    expected = scs.inpaint(first.data, mask.data, quality="fast")
    np.testing.assert_array_equal(refill(model).data, expected)
    assert first in viewer.layers


@pytest.mark.parametrize("store", [None, "labels.zarr"])
def test_refill_follows_labels_in_zarr(store, viewer, image, in_tmp_path):
    viewer.add_image(image)
    model = InpaintingModel(viewer)
    change(model.settings, quality="fast")
    mask = viewer.add_labels(zarr.create_array(store or {}, shape=image.shape, dtype="u1"))
    model.live.value = True
    for place in (10, 10), (40, 40):
        mask.paint(place, 1)
        expected = scs.inpaint(image, mask.data[:], quality="fast")
        np.testing.assert_array_equal(refill(model).data, expected)


@pytest.mark.parametrize("grain", [False, True])
def test_refill_gives_applys_pixels_far_along_a_wide_hole(grain, viewer, rng, monkeypatch):
    # What matters is the coarse fill that the rounds start from.
    monkeypatch.setattr(iterated.Iterated, "__call__", lambda self, block, *_: block)
    viewer.add_image(rng.normal(500, 50, (64, 1100)).astype("f4"))
    model, mask = InpaintingModel(viewer), viewer.add_labels(np.zeros((64, 1100), np.uint8))
    change(model.settings, grain=grain)
    mask.data[:, 30:1000], model.live.value = 1, True
    before = refill(model).data.copy()
    mask.data[:, 10:30] = 1
    live = refill(model).data
    assert (live != before)[:, 500:].any()
    np.testing.assert_array_equal(
        live, model.request_for(model.chosen_source()).run().pyramid.levels[0]
    )


def test_a_lazy_refill_follows_undo_and_not_the_sliders(viewer, image):
    viewer.add_image(da.from_array(np.stack([image] * 3)))
    model, due = InpaintingModel(viewer), []
    mask = viewer.add_labels(np.zeros((3, *image.shape), np.uint8))
    model.live.value = True
    mask.paint((1, 10, 10), 1)
    refill(model)
    model.refill_due.connect(lambda: due.append(True))
    viewer.dims.set_point(0, 2)
    assert not due
    mask.undo()
    assert due


def test_a_closed_model_leaves_the_viewer_alone(viewer, image):
    source, model = viewer.add_image(image), InpaintingModel(viewer)
    model.close()
    mask = viewer.add_image(np.eye(64))
    assert (model.mask.value, mask.opacity) == (None, 1)
    viewer.layers.remove(source)
    model.reopen()
    assert model.chosen_source() is mask


@pytest.mark.parametrize("mask_first", [False, True])
def test_a_mask_opened_as_an_image_is_the_mask(mask_first, viewer, photo, rng):
    model, marks = InpaintingModel(viewer), np.zeros(photo.shape, np.uint8)
    marks[50:52, 20:60] = 255
    adders = [lambda: viewer.add_image(photo, scale=(2, 2)), lambda: viewer.add_image(marks)]
    step = -1 if mask_first else 1
    source, mask = [add() for add in adders[::step]][::step]
    assert (model.chosen_source(), model.mask.value) == (source, mask)
    change(model.settings, quality="fast", texture=False)
    expected = scs.inpaint(photo, marks[..., 0], quality="fast")
    np.testing.assert_array_equal(apply(model).data, expected)
    assert (viewer.layers[-1], mask.opacity) == (mask, 0)
    change(model.marking, invert=True)
    dim = viewer.add_image(rng.poisson(0.05, photo.shape[:2]))
    assert (model.chosen_source(), model.mask.value) == (dim, None)
    viewer.add_image(~marks)
    assert (model.marking.value.invert, model.may_be_inverted()) == (False, True)


def test_a_folder_is_inpainted_where_the_mask_lies_in_the_upright_photo(viewer, photo, in_tmp_path):
    exif, marks = Image.Exif(), np.zeros(photo.shape[:2], np.uint8)
    exif[Base.Orientation], marks[20, 10:40] = 3, 1
    Path("raw").mkdir()
    Image.fromarray(photo).save("raw/a.png", exif=exif)
    viewer.open("raw/a.png")
    viewer.add_labels(marks)
    model, run = InpaintingModel(viewer), FolderRun()
    change(model.settings, quality="fast")
    with pytest.raises(ValueError, match="another folder for the results"):
        run.work(model.batch(), Path("raw"), Path("raw/."))
    for said in ("a.png: written.", "a.png: not written: its result exists already."):
        run.work(model.batch(), Path("raw"), Path("out"))(None)
        assert words.report_in_words(run.reports[0]).startswith(said)
    changed = (read_image("out/a.png").data[::-1, ::-1] != photo).any(axis=-1)
    assert changed.sum() == changed[marks > 0].sum() > 10


def test_the_noise_is_put_in_plain_words():
    white, camera = scs.NoiseModel.white(2620), scs.NoiseModel.from_camera(4, 100)
    assert words.noise_in_words([("a", white), ("b", camera)]).splitlines()[:2] == [
        "a: Noise of about ±2,620, the same in dark and bright parts.",
        "b: Photon noise of about ±13 at a brightness of 140, and more in brighter parts.",
    ]
    stain = scs.NoiseModel.load(Path(__file__).parents[1] / "data/version-2-noise.json")
    said = words.noise_in_words([("a", stain)])
    assert said.startswith("a: Green stain: Photon noise of about")
    assert "stronger in some places or planes" in said
    assert words.number(0.0000262) == "0.000026"


def test_refill_after_apply_redoes_the_round_and_a_stopped_one_loses_nothing(viewer, image):
    source, model = viewer.add_image(image), InpaintingModel(viewer)
    change(model.settings, quality="fast")
    mask = viewer.add_labels(np.zeros(image.shape, np.uint8))
    for place in (10, 10), (40, 40):
        mask.paint(place, 1)
    apply(model)
    model.live.value = model.split.on.value = True
    mask.undo()
    live = refill(model)
    np.testing.assert_array_equal(live.data, scs.inpaint(image, mask.data, quality="fast"))
    assert model.split.sides.value[0] == [source]
    model.live.value = model.split.on.value = False
    assert [layer for layer in model.images() if layer.visible] == [live]
    model.next_results()
    viewer.add_labels(np.uint8(np.eye(64)))
    assert model.chosen_source() is live


def test_channels_on_a_slider_have_their_strengths_and_a_hidden_layer_stays_hidden(viewer, image):
    pixels = np.stack([image, image.T])
    viewer.add_image(pixels, axis_labels=("c", "y", "x"))
    model = DenoisingModel(viewer)
    change(model.settings, quality="fast")
    model.set_strength(model.channels()[1], 0.4)
    expected = scs.denoise(pixels, channel_axis=0, quality="fast", strength=(1, 0.4))
    np.testing.assert_array_equal(apply(model).data, expected)
    viewer.layers.clear()
    viewer.add_image(pixels, channel_axis=0, visible=[False, True])
    viewer.layers.select_all()
    model.previewing.value = True
    model.show_preview(model.next_preview()(None))
    assert [layer.visible for layer in viewer.layers] == [False, False, False, True]
    apply(model)
    assert [layer.visible for layer in viewer.layers] == [False, False, False, True]
    model.split.on.value = True
    viewer.layers.select_all()
    viewer.layers.remove_selected()
    assert (model.split.on.value, model.split.sides.value) == (False, ([], []))


def test_a_photos_error_is_of_its_result_and_not_of_later_settings_or_pixels(viewer, photo, rng):
    pixels = rng.normal(photo[:64, :64], 10).clip(0, 255).astype("u1")
    source, model = viewer.add_image(pixels), DenoisingModel(viewer)
    change(model.settings, quality="fast")
    apply(model)
    change(model.settings, strength=0.2)
    model.error.value = True
    model.show_preview(model.next_preview()(None))
    expected = scs.estimate_error(pixels, rgb=True, quality="fast")
    np.testing.assert_allclose(viewer.layers[-1].data, expected, rtol=0.02)
    source.data = pixels[::-1]
    assert (model.error.value, len(viewer.layers)) == (False, 2)
    model.error.value = True
    with pytest.raises(ValueError, match="has changed since"):
        model.next_preview()
