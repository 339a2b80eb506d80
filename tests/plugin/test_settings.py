"""Settings that stay, show and go with their image, with the mouse in a real window."""

import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from desk import LEFT
from numpy.testing import assert_allclose, assert_array_equal
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QMessageBox

import napari_scs as scs
from napari_scs.batch import folders
from napari_scs.cli import main
from napari_scs.io import StoredImage, read_image, write_image
from napari_scs.plugin import preferences
from napari_scs.plugin.library import library

pytestmark = pytest.mark.usefixtures("in_tmp_path")


@pytest.fixture
def remembering(monkeypatch, tmp_path):
    assert preferences.preferences_folder() is None, "no test may see the user's settings"
    monkeypatch.setattr(preferences, "preferences_folder", lambda: tmp_path / "config")


@pytest.mark.usefixtures("remembering")
def test_settings_stay_show_while_folded_and_are_reset(desk, noisy):
    replace(scs.load_basis("dct"), name="mine").save("mine.scsb")
    desk.viewer.add_image(noisy)
    widget = desk.dock("Denoise")
    desk.open("mine.scsb", "napari-scs")
    assert (len(desk.viewer.layers), widget.changed_options.value) == (1, "")
    widget.strength.value = 0.7
    desk.click(widget.more)
    desk.click(widget.noise.correlated)
    assert widget.model.settings.value.correlated is True
    for tick in (
        widget.impulses,
        widget.noise.independent,
        widget.padding,
        widget.folder.overwrite,
    ):
        desk.click(tick)
    desk.pick(widget.basis, "mine")
    desk.pick(widget.mosaic, "no")
    desk.click(widget.more)
    desk.picture()
    assert widget.changed_options.value == (
        "Changed: Raw data: noise is independent; Remove hot pixels; Recognise padding (off); "
        "Bayer mosaic: no; Basis: mine; Folder: replace existing files."
    )
    lasting = {"quality": "fast", "strength": 0.7, "impulses": True, "correlated": False}
    assert widget.model.settings.value.changed() == lasting | {
        "basis": "mine",
        "padding": False,
        "mosaic": False,
    }

    # A new run of napari has only the files.
    desk.close(widget)
    library._bases.clear()
    widget = desk.dock("Denoise", quality=None)
    assert widget.model.settings.value.changed() == lasting | {"basis": "mine"}
    assert widget.changed_options.value.endswith("Remove hot pixels; Basis: mine.")
    desk.click(widget.reset_button)
    assert (widget.model.settings.value.changed(), widget.changed_options.value) == ({}, "")
    desk.close(widget)
    assert not desk.dock("Denoise", quality=None).model.settings.value.changed()


@pytest.mark.usefixtures("remembering")
@pytest.mark.parametrize(
    "text", ["", "[1]", '{"strength": 1e9, "quality": "gone", "grain": "x", "basis": ["b"]}']
)
def test_damaged_preferences_give_the_defaults(text, desk):
    Path("config").mkdir()
    Path("config/Denoise.json").write_text(text)
    assert not desk.dock("Denoise", quality=None).model.settings.value.changed()


@pytest.mark.usefixtures("remembering")
def test_inpaint_and_learn_keep_their_settings_too(desk, photo):
    desk.viewer.add_image(photo)
    inpaint, learn = desk.dock("Inpaint"), desk.dock("Learn basis")
    assert (inpaint.changed_options.value, learn.changed_options.value) == ("", "")
    inpaint.grow.value, learn.method.value = 2, "ksvd"
    for widget, said in (inpaint, "Changed: Grow by: 2."), (learn, "Changed: Method: K-SVD."):
        desk.close(widget)
        again = desk.dock(widget.title)
        assert again.changed_options.value == said
        desk.click(again.reset_button)
        assert again.changed_options.value == ""


