"""Finding the motion of a series, and denoising along it."""

import pickle
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage
from series.films import PHOTONS, error, jitter, moving, stretching, tissue

import napari_scs as scs
from napari_scs.planning.denoising import plan_denoising
from napari_scs.series.frames import Frames
from napari_scs.series.motion import Motion
from napari_scs.series.sample import aligned_runs, motions_of
from napari_scs.settings.denoising import DenoiseSettings
from napari_scs.tiling.cache import ArrayCache

PATHS = {
    "jitter": jitter(16),
    "drift": np.outer(np.arange(-8, 8), (1.6, -0.9)),
    "jump": np.repeat([(-14, 17), (15.4, -16)], 8, axis=0),
}


def motion_of(film):
    return Motion.of(Frames.of(film[:, None]), ArrayCache(), align=True, stretch=False)


@pytest.mark.parametrize("flaw", ["none", "a photon", "pattern", "stripes", "border", "specks"])
@pytest.mark.parametrize("path", PATHS)
def test_shifts_are_found_to_a_fraction_of_a_pixel(path, flaw, rng):
    film = rng.poisson(moving(PATHS[path], photons=2 if flaw == "a photon" else 10)) * 1.0
    if flaw in ("pattern", "stripes"):
        film += rng.normal(0, 4, (96, 96) if flaw == "pattern" else 96)
    elif flaw == "border":
        film[np.broadcast_to(np.arange(96) < 2 * np.arange(16)[:, None, None], film.shape)] = np.nan
    elif flaw == "specks":
        film[rng.random(film.shape) < 0.05] = np.nan
    assert (motion_of(film).shifts - PATHS[path]).std(axis=0).max() < 0.4


def test_a_lattice_and_a_large_plane_with_one_corner_of_tissue_are_followed(rng):
    path, (y, x) = jitter(6, 1), np.indices((96, 96))
    lattice = [8 + 6 * np.cos((y - a) / 2.5) * np.cos((x - b) / 2.5) for a, b in path]
    large = np.full((6, 700, 1200), 2.0)
    large[:, -150:-22, -140:-12] = moving(path, 128)
    for film in lattice, large:
        assert (motion_of(rng.poisson(film)).shifts - path).std(axis=0).max() < 0.4


def test_one_bright_thing_that_passes_by_does_not_drag_the_tissue_along(rng):
    (y, x), places = np.indices((96, 96)), 20 + 3 * np.arange(16)[:, None, None]
    passer = 900 * np.exp(-((y - 48) ** 2 + (x - places) ** 2) / 50)
    truth, far = moving(np.zeros((16, 2))) + passer, passer < 1
    noisy = rng.poisson(truth)
    followed, left = (
        scs.denoise(noisy, noise=PHOTONS, depth_axis=0, align=a) for a in (True, False)
    )
    assert error(followed[far], truth[far]) < error(left[far], truth[far]) + 0.1


def growing(rng):
    """Return a z-stack of balls, whose outlines move though the balls do not."""
    volume = ndimage.gaussian_filter(rng.normal(size=(24, 96, 96)), (3, 6, 6), mode="wrap")
    return rng.poisson(2 + 20 * ndimage.gaussian_filter(1.0 * (volume > 0.5 * volume.std()), 1))


STILL = {
    "tissue": lambda rng: rng.poisson(moving(np.zeros((16, 2)))),
    "faint tissue": lambda rng: rng.poisson(moving(np.zeros((16, 2)), photons=0.3)),
    "one faint blob": lambda rng: rng.poisson(
        0.02 + 0.4 * np.exp(-np.sum((np.indices((96, 96)) - 20) ** 2, axis=0) / 200), (32, 96, 96)
    ),
    "noise": lambda rng: rng.normal(size=(16, 96, 96)),
    "coarse noise": lambda rng: ndimage.gaussian_filter(rng.normal(size=(16, 96, 96)), (0, 2, 2)),
    "z-stack": growing,
    "blank": lambda rng: np.zeros((4, 40, 40)),
    "missing": lambda rng: np.full((4, 40, 40), np.nan),
}


@pytest.mark.parametrize("kind", STILL)
def test_no_motion_is_found_where_there_is_none(kind, rng):
    assert motions_of([Frames.of(STILL[kind](rng)[:, None] * 1.0)])[0].is_still


def test_a_tremor_and_the_errors_of_faint_matches_are_no_shifts(rng):
    assert motion_of(rng.poisson(moving(jitter(16, 0.1), photons=200))).is_still
    for seed in range(12):
        assert motion_of(rng.poisson(moving(np.zeros((4, 2)), 64, 2, seed))).is_still


def test_outlines_that_grow_are_not_bent_back(rng):
    frames = Frames.of(growing(rng)[:, None])
    assert not Motion.of(frames, ArrayCache(), align=True, stretch=True).stretches()


