"""Looking at a preview or a result, with the mouse in a real window."""

import threading

import numpy as np
import pytest
from helpers import on_screen
from numpy.testing import assert_allclose, assert_array_equal
from qtpy.QtCore import QPoint

import napari_scs as scs
from napari_scs.display import canvas
from napari_scs.display.napari_private import canvas_of
from napari_scs.display.split_line import SplitLine


def drawn(desk, widget):
    desk.settle()
    layers = [preview.layer for preview in widget.model.previews.values()]
    desk.wait_until(lambda: all(canvas_of(layer).is_drawn for layer in layers))
    return desk.picture()


def assert_split(desk, picture, before, after):
    x = desk.window.findChild(SplitLine).geometry().center().x()
    assert np.abs(before - after)[:, : x - 2].max() > 10 < np.abs(before - after)[:, x + 2 :].max()
    assert_allclose(picture[:, : x - 2], before[:, : x - 2], atol=2)
    assert_allclose(picture[:, x + 2 :], after[:, x + 2 :], atol=2)
    return x


def test_the_split_follows_the_mouse_from_the_preview_to_the_result(desk, channels):
    viewer, widget = desk.viewer, desk.dock("Denoise")
    sources = viewer.add_image(channels[:2], channel_axis=0)
    desk.select(*sources)
    viewer.reset_view()
    before = desk.picture()
    desk.click(widget.preview)
    after = drawn(desk, widget)
    desk.click(widget.split)
    middle = assert_split(desk, drawn(desk, widget), before, after)
    line, centre = desk.window.findChild(SplitLine), viewer.scene.camera.center
    start = line.mapTo(desk.window, line.rect().center())
    desk.drag([start + QPoint(step, 0) for step in (0, 60, 120)])
    assert assert_split(desk, desk.picture(), before, after) == pytest.approx(middle + 120, abs=2)
    assert viewer.scene.camera.center == centre

    desk.click(widget.apply)
    assert_split(desk, desk.picture(), before, after)
    result = viewer.layers[1]
    result.gamma = 0.7
    assert sources[0].gamma == 0.7
    result.gamma = 1
    desk.click(widget.preview)
    assert_split(desk, drawn(desk, widget), before, after)
    desk.click(widget.split)
    desk.click(widget.preview)
    assert not line.isVisible()
    assert [layer.visible for layer in viewer.layers] == [False, True] * 2
    assert_allclose(desk.picture(), after, atol=2)


def test_a_filled_image_can_be_split_in_3d_too(desk, noisy):
    stack = np.stack([noisy[:64, :64]] * 3)
    stack[:, 30:33, 4:60] = 400
    viewer, widget = desk.viewer, desk.dock("Inpaint")
    viewer.add_image(stack)
    viewer.add_labels(np.uint8(stack[0] == 400))
    desk.click(widget.apply)
    desk.click(widget.hide_mask)
    desk.click(widget.split)
    viewer.dims.ndisplay = 3
    split = desk.picture()
    desk.click(widget.compare)
    assert not widget.split.native.isChecked()
    before = desk.picture()
    desk.click(widget.compare)
    assert_split(desk, split, before, desk.picture())


def test_results_are_named_for_their_differences_and_keep_the_previews_contrast(desk, noisy):
    source, widget = desk.viewer.add_image(noisy[:64, :64], name="a"), desk.dock("Denoise")
    desk.click(widget.preview)
    preview = widget.model.previews[source].layer
    desk.select(preview)
    preview.contrast_limits, preview.colormap = (40, 120), "green"
    desk.click(widget.apply)
    first = desk.viewer.layers[-1]
    assert (first.contrast_limits, first.colormap.name) == ([40, 120], "green")
    widget.grain.value = 0.3
    desk.click(widget.apply)
    assert_allclose(desk.viewer.layers[-1].data, 0.7 * first.data + 0.3 * source.data, atol=1e-3)
    desk.click(widget.apply)
    widget.strength.value = 0.5
    desk.click(widget.apply)
    desk.picture()
    assert [layer.name for layer in desk.viewer.layers[1:]] == [
        "a denoised",
        "a denoised (grain 0.3)",
        "a denoised (grain 0.3, take 2)",
        "a denoised (strength 0.5, grain 0.3)",
    ]


def test_removed_is_grey_until_it_is_computed(desk, channels, monkeypatch):
    viewer, widget = desk.viewer, desk.dock("Denoise")
    source = viewer.add_image(channels[0])
    desk.click(widget.apply)
    result, released, paint = viewer.layers[-1], threading.Event(), canvas.Canvas._paint_tile
    monkeypatch.setattr(
        canvas.Canvas, "_paint_tile", lambda *tile: (released.wait(300), paint(*tile))
    )
    desk.click(widget.removed)
    desk.qtbot.wait(300)
    picture = desk.picture()
    released.set()
    assert 120 < picture.max() < 135
    drawn(desk, widget)
    assert_allclose(on_screen(viewer.layers[-1]), source.data - result.data, atol=0.02)
    assert widget.save.text == f"Save {result.name}…"
    desk.click(widget.removed)
    assert [layer.visible for layer in viewer.layers] == [False, True]


def test_the_error_is_shown_read_under_the_cursor_and_traced(desk, clean, rng):
    film = rng.normal([clean[:64, :64]] * 5, 10).astype("f4")
    viewer, widget = desk.viewer, desk.dock("Denoise")
    source = viewer.add_image(film)
    viewer.dims.set_point(0, 2)
    errors, restored = scs.estimate_error(film, quality="fast"), scs.denoise(film, quality="fast")
    desk.click(widget.preview)
    for pixel in (2, 20, 30), (2, 40, 11):
        desk.click(widget.error)
        drawn(desk, widget)
        assert_allclose(on_screen(widget.model.previews[source].layer), errors[2], rtol=0.02)
        desk.point_at(source, pixel)
        desk.wait_until(lambda: widget.readout.line.value.startswith("Under the cursor: "))
        value, error = map(float, widget.readout.line.value.split(": ")[1].split(" ± "))
        assert (value, error) == pytest.approx((restored[pixel], errors[pixel]), abs=0.08)
        if widget.preview.native.isChecked():
            desk.click(widget.apply)
            assert_array_equal(viewer.layers[-1].data, restored)
    desk.click(widget.trace.start)
    widget.trace.marks.value.add((20, 30))
    desk.wait_until(lambda: not widget.trace.catching_up)
    desk.picture()
    [trace] = widget.trace.traced.traces
    assert_allclose(trace.error, errors[:, 20, 30], rtol=0.02)
    assert len(widget.trace.plot.figure.axes[0].collections) == 1
