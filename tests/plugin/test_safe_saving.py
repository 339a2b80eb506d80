"""What Save writes, and what it never replaces, with the mouse in a real window."""

from pathlib import Path

import pytest
import tifffile
from napari.layers import Labels
from numpy.testing import assert_array_equal
from qtpy.QtWidgets import QApplication, QFileDialog

import napari_scs as scs
from napari_scs.io import StoredImage, read_image, write_image

pytestmark = pytest.mark.usefixtures("in_tmp_path")
NAMES = ("DAPI", "GFP", "RFP")
CALIBRATION = {"Y": 0.16, "X": 0.16}, dict.fromkeys("YX", "micrometer")


@pytest.fixture
def cells(channels):
    write_image("cells.tif", StoredImage(channels, "CYX", *CALIBRATION, NAMES))
    return Path("cells.tif").absolute()


def save_selected(desk, monkeypatch, path):
    """Choose File > Save Selected Layers, and this plugin's entry among the formats."""

    def answer(*_, filter, **__):
        return str(path), next(kind for kind in filter.split(";;") if "Sparse restoration" in kind)

    monkeypatch.setattr(QFileDialog, "getSaveFileName", answer)
    monkeypatch.setattr("napari._qt.qt_viewer.update_save_history", lambda _: None)
    desk.qt_viewer._save_layers_dialog(selected=True)


def test_nothing_is_saved_over_a_source(desk, cells, channels, monkeypatch):
    raw, widget = cells.read_bytes(), desk.dock("Denoise")
    Path("link.tif").symlink_to(cells)
    sources = desk.open("cells.tif", "napari-scs")
    desk.click(widget.apply)
    desk.click(widget.more)
    for button, name in (widget.save, cells), (widget.save, "link.tif"), (widget.save_noise, cells):
        desk.click_and_answer(button, Path.cwd() / name)
        assert widget.status.value.startswith("Not saved: cells DAPI came from")
    for source in sources:
        desk.viewer.layers.remove(source)
    desk.click_and_answer(widget.save, cells)
    assert widget.status.value.startswith("Not saved: cells DAPI denoised came from cells.tif")
    with pytest.raises(ValueError, match="Not saved"):
        save_selected(desk, monkeypatch, cells)

    # As after a Split Stack that no widget saw.
    desk.viewer.layers.clear()
    desk.viewer.add_image(channels[0], name="cells layer 0")
    desk.click(widget.apply)
    desk.click_and_answer(widget.save, cells)
    assert "may be the file that cells layer 0 denoised came from" in widget.status.value
    assert cells.read_bytes() == raw
    for _ in range(2):
        desk.click_and_answer(widget.save, Path.cwd() / "mine.tif")
        assert widget.status.value.startswith("Wrote")


def test_channels_are_one_image_and_are_saved_in_their_order(desk, cells, channels, monkeypatch):
    viewer, widget = desk.viewer, desk.dock("Denoise")
    sources = desk.open("cells.tif", "napari-scs")
    viewer.layers.move(0, 3)
    desk.select(sources[1])
    dapi, gfp, rfp = widget.channels.rows.values()
    assert (dapi.tick.text, gfp.tick.text, rfp.tick.text) == NAMES
    desk.click(gfp.tick)
    rfp.strength.value = 0.5
    assert widget.apply.text == "Apply to 2 channels"
    desk.click(widget.apply)
    desk.picture()
    assert [row.noise.value[0] for row in (dapi, gfp, rfp)] == ["±", "l", "±"]
    assert len(widget.noise_line.value.splitlines()) <= 3
    assert widget.save.text == "Save 2 restored and 1 raw channel…"
    desk.click_and_answer(widget.save, Path.cwd())
    saved = read_image("cells denoised.tif")
    expected = [
        scs.denoise(channels[0], quality="fast"),
        channels[1],
        scs.denoise(channels[2], quality="fast", strength=0.5),
    ]
    assert saved.channel_names == NAMES
    assert_array_equal(saved.data, expected)
    desk.click(widget.copy_methods)
    assert "Channel 2: Left as it was." in QApplication.clipboard().text()

    shown = [layer for layer in viewer.layers if layer.visible]
    desk.select(*shown)
    save_selected(desk, monkeypatch, "all.tif")
    desk.select(viewer.layers["cells RFP denoised"])
    save_selected(desk, monkeypatch, "one.ome.tif")
    several, one = read_image("all.tif"), read_image("one.ome.tif")
    assert_array_equal(several.data, expected)
    assert several.record["channels"][2]["options"]["strength"] == 0.5
    assert (one.record["options"]["strength"], one.channel_names) == (0.5, ("RFP",))
    for image in (several, one):
        assert (image.spacing, image.units) == (pytest.approx(CALIBRATION[0]), CALIBRATION[1])


