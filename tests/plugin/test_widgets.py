import threading
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
import tifffile
from helpers import counting, on_screen
from magicgui.widgets import Container, Label
from qtpy.QtGui import QOpenGLContext
from qtpy.QtWidgets import QApplication, QLabel

import napari_scs as scs
from napari_scs import layers
from napari_scs.display.live_view import READING, ZOOMED_OUT
from napari_scs.display.window import NOTICE
from napari_scs.plugin.library import library
from napari_scs.plugin.widgets.denoise import DenoiseWidget
from napari_scs.plugin.widgets.inpaint import InpaintWidget
from napari_scs.plugin.widgets.learn import LearnWidget

# Long enough for numba to compile.
PATIENCE = 180_000


@pytest.fixture
def press(qtbot):
    def press_and_wait(widget, button):
        button.native.click()
        qtbot.waitUntil(lambda: not widget.busy, timeout=PATIENCE)
        return widget.status.value

    return press_and_wait


def notice(viewer):
    label = viewer.window._qt_window.findChild(QLabel, NOTICE)
    return label.text() if label and label.isVisible() else ""


def test_the_main_job_in_a_real_viewer(make_napari_viewer, press):
    viewer = make_napari_viewer(show=True)
    [cells] = viewer.open_sample("napari-scs", "noisy_cells")
    learn, denoise = LearnWidget(viewer), DenoiseWidget(viewer)
    for widget in (learn, denoise):
        viewer.window.add_dock_widget(widget)
    learn.method.value, learn.basis_name.value = "pca", "<b>mine"
    assert "63 atoms" in press(learn, learn.learn)
    assert len(learn.view.plot.figure.axes) == 3
    before = viewer.screenshot(flash=False).astype(float)
    denoise.basis.value = "<b>mine"
    assert press(denoise, denoise.apply) == "Added noisy cells denoised."
    assert "Photon noise of about ±" in denoise.noise_line.value
    assert (
        np.diff(viewer.screenshot(flash=False).astype(float), axis=1).std()
        < 0.7 * np.diff(before, axis=1).std()
    )
    assert viewer.layers[-1].contrast_limits == cells.contrast_limits


def test_only_what_is_looked_at_is_computed(make_napari_viewer, qtbot, press):
    viewer = make_napari_viewer(show=True)
    finest, reads = counting((16384, 16384), 512)
    viewer.add_image(
        [finest, *(da.full((16384 >> n,) * 2, 470, dtype="f4") for n in range(1, 6))],
        contrast_limits=(450, 550),
        visible=False,
    )
    widget = DenoiseWidget(viewer)
    press(widget, widget.apply)
    result = viewer.layers[-1]
    qtbot.waitUntil(lambda: ZOOMED_OUT in notice(viewer))
    qtbot.waitUntil(lambda: (on_screen(result) == 470).all())
    viewer.scene.camera.zoom = 3
    viewer.screenshot(flash=False)
    qtbot.waitUntil(
        lambda: (
            result.data_level == 0 and on_screen(result).min() > 480 and on_screen(result).std() < 2
        ),
        timeout=PATIENCE,
    )
    assert len(set(reads)) < 30
    qtbot.waitUntil(lambda: not notice(viewer))


def test_a_slow_source_is_read_beside_the_window(make_napari_viewer, qtbot, press, noisy):
    viewer, released, readers = make_napari_viewer(show=True), threading.Event(), set()

    def slowly(block):
        readers.add(threading.current_thread())
        released.wait(60)
        return block

    released.set()
    slow = da.from_array(noisy).map_blocks(slowly, meta=noisy[:0, :0])
    source = viewer.add_image(slow, name="<b>slow", contrast_limits=(0, 255), visible=False)
    readers.clear()
    widget = DenoiseWidget(viewer)
    viewer.layers.events.inserted.connect(lambda _: released.clear())
    press(widget, widget.apply)
    qtbot.waitUntil(lambda: notice(viewer) == f"{source.name} denoised: {READING}")
    released.set()
    qtbot.waitUntil(lambda: not notice(viewer), timeout=PATIENCE)
    qtbot.waitUntil(
        lambda: np.allclose(on_screen(viewer.layers[-1]), scs.denoise(noisy), atol=0.02)
    )
    assert threading.main_thread() not in readers