@pytest.mark.parametrize(("path", "gain"), [("jitter", 3), ("drift", 1.5), ("jump", 0)])
def test_following_pays_and_leaves_each_plane_in_its_place(path, gain, rng):
    truth = moving(PATHS[path])
    noisy = rng.poisson(truth)
    followed, left = (scs.denoise(noisy, depth_axis=0, align=align) for align in (True, False))
    assert error(followed, truth) < error(left, truth) - gain
    # A plane that is out of place by some pixels errs by so many times its slope.
    for slopes in np.gradient(truth, axis=(1, 2)):
        places = np.sum((followed - truth) * slopes, axis=(1, 2)) / np.sum(slopes**2, axis=(1, 2))
        assert abs(places).max() < 0.3


def test_the_edges_of_a_panning_film_are_about_as_clean_as_a_still_ones(rng):
    def edges(path):
        light = moving(path)
        result = scs.denoise(rng.poisson(light), depth_axis=0, noise=PHOTONS)
        return error(result[..., [0, -1]], light[..., [0, -1]])

    assert edges(np.outer(np.arange(16), (2, 0))) < edges(np.zeros((16, 2))) + 3


def test_a_slow_drift_does_not_move_in_steps(rng):
    truth = moving(np.outer(np.arange(24), (0, 0.15)))
    result, slopes = scs.denoise(rng.poisson(truth), depth_axis=0), np.gradient(truth, axis=2)
    places = np.sum((result - truth) * slopes, axis=(1, 2)) / np.sum(slopes**2, axis=(1, 2))
    # Whole pixels alone would jump by nearly one.
    assert abs(np.diff(places)).max() < 0.3


def test_tissue_that_stretches_is_followed(rng):
    truth = stretching(16)
    noisy = rng.poisson(truth)
    assert "stretching" in str(scs.estimate_noise(noisy, depth_axis=0))
    followed, left = (scs.denoise(noisy, depth_axis=0, align=align) for align in (True, False))
    assert error(followed, truth) < error(left, truth) - 2


def test_stretching_loses_no_bright_point(rng):
    truth = 30 * stretching(8)
    truth[tuple(points := rng.integers(4, (8, 124, 124), (150, 3)).T)] += 3000
    noisy = rng.poisson(truth)
    result = scs.denoise(noisy, noise=PHOTONS, depth_axis=0, outliers=False)
    assert abs(result - noisy)[tuple(points)].max() < 0.25 * 3000


@pytest.mark.filterwarnings("ignore:.* replaced as hot pixels")
def test_a_fixed_pattern_is_removed_from_a_scene_that_moves(rng):
    truth = moving(jitter(16), 128)
    noisy = rng.poisson(truth) + rng.normal(0, 2, (128, 128)) + rng.normal(0, 1.2, 128)
    assert "a fixed pattern" in str(scs.estimate_noise(noisy, depth_axis=0))
    assert error(scs.denoise(noisy, depth_axis=0), truth) < error(scs.denoise(noisy), truth) - 2.5


@pytest.mark.filterwarnings("ignore:The image is a Bayer")
@pytest.mark.parametrize("kind", ["rgb", "mosaic"])
def test_colours_stay_apart_along_the_motion(kind, rng):
    light = moving(jitter(12), 128, photons=30)
    truth = light[..., None] * (1, 0.5, 0.2)
    if kind == "mosaic":
        truth = light * np.tile([[0.4, 1], [1, 0.6]], (64, 64))
    noisy, options = rng.poisson(truth), {"rgb": kind == "rgb", "depth_axis": 0}
    followed, left = (scs.denoise(noisy, align=align, **options) for align in (True, False))
    assert error(followed, truth) < error(left, truth) - 1


@pytest.mark.parametrize("mosaic", [False, True])
def test_the_sample_moves_by_two_pixels_only_if_the_user_says_mosaic(mosaic, monkeypatch, rng):
    periods = []

    def noting(runs, *, align, period):
        periods.append(period)
        return aligned_runs(runs, align=align, period=period)

    monkeypatch.setattr("napari_scs.planning.series.aligned_runs", noting)
    # The values say the opposite.
    light = moving(jitter(6), 64, 30) * (1 if mosaic else np.tile([[0.4, 1], [1, 0.6]], (32, 32)))
    plan_denoising(rng.poisson(light), DenoiseSettings(depth_axis=0, mosaic=mosaic))
    assert periods == [1 + mosaic]


