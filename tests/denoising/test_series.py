"""What a depth axis does to series: events, long averages, and noise that planes share."""

import pickle
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import napari_scs as scs
from napari_scs.cli import main
from napari_scs.planning.denoising import plan_denoising
from napari_scs.plugin.words import noise_in_words
from napari_scs.settings.denoising import DenoiseSettings

PHOTONS = scs.NoiseModel.from_camera(1)
CELLS = ndimage.gaussian_filter(data.retina()[500:900:2, 300:700:2, 1].astype(float), 1)
CELLS = np.clip((np.median(CELLS) + 12 - CELLS) / 40, 0, 2)
Y, X = np.mgrid[:48, :48]
DISTANCE = np.hypot(Y - 23.6, X - 24.3)


def still(planes, side=96, peak=12):
    return np.repeat(peak * CELLS[None, :side, :side] + 2, planes, axis=0)


def error(result, truth):
    return 10 * np.log10(np.mean((result - truth) ** 2))


def best_blur(noisy, truth):
    widths = [(depth, side, side) for depth in (2, 8) for side in (0.7, 1.2, 2)]
    return min(error(ndimage.gaussian_filter(noisy * 1.0, each), truth) for each in widths)


def plane_by_plane(noisy, truth):
    return error(scs.denoise(noisy[:6]), truth[:6])


def with_events(shape, resting, course, aperture):
    """Return photons whose trace in the aperture peaks at seven deviations."""
    scene = 10 + resting * shape
    height = 7 * np.sqrt(scene[aperture].sum()) / shape[aperture].sum()
    return scene + height * course[:, None, None] * shape


ONSETS = np.arange(66) % 13 == 6
DISC, SPOT = ndimage.gaussian_filter((DISTANCE < 6) * 1.0, 1), np.exp(-((DISTANCE / 2) ** 2) / 2)
EVENTS = {
    "spike on a cell": (DISC, 40, ONSETS * 1.0, DISTANCE < 6),
    "dip on a cell": (DISC, 40, ONSETS * -1.0, DISTANCE < 6),
    "transient": (DISC, 40, np.convolve(ONSETS, np.exp(-np.arange(9) / 2.5))[:66], DISTANCE < 6),
    "flash of a spot": (SPOT, 50, ONSETS * 1.0, DISTANCE < 3.2),
    "blink from nothing": (SPOT, 0, ONSETS * 1.0, DISTANCE < 3.2),
}


@pytest.mark.parametrize("kind", EVENTS)
def test_an_event_keeps_its_height_and_its_time(kind, rng):
    *_, course, aperture = EVENTS[kind]
    noisy = rng.poisson(with_events(*EVENTS[kind]))
    result = scs.denoise(noisy, noise=PHOTONS, depth_axis=0)
    raw, ours = (movie[:, aperture].mean(axis=1) for movie in (noisy, result))
    raw, ours = (trace - trace[abs(course) < 0.05].mean() for trace in (raw, ours))
    assert 0.85 < ours[ONSETS].mean() / raw[ONSETS].mean() < 1.1
    assert abs(ours[np.roll(ONSETS, -1)].mean()) < 0.1 * abs(raw[ONSETS].mean())


def test_a_slow_decay_is_not_averaged_away(rng):
    since = (np.arange(120) - 12) % 40
    course = np.exp(-since / 12) * (since < 28)
    noisy = rng.poisson(with_events(DISC, 40, course, DISTANCE < 6))
    result = scs.denoise(noisy, noise=PHOTONS, depth_axis=0)
    raw, ours = (movie[:, DISTANCE < 6].mean(axis=1) for movie in (noisy, result))
    raw, ours = (trace - trace[since > 30].mean() for trace in (raw, ours))
    for planes in (since == 0, (since > 0) & (since < 8)):
        assert ours[planes].mean() > 0.85 * raw[planes].mean()


