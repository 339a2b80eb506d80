"""Whole jobs from opening to saving, with the mouse in a real window."""

import threading
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
from helpers import on_screen
from napari.layers._layer_actions import _split_stack
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageCms
from PIL.ExifTags import Base
from qtpy.QtCore import QPoint
from qtpy.QtWidgets import QLabel, QScrollArea, QScrollBar

import napari_scs as scs
from napari_scs.batch import folders
from napari_scs.cli import main
from napari_scs.display import source_level
from napari_scs.display.live_view import IN_3D
from napari_scs.display.napari_private import canvas_of
from napari_scs.display.window import NOTICE
from napari_scs.io import StoredImage, read_image, reading, write_image

pytestmark = pytest.mark.usefixtures("in_tmp_path")
NAMES = ("DAPI", "GFP", "RFP")
CALIBRATION = {"Y": 0.16, "X": 0.16}, dict.fromkeys("YX", "micrometer")


def roughness(picture):
    return np.abs(np.diff(picture, axis=1)).mean()


def test_a_multichannel_image(desk, channels):
    write_image("cells.tif", StoredImage(channels, "CYX", *CALIBRATION, NAMES))
    viewer, widget = desk.viewer, desk.dock("Denoise")
    desk.open("cells.tif")
    _split_stack(viewer.layers)
    sources = list(viewer.layers)
    viewer.reset_view()
    before = desk.picture()

    def keeps_the_colours():
        assert_allclose(desk.picture().mean((0, 1)), before.mean((0, 1)), rtol=0.03)

    desk.select(sources[0])
    assert widget.image.current_choice == "cells.tif (3 channels)"
    widget.strength.value = 0.9
    desk.click(widget.preview)
    desk.wait_until(lambda: all(canvas_of(layer).is_drawn for layer in list(viewer.layers)[1::2]))
    keeps_the_colours()
    assert widget.apply.text == "Apply to 3 channels"
    desk.click(widget.apply)
    results = list(viewer.layers)[1::2]
    assert [layer.visible for layer in viewer.layers] == [False, True] * 3
    keeps_the_colours()
    assert roughness(desk.picture()) < 0.6 * roughness(before)
    desk.click(widget.compare)
    assert_array_equal(desk.picture(), before)
    desk.click(widget.compare)

    assert widget.save.text == "Save 3 results as one file…"
    desk.click_and_answer(widget.save, Path.cwd())
    saved = read_image("cells denoised.tif")
    assert (saved.axes, saved.channel_names, saved.units) == ("CYX", NAMES, CALIBRATION[1])
    assert saved.spacing == pytest.approx(CALIBRATION[0])
    assert saved.channel_colours == ("00FFFF", "FF00FF", "FFFF00")
    assert_array_equal(saved.data, [layer.data for layer in results])
    assert_array_equal(saved.data[2], scs.denoise(channels[2], quality="fast", strength=0.9))
    assert [made["options"]["strength"] for made in saved.record["channels"]] == [0.9] * 3