def test_the_preview_follows_the_controls_and_apply_gives_its_pixels(viewer, qtbot, press, noisy):
    stack = np.stack([noisy, noisy.T])
    viewer.add_image(stack)
    widget = DenoiseWidget(viewer)

    def shows(pixels):
        qtbot.waitUntil(
            lambda: np.allclose(on_screen(viewer.layers[-1]), pixels, atol=0.02), timeout=PATIENCE
        )

    widget.preview.native.click()
    shows(scs.denoise(stack)[0])
    for strength in (0.2, 1.9, 0.6):
        widget.strength.value = strength
    expected = scs.denoise(stack, strength=0.6)
    viewer.dims.set_point(0, 1)
    shows(expected[1])
    widget.compare.native.click()
    assert not viewer.layers[-1].visible
    widget.removed.native.click()
    shows((stack - expected)[1])
    press(widget, widget.apply)
    qtbot.waitUntil(lambda: len(viewer.layers) == 2)
    np.testing.assert_array_equal(viewer.layers[-1].data, expected)


def test_errors_are_put_in_words_and_recovered_from(viewer, press, noisy):
    widget = DenoiseWidget(viewer)
    assert "Open an image first" in press(widget, widget.apply)
    viewer.add_image(noisy)
    widget.noise.kind.value, widget.noise.sigma.value = "sigma", "-3"
    assert "sigma must be a finite number from 0" in press(widget, widget.apply)
    widget.noise.sigma.value, widget.impulses.value = "20,5", True
    assert "Added" in press(widget, widget.apply)
    press(widget, widget.copy)
    assert "sigma=20.5" in QApplication.clipboard().text()
    press(widget, widget.plot_noise)
    assert len(widget.plot.figure.axes) == 2


@pytest.mark.parametrize("kind", [DenoiseWidget, LearnWidget, InpaintWidget])
@pytest.mark.parametrize("how", ["cancel", "delete", "close"])
def test_a_run_can_be_stopped(kind, how, viewer, qtbot, noisy):
    released = threading.Event()
    slow = da.from_array(noisy).map_blocks(
        lambda block: (released.wait(60), block)[1], meta=noisy[:0, :0]
    )
    viewer.add_image(slow, contrast_limits=(0, 255), visible=False)
    widget = kind(viewer)
    if kind is InpaintWidget:
        widget.grain.value = True
    start = widget.learn if kind is LearnWidget else widget.apply
    start.native.click()
    assert not start.enabled
    {
        "cancel": widget.cancel.native.click,
        "delete": viewer.layers.clear,
        "close": widget.native.close,
    }[how]()
    released.set()
    qtbot.waitUntil(lambda: start.enabled, timeout=PATIENCE)
    assert widget.status.value == (
        "Stopped, because its layer was deleted." if how == "delete" else "Cancelled."
    )
    assert len(viewer.layers) == (how != "delete")


def test_painting_refills_and_undo_restores(viewer, qtbot, press, photo):
    viewer.add_image(photo)
    widget = InpaintWidget(viewer)
    press(widget, widget.new_mask)
    mask, widget.live.value = widget.mask.value, True
    assert mask.mode == "paint"
    qtbot.waitUntil(lambda: len(viewer.layers) == 3)
    mask.paint((80, 80), 1)
    qtbot.waitUntil(
        lambda: np.array_equal(viewer.layers[1].data, scs.inpaint(photo, mask.data, texture=True)),
        timeout=PATIENCE,
    )
    mask.undo()
    qtbot.waitUntil(lambda: np.array_equal(viewer.layers[1].data, photo))
    assert viewer.layers.selection.active is mask