def test_a_saved_noise_model_has_every_channel_and_stays_with_its_image(desk, channels):
    Path("raw").mkdir()
    pixels = channels[:2] * np.uint16([1, 9])[:, None, None]
    write_image("raw/a.tif", StoredImage(pixels, "CYX"))
    scs.estimate_noise(pixels[0]).save("first.json")
    widget = desk.dock("Denoise")
    sources = desk.open("raw/a.tif", "napari-scs")
    desk.click(widget.more)
    desk.click_and_answer(widget.save_noise, Path.cwd())
    assert scs.NoiseModel.load("noise.json") == scs.estimate_noise(pixels, channel_axis=0)
    desk.pick(widget.noise.kind, "saved model")
    widget.noise.file.value = "first.json"
    desk.click(widget.folder.start)
    assert "holds the noise of 1 channel, and this image has 2" in widget.status.value
    widget.noise.file.value = "noise.json"
    desk.click_and_answer(widget.folder.start, Path.cwd() / "raw", Path.cwd())
    desk.click(widget.more)
    desk.click(widget.apply)
    desk.picture()
    expected = scs.denoise(pixels, channel_axis=0, quality="fast", noise="noise.json")
    assert_array_equal(tifffile.imread("a.tif"), expected)
    assert_array_equal([layer.data for layer in widget.model.current_results()], expected)
    assert widget.noise_line.value.startswith("From noise.json, not measured here.")
    assert widget.changed_options.value == "Changed: Noise: saved model; Model: noise.json."

    desk.viewer.add_image(channels[2], name="next")
    assert (widget.status.value, widget.noise_line.value, widget.changed_options.value) == ("",) * 3
    desk.click(widget.apply)
    assert_array_equal(desk.viewer.layers[-1].data, scs.denoise(channels[2], quality="fast"))
    assert widget.noise_line.value.startswith("next: ")
    desk.select(sources[0])
    assert widget.noise.kind.value == "file"


def test_noise_is_taken_from_the_part_on_screen(desk, rng):
    image = rng.normal(100, np.repeat([3, 30], 128), (128, 256)).astype("f4")
    viewer, widget = desk.viewer, desk.dock("Denoise")
    source = viewer.add_image(image, scale=(2, 2), translate=(30, 50))
    desk.click(widget.more)
    camera = viewer.scene.camera
    camera.center, camera.zoom = source.data_to_world((64, 50)), 100
    desk.click(widget.noise.from_screen)
    assert "Too little" in widget.status.value
    camera.zoom = desk.qt_viewer.canvas.native.width() / 160
    desk.click(widget.noise.from_screen)
    box = widget.model.noise.value.box
    assert (box[1].start, box[1].stop) == pytest.approx((10, 91), abs=2)
    viewer.reset_view()
    desk.click(widget.apply)
    result, names = viewer.layers[-1], {"viewer": viewer}
    noise = scs.estimate_noise(image[box])
    assert noise.sigma == pytest.approx(3, rel=0.1)
    assert_array_equal(result.data, scs.denoise(image, noise=noise, quality="fast"))
    assert widget.noise_line.value.startswith("Measured on the part that was on screen")
    exec(result.metadata["napari_scs"]["python"], names)
    assert_array_equal(names["result"].data, result.data)