def test_save_waits_for_a_preview_to_be_applied(desk, noisy, monkeypatch):
    source, widget = desk.viewer.add_image(noisy, name="a"), desk.dock("Denoise")
    desk.click(widget.apply)
    desk.click(widget.preview)
    widget.strength.value = 0.5
    desk.settle()
    assert (widget.save.enabled, widget.save.text) == (False, "To save the preview, Apply it first")
    desk.select(widget.model.previews[source].layer)
    with pytest.raises(ValueError, match="press Apply"):
        save_selected(desk, monkeypatch, "b.tif")
    desk.click(widget.apply)
    desk.click_and_answer(widget.save, Path.cwd())
    saved = tifffile.imread("a denoised (strength 0_5).tif")
    assert_array_equal(saved, scs.denoise(noisy, quality="fast", strength=0.5))


def test_an_undone_stroke_is_not_filled_and_all_rounds_stay_marked(desk, noisy):
    image = noisy[:96, :96].copy()
    write_image("a.tif", StoredImage(image, "YX", *CALIBRATION))
    viewer, widget = desk.viewer, desk.dock("Inpaint")
    desk.open("a.tif", "napari-scs")
    desk.click(widget.new_mask)
    first = widget.mask.value
    first.brush_size = 3
    for row in (20, 60):
        desk.paint(first, (row, 20), (row, 50))
    desk.click(widget.apply)
    assert (widget.image.value.data[60] != image[60]).any()
    first.undo()
    desk.click(widget.apply)
    result = widget.image.value
    assert_array_equal(result.data, scs.inpaint(image, first.data, quality="fast"))
    assert_array_equal(result.data[60], image[60])
    assert_array_equal(result.metadata["napari_scs"]["filled"], first.data)

    desk.click(widget.new_mask)
    desk.click(widget.live)
    second = widget.mask.value
    second.brush_size = 3
    desk.paint(second, (80, 20), (80, 50))
    both = (first.data | second.data).astype(bool)
    desk.select(second)
    viewer.layers.remove_selected()
    desk.settle()
    count, live = len(viewer.layers), widget.image.value
    assert (widget.model.mask.value, first.visible) == (None, False)
    assert (live.name, live.visible, count) == ("a inpainted (round 2)", True, 5)
    assert_array_equal(live.metadata["napari_scs"]["filled"], both)

    desk.click_and_answer(widget.save, Path.cwd() / "b.tif")
    assert "b.filled.tif marks the filled pixels" in widget.status.value
    viewer.layers.clear()
    desk.click(widget.live)
    _, marks = desk.open("b.tif", "napari-scs")
    assert (type(marks), widget.model.mask.value) == (Labels, None)
    assert_array_equal(marks.data, both)
    denoise = desk.dock("Denoise")
    desk.click(denoise.apply)
    desk.click_and_answer(denoise.save, Path.cwd() / "c.tif")
    desk.picture()
    saved = read_image("c.tif")
    assert [made["operation"] for made in saved.record["earlier"]] == ["inpainting"] * 2
    assert_array_equal(saved.filled, both)
