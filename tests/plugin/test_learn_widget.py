import numpy as np
import pytest
from desk import PATIENCE

from napari_scs.plugin.widgets.inpaint import InpaintWidget
from napari_scs.plugin.widgets.learn import LearnWidget


@pytest.fixture
def learn(qtbot):
    def press_and_wait(widget, **controls):
        for control in widget.by_method:
            control.value = controls.get(control.name, control.value)
        widget.learn.native.click()
        qtbot.waitUntil(lambda: not widget.busy, timeout=PATIENCE)
        return widget.status.value

    return press_and_wait


def test_a_basis_that_helps_is_recommended_and_shown(viewer, learn, rng):
    texture = np.tile(rng.normal(20, 4, (7, 7)), (25, 25))
    viewer.add_image(rng.poisson([texture] * 6), axis_labels=("time", "y", "x"))
    widget = LearnWidget(viewer)
    said = learn(widget, quality="fast", iterations=200)
    assert "dB better" in said
    assert said.endswith("Press Use this basis to choose it in Denoise.")
    assert widget.model.basis.value.info["from_neighbours"]
    shown = widget.model.comparison.value
    truth = np.tile(shown.given[:70, :70].reshape(10, 7, 10, 7).mean(axis=(0, 2)), (10, 10))
    shipped, learned = (np.std(crop[:70, :70] - truth) for crop in (shown.shipped, shown.learned))
    assert learned < shipped
    pictures = [widget.comparison.pictures[name].native.pixmap() for name in ("shipped", "learned")]
    assert pictures[0].toImage() != pictures[1].toImage()


@pytest.mark.parametrize("purpose", ["denoising", "inpainting"])
def test_one_that_does_not_is_not_recommended(purpose, viewer, learn, photo):
    viewer.add_image(photo[:80, :90])
    widget = LearnWidget(viewer)
    widget.purpose.value, widget.noisy.value = purpose, False
    said = learn(widget, quality="fast", iterations=1)
    assert said.startswith("Learning did not help")
    assert "Use this" not in said
    assert widget.comparison.titles["learned"].value == "Learned: the same"
    assert widget.model.comparison.value.learned.shape == (72, 72, 3)


def test_the_purpose_picks_the_settings(viewer, clean):
    viewer.add_image(clean)
    widget = LearnWidget(viewer)

    def asked():
        return widget.model.request().settings

    widget.method.value = "ica"
    widget.purpose.value = "inpainting"
    assert (widget.method.value, asked().purpose, asked().noisy) == ("context", "inpainting", False)
    widget.method.value = "ica"
    assert (asked().orthogonalise, asked().tanh_scale, asked().patch_size) == (False, 5, 16)
    widget.purpose.value = "denoising"
    widget.method.value = "ica"
    assert (asked().orthogonalise, asked().tanh_scale, asked().patch_size) == (True, 1, 8)


def test_each_layer_is_learned_along_its_own_axis(viewer):
    film = viewer.add_image(np.zeros((9, 2, 4, 40, 40)), axis_labels=("z", "c", "t", "y", "x"))
    widget = LearnWidget(viewer)
    assert (widget.depth_axis.choices, widget.depth_axis.value) == (("", 0, 2), 2)
    widget.depth_axis.value = 0
    stack = viewer.add_image(np.zeros((5, 4, 40, 40)), axis_labels=("t", "z", "y", "x"))
    plane = viewer.add_image(np.zeros((40, 40)))
    assert widget.model.request().settings.depth_axis is None
    widget.images.value = [film, stack, plane]
    assert widget.model.request().settings.depth_axis == [2, 0, None]
    widget.depth_axis.value = 0
    assert widget.model.request().settings.depth_axis == [0, 1, None]
    widget.noisy.value = False
    assert widget.model.request().settings.depth_axis is None


@pytest.mark.filterwarnings("ignore:FastICA did not converge")
def test_a_denoising_dictionary_is_not_sent_to_inpaint_which_warns_of_it(
    viewer, learn, qtbot, clean
):
    viewer.add_image(np.where(np.eye(len(clean)), np.nan, clean))
    widget, inpaint = LearnWidget(viewer), InpaintWidget(viewer)
    widget.method.value, widget.noisy.value = "ica", False
    said = learn(widget, patch_size=4)
    assert "Use this" not in said
    assert "Inpaint" not in said
    inpaint.basis.value = widget.model.basis_name()
    inpaint.apply.native.click()
    qtbot.waitUntil(lambda: not inpaint.busy, timeout=PATIENCE)
    assert "inpaints poorly" in inpaint.status.value