@pytest.mark.parametrize(
    ("kind", "value"), [("impulses", 900), ("saturated", 900), ("NaN", np.nan)]
)
def test_masks_are_found(kind, value, viewer, press, rng):
    image = rng.normal(100, 3, (64, 64))
    image[20, 30] = value
    viewer.add_image(image, contrast_limits=(0, 255))
    widget = InpaintWidget(viewer)
    assert "Marked 1 pixel." in press(widget, widget.finders[kind])
    press(widget, widget.apply)
    assert widget.saturated.value == (kind == "saturated")
    expected = value if kind == "saturated" else 100
    assert viewer.layers[1].data[20, 30] == pytest.approx(expected, abs=10)
    press(widget, widget.new_mask)
    assert not widget.saturated.value


def test_texture_can_be_tried_again_and_taken_from_a_region(viewer, press, photo):
    viewer.add_image(photo)
    widget = InpaintWidget(viewer)
    press(widget, widget.draw_region)
    region = widget.region.value
    region.add_rectangles([[0, 0], [40, 40]])
    assert widget.model.mask.value is None
    press(widget, widget.new_mask)
    mask = widget.mask.value
    mask.data[70:86, 70:86] = 1
    press(widget, widget.apply)
    first = widget.image.value
    press(widget, widget.another_try)
    second, names = widget.image.value, {"viewer": viewer}
    assert not np.array_equal(first.data, second.data)
    assert "invented data" in second.metadata["napari_scs"]["invented"]
    code = second.metadata["napari_scs"]["python"]
    assert "texture_layer=" in code
    exec(code, names)
    np.testing.assert_array_equal(names["result"].data, second.data)
    viewer.layers.selection.active, widget.texture.value = second, False
    press(widget, widget.apply)
    assert "invented" not in widget.image.value.metadata["napari_scs"]


@pytest.mark.parametrize("name", ["a.zarr", "a.tif", "a.png"])
def test_save_to_disk_writes_and_opens_the_result(name, viewer, qtbot, press, photo, tmp_path):
    viewer.add_image(da.from_array(photo))
    widget = DenoiseWidget(viewer)
    press(widget, widget.apply)
    widget.save_to(tmp_path / name)
    qtbot.waitUntil(lambda: not widget.busy, timeout=PATIENCE)
    assert viewer.layers[name].dtype == np.uint8
    np.testing.assert_allclose(viewer.layers[name].data, scs.denoise(photo).clip(0, 255), atol=0.52)


def test_a_dropped_basis_shows_its_atoms_and_is_offered(viewer, tmp_path):
    scs.load_basis("dct").save(tmp_path / "b.scsb")
    widget = InpaintWidget(viewer)
    [atoms] = viewer.open(tmp_path / "b.scsb", plugin="napari-scs")
    assert atoms.data.shape == (73, 73)
    assert atoms.name.removesuffix(" atoms") in widget.basis.choices


def test_a_basis_can_be_offered_after_a_widget_is_gone(viewer, qtbot):
    gone, kept = InpaintWidget(viewer), InpaintWidget(viewer)
    destroyed = threading.Event()
    gone.native.destroyed.connect(lambda: destroyed.set())
    gone.native.deleteLater()
    qtbot.waitUntil(destroyed.is_set)
    assert library.add(scs.load_basis("dct")) in kept.basis.choices


@pytest.mark.parametrize("kind", [DenoiseWidget, LearnWidget, InpaintWidget])
def test_every_control_has_a_tooltip(kind, viewer):
    def leaves(widget):
        is_box = isinstance(widget, Container)
        return [leaf for child in widget for leaf in leaves(child)] if is_box else [widget]

    found = [leaf for leaf in leaves(kind(viewer)) if not isinstance(leaf, Label)]
    assert len(found) > 15
    assert [leaf.name for leaf in found if not leaf.tooltip] == []


def test_a_new_image_is_chosen_with_its_channel_axis(viewer, press, noisy):
    viewer.add_image(noisy)
    widget, pixels = DenoiseWidget(viewer), np.stack([noisy, noisy.T / 50])
    stack = viewer.add_image(pixels, axis_labels=("channel", "y", "x"))
    press(widget, widget.apply)
    assert widget.image.value is stack
    np.testing.assert_array_equal(viewer.layers[-1].data, scs.denoise(pixels, channel_axis=0))
    widget.channel_axis.value = ""
    press(widget, widget.apply)
    np.testing.assert_array_equal(viewer.layers[-1].data, scs.denoise(pixels))


