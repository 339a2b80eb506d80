"""Hot and cold pixels, radiation hits and no-data values."""

import dask.array as da
import numpy as np
import pytest
from helpers import psnr
from scipy import ndimage
from skimage import data
from specimens import camera, cells, decibels, drawn, scattered

import napari_scs as scs

LIGHT = cells()


def sprinkled(rng, share):
    return rng.random(LIGHT.shape) < share


def hot(frame, rng, share=0.001, height=4000):
    return frame + sprinkled(rng, share) * rng.uniform(0.3, 1, frame.shape) * height


def many_hot(frame, rng):
    return hot(frame, rng, 0.01, 1000)


def warm(frame, rng):
    return hot(frame, rng, 0.002, 300)


def cold(frame, rng):
    return np.where(sprinkled(rng, 0.002), 0, frame)


def hits(frame, rng):
    spoiled = frame * 1.0
    for y, x in scattered(180, 36, 0.8, rng).astype(int):
        tall, wide = rng.permutation([rng.integers(1, 4), rng.integers(2, 7)])
        spoiled[y : y + tall, x : x + wide] += rng.uniform(1000, 3000, (tall, wide))
    return spoiled


def no_data(frame, rng, value=-9999):
    holes = sprinkled(rng, 0.03) | (np.hypot(*np.indices(frame.shape) - 150) < 7)
    return np.where(holes, np.float32(value), frame)


def lowest_float(frame, rng):
    return no_data(frame, rng, np.finfo(np.float32).min)


KINDS = [hot, many_hot, warm, cold, hits, no_data, lowest_float]


@pytest.mark.parametrize("kind", KINDS)
def test_outliers_cost_the_other_pixels_nothing_and_come_back_with_a_note(kind, rng):
    frame, truth = camera(1 + 15 * LIGHT, rng)
    spoiled = kind(frame, rng).astype(np.float32)
    hit = spoiled != frame
    with pytest.warns(scs.NoiseWarning, match="pixels stand far out, as hot .* impulses=True"):
        result = scs.denoise(spoiled)
    assert (
        decibels(result[~hit], truth[~hit]) < decibels(scs.denoise(frame)[~hit], truth[~hit]) + 0.3
    )
    assert np.mean(result[hit] == spoiled[hit]) > 0.95
    assert scs.estimate_noise(spoiled).sigma == pytest.approx(scs.estimate_noise(frame).sigma, 0.1)


@pytest.mark.parametrize("kind", KINDS)
def test_with_the_option_they_are_filled(kind, rng):
    frame, truth = camera(1 + 15 * LIGHT, rng)
    spoiled = kind(frame, rng).astype(np.float32)
    result = scs.denoise(spoiled, impulses=True)
    assert decibels(result, truth) < decibels(scs.denoise(frame), truth) + 0.5


def test_the_note_counts_them_and_the_switch_leaves_them_in(rng):
    frame = camera(1 + 15 * LIGHT, rng)[0]
    frame[20:180:20, 150] = 5000
    with pytest.warns(scs.NoiseWarning, match="^8 pixels stand"):
        screened = scs.denoise(frame, sigma=5)
    assert (screened[20:180:20, 150] == 5000).all()
    assert (scs.denoise(frame, sigma=5, outliers=False)[20:180:20, 150] < 5000).all()
    with pytest.raises(ValueError, match="outliers=False"):
        scs.denoise(frame, impulses=True, outliers=False)


def real_spots(rng):
    places = scattered(192, 16, 0.7, rng)
    return camera(5 + drawn(places, 10 ** rng.uniform(1, 4, len(places)), 0.8, 192), rng)[0]


def clipped_highlights(rng):
    return np.minimum(rng.poisson(20 + 900 * LIGHT), 255).astype(np.uint8)


def multiplied_photons(rng):
    return rng.normal(500 + rng.gamma(rng.poisson(0.05 + 3 * LIGHT), 100), 8)


def photon_counts(peak):
    return lambda rng: rng.poisson(peak * (0.03 + LIGHT)).astype(np.uint16)


@pytest.mark.parametrize(
    "kind",
    [real_spots, clipped_highlights, multiplied_photons, *map(photon_counts, (0.3, 3, 10))],
)
def test_light_is_no_outlier(kind, rng):
    image = kind(rng)
    assert scs.find_impulses(image).sum() <= 2
    assert scs.denoise(image, quality="fast").mean() == pytest.approx(image.mean(), rel=0.02)


