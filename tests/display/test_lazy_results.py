"""Lazy results: what napari draws, and what it must never compute or take for the result."""

import time
from contextlib import nullcontext

import dask.array as da
import numpy as np
import pytest
from helpers import counting, on_screen
from napari.layers._layer_actions import _duplicate_layer

import napari_scs as scs
from napari_scs import layers
from napari_scs.display import napari_private
from napari_scs.display.napari_private import LiveImage, canvas_of
from napari_scs.io import read_image
from napari_scs.layers import results
from napari_scs.plugin.models.denoising import DenoisingModel

OPTIONS = {"sigma": 10, "quality": "fast"}


def add_slide(viewer):
    """Add 1,024 tiles, with coarse levels that cost nothing. Return the list of those read too."""
    finest, reads = counting((16384, 16384), 512)
    coarse = [da.full((16384 >> n,) * 2, 470, dtype="f4") for n in range(1, 6)]
    return viewer.add_image([finest, *coarse], contrast_limits=(0, 999)), reads


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_this_napari_can_draw_live():
    assert napari_private.CAN_DRAW_LIVE


@pytest.mark.parametrize(
    "hook",
    ["_get_layer_slicing_state", "_reset_thumbnail_level_data", "_get_value", "_calc_data_range"],
)
def test_a_hook_that_napari_no_longer_calls_is_noticed(hook, monkeypatch):
    monkeypatch.delattr(LiveImage, hook)
    assert not napari_private._draws_live()


@pytest.mark.parametrize("live", [True, False])
def test_a_slide_is_never_computed_whole(live, viewer, monkeypatch):
    monkeypatch.setattr(napari_private, "CAN_DRAW_LIVE", live)
    slide, reads = add_slide(viewer)
    with nullcontext() if live else pytest.warns(UserWarning, match=r"only layer.data\[0\] is"):
        result = layers.denoise_layer(viewer, slide, **OPTIONS)
    viewer.dims.ndisplay = 3
    result.refresh()
    assert len(set(reads)) <= 4
    if not live:
        assert (on_screen(result) == 470).all()
    corner = np.asarray(slide.data[0][:400, :400])
    expected = scs.denoise(corner, **OPTIONS)[:64, :64]
    np.testing.assert_allclose(result.data[0][:64, :64], expected, atol=0.02)


def test_without_live_drawing_3d_does_not_compute_a_whole_film(viewer, monkeypatch):
    monkeypatch.setattr(napari_private, "CAN_DRAW_LIVE", False)
    film = da.random.default_rng(0).normal(500, 10, (80, 256, 256), chunks=(1, 256, 256))
    with pytest.warns(UserWarning, match="source pixels"):
        result = layers.denoise_layer(viewer, viewer.add_image(film), **OPTIONS)
    viewer.dims.ndisplay = 3
    np.testing.assert_array_equal(on_screen(result), film[:, ::2, ::2])


def test_without_live_drawing_the_preview_still_follows(viewer, noisy, monkeypatch):
    monkeypatch.setattr(napari_private, "CAN_DRAW_LIVE", False)
    viewer.add_image(noisy)
    model = DenoisingModel(viewer)
    model.previewing.value = True
    for removed in (False, False, True):
        model.removed.value = removed
        model.show_preview(model.next_preview()(None))
    assert len(viewer.layers) == 2
    np.testing.assert_allclose(on_screen(viewer.layers[1]), noisy - scs.denoise(noisy), atol=0.02)


@pytest.mark.parametrize("colour", [False, True])
def test_values_and_contrast_are_the_results_own(colour, viewer, noisy, photo):
    stack = np.stack([photo, photo[::-1]]).astype("f4") if colour else np.stack([noisy, noisy.T])
    result = layers.denoise_layer(viewer, viewer.add_image(da.from_array(stack)), **OPTIONS)
    viewer.dims.set_point(0, 1)
    expected = scs.denoise(stack, **OPTIONS)[1]
    np.testing.assert_allclose(result.get_value((1, 30, 40)), expected[30, 40], atol=0.02)
    assert result.get_value((1, 30, 400)) is None
    result.reset_contrast_limits()
    np.testing.assert_allclose(result.contrast_limits, (expected.min(), expected.max()), atol=0.02)


def test_a_slides_value_and_contrast_cost_a_few_tiles_and_hovering_none(viewer):
    slide, reads = add_slide(viewer)
    result = layers.denoise_layer(viewer, slide, **OPTIONS)
    reads.clear()
    assert result.get_status((9000, 700))["value"] == ""
    assert not reads
    level, value = result.get_value((9000, 700))
    assert (level, value) == (0, pytest.approx(result.data[0][9000, 700].compute(), abs=0.02))
    assert f"{value:.0f}" in result.get_status((9000, 700))["value"]
    result.reset_contrast_limits()
    assert 475 < result.contrast_limits[0] < 500 < result.contrast_limits[1] < 525
    assert len(set(reads)) < 40


