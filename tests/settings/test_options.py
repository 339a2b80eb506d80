"""Options on their way from each door to the planner, and notes on their way back."""

import inspect
import subprocess
import sys
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel

import napari_scs as scs
from napari_scs import layers
from napari_scs.cli import arguments, main
from napari_scs.denoising import methods as denoising
from napari_scs.estimation import noise
from napari_scs.notes import warn
from napari_scs.plugin.widgets.denoise import DenoiseWidget
from napari_scs.settings.base import Axis
from napari_scs.settings.denoising import DenoiseSettings
from napari_scs.settings.inpainting import InpaintSettings
from napari_scs.settings.learning import LearnSettings

DOORS = [
    (scs.denoise, DenoiseSettings),
    (scs.inpaint, InpaintSettings),
    (scs.learn_basis, LearnSettings),
]


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch, noisy):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("in.tif", noisy[:64, :64])


def options_of(function):
    parameters = list(inspect.signature(function).parameters.values())[1:]
    return {p.name: p.default for p in parameters if p.name not in ("progress", "on_atoms")}


@pytest.mark.parametrize(("function", "kind"), DOORS)
def test_a_function_hands_on_every_keyword_and_shares_its_default(function, kind, monkeypatch):
    defaults = {f.name: None if f.default is Axis.AS_LABELLED else f.default for f in fields(kind)}
    assert options_of(function).items() <= defaults.items()

    def stop(settings):
        raise scs.Cancelled(settings)

    monkeypatch.setattr(kind, "__post_init__", stop)
    off = type("Off", (), {"__bool__": lambda _: False})
    given = {n: off() if usual is True else object() for n, usual in options_of(function).items()}
    with pytest.raises(scs.Cancelled) as caught:
        function(None, **given)
    assert caught.value.args[0].changed() == given


def test_a_misnamed_option_is_refused(noisy):
    viewer = ViewerModel()
    with pytest.raises(TypeError, match="denoise has no option strenght"):
        layers.denoise_layer(viewer, viewer.add_image(noisy), strenght=2)


def test_a_misnamed_flag_is_refused(monkeypatch, capsys):
    add = arguments._add_setting

    def misnaming(parser, flag, field=None, **keywords):
        add(parser, flag, "strenght" if flag == "--strength" else field, **keywords)

    monkeypatch.setattr(arguments, "_add_setting", misnaming)
    assert main(["denoise", "in.tif", "out.tif", "--strength", "2"]) == 1
    assert "denoise has no option strenght" in capsys.readouterr().err


def test_one_row_gives_a_method_to_the_function_the_command_and_the_widget(monkeypatch, qapp):
    row = replace(denoising.METHODS["omp"], name="new", label="brand new")
    monkeypatch.setitem(denoising.METHODS, "new", row)
    image, options = tifffile.imread("in.tif"), {"basis": "dct", "sigma": 20}
    expected = scs.denoise(image, method="omp", **options)
    np.testing.assert_array_equal(scs.denoise(image, method="new", **options), expected)
    flags = ["--method", "new", "--basis", "dct", "--sigma", "20"]
    assert main(["denoise", "in.tif", "out.tif", *flags]) == 0
    np.testing.assert_array_equal(tifffile.imread("out.tif"), expected)
    widget = DenoiseWidget(ViewerModel())
    widget.method.value = "new"
    assert widget.method.current_choice == "brand new"


def test_the_parser_does_not_wait_for_the_numerical_code():
    code = "import sys, napari_scs.cli as c; c.build_parser(); sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.fixture
def doubtful(monkeypatch):
    """Make every measurement of noise leave a note."""
    estimate = noise.estimate_channel

    def with_a_note(*given):
        warn(scs.NoiseWarning("The noise is <b>odd."))
        return estimate(*given)

    monkeypatch.setattr(noise, "estimate_channel", with_a_note)


@pytest.mark.parametrize(
    "call",
    [
        lambda image: scs.denoise(image),
        lambda image: scs.estimate_noise(image),
        lambda image: scs.inpaint(image, image > 250, grain=True),
        lambda image: scs.learn_basis(image, method="pca", patch_size=3, noisy=True),
        lambda image: layers.denoise_layer(viewer := ViewerModel(), viewer.add_image(image)),
    ],
)
def test_a_note_is_a_warning_at_the_callers_line(call, doubtful):
    with pytest.warns(UserWarning, match="noise is <b>odd") as caught:
        call(tifffile.imread("in.tif"))
    assert {warning.filename for warning in caught} == {__file__}


def test_the_command_gives_the_note_for_every_file(doubtful, capsys):
    Path("other.tif").write_bytes(Path("in.tif").read_bytes())
    assert main(["denoise", ".", "out", "-q"]) == main(["noise", "in.tif"]) == 0
    notes = [f"Note: {name}.tif: The noise is <b>odd." for name in ("in", "other", "in")]
    assert capsys.readouterr().err.splitlines() == notes


def test_the_widget_gives_the_note_at_every_run_and_in_the_preview(doubtful, qtbot):
    viewer = ViewerModel()
    viewer.add_image(tifffile.imread("in.tif"))
    widget = DenoiseWidget(viewer)
    for button in (widget.apply, widget.apply, widget.plot_noise, widget.preview):
        button.native.click()
        assert "odd" not in widget.status.value
        qtbot.waitUntil(lambda: "The noise is <b>odd." in widget.status.value, timeout=180_000)
    viewer.layers.clear()