@pytest.mark.parametrize("options", [{"impulses": True}, {"mask": np.eye(192, dtype=bool)}])
def test_nan_stays_unless_the_mask_covers_it(options, rng):
    frame = camera(20 * LIGHT, rng)[0].astype(np.float32)
    frame[20:70, 20:70] = np.nan
    expected = np.isnan(frame) & ~options.get("mask", np.False_)
    np.testing.assert_array_equal(np.isnan(scs.denoise(frame, quality="fast", **options)), expected)


def test_values_under_the_mask_never_matter(rng):
    frame, mask = camera(20 * LIGHT, rng)[0], np.zeros(LIGHT.shape, bool)
    mask[50:52, 30:90] = mask[120, 120] = True
    results = [scs.denoise(np.where(mask, v, frame), mask=mask, quality="fast") for v in (0, 9999)]
    np.testing.assert_array_equal(*results)


@pytest.mark.filterwarnings("ignore:.*far out")
@pytest.mark.parametrize("options", [{}, {"impulses": True}])
def test_tiles_give_the_pixels_of_the_whole(options, rng):
    strip = np.hstack([hits(hot(camera(9 * LIGHT, rng)[0], rng), rng)[:64] for _ in range(6)])
    strip[:, 500:540] = 0
    lazy = scs.denoise(da.from_array(strip, 300), quality="fast", **options)
    assert lazy.numblocks[1] > 1
    np.testing.assert_allclose(lazy, scs.denoise(strip, quality="fast", **options), atol=2e-3)


@pytest.mark.parametrize("drift", [0, 1])
def test_a_series_replaces_those_that_stay_put_but_not_points_of_light(drift, rng):
    points = np.zeros((96, 96))
    points[tuple(scattered(96, 12, 1, rng).astype(int).T)] = 60
    truth = np.stack([2 + 12 * LIGHT[60:156, drift * t :][:, :96] for t in range(12)])
    noisy = rng.poisson(truth + points)
    with pytest.warns(scs.NoiseWarning, match="replaced as hot pixels"):
        result = scs.denoise(noisy, depth_axis=0)
    assert abs(result - truth)[:, points > 0].mean() < 1

    beads = ndimage.gaussian_filter(points, 0.55)
    with pytest.warns(scs.NoiseWarning, match="left as they are"):
        result = scs.denoise(rng.poisson(truth[:1] + beads, truth.shape), depth_axis=0)
    assert (result - truth[:1])[:, points > 0].mean() > 0.9 * beads.max()


def test_a_hit_in_one_frame_stays_in_that_frame(rng):
    noisy, truth = camera(np.stack([2 + 12 * LIGHT[60:156, :96]] * 12), rng)
    noisy[5, 40:42, 30:33] = 9000
    with pytest.warns(scs.NoiseWarning, match="6 pixels stand far out"):
        result = scs.denoise(noisy, depth_axis=0)
    assert (result[5, 40:42, 30:33] == 9000).all()
    assert abs(result - truth)[noisy < 9000].max() < 12


@pytest.mark.parametrize("name", ["astronaut", "camera", "coins", "coffee", "rocket"])
def test_the_highlights_of_a_sharp_picture_get_no_note(name):
    picture = getattr(data, name)()[:400, :400]
    assert psnr(scs.denoise(picture, sigma=1, quality="fast"), picture) > 45


@pytest.mark.parametrize("share", [0.05, 0.2])
def test_salt_and_pepper_are_found_and_removed(share, clean, rng):
    hit = rng.random(clean.shape) < share
    spoiled = np.where(hit, rng.choice([0, 255], clean.shape), clean).astype(np.uint8)
    found = scs.find_impulses(spoiled)
    assert found[hit].mean() > 0.99
    assert found[~hit].mean() < 0.01
    assert psnr(scs.inpaint(spoiled, found), clean) > 33


def test_hot_pixels_are_found_and_the_rest_is_spared(rng):
    points = np.zeros((256, 256))
    points[20:120:20, 20::20] = rng.uniform(500, 20_000, (5, 12))
    image = rng.poisson(ndimage.gaussian_filter(points, 0.9) + 200)
    image[200:, :60], image[200:, 100:150] = 0, 4095
    places = [[140, 30], [150, 255], [160, 100], [170, 170], [170, 171]]
    image[tuple(np.transpose(places))] = 900, 2000, 0, 700, 800
    assert np.argwhere(scs.find_impulses(image.astype(np.uint16))).tolist() == places
    assert scs.find_impulses(rng.poisson(ndimage.gaussian_filter(points, 2) / 10 + 0.3)).sum() <= 2


def test_sparse_photons_are_denoised_alike_as_integers_and_as_floats(rng):
    counts = rng.poisson(0.005 + LIGHT)
    np.testing.assert_allclose(scs.denoise(counts * 3.0) / 3, scs.denoise(counts), atol=0.02)