def test_one_file_of_settings_serves_the_widget_folder_python_and_the_command(desk, channels, rng):
    Path("raw/day 2").mkdir(parents=True)
    film = rng.poisson([channels[:2, :48, :48]] * 6).astype("u2")
    write_image("raw/film.tif", StoredImage(film, "TCYX"))
    write_image("raw/day 2/film.tif", StoredImage(film, "TCYX"))
    widget = desk.dock("Denoise")
    desk.open("raw/film.tif", "napari-scs")
    desk.pick(widget.depth_axis, "time (6 frames)")
    widget.grain.value = 0.2
    [*widget.channels.rows.values()][1].strength.value = 0.6
    desk.click(widget.more)
    desk.click_and_answer(widget.save_settings, Path.cwd())
    path = Path("denoise settings.json").absolute()
    desk.click(widget.reset_button)
    assert widget.model.settings_for_files().changed() == {"channel_axis": None}
    desk.click_and_answer(widget.load_settings, path)
    desk.click(widget.folder.subfolders)
    Path("out").mkdir()
    places = Path.cwd() / "raw", Path.cwd() / "out"
    desk.click_and_answer(widget.folder.start, *places)
    options = {"channel_axis": 1, "depth_axis": 0, "quality": "fast", "grain": 0.2}
    expected = scs.denoise(film, strength=(1, 0.6), **options)
    assert_array_equal(scs.denoise(film, **scs.load_settings(path)), expected)
    assert main(["denoise", "raw/film.tif", "command.tif", "--settings", str(path), "-q"]) == 0
    for name in ("out/film.tif", "out/day 2/film.tif", "command.tif"):
        assert_array_equal(read_image(name).data, expected)
    assert f"{Path('day 2/film.tif')}: written." in widget.folder.report.value

    Path("plain").mkdir()
    tifffile.imwrite("plain/stack.tif", film[:, 0], photometric="minisblack")
    widget.strength.value = 0.9
    desk.click_and_answer(widget.folder.start, Path.cwd() / "plain", places[1])
    desk.picture()
    options |= {"channel_axis": None, "strength": 0.9}
    assert_array_equal(tifffile.imread("out/stack.tif"), scs.denoise(film[:, 0], **options))


def test_time_and_z_are_suggested_together(desk, clean, rng):
    stacks = rng.normal(np.broadcast_to(clean[:64, :64], (4, 4, 64, 64)), 20).astype("f4")
    desk.viewer.add_image(stacks, axis_labels=("z", "t", "y", "x"))
    widget = desk.dock("Denoise")
    desk.wait_until(lambda: not widget.hint.measuring)
    assert widget.hint.text.value == "Neighbouring planes along time and z are alike."
    desk.click(widget.hint.accept)
    desk.click(widget.more)
    desk.click(widget.align)
    desk.click(widget.apply)
    expected = scs.denoise(stacks, depth_axis=(1, 0), align=False, quality="fast")
    assert_allclose(desk.viewer.layers[-1].data, expected)
    assert widget.model.batch().choices.depth_axis == "T,Z"


@pytest.mark.parametrize(("answer", "written"), [("Let it finish", 2), ("Stop it", 0)])
def test_closing_the_dock_asks_before_it_stops_a_folder(
    answer, written, desk, channels, monkeypatch
):
    for folder in ("raw", "out"):
        Path(folder).mkdir()
    for name, pixels in zip("ab", channels, strict=False):
        tifffile.imwrite(f"raw/{name}.tif", pixels)
    restore, released = folders.restore_file, threading.Event()
    monkeypatch.setattr(
        folders, "restore_file", lambda *job: (released.wait(300), restore(*job))[1]
    )
    widget = desk.dock("Denoise")
    desk.open("raw/a.tif")
    desk.click_and_answer(widget.folder.start, Path.cwd() / "raw", Path.cwd() / "out", wait=False)
    desk.close(widget)
    box = desk.window.findChild(QMessageBox)
    assert box.isVisible()
    QTest.mouseClick(next(button for button in box.buttons() if button.text() == answer), LEFT)
    released.set()
    desk.wait_until(lambda: not widget.busy)
    assert len(list(Path("out").iterdir())) == written


def test_a_learned_basis_is_used_with_one_click_and_outlives_its_dock(desk, noisy):
    desk.viewer.add_image(noisy, name="a")
    denoise, learn = desk.dock("Denoise"), desk.dock("Learn basis")
    learn.method.value = "pca"
    desk.click(learn.learn)
    desk.picture()
    desk.click(learn.use)
    assert denoise.changed_options.value == "Changed: Basis: a pca."
    assert not denoise.apply.native.visibleRegion().isEmpty()
    desk.close(learn)
    desk.close(denoise)
    learn = desk.dock("Learn basis")
    desk.click_and_answer(learn.save, Path.cwd())
    assert scs.load_basis("a pca.scsb").n_atoms == 63
    desk.discover()
    desk.click(learn.use)
    assert desk.viewer.window.dock_widgets["Denoise (napari-scs)"].basis.value == "a pca"