TIMES = np.arange(32)
COURSES = {
    "a burst of spikes": (5 * np.isin(TIMES % 13, (6, 8, 9)), 0.85),
    "a faint wave": (2.4 * np.sin(TIMES / 3), 0.8),
}


@pytest.mark.parametrize("kind", COURSES)
def test_the_course_of_a_cell_is_kept(kind, rng):
    course, least = COURSES[kind]
    inside = np.tile(DISTANCE[8:40, 8:40] < 6, (3, 3))
    noisy = rng.poisson(10 + np.tile(DISC[8:40, 8:40], (3, 3)) * (40 + course[:, None, None]))
    result = scs.denoise(noisy, noise=PHOTONS, depth_axis=0)
    raw, ours = (
        film[:, inside].mean(axis=1) @ (course - course.mean()) for film in (noisy, result)
    )
    assert ours > least * raw


def test_events_do_not_depend_on_how_threads_share_the_planes(monkeypatch, rng):
    noisy, results = rng.poisson(with_events(*EVENTS["transient"])[:24]), []
    for threads in "15":
        monkeypatch.setenv("NAPARI_SCS_THREADS", threads)
        results.append(scs.denoise(noisy, noise=PHOTONS, depth_axis=0))
    np.testing.assert_array_equal(*results)


def test_an_event_stays_in_its_colour(rng):
    active, quiet = (
        with_events(*EVENTS["spike on a cell"]),
        with_events(DISC, 30, 0.0 * ONSETS, DISC > 0.5),
    )
    noisy = rng.poisson(np.stack([quiet, active, quiet[:, ::-1] + 5], axis=-1)[:40])
    result, onsets = scs.denoise(noisy, noise=PHOTONS, rgb=True, depth_axis=0), ONSETS[:40]
    raw, ours = (movie[:, DISTANCE < 6].mean(axis=1) for movie in (noisy, result))
    raw, ours = (trace[onsets].mean(axis=0) - trace[~onsets].mean(axis=0) for trace in (raw, ours))
    assert ours[1] > 0.85 * raw[1]
    assert abs(ours[[0, 2]]).max() < 0.2 * raw[1]


def test_pixels_that_jump_do_not_become_blobs(rng):
    truth = still(24, 64) + 30
    noisy = rng.poisson(truth) * 1.0
    jumps = tuple(rng.integers(4, (20, 60, 60), (30, 3)).T)
    noisy[jumps] -= 70
    left = scs.denoise(noisy, noise=PHOTONS, depth_axis=0, outliers=False) - truth
    beside = jumps[0], jumps[1] + 1, jumps[2]
    assert abs(left[beside].mean()) < 3


def test_a_still_series_is_averaged_over_all_its_planes(rng):
    truth = still(64, 64)
    noisy = rng.poisson(truth)
    ours = error(scs.denoise(noisy, depth_axis=0), truth)
    assert ours < best_blur(noisy, truth) - 0.5
    assert ours < error(scs.denoise(noisy[:8], depth_axis=0), truth[:8]) - 3


def test_what_passes_by_leaves_no_ghost(rng):
    places = 3.0 * (np.arange(48) - 24)[:, None, None]
    passer = 30 * np.exp(-((Y - 24) ** 2 + (X - 24 - places) ** 2) / 18)
    truth = still(48, 48) + passer
    left = scs.denoise(rng.poisson(truth), noise=PHOTONS, depth_axis=0) - truth
    # The mean over all planes has a trail of 1.6 photons along this row.
    away = passer.sum(axis=(1, 2)) < 1
    assert abs(left[away, 22:27].mean()) < 0.1
    assert abs(left[passer > 15].mean()) < 0.05 * passer[passer > 15].mean()


def fixed_pattern(truth, rng):
    pattern = rng.normal(0, 1.5, truth.shape[1:]) + rng.normal(0, 1, truth.shape[2])
    return rng.poisson(truth) + pattern