def test_retouching_a_photo_and_then_the_next(desk, photo):
    exif, profile = Image.Exif(), ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    exif[Base.Orientation] = 6
    scratched = np.rot90(photo[:, 16:144]).copy()
    scratched[30:32, 20:90] = scratched[90:92, 40:120] = 0, 255, 0
    Image.fromarray(scratched).save("first.jpg", exif=exif, icc_profile=profile, subsampling=0)
    Image.fromarray(photo).save("second.png")
    viewer, widget = desk.viewer, desk.dock("Inpaint")
    [first] = desk.open("first.jpg")
    # The stored image's first pixel is the upright one's top right.
    assert first.data_to_world((0, 0)) == pytest.approx((0, scratched.shape[0] - 1))
    assert_array_equal(first.extent.world, [(0, 0), np.subtract(scratched.shape[1::-1], 1)])

    def green(pixels):
        return np.count_nonzero(pixels[..., 1].astype(int) - pixels[..., 0] > 100)

    for stroke, left in (((31, 20), (31, 90)), 160), (((91, 40), (91, 120)), 0):
        desk.click(widget.new_mask)
        mask = widget.mask.value
        mask.brush_size = 8
        desk.paint(mask, *stroke)
        desk.click(widget.apply)
        result = widget.image.value
        assert green(result.data) == left
        assert (viewer.layers[-1], viewer.layers.selection.active) == (mask, mask)
    assert mask.contour
    outlined = desk.picture()
    desk.click(widget.hide_mask)
    bare = desk.picture()
    assert 0 < np.any(outlined != bare, axis=-1).mean() < 0.02

    [second] = desk.open("second.png")
    assert (widget.image.value, widget.model.mask.value) == (second, None)
    assert not widget.save.enabled
    desk.click(widget.new_mask)
    desk.click(widget.live)
    mask = widget.mask.value
    desk.paint(mask, (120, 30), (130, 60))
    assert widget.save.text == "Save second inpainted…"
    desk.click_and_answer(widget.save, Path.cwd())
    expected = scs.inpaint(photo, mask.data, quality="fast", texture=True)
    assert (expected != photo).any()
    assert_array_equal(read_image("second inpainted.png").data, expected)

    desk.select(result)
    result.data[:8, :8] = 255
    desk.click_and_answer(widget.save, Path.cwd() / "mended")
    with Image.open("mended.jpg") as saved:
        assert saved.info["icc_profile"] == profile
        assert saved.getexif().get(Base.Orientation, 1) == 1
        assert np.abs(np.array(saved, int) - np.rot90(result.data, -1)).max() < 30
    assert "earlier" in read_image("mended.jpg").record
    assert "second inpainted" in viewer.layers


def test_a_folder_and_a_large_file(desk, channels, monkeypatch):
    for folder in ("raw", "out"):
        Path(folder).mkdir()
    for name, pixels in ("a", channels[:2]), ("b", channels[1:]), ("d", channels[::2]):
        write_image(f"raw/{name}.tif", StoredImage(pixels, "CYX", *CALIBRATION, NAMES[:2]))
    Path("raw/c <b>.tif").write_bytes(b"II*\0 cut")
    Path("raw/notes.txt").touch()
    # Every file counts as large.
    monkeypatch.setattr(reading, "_EAGER_BYTES", 0)
    viewer, widget = desk.viewer, desk.dock("Denoise")
    sources = desk.open("raw/a.tif", "napari-scs")
    assert [(layer.name, type(layer.data)) for layer in sources] == [
        ("a DAPI", da.Array),
        ("a GFP", da.Array),
    ]
    assert_allclose(sources[1].scale, 0.16, rtol=1e-6)
    widget.strength.value = 0.8
    desk.select(*sources)
    desk.click(widget.apply)
    desk.click_and_answer(widget.save, Path.cwd() / "a")
    expected = scs.denoise(channels[:2], channel_axis=0, quality="fast", strength=0.8)
    assert read_image("a.zarr").channel_names == NAMES[:2]
    assert_allclose(read_image("a.zarr").data[:], expected, atol=0.02)
    shown = [layer for layer in viewer.layers if layer.visible]
    assert [layer.name for layer in shown] == ["a.zarr a DAPI", "a.zarr a GFP"]
    assert widget.model.current_results() == shown
    assert_allclose([on_screen(layer) for layer in shown], expected, atol=0.02)

    restore, released = folders.restore_file, threading.Event()

    def held_at_b(path, *arguments):
        if path.name == "b.tif":
            released.wait(300)
        return restore(path, *arguments)

    monkeypatch.setattr(folders, "restore_file", held_at_b)
    places = Path.cwd() / "raw", Path.cwd() / "out"
    desk.click_and_answer(widget.folder.start, *places, wait=False)
    desk.wait_until(lambda: "a.tif: written." in widget.folder.report.value)
    assert 0 < widget.progress.value < widget.progress.max
    desk.click(widget.cancel, wait=False)
    released.set()
    desk.settle()
    assert widget.status.value == "Cancelled. Kept the 1 file already written."
    assert [path.name for path in Path("out").iterdir()] == ["a.tif"]

    desk.click(widget.more)
    desk.click(widget.folder.overwrite)
    desk.click_and_answer(widget.folder.start, *places)
    assert widget.status.value.startswith("3 of 4 images written to")
    lines = widget.folder.report.value.splitlines()
    assert [line.split(": ")[:2][1].split(".")[0] for line in lines] == [
        *("skipped", "written", "written", "failed", "written")
    ]
    assert lines[3].startswith("c <b>.tif: failed: Cannot read")
    assert main(["denoise", "raw/d.tif", "d.tif", "--quality=fast", "--strength=0.8", "-q"]) == 0
    assert_array_equal(tifffile.imread("out/d.tif"), tifffile.imread("d.tif"))