def test_the_result_of_a_result_is_drawn_from_the_first_source(viewer):
    slide, reads = add_slide(viewer)
    second = layers.denoise_layer(viewer, layers.denoise_layer(viewer, slide, **OPTIONS), **OPTIONS)
    canvas_of(second).start()
    wait_for(lambda: (on_screen(second) == 470).all() or len(set(reads)) > 40)
    canvas_of(second).stop()
    assert len(set(reads)) <= 40


def test_an_edited_result_is_drawn_and_saved_as_edited(viewer, noisy, tmp_path):
    result = layers.denoise_layer(viewer, viewer.add_image(da.from_array(noisy)), **OPTIONS)
    result.data[:5] = -7
    result.refresh()
    layers.save_layer(result, tmp_path / "a.tif")
    for pixels in (on_screen(result), read_image(tmp_path / "a.tif").data):
        assert (pixels[:5] == -7).all()
        np.testing.assert_allclose(pixels[5:], scs.denoise(noisy, **OPTIONS)[5:], atol=0.02)


def test_drawing_goes_on_around_a_failed_read_and_mends_it(viewer, qtbot, rng):
    pixels, broken = rng.normal(500, 10, (64, 1536)).astype("f4"), []

    def read(block, block_id=None):
        if broken and block_id == (0, 0):
            raise OSError("The drive is gone.")
        return block

    flaky = da.from_array(pixels, 256).map_blocks(read, meta=pixels[:0, :0])
    result = layers.denoise_layer(viewer, viewer.add_image(flaky, visible=False), **OPTIONS)
    canvas, expected = canvas_of(result), scs.denoise(pixels, **OPTIONS)

    def shows(part):
        return np.allclose(on_screen(result)[part], expected[part], atol=0.02)

    broken.append(True)
    qtbot.waitUntil(lambda: shows(np.s_[:, 512:]), timeout=120_000)
    qtbot.waitUntil(lambda: "drive is gone" in str(canvas.error_at(0)), timeout=120_000)
    broken.clear()
    qtbot.waitUntil(lambda: shows(...) and canvas.error_at(0) is None, timeout=120_000)


def test_a_part_of_the_coarsest_level_does_not_repaint_for_ever(viewer, qtbot):
    result = layers.denoise_layer(viewer, add_slide(viewer)[0], **OPTIONS)
    result.corner_pixels = np.array([[0, 0], [99, 99]])
    result.refresh()
    qtbot.waitUntil(lambda: bool((on_screen(result) == 470).all()), timeout=120_000)
    before = on_screen(result)
    result.refresh()
    assert np.shares_memory(on_screen(result), before)


def test_duplicating_a_slides_result_computes_none_of_it(viewer, qtbot):
    slide, reads = add_slide(viewer)
    result = layers.denoise_layer(viewer, slide, **OPTIONS)
    reads.clear()
    _duplicate_layer(viewer.layers)
    qtbot.waitUntil(lambda: canvas_of(viewer.layers[2]) is not None, timeout=120_000)
    copy = viewer.layers[2]
    qtbot.waitUntil(lambda: bool((on_screen(copy) == 470).all()), timeout=120_000)
    assert (reads, len(viewer.layers), copy.visible) == ([], 3, True)
    assert copy.data[0].name == result.data[0].name


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_a_results_slider_spans_its_data(wrap, viewer, qtbot, noisy):
    source = viewer.add_image(wrap(noisy[:48, :48]), contrast_limits=(100, 110))
    result = layers.denoise_layer(viewer, source, **OPTIONS)
    pixels = np.asarray(result.data)

    def spans():
        low, high = result.contrast_limits_range
        return low <= pixels.min() + 0.02 and pixels.max() - 0.02 <= high

    qtbot.waitUntil(spans, timeout=120_000)
    assert result.contrast_limits == [100, 110]


def test_a_result_too_large_for_memory_is_lazy_and_is_saved(viewer, noisy, tmp_path, monkeypatch):
    monkeypatch.setattr(results, "_MEMORY_SHARE", 0)
    with pytest.warns(UserWarning, match="too large for memory"):
        result = layers.denoise_layer(viewer, viewer.add_image(noisy[:48]), **OPTIONS)
    assert isinstance(result.data, da.Array)
    layers.save_layer(result, tmp_path / "a.tif")
    expected = scs.denoise(noisy[:48], **OPTIONS)
    np.testing.assert_allclose(read_image(tmp_path / "a.tif").data, expected, atol=0.02)
