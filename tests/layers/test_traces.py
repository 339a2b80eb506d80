"""Traces of points, shapes and labels, before and after denoising."""

import csv
import threading
import tracemalloc
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from desk import LEFT, NO_KEY, PATIENCE, Desk
from numpy.testing import assert_allclose, assert_array_equal
from qtpy.QtCore import QPoint
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QFrame

import napari_scs as scs
from napari_scs.layers.traces import region_means
from napari_scs.masks.regions import Region
from napari_scs.plugin.widgets.denoise import DenoiseWidget
from napari_scs.tiling.axes import Axes

pytestmark = pytest.mark.usefixtures("in_tmp_path")


@pytest.fixture
def film(clean, rng):
    return rng.normal(clean[:48, :56], 10, (10, 48, 56)).astype("f4")


@pytest.fixture
def traces(qtbot):
    def wait_for(widget):
        qtbot.waitUntil(lambda: not (widget.busy or widget.trace.catching_up), timeout=PATIENCE)
        assert widget.trace.traced, widget.trace.note.value
        return {trace.name: trace for trace in widget.trace.traced.traces}

    return wait_for


def tracing(viewer, strength=0):
    widget = DenoiseWidget(viewer)
    widget.quality.value, widget.strength.value = "fast", strength
    widget.noise.kind.value, widget.noise.sigma.value = "sigma", "10"
    widget.trace.start.native.click()
    return widget


def test_a_trace_follows_the_settings_and_then_the_result(viewer, film, traces):
    viewer.add_image(film)
    viewer.add_points([[3, 20.4, 29.6]])
    widget = tracing(viewer, strength=1)
    trace = traces(widget)["Point 1"]
    assert_array_equal(trace.before, film[:, 20, 30])
    assert_allclose(trace.after, scs.denoise(film, sigma=10, quality="fast")[:, 20, 30], atol=0.02)
    widget.depth_axis.value = "0"
    assert widget.trace.plot.native.isHidden()
    promised = traces(widget)["Point 1"].after
    assert np.abs(promised - trace.after).max() > 0.5
    widget.apply.native.click()
    assert_allclose(traces(widget)["Point 1"].after, promised, atol=0.02)
    result = viewer.layers[1]
    viewer.layers.remove(viewer.add_shapes())
    assert widget.trace.after.current_choice == result.name
    result.data = result.data + 5
    assert_array_equal(traces(widget)["Point 1"].after, result.data[:, 20, 30])
    widget.strength.value = 0
    assert_allclose(traces(widget)["Point 1"].after, film[:, 20, 30], atol=0.02)
    widget.trace.after.value = True
    assert_array_equal(traces(widget)["Point 1"].after, result.data[:, 20, 30])
    viewer.layers.remove(result)
    assert_allclose(traces(widget)["Point 1"].after, film[:, 20, 30], atol=0.02)


def test_shapes_and_labels_on_a_transformed_lazy_layer(viewer, film, traces):
    film[4, 10:13], film[6] = np.nan, np.nan
    place = {"scale": (2, 0.5, 0.5), "translate": (4, 100, -30), "rotate": 90}
    image = viewer.add_image(da.from_array(film, (1, 32, 32)), contrast_limits=(0, 255), **place)
    corners = [(2, 9.6, 19.6), (2, 9.6, 30.4), (2, 15.4, 30.4), (2, 15.4, 19.6)]
    world = np.array([image.data_to_world(corner) for corner in corners])
    viewer.add_shapes([world, world + np.array([0, 500, 0])], shape_type="polygon")
    widget = tracing(viewer)
    expected = np.ma.masked_invalid(film[:, 10:16, 20:31]).mean((1, 2)).filled(np.nan)
    [shape] = traces(widget).values()
    assert_allclose([shape.before, shape.after], [expected] * 2, rtol=1e-4)
    assert "Shape 2" in widget.trace.note.value
    coarse = {"scale": (1, 1), "translate": image.data_to_world((0, 0.5, 0.5))[1:], "rotate": 90}
    labels = viewer.add_labels(np.zeros((24, 28), int), **coarse)
    assert not traces(widget)
    labels.data_setitem((np.array([15, 15, 16]), np.array([3, 4, 3])), 7)
    inside = np.kron(labels.data, np.ones((2, 2))) > 0
    assert_allclose(traces(widget)["Label 7"].before, film[:, inside].mean(1), rtol=1e-5)


def test_channels_colours_and_other_sliders(viewer, rng, traces):
    pixels = rng.uniform(0, 255, (5, 3, 2, 32, 36, 3)).astype("u1")
    viewer.add_image(pixels, rgb=True, axis_labels=("t", "z", "c", "y", "x"))
    points = viewer.add_points([[4, 5], [30, 7]])
    widget = tracing(viewer)
    for z in (0, 2):
        viewer.dims.set_current_step(1, z)
        found = traces(widget)
        assert len(found) == 12
        assert_array_equal(found["Point 2, channel 2 green"].before, pixels[:, z, 1, 30, 7, 1])
    viewer.dims.set_current_step(0, 4)
    widget.trace.axis.value = "1"
    points.add([9, 9])
    assert_array_equal(traces(widget)["Point 3, channel 1 red"].before, pixels[4, :, 0, 9, 9, 0])
    widget.trace.shown.value = "Point 3, channel 1 red"
    assert len(widget.trace.plot.figure.axes[0].lines) == 2


