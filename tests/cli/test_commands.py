import runpy
import subprocess
import sys
import warnings
from pathlib import Path
from unittest import mock

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from skimage import data

import napari_scs as scs
from napari_scs.cli import main
from napari_scs.io import read_image
from napari_scs.planning.noise import measure_noise

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch, noisy):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite(
        "in.tif", np.stack([noisy, noisy.T / 4]), imagej=True, metadata={"axes": "CYX"}
    )


def test_the_errors_take_the_noise_that_denoising_found(noisy):
    tifffile.imwrite("in.tif", noisy)
    with mock.patch("napari_scs.planning.denoising.measure_noise", wraps=measure_noise) as measure:
        assert main(["denoise", "in.tif", "o.tif", "--quality=fast", "--error=e.tif"]) == 0
    assert measure.call_count == 1
    errors = read_image("e.tif")
    assert (errors.record["operation"], errors.record["noise_source"]) == ("error", "estimated")
    np.testing.assert_allclose(errors.data, scs.estimate_error(noisy, quality="fast"), rtol=1e-4)


def test_denoise_follows_the_files_axes_unless_overruled(capsys):
    pixels = tifffile.imread("in.tif")
    assert main(["denoise", "in.tif", "a.zarr"]) == 0
    assert "axes CYX" in capsys.readouterr().out
    np.testing.assert_allclose(
        read_image("a.zarr").data[:], scs.denoise(pixels, channel_axis=0), atol=1e-2
    )
    assert (
        main(["denoise", "in.tif", "b.tif", "--axes", "zyx", "--depth-axis", "z", "--sigma", "9"])
        == 0
    )
    np.testing.assert_allclose(
        tifffile.imread("b.tif"), scs.denoise(pixels, depth_axis=0, sigma=9), atol=1e-2
    )


def test_a_learned_basis_and_a_saved_noise_model_are_reused():
    assert main(["noise", "in.tif", "-o", "noise.json"]) == 0
    assert main(["learn", "in.tif", "-o", "b.scsb", "--method", "pca", "--noisy"]) == 0
    assert main(["denoise", "in.tif", "out.tif", "--basis", "b.scsb", "--noise", "noise.json"]) == 0
    np.testing.assert_allclose(
        tifffile.imread("out.tif"),
        scs.denoise(tifffile.imread("in.tif"), basis="b.scsb", channel_axis=0),
        atol=1e-2,
    )


def test_inpaint_with_a_mask_where_black_is_missing(photo):
    mask = np.zeros(photo.shape[:2], bool)
    mask[50:55] = True
    iio.imwrite("photo.png", photo)
    iio.imwrite("mask.png", np.uint8(255) * ~mask)
    assert main(["inpaint", "photo.png", "mask.png", "out.png", "--invert-mask"]) == 0
    np.testing.assert_array_equal(iio.imread("out.png"), scs.inpaint(photo, mask))


def test_one_bad_file_does_not_stop_a_folder(capsys):
    Path("bad.tif").write_text("not an image")
    assert main(["denoise", ".", "out", "--impulses"]) == 1
    assert "bad.tif" in capsys.readouterr().err
    assert [path.name for path in Path("out").iterdir()] == ["in.tif"]


def test_nothing_is_overwritten_unasked(capsys):
    Path("out.tif").write_text("precious")
    assert main(["denoise", "in.tif", "out.tif"]) == 1
    assert Path("out.tif").read_text() == "precious"
    assert main(["denoise", "in.tif", "in.tif", "--overwrite"]) == 1
    assert "would replace the input" in capsys.readouterr().err
    assert main(["denoise", "in.tif", "out.tif", "--overwrite"]) == 0


def test_the_demo_writes_a_picture():
    assert main(["demo", "-o", "demo.png"]) == 0
    before, after = np.hsplit(iio.imread("demo.png").astype(float), 2)
    assert np.diff(after).std() < np.diff(before).std() / 2


def test_the_batch_example():
    runpy.run_path(str(EXAMPLES / "batch.py"))
    names, truth = [f"frame-{index}.tif" for index in range(3)], 100 + 0.4 * data.camera()
    assert sorted(path.name for path in Path("denoised").iterdir()) == names
    raw = np.array([tifffile.imread(Path("raw", name)) for name in names]) - truth
    for index, name in enumerate(names):
        error = tifffile.imread(Path("denoised", name)) - truth
        assert np.sqrt(np.mean(error**2)) < raw[index].std() / 3
        # What is left of the noise is that of the frame of the same name.
        assert np.argmax((raw * error).mean(axis=(1, 2))) == index


