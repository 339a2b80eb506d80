"""The suggestion of a depth axis."""

import dask.array as da
import numpy as np
import pytest
from helpers import copy_by_command, counting
from napari.components import ViewerModel
from scipy import ndimage

from napari_scs.batch.files import Batch
from napari_scs.batch.folders import restore_folder
from napari_scs.io import StoredImage, read_image, write_image
from napari_scs.planning.likeness import suggested_depth
from napari_scs.plugin.widgets.denoise import DenoiseWidget
from napari_scs.plugin.words import report_in_words
from napari_scs.settings.denoising import DenoiseSettings
from napari_scs.tiling.axes import Axes

SIDE = 112
ACROSS = np.linspace(-1, 1, SIDE)
VIGNETTE = np.exp(-1.2 * np.add.outer(ACROSS**2, ACROSS**2))


def field(rng):
    """Return cells of a mean brightness of 1."""
    blobs = ndimage.gaussian_filter(rng.normal(size=(SIDE, SIDE)), 3, mode="wrap")
    return np.clip(1 + 0.4 * blobs / blobs.std(), 0, None)


def film(rng, frames=10, speed=0, photons=30):
    scene = field(rng)
    return rng.poisson(photons * np.stack([np.roll(scene, speed * at, 1) for at in range(frames)]))


def fields(rng, count=10):
    return np.stack([field(rng) for _ in range(count)])


def suggested(image, letters):
    roles = StoredImage(image, letters).roles
    return suggested_depth(image, Axes.of(image.shape, **roles), letters)


def holed(rng):
    return np.where((rng.random((SIDE, SIDE)) < 0.05) | (ACROSS > 0.5), np.nan, film(rng))


def faulty_sensor(rng):
    return 3000 * (rng.random((SIDE, SIDE)) < 0.002) + rng.normal(0, 8, SIDE)


ALIKE = {
    "still": film,
    "a photon a pixel": lambda rng: film(rng, photons=1),
    "slow motion": lambda rng: film(rng, speed=1),
    "fast motion": lambda rng: film(rng, speed=20),
    "both": lambda rng: film(rng, speed=1, photons=1),
    "jitter": lambda rng: rng.poisson(
        30
        * np.stack(
            [
                np.roll(field(np.random.default_rng(1)), by, (0, 1))
                for by in rng.integers(-9, 9, (10, 2))
            ]
        )
    ),
    "lazy": lambda rng: da.from_array(film(rng), (1, 64, 64)),
    "NaN": holed,
    "hot pixels": lambda rng: film(rng) + faulty_sensor(rng),
    "tiny values": lambda rng: 1e-9 * film(rng) + 1e-6,
}
UNLIKE = {
    "fields": lambda rng: rng.poisson(30 * fields(rng)),
    "vignetted": lambda rng: rng.poisson(VIGNETTE * (3000 + 100 * fields(rng))),
    "one sensor": lambda rng: rng.poisson(30 * fields(rng)) + faulty_sensor(rng),
    "coarse noise": lambda rng: ndimage.gaussian_filter(
        rng.normal(size=(10, SIDE, SIDE)), (0, 2, 2)
    ),
    "noise": lambda rng: rng.normal(size=(10, SIDE, SIDE)),
    "few": lambda rng: film(rng, frames=3),
    "blank": lambda rng: np.zeros((10, SIDE, SIDE)),
    "missing": lambda rng: np.full((10, SIDE, SIDE), np.nan),
    "narrow": lambda rng: film(rng)[:, :3],
}


@pytest.mark.parametrize("letters", ["TYX", "QYX"])
@pytest.mark.parametrize("kind", ALIKE | UNLIKE)
def test_only_planes_that_are_alike_are_suggested(kind, letters, rng):
    assert suggested((ALIKE | UNLIKE)[kind](rng), letters) == (0 if kind in ALIKE else None)


def test_channels_are_not_suggested(rng):
    assert [suggested(film(rng), letters) for letters in ("CYX", "EYX", "PYX")] == [None] * 3
    assert suggested(film(rng, frames=5), "QYX") is None
    assert suggested(film(rng, frames=8) * np.array([1, 2] * 4)[:, None, None], "QYX") is None
    assert suggested(np.stack([film(rng)] * 3, -1), "TYXS") == 0


def test_z_and_time_are_suggested_together_only_if_both_help(rng):
    scene = np.stack([film(rng, frames=8, speed=2, photons=1e4) / 300] * 8)
    assert suggested(rng.poisson(scene), "TZYX") == (0, 1)
    assert suggested(rng.poisson(scene), "ZTYX") == (1, 0)
    unrelated = np.stack([30 * fields(rng, 8)] * 8)
    assert suggested(rng.poisson(unrelated), "TZYX") == 0
    assert suggested(rng.poisson(unrelated.swapaxes(0, 1)), "TZYX") == 1


def test_a_long_series_is_only_sampled():
    image, reads = counting((2000, 2048, 2048), (1, 256, 256))
    assert suggested(image, "TYX") is None
    assert 0 < len(reads) <= 160


@pytest.mark.usefixtures("in_tmp_path")
def test_the_command_names_a_flag_that_works(rng, tmp_path, capsys):
    (folder := tmp_path / "in").mkdir()
    write_image(folder / "film.tif", StoredImage(film(rng).astype("u2"), "TYX"))
    write_image(folder / "fields.tif", StoredImage(fields(rng).astype("f4"), "TYX"))
    np.save(folder / "bare.npy", film(rng).astype("u2"))
    assert copy_by_command("in", "out") == 0
    printed = capsys.readouterr()
    assert "depth" not in printed.out
    bare, named = printed.err.splitlines()
    assert "film.tif: Neighbouring planes along T are alike. Add --depth-axis T " in named
    flag = bare.split("Add ")[1].split()[:2]
    assert copy_by_command("in/bare.npy", "a.tif", *flag) == 0
    assert read_image("a.tif").record["options"]["depth_axis"] == 0
    assert copy_by_command("in/film.tif", "b.tif", "--depth-axis", "none") == 0
    assert not capsys.readouterr().err
    batch = Batch(settings=DenoiseSettings(sigma=1, strength=0))
    *_, last = restore_folder(folder, tmp_path / "again", batch)
    assert report_in_words(last).endswith('Its planes are alike: try "Use planes along" time.')


def test_the_widget_suggests_and_one_click_accepts(qtbot, rng):
    viewer = ViewerModel()
    layer = viewer.add_image(film(rng), axis_labels=("t", "y", "x"))
    widget = DenoiseWidget(viewer)

    def hint():
        qtbot.waitUntil(lambda: not widget.hint.measuring, timeout=60_000)
        return "" if widget.hint.row.native.isHidden() else widget.hint.text.value

    assert "time (10 frames)" in hint()
    assert widget.model.settings.value.depth_axis is None
    widget.hint.accept.native.click()
    assert (widget.model.settings.value.depth_axis, hint()) == (0, "")
    widget.depth_axis.value = ""
    assert hint()
    widget.channel_axis.value = "0"
    assert not hint()
    widget.channel_axis.value = ""
    layer.data = fields(rng)
    assert not hint()
    viewer.add_image(film(rng))
    assert "first slider" in hint()
    viewer.layers.clear()
    assert not hint()