def test_of_many_points_the_selected_are_traced(viewer, film, traces, rng):
    viewer.add_image(film)
    points = viewer.add_points(rng.uniform(0, 40, (50, 2)))
    widget = tracing(viewer)
    assert len(traces(widget)) == 20
    assert "Only 20 of the 50" in widget.trace.note.value
    points.selected_data = {44}
    assert list(traces(widget)) == ["Point 45"]
    viewer.add_shapes([[[5.2, 5.2], [5.4, 5.4]]])
    assert np.isnan(traces(widget)["Shape 1"].after).all()
    assert widget.trace.note.value == "No pixel has a value in Shape 1."


def test_the_table_has_times_and_names_as_they_are(viewer, film, traces):
    film[1, 5, 6] = np.nan
    clock = {"axis_labels": ("t", "y", "x"), "scale": (0.25, 1, 1), "units": ("s", "px", "px")}
    layers = [
        viewer.add_image(film + at, name=name, **clock) for at, name in enumerate(["µ", "$,$"])
    ]
    viewer.layers.selection = set(layers)
    widget = tracing(viewer)
    widget.trace.marks.value.add([5, 6])
    traces(widget)
    widget.trace.save_to(Path("a.csv"))
    names, *rows = csv.reader(Path("a.csv").read_text("utf-8-sig").splitlines())
    assert names[:3] == ["frame", "time (s)", "Point 1, µ before"]
    assert names[-1] == "Point 1, $,$ after"
    assert rows[1] == ["1", "0.25", "", "", "", ""]
    assert_allclose([float(cell) for cell in rows[2][2::2]], film[2, 5, 6] + np.arange(2), 1e-6)


def test_tracing_leaves_the_widget_free_and_can_be_cancelled(viewer, film, qtbot):
    released = threading.Event()
    slow = da.from_array(film).map_blocks(lambda b: (released.wait(60), b)[1], meta=film[:0])
    viewer.add_image(slow, contrast_limits=(0, 255), visible=False)
    viewer.add_points([[5, 5]])
    widget = tracing(viewer)
    qtbot.waitUntil(lambda: widget.trace.note.value.startswith("Tracing…"))
    assert widget.apply.enabled
    widget.trace.cancel.native.click()
    released.set()
    qtbot.waitUntil(lambda: not widget.trace.catching_up, timeout=PATIENCE)
    assert widget.trace.traced is None
    assert not widget.trace.start.native.isChecked()


def test_memory_does_not_grow_with_the_series():
    def peak(frames):
        image = da.ones((frames, 64, 300), chunks=(64, 64, 300), dtype="f4")
        whole = Region("all", (slice(0, 1), slice(0, 64), slice(0, 300)), None, None)
        tracemalloc.start()
        means = region_means(image, 2 * image, Axes.of(image.shape, depth_axis=0), [whole])
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert_array_equal(means[0, :, 0], [[1] * frames, [2] * frames])
        return most

    assert peak(3000) < 1.5 * peak(600)


def test_with_the_mouse_in_a_real_window(make_napari_viewer, qtbot, film, traces):
    desk = Desk(make_napari_viewer(show=True), qtbot)
    image, widget = desk.viewer.add_image(film), desk.dock("Denoise")
    desk.wait_until(widget.hint.accept.native.isVisible)
    desk.click(widget.hint.accept)
    desk.click(widget.trace.start)
    canvas = desk.qt_viewer.canvas.native
    middle = canvas.mapTo(desk.window, canvas.rect().center())
    QTest.mouseClick(desk.window.windowHandle(), LEFT, NO_KEY, middle)
    [(y, x)] = np.rint(widget.trace.marks.value.data).astype(int)
    assert_array_equal(traces(widget)["Point 1"].before, image.data[:, y, x])
    plot = widget.trace.plot.figure.canvas
    parts = plot, widget.apply.native, widget.trace.save.native
    qtbot.waitUntil(
        lambda: all(part.visibleRegion().boundingRect() == part.rect() for part in parts),
        timeout=20_000,
    )
    assert desk.window.height() <= 768
    places = []
    for frame in (1, 8):
        desk.viewer.dims.set_current_step(0, frame)
        places.append(plot.findChild(QFrame).x())
    assert places[1] - places[0] > plot.width() / 2
    QTest.mousePress(plot, LEFT, NO_KEY, QPoint(places[0], 60))
    QTest.mouseRelease(plot, LEFT, NO_KEY, QPoint(places[1], 60))
    assert_allclose(plot.figure.axes[0].get_xlim(), (1, 8), atol=0.1)
    dark = plot.figure.get_facecolor()[0]
    desk.viewer.theme = "light"
    assert plot.figure.get_facecolor()[0] > dark + 0.5
    desk.click_and_answer(widget.trace.save, Path.cwd())
    assert len(Path("film traces.csv").read_text().splitlines()) == 11
    desk.viewer.layers.clear()
    assert not widget.trace.box.native.isVisible()
    vars(desk).clear()