@pytest.mark.parametrize("name", ["cluster.py", "viewer_session.py"])
def test_the_examples_that_need_a_process_of_their_own(name):
    done = subprocess.run(
        [sys.executable, EXAMPLES / name], capture_output=True, text=True, timeout=300
    )
    assert "Wrote" in done.stdout, done.stderr


def options_of(*flags):
    assert main(["denoise", "in.tif", "out.tif", "--overwrite", "--strength=0", *flags]) == 0
    return read_image("out.tif").record["options"]


def test_flags_overrule_a_settings_file():
    saved = {"sigma": 3, "quality": "fast", "strength": 2, "padding": False, "mosaic": False}
    scs.save_settings("a.json", saved)
    assert (saved | {"strength": 0}).items() <= options_of("--settings=a.json").items()
    options = options_of("--settings=a.json", "--padding", "--camera", "2", "3", "4")
    assert (options["padding"], options["quality"], "sigma" in options) == (True, "fast", False)


def test_saved_axes_are_found_by_their_letters(noisy):
    pixels = np.broadcast_to(noisy[:20, :24], (2, 5, 20, 24))
    tifffile.imwrite("in.tif", pixels, metadata={"axes": "CTYX"})
    scs.save_settings("a.json", {"sigma": 3, "depth_axis": 0, "channel_axis": None}, axes="TYX")
    options = options_of("--settings=a.json")
    assert (options["channel_axis"], options["depth_axis"]) == (0, 1)
    assert "depth_axis" not in options_of("--settings=a.json", "--depth-axis=none")


def test_settings_for_the_other_command_are_refused(capsys):
    scs.save_settings("a.json", {"grow": 1}, function="inpaint")
    assert main(["denoise", "in.tif", "out.tif", "--settings=a.json"]) == 1
    assert "they are for inpaint, not for denoise" in capsys.readouterr().err


def test_one_channels_noise_on_several_gets_a_note(noisy, capsys):
    scs.estimate_noise(noisy).save("noise.json")
    options_of("--noise=noise.json")
    assert "has one channel, and is used on all 2" in capsys.readouterr().err


def test_the_noise_command_passes_on_every_note(monkeypatch, capsys):
    def cautious(image, **options):
        warnings.warn("The noise is uncertain.", scs.NoiseWarning, stacklevel=1)
        return scs.NoiseModel.white(1)

    monkeypatch.setattr("napari_scs.cli.commands.estimate_noise", cautious)
    assert main(["noise", "in.tif"]) == 0
    assert capsys.readouterr().err == "Note: in.tif: The noise is uncertain.\n"


@pytest.mark.parametrize("source", ["in.tif", "."])
def test_a_fault_of_ours_shows_its_traceback(source, monkeypatch, capsys):
    def faulty(*_):
        raise TypeError("a slip")

    monkeypatch.setattr("napari_scs.batch.files.plan_denoising", faulty)
    assert main(["denoise", source, "out.tif"]) == 1
    printed = capsys.readouterr().err
    assert "in faulty" in printed
    assert "Error: in.tif: Unexpected TypeError: a slip" in printed


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("in.tif out.tif --dtype nine", "nine"),
        ("complex.npy out.tif", "not complex64"),
        ("in.tif out.tif --error out.tif", "a file of their own"),
        ("in.tif out.tif --error in.tif --overwrite", "would replace the input"),
        ("in.tif out.tif --error e.png", "cannot hold fractions"),
    ],
)
def test_bad_input_shows_a_traceback_only_when_asked(line, cause, capsys):
    np.save("complex.npy", np.ones((9, 9), "c8"))
    for flags in [], ["--traceback"]:
        assert main(["denoise", *line.split(), *flags]) == 1
        printed = capsys.readouterr().err
        assert (cause in printed, "Traceback" in printed) == (True, bool(flags))
    assert not Path("out.tif").exists()


@pytest.mark.parametrize("is_terminal", [False, True])
def test_only_a_terminal_gets_a_progress_bar(is_terminal, monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    options_of("--sigma=1")
    assert ("100%" in capsys.readouterr().err) == is_terminal
