"""Faint spots, grain and fringes are the specimen, and stay."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import transform
from specimens import best_blur, camera, cells, decibels, detection_f1, drawn, scattered

import napari_scs as scs

SIDE = 448
every_quality = pytest.mark.parametrize("quality", ["fast", "balanced", "best"])
# The first takes the Gaussian cascade, and the second the mapped one.
GIVEN = {"sigma": 2 * 21**0.5}, {"noise": scs.NoiseModel.from_camera(2, 100, 2)}


def light_kept(result, truth, ground, places, width):
    near = drawn(places, 1, width, result.shape[-1]) > 0.04
    return (result - ground)[..., near].sum() / (truth - ground)[..., near].sum()


def assert_as_easy_to_find(lead, manual):
    """Less than the manual says is a failure, and less than the aim is a known one."""
    assert lead > manual
    if lead < -0.02:
        pytest.xfail(f"the F1 is {-lead:.3f} below the raw frame's")


def spot_scores(quality, given, share, sign, rng):
    """Return the F1 over the raw frame's, and the light kept. One field's F1 scatters by 0.02."""
    scores = []
    for _ in range(3):
        places = scattered(SIDE, 22, share, rng)
        heights = rng.choice([1.5, 2, 3, 4], len(places))
        noisy, truth = camera(20 + sign * 20**0.5 * drawn(places, heights, 1.2, SIDE), rng)
        result = scs.denoise(noisy, quality=quality, **given)
        raw, ours = (detection_f1(sign * 1.0 * image, places, 1.2) for image in (noisy, result))
        scores.append((ours - raw, light_kept(result, truth, 140, places[heights == 3], 1.2)))
    return np.mean(scores, axis=0)


@pytest.mark.parametrize("quality", ["balanced", "best"])
@pytest.mark.parametrize("given", GIVEN, ids=["gaussian", "mapped"])
@pytest.mark.parametrize(("share", "sign"), [(0.9, 1), (0.3, 1), (0.9, -1)])
def test_spots_are_as_easy_to_find_and_keep_their_light(quality, given, share, sign, rng):
    lead, light = spot_scores(quality, given, share, sign, rng)
    assert light > 0.7
    assert_as_easy_to_find(lead, manual=-0.04)


@pytest.mark.parametrize("given", GIVEN, ids=["gaussian", "mapped"])
def test_fast_loses_no_more_spots_than_the_manual_says(given, rng):
    lead, light = spot_scores("fast", given, 0.9, 1, rng)
    assert lead > -0.06
    assert light > 0.6


def test_spots_that_blink_are_as_easy_to_find_with_a_depth_axis(rng):
    places = [scattered(176, 22, 0.8, rng) for _ in range(8)]
    light = [drawn(at, rng.choice([1.5, 2, 3, 5], len(at)), 1.2, 176) for at in places]
    noisy = camera(
        20 + 10 * ndimage.gaussian_filter(cells(176), 4) + 20**0.5 * np.array(light), rng
    )[0]
    raw, ours = (
        np.mean([detection_f1(*pair, 1.2) for pair in zip(film, places, strict=True)])
        for film in (noisy, scs.denoise(noisy, depth_axis=0))
    )
    assert_as_easy_to_find(ours - raw, manual=-0.04)


@every_quality
@pytest.mark.parametrize("given", GIVEN, ids=["gaussian", "mapped"])
def test_an_empty_field_stays_empty(quality, given, rng):
    noisy, truth = camera(np.full((640, 640), 20.0), rng)
    assert abs(scs.denoise(noisy, quality=quality, **given) - truth).max() < 1.2 * noisy.std()


def particles(width, gap, rng):
    places = scattered(192, gap, 0.9, rng)
    return 100 + drawn(places, rng.uniform(36, 72, len(places)), width, 192)


def contrast_kept(result, truth):
    ours, true = (image - ndimage.gaussian_filter(image, 4) for image in (result, truth))
    return np.vdot(ours, true) / np.vdot(true, true)


@pytest.mark.filterwarnings("ignore:(A regular pattern|The noise is uncertain)")
@pytest.mark.parametrize(
    ("width", "gap", "sigma"), [(0.8, 5, 10), (1, 4, 10), (1, 3, 10), (1.2, 6, 10), (0.65, 3, 4)]
)
@pytest.mark.parametrize("sign", [1, -1])
def test_particles_that_fill_the_field_are_kept(width, gap, sigma, sign, rng):
    truth = sign * particles(width, gap, rng)
    noisy = rng.normal(truth, sigma)
    result = scs.denoise(noisy)
    assert contrast_kept(result, truth) > 0.7
    assert decibels(result, truth) < decibels(noisy, truth)


@pytest.mark.parametrize(
    ("sign", "reason"), [(1, "could be fine structure"), (-1, "skewed, as particles are")]
)
def test_particles_as_fine_as_white_noise_are_kept_with_a_note(sign, reason, rng):
    places = rng.uniform(0, 191, (1500, 2))
    truth = sign * drawn(places, rng.uniform(36, 72, len(places)), 0.6, 192)
    with pytest.warns(scs.NoiseWarning, match=f"uncertain.* {reason}. Less was removed"):
        result = scs.denoise(rng.normal(truth, 10))
    assert contrast_kept(result, truth) > 0.7


def test_the_user_can_say_whether_grain_is_noise(rng):
    grain = ndimage.gaussian_filter(rng.normal(0, 60, (192, 192)), 1)
    noisy = rng.normal(100 + grain, 5)
    model = scs.estimate_noise(noisy, correlated=False)
    assert "white" in str(model)
    assert model.sigma == pytest.approx(5, rel=0.15)
    assert contrast_kept(scs.denoise(noisy, correlated=False), grain) > 0.85
    assert contrast_kept(scs.denoise(noisy, correlated=True), grain) < 0.3


@pytest.mark.parametrize(("period", "angle"), [(2.6, 0.3), (4, 1.2)])
def test_fringes_are_kept_and_named(period, angle, rng):
    (y, x), even = np.indices((192, 192)), 5 + 40 * cells()
    fringes = 0.4 * even * np.cos(2 * np.pi * (x * np.cos(angle) + y * np.sin(angle)) / period)
    noisy, truth = camera(even + fringes, rng)
    with pytest.warns(scs.NoiseWarning, match=f"regular pattern with a period of {period}"):
        result = scs.denoise(noisy)
    assert np.vdot(result - truth, fringes) / np.vdot(2 * fringes, fringes) > -0.2


def test_a_tomogram_in_quiet_air_is_denoised(rng):
    y, x = np.indices((192, 192)) - 96
    body = (np.hypot(y / 55, x / 75) < 1) * (1 + 0.3 * (cells() > 0.3))
    angles = np.linspace(0, 180, 200, endpoint=False)
    sums = transform.radon(ndimage.gaussian_filter(body, 1), angles)
    noise = rng.normal(size=sums.shape) * 0.3 * np.exp(sums / 70)
    noisy, truth = (transform.iradon(s, angles, filter_name="hann") for s in (sums + noise, sums))
    assert decibels(scs.denoise(noisy), truth) < best_blur(noisy, truth) - 1


@pytest.mark.filterwarnings("ignore:.* far out")
def test_noise_that_is_left_in_a_picture_of_two_tones_is_named(rng):
    truth = 255.0 * (ndimage.gaussian_filter(rng.normal(size=(192, 192)), 3) > 0)
    noisy = rng.normal(truth, 20).clip(0, 255).round().astype(np.uint8)
    with pytest.warns(scs.NoiseWarning, match="noise may be left"):
        scs.denoise(noisy)
