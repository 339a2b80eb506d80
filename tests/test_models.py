"""The widgets' models, with no window."""

from dataclasses import replace

import numpy as np
import pytest
from napari.components import ViewerModel

import napari_scs as scs
from napari_scs.planning import denoising
from napari_scs.plugin.models.denoising import DenoisingModel
from napari_scs.plugin.models.inpainting import InpaintingModel
from napari_scs.plugin.models.learning import LearningModel
from napari_scs.plugin.models.noise_choice import NoiseChoice


@pytest.fixture
def viewer():
    model = ViewerModel()
    yield model
    model.layers.clear()


@pytest.fixture
def image(noisy):
    return noisy[:64, :64].copy()


def change(state, **fields):
    state.value = replace(state.value, **fields)


def apply(model):
    return model.add_result(model.chosen_source(), model.request().run())


def test_the_source_follows_the_layers(viewer, image):
    model = DenoisingModel(viewer)
    with pytest.raises(ValueError, match="Open an image first"):
        model.request()
    first, second = viewer.add_image(image), viewer.add_image(image.T)
    second.name = "renamed"
    apply(model)
    assert model.source.value is second
    model.in_use = [second]
    viewer.add_image(image)
    assert (model.source.value, model.lost_a_layer) == (second, False)
    viewer.layers.remove(second)
    assert (model.source.value, model.lost_a_layer) == (first, True)


def test_another_source_brings_its_axes_and_keeps_the_options(viewer, image, photo):
    model = DenoisingModel(viewer)
    change(model.settings, strength=0.5)
    viewer.add_image(np.stack([[image] * 2] * 3), axis_labels=("z", "channel", "y", "x"))
    assert model.spare_axes() == {0: "z (3 long)", 1: "channels (2 long)"}
    assert model.chosen_settings().changed() == {"strength": 0.5, "channel_axis": 1}
    change(model.settings, depth_axis=0)
    viewer.add_image(photo)
    assert model.chosen_settings().changed() == {"strength": 0.5, "dtype": "uint8"}


def test_only_the_chosen_methods_options_count(viewer, image):
    viewer.add_image(image)
    model = DenoisingModel(viewer)
    change(model.settings, shrinkage="nig")
    model.noise.value = NoiseChoice("sigma", sigma=" 2,5", gain="nonsense")
    assert model.chosen_settings().changed() == {"sigma": 2.5}
    change(model.settings, method="scs")
    assert model.chosen_settings().shrinkage == "nig"
    change(model.noise, kind="camera")
    with pytest.raises(ValueError, match=r"Gain must be a number such as 2\.5, not 'nonsense'"):
        model.request()


def test_a_result_belongs_to_its_source(viewer, image):
    model, first = DenoisingModel(viewer), viewer.add_image(image)
    _, latest = apply(model), apply(model)
    viewer.add_image(image.T)
    with pytest.raises(ValueError, match="no result yet"):
        model.current_result()
    other = apply(model)
    model.source.value = first
    assert model.current_result() is other, "it is selected"
    viewer.layers.selection.active = first
    assert (model.current_result(), model.source_of(latest)) == (latest, first)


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
        model.show_preview(*model.next_preview()(None))
        assert (len(measured), len(viewer.layers), source.visible) == (count, 2, False)
    viewer.layers.remove(model.preview.layer)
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
    live = model.current_result()
    np.testing.assert_array_equal(live.data, scs.inpaint(image, mask.data))
    viewer.add_image(image.T)
    model.show_refill(model.next_refill()(None))
    assert live in viewer.layers
    assert model.source_of(model.current_result()) is model.source.value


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
        np.testing.assert_array_equal(model.current_result().data, expected)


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