@pytest.mark.parametrize("ground", [0, 30], ids=["alone", "over still tissue"])
def test_a_spike_on_a_moving_cell_keeps_its_height_and_its_time(ground, rng):
    times, (y, x) = np.arange(66)[:, None, None], np.indices((64, 96))
    inside, spikes = np.hypot(y - 30, x - 16 - times) < 6, np.arange(66) % 13 == 6
    cell = ndimage.gaussian_filter(1.0 * inside, (0, 1, 1))
    resting = 10 + ground * tissue()[:64, :96] + 40 * cell
    # The five spikes of one film scatter too much.
    noisy = rng.poisson([resting + 6 * cell * spikes[:, None, None]] * 3)
    result = scs.denoise(noisy, noise=PHOTONS, depth_axis=1)
    raw, ours = (np.mean(f - resting, axis=(0, 2, 3), where=inside) for f in (noisy, result))
    raw, ours = (trace - trace[~spikes].mean() for trace in (raw, ours))
    assert 0.85 < ours[spikes].mean() / raw[spikes].mean() < 1.1
    early = abs(ours[np.roll(spikes, -1)].mean()) / raw[spikes].mean()
    assert early < 0.15


def test_faint_spots_stay_as_easy_to_find_along_the_motion(rng):
    points = np.zeros((128, 128))
    points[tuple((16 * np.mgrid[:8, :8] + rng.integers(5, 11, (2, 8, 8))).reshape(2, -1))] = 1
    spots = 3 * 2 * np.pi * ndimage.gaussian_filter(points, 1)
    path = np.rint(jitter(12)).astype(int)
    film = rng.normal([np.roll(spots, by, (0, 1)) for by in path])
    result = np.roll(scs.denoise(film, sigma=1, depth_axis=0)[6], -path[6], (0, 1))
    far = ndimage.maximum_filter(points, 9) == 0
    assert result[points > 0].min() > result[far].max()
    assert result[~far].sum() > 0.85 * spots.sum()


def test_the_noise_says_how_much_motion_was_found(tmp_path, rng):
    noisy = rng.poisson(moving(PATHS["drift"]))
    model = scs.estimate_noise(noisy, depth_axis=0)
    assert model.channels[0].series.motion == pytest.approx(np.hypot(1.6, 0.9), rel=0.05)
    assert "motion 1.8 pixels a plane" in str(model)
    assert model.gain == pytest.approx(1, rel=0.1)
    model.save(tmp_path / "noise.json")
    assert scs.NoiseModel.load(tmp_path / "noise.json") == model
    assert not aligned_runs([noisy[:, None] * 1.0], align=False).motion


def test_stored_models_open_with_their_motion():
    folder = Path(__file__).parents[1] / "data"
    old, new = (scs.NoiseModel.load(folder / f"version-{v}-noise.json") for v in (3, 4))
    assert (old.channels[0].series.motion, old.channels[0].series.stretch) == (0, 0)
    assert "motion 1.8 pixels a plane, stretching 0.6 pixels a plane" in str(new)


def whole_and_boxes(noisy, boxes, **options):
    job = plan_denoising(noisy, DenoiseSettings(depth_axis=0, quality="fast", **options)).job
    everything, whole = tuple(slice(0, side) for side in noisy.shape), np.empty(noisy.shape, "f4")
    job.operation(noisy, everything, everything, whole)
    np.testing.assert_array_equal(np.isnan(whole), np.isnan(noisy))
    for box in boxes:
        part = pickle.loads(pickle.dumps(job)).compute(box)
        np.testing.assert_allclose(part, whole[box], atol=2e-3)
    return job, whole


def test_any_box_of_a_stretching_series_has_the_pixels_of_the_whole(rng):
    truth = stretching(14, (64, 1100))
    noisy = rng.poisson(truth).astype("f4")
    noisy[3:6, :9] = np.nan
    boxes = np.s_[4:6, 0:64, 330:390], np.s_[13:14, 11:30, 1050:1100]
    job, whole = whole_and_boxes(noisy, boxes)
    assert job.operation.operation.channels[0].stretch
    # Panels of local motion meet at a third and at two thirds.
    errors = [error(whole[..., x - 30 : x + 30], truth[..., x - 30 : x + 30]) for x in (368, 736)]
    assert max(errors) < error(whole, truth) + 1.5


def test_a_long_series_that_starts_to_move_late_is_followed_there_lazily(rng):
    path = np.concatenate([np.zeros((100, 2)), jitter(40)])
    truth = moving(path, 48)
    noisy = rng.poisson(truth).astype("f4")
    _, whole = whole_and_boxes(noisy, [np.s_[60:70, 5:30, 9:48]], noise=PHOTONS)
    options = {"noise": PHOTONS, "depth_axis": 0, "quality": "fast"}
    lazy = scs.denoise(da.from_array(noisy, (5, 48, 30)), **options)
    np.testing.assert_allclose(lazy[110:].compute(), whole[110:], atol=2e-3)
    left = scs.denoise(noisy[110:], align=False, **options)
    assert error(whole[110:], truth[110:]) < error(left, truth[110:]) - 2


def test_other_units_move_the_same_way(rng):
    noisy = rng.poisson(moving(jitter(8), 64))
    expected = scs.denoise(noisy, depth_axis=0)
    np.testing.assert_allclose(
        (scs.denoise(noisy * 1e-6 + 3, depth_axis=0) - 3) * 1e6, expected, atol=0.05
    )