def running_mean(truth, rng):
    return ndimage.uniform_filter1d(rng.poisson(truth) * 1.0, 3, axis=0, mode="wrap")


def interpolated(truth, rng):
    planes = rng.poisson(truth[: len(truth) // 2 + 1]) * 1.0
    return ndimage.zoom(planes, ((2 * len(planes) - 1) / len(planes), 1, 1), order=1)[: len(truth)]


@pytest.mark.parametrize(
    ("record", "found"),
    [
        (fixed_pattern, "a fixed pattern"),
        (running_mean, "correlated at 0.6"),
        (interpolated, "correlated at 0.6"),
    ],
)
def test_noise_that_planes_share_is_found_and_met(record, found, rng):
    truth = still(24)
    noisy = record(truth, rng)
    model = scs.estimate_noise(noisy, depth_axis=0)
    assert found in str(model)
    ours = error(scs.denoise(noisy, noise=model, depth_axis=0), truth)
    assert ours < min(best_blur(noisy, truth), plane_by_plane(noisy, truth)) - 0.5


@pytest.mark.parametrize("options", [{}, {"method": "scs", "quality": "fast"}])
def test_shared_noise_is_also_found_under_a_given_level(options, rng):
    truth = still(12, 64)
    noisy = truth + ndimage.uniform_filter1d(
        rng.normal(0, 2 * 3**0.5, truth.shape), 3, 0, mode="wrap"
    )
    together, apart = (scs.denoise(noisy, sigma=2, depth_axis=a, **options) for a in (0, None))
    assert error(together, truth) < error(apart, truth) - 1


def test_copies_of_one_plane_are_no_better_than_that_plane(rng):
    truth = still(8)
    noisy = np.repeat(rng.poisson(truth[:1]), 8, axis=0)
    assert error(scs.denoise(noisy, depth_axis=0), truth) < plane_by_plane(noisy, truth) + 0.3


@pytest.mark.parametrize("flaw", ["padding", "lost plane", "cosmic ray"])
def test_flawed_planes_are_not_taken_for_shared_noise(flaw, rng):
    noisy = rng.normal(still(20), 2)
    where, value = {
        "padding": (np.s_[:6], 0),
        "lost plane": (np.s_[7], np.nan),
        "cosmic ray": (np.s_[5, 20, 20], 1e9),
    }[flaw]
    noisy[where] = value
    noise = scs.estimate_noise(noisy, depth_axis=0)
    assert noise.sigma == pytest.approx(2, rel=0.1)
    assert "pattern" not in str(noise)


def test_a_photon_in_thirty_pixels_still_adds_up_to_a_picture(rng):
    truth = still(32, 128) / 150
    noisy = rng.poisson(truth)
    assert error(scs.denoise(noisy, depth_axis=0), truth) < error(noisy.mean(axis=0), truth) - 6


def faint_and_smooth(planes):
    light = 0.2 + ndimage.gaussian_filter(CELLS[:128, :128], 3)
    return np.repeat(0.02 * light[None] / light.mean(), planes, axis=0)


def test_a_photon_in_fifty_pixels_beats_a_blur(rng):
    truth = faint_and_smooth(32)
    noisy = rng.poisson(truth)
    blurs = (ndimage.gaussian_filter(noisy * 1.0, (8, side, side)) for side in (2, 3, 4, 6, 8))
    assert error(scs.denoise(noisy, depth_axis=0), truth) < min(error(b, truth) for b in blurs)


@pytest.mark.parametrize(("photons", "depth"), [(0.02, 0.15), (10, 0.0005)])
def test_a_faint_flicker_of_the_whole_field_stays(photons, depth, rng):
    course = (-1.0) ** np.arange(16)
    noisy = rng.poisson(faint_and_smooth(16) * 50 * photons * (1 + depth * course[:, None, None]))
    raw, ours = (f.mean(axis=(1, 2)) for f in (noisy, scs.denoise(noisy, depth_axis=0)))
    assert np.std(ours - raw) < 0.3 * np.std(raw)


def test_unrelated_planes_are_denoised_one_by_one(rng):
    truth = data.camera()[64:448, 128:384].reshape(6, 64, 4, 64).swapaxes(1, 2).reshape(-1, 64, 64)
    noisy = truth[::2] + rng.normal(0, 15, truth[::2].shape)
    np.testing.assert_allclose(scs.denoise(noisy, depth_axis=0), scs.denoise(noisy), atol=1e-3)


def test_differences_tell_fine_texture_from_noise(rng):
    truth = 100 + rng.normal(0, 6, (128, 128)) + 60 * CELLS[:128, :128]
    noisy = truth + rng.normal(0, 2, (12, 128, 128))
    noise = scs.estimate_noise(noisy, depth_axis=0).channels[0]
    changing = noise.sigma**2 - (noise.series.pattern.sigma**2 if noise.series.pattern else 0)
    assert changing**0.5 == pytest.approx(2, rel=0.1)


@pytest.mark.filterwarnings("ignore:The noise is uncertain")
def test_differences_show_coarse_noise_that_one_plane_hides(rng):
    truth = np.repeat(60.0 * data.gravel()[None, :128, :128] / 255, 8, axis=0)
    added = rng.normal(0, 2, truth.shape) + ndimage.gaussian_filter(
        rng.normal(0, 12, truth.shape), (0, 1.5, 1.5)
    )
    alone, together = (scs.estimate_noise(truth + added, depth_axis=a).sigma for a in (None, 0))
    assert together == pytest.approx(added.std(), rel=0.12)
    assert abs(together - added.std()) < abs(alone - added.std())


def test_faint_texture_is_not_removed_along_with_a_fixed_pattern(rng):
    grain = ndimage.gaussian_filter(rng.normal(size=(128, 128)), 1.5)
    truth = np.repeat(6 + 0.8 * grain[None] / grain.std(), 24, axis=0)
    noisy = fixed_pattern(truth, rng)
    assert error(scs.denoise(noisy, depth_axis=0), truth) < best_blur(noisy, truth) - 0.5


def test_a_smooth_scene_at_one_bit_a_pixel_beats_a_blur(rng):
    light = 0.5 * (0.2 + ndimage.gaussian_filter(CELLS[:128, :128], 3))
    truth = np.repeat(1 - np.exp(-light[None]), 32, axis=0)
    noisy = (rng.random(truth.shape) < truth).astype("u1")
    widths = [(8, side, side) for side in (2, 3, 4, 6)]
    blur = min(error(ndimage.gaussian_filter(noisy * 1.0, width), truth) for width in widths)
    assert error(scs.denoise(noisy, depth_axis=0), truth) < blur - 0.3


def busy_film(rng, planes=44, width=160):
    """Return photons with a fixed pattern, hot pixels, events of every size and a missing patch."""
    y, x = np.mgrid[:48, :width]
    truth = np.repeat(12 * np.tile(CELLS[:48], 6)[None, :, :width] + 2, planes, axis=0)
    for _ in range(width // 2):
        side, at = rng.uniform(1, 9), rng.integers(planes)
        distance = np.hypot(y - rng.uniform(0, 48), x - rng.uniform(0, width))
        truth[at : at + rng.integers(1, 4)] += 14 / side * np.exp(-((distance / side) ** 2) / 2)
    noisy = rng.poisson(truth) + rng.normal(0, 1, y.shape)
    noisy[:, 5::17, 3::29] += 50
    noisy[9:20, 30:34, 40:60] = np.nan
    return noisy.astype(np.float32)


@pytest.mark.filterwarnings("ignore:.*hot pixels")
def test_any_box_of_a_series_has_the_pixels_of_the_whole(rng):
    noisy = busy_film(rng, 30, 560)
    job = plan_denoising(noisy, DenoiseSettings(depth_axis=0, quality="fast")).job
    everything, whole = tuple(slice(0, side) for side in noisy.shape), np.empty_like(noisy)
    job.operation(noisy, everything, everything, whole)
    np.testing.assert_array_equal(np.isnan(whole), np.isnan(noisy))
    for box in np.s_[14:17, 0:48, 37:101], np.s_[29:30, 11:30, 450:489]:
        part = pickle.loads(pickle.dumps(job)).compute(box)
        np.testing.assert_allclose(part, whole[box], atol=2e-3)


@pytest.mark.filterwarnings("ignore:.*hot pixels")
def test_a_lazy_series_and_other_units_give_the_same_result(rng):
    noisy = busy_film(rng, 76, 48)
    options = {"depth_axis": 0, "quality": "fast"}
    expected = scs.denoise(noisy, **options)
    lazy = scs.denoise(da.from_array(noisy, (5, 48, 30)), **options)
    np.testing.assert_allclose(lazy.compute(), expected, atol=2e-3)
    moved = scs.denoise(
        np.moveaxis(noisy.astype(float), 0, 2) * 1e-3 + 1e4, depth_axis=2, quality="fast"
    )
    np.testing.assert_allclose(np.moveaxis(moved - 1e4, 2, 0) * 1e3, expected, atol=0.02)


def test_a_plane_of_a_long_series_reads_only_those_near_it(rng):
    scene, read = still(1, 48)[0], set()

    def plane(block_id):
        read.add(block_id[0])
        return np.random.default_rng(block_id[0]).poisson(scene)[None]

    film = da.map_blocks(plane, chunks=((1,) * 2000, (48,), (48,)), meta=np.empty((0, 0, 0), int))
    result = scs.denoise(film, noise=PHOTONS, depth_axis=0, quality="fast")
    read.clear()
    assert error(result[1000].compute(), scene) < error(scene + scene**0.5, scene) - 12
    assert 64 < len(read) < 200


@pytest.mark.filterwarnings("ignore:The image is a Bayer")
@pytest.mark.parametrize("kind", ["stain", "mosaic"])
def test_stains_and_mosaics_come_near_their_denoised_mean(kind, rng):
    truth = still(32, 96, 30)
    if kind == "mosaic":
        truth = truth * np.tile([[0.4, 1], [1, 0.6]], (48, 48))
    noisy = rng.poisson(truth)
    if kind == "stain":
        truth, noisy = (each[..., None] * [0, 1, 0] for each in (truth, noisy))
    of_mean = scs.denoise(noisy.mean(axis=0), noise=scs.NoiseModel.from_camera(1 / len(noisy)))
    assert error(scs.denoise(noisy, depth_axis=0), truth) < error(of_mean, truth[0]) + 1


def test_the_command_and_the_widget_say_what_planes_share(in_tmp_path, capsys, rng):
    noisy = running_mean(still(24), rng) + fixed_pattern(0 * still(24), rng)
    np.save("film.npy", noisy)
    assert main(["noise", "film.npy", "--depth-axis", "0", "-o", "noise.json"]) == 0
    assert "planes correlated at 0.6" in "".join(capsys.readouterr())
    said = noise_in_words([("film", scs.NoiseModel.load("noise.json"))])
    assert "Neighbouring planes share it" in said
    assert "of it is the sensor's fixed pattern" in said


def test_a_model_of_a_series_is_saved_whole(tmp_path, rng):
    noisy = fixed_pattern(still(12), rng) + running_mean(still(12), rng)
    model = scs.estimate_noise(noisy, depth_axis=0)
    model.save(tmp_path / "noise.json")
    assert scs.NoiseModel.load(tmp_path / "noise.json") == model
    stored = scs.NoiseModel.load(Path(__file__).parents[1] / "data/version-3-noise.json")
    assert "planes correlated at 0.6" in str(stored)
    assert stored.channels[0].series.pattern.sigma == pytest.approx(1.8, rel=0.2)