def test_napari_saves_the_result_and_not_what_is_on_screen(viewer, noisy, tmp_path):
    result = layers.denoise_layer(viewer, viewer.add_image(da.from_array(noisy)))
    assert not np.allclose(on_screen(result), scs.denoise(noisy), atol=1)
    result.save(str(tmp_path / "a.tif"))
    np.testing.assert_allclose(tifffile.imread(tmp_path / "a.tif"), scs.denoise(noisy), atol=0.02)


def test_layers_are_removed_in_the_canvass_own_context(make_napari_viewer, qtbot, noisy):
    viewer = make_napari_viewer(show=True)
    viewer.add_image(noisy)
    widget, canvas, contexts = DenoiseWidget(viewer), viewer.window._qt_viewer.canvas.native, []
    viewer.layers.events.removed.connect(lambda _: contexts.append(QOpenGLContext.currentContext()))
    widget.preview.native.click()
    qtbot.waitUntil(lambda: len(viewer.layers) == 2, timeout=PATIENCE)
    canvas.doneCurrent()
    widget.preview.native.click()
    assert contexts == [canvas.context()]


def test_the_controls_show_the_model_through_renames_and_deletions(viewer, noisy):
    first, second = viewer.add_image(noisy), viewer.add_image(np.stack([noisy] * 2))
    widget = DenoiseWidget(viewer)
    widget.depth_axis.value, second.name = "0", "renamed"
    assert (widget.image.current_choice, widget.model.settings.value.depth_axis) == ("renamed", 0)
    widget.model.settings.value = replace(widget.model.settings.value, method="gsm", strength=0.5)
    assert (widget.method.current_choice, widget.strength.value) == ("BLS-GSM", 0.5)
    viewer.layers.remove(second)
    assert widget.image.value is widget.model.chosen_source() is first
    assert (widget.depth_axis.value, widget.model.settings.value.depth_axis) == ("", None)


def test_slow_planning_shows_that_it_is_working(viewer, qtbot, noisy):
    released = threading.Event()
    slow = da.from_array(noisy[:48, :48]).map_blocks(
        lambda block: (released.wait(300), block)[1], meta=noisy[:0, :0]
    )
    viewer.add_image(slow, contrast_limits=(0, 255), visible=False)
    widget = DenoiseWidget(viewer)
    widget.preview.native.click()
    qtbot.waitUntil(lambda: widget.status.value.startswith("Previewing…"), timeout=PATIENCE)
    assert not widget.running.native.isHidden()
    released.set()
    qtbot.waitUntil(lambda: not widget.catching_up, timeout=PATIENCE)
    assert (widget.running.native.isHidden(), widget.status.value) == (True, "")


def test_combos_offer_what_can_be_used_and_learned_bases_first(viewer, noisy):
    viewer.add_image(np.stack([noisy] * 3))
    denoise, inpaint = DenoiseWidget(viewer), InpaintWidget(viewer)
    learned = library.add(replace(scs.load_basis("dct"), name="zebra"))
    assert denoise.basis.choices[:2] == ("", learned)
    assert "context-inpaint" in set(inpaint.basis.choices) - set(denoise.basis.choices)
    denoise.basis.value, denoise.method.value = learned, "context"
    assert (denoise.basis.value, learned in denoise.basis.choices) == ("", False)
    inpaint.method.value, inpaint.depth_axis.value = "sl0", "0"
    assert inpaint.depth_axis.current_choice == "first slider (3 planes)"
    assert (inpaint.method.value, inpaint.method.choices) == ("", ("", "iterated"))
    inpaint.channel_axis.value = "0"
    assert inpaint.depth_axis.choices == ("",)


def test_deleting_everything_takes_the_preview_along(viewer, qtbot, noisy):
    viewer.add_image(noisy[:48, :48])
    widget = DenoiseWidget(viewer)
    widget.preview.native.click()
    qtbot.waitUntil(lambda: len(viewer.layers) == 2, timeout=PATIENCE)
    viewer.layers.select_all()
    viewer.layers.remove_selected()
    qtbot.waitUntil(lambda: not viewer.layers)
    assert not widget.preview.native.isChecked()