def test_three_widgets_are_tabs_that_fit_a_laptops_screen(desk):
    desk.viewer.open_sample("napari-scs", "scratched_photo")
    denoise, inpaint, learn = map(desk.dock, ("Denoise", "Inpaint", "Learn basis"))
    for widget, start in (denoise, denoise.apply), (inpaint, inpaint.apply), (learn, learn.learn):
        desk.click(widget.more)
        widget.say_error(ValueError("A long message. " * 40))
        desk.picture()
        assert desk.window.height() <= 768
        assert start.native.visibleRegion().boundingRect() == start.native.rect()
        assert widget.native.height() > 600
        assert sum(bar.isVisible() for bar in widget.native.findChildren(QScrollBar)) <= 1
        boxes = (learn.images, learn.region) if widget is learn else (widget.image, widget.quality)
        corners = (box.native.mapTo(widget.native, QPoint()) for box in (*boxes, widget.method))
        assert len({corner.x() for corner in corners}) == 1


def test_the_wheel_scrolls_the_panel_and_changes_no_control(desk, noisy):
    desk.viewer.add_image(noisy)
    widget = desk.dock("Denoise")
    desk.click(widget.more)
    widget.say_error(ValueError("A long message. " * 60))
    desk.qtbot.wait(200)
    bar = widget.native.findChild(QScrollArea).verticalScrollBar()
    for control in (widget.method, widget.quality, widget.strength):
        bar.setValue(0)
        desk.reveal(control)
        before = control.value, bar.value()
        desk.turn_wheel(control)
        assert control.value == before[0]
        assert bar.value() > before[1]


def test_in_3d_a_lazy_result_shows_what_its_notice_says(desk, rng, monkeypatch):
    stack, reads = rng.normal(500, 10, (40, 16, 520)).astype("f4"), []
    pyramid = [da.from_array(stack[:, ::n, ::n], (1, 16, 520)) for n in (1, 2)]
    viewer, widget = desk.viewer, desk.dock("Denoise")
    viewer.add_image(pyramid, contrast_limits=(0, 1000))
    viewer.dims.ndisplay = 3
    before, read = desk.picture(), source_level.read
    monkeypatch.setattr(source_level, "read", lambda *box: (reads.append(box), read(*box))[1])
    widget.noise.kind.value = "sigma"
    desk.click(widget.apply)
    desk.wait_until(lambda: np.array_equal(on_screen(viewer.layers[1]), stack[:, ::2, ::2]))
    desk.wait_until(lambda: IN_3D in desk.qt_viewer.findChild(QLabel, NOTICE).text())
    assert len(reads) <= 2, "plane by plane, a long stack stays black for minutes"
    # The sum, because the canvas may have been resized around the volume.
    assert desk.picture().sum() == pytest.approx(before.sum(), rel=0.01)
