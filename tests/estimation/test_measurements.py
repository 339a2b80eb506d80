"""The direct measurements that correct the estimator, and what misleads them."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data
from specimens import cells, decibels, drawn, scattered

import napari_scs as scs
from napari_scs.estimation.enlargement import find_enlargement
from napari_scs.estimation.interpretation import line_from
from napari_scs.noise import fit_curve
from napari_scs.noise.stripes import stripe_variances

LIGHT = cells()
SCENE = ndimage.gaussian_filter(data.camera() * 1.0, 1)[::2, ::2]


def noise_of(image, **options):
    return scs.estimate_noise(image, **options).channels[0]


def enlarged(plane, factor, side=230):
    side //= factor
    return ndimage.zoom(plane[:side, 30 : 30 + side] * 1.0, factor, grid_mode=True, mode="reflect")


def test_white_gaussian_noise_is_measured_closely_and_needs_no_map(rng):
    noise = noise_of(rng.normal(SCENE, 15))
    assert noise.is_plain
    assert noise.sigma == pytest.approx(15, rel=0.03)
    # In a small image, rows now and then seem to share an offset.
    assert not any(noise_of(plane).spectra[0].rows for plane in rng.normal(size=(8, 128, 128)))


def test_texture_does_not_raise_the_measured_level(rng):
    for picture in data.page(), data.coins(), data.camera():
        curve = fit_curve.fit(fit_curve.measure([rng.normal(picture, 5)]))
        assert np.sqrt(curve(np.array([60, 128, 200]))) == pytest.approx(5, rel=0.12)


def test_texture_is_no_photon_gain(rng):
    for picture in data.page(), data.camera(), data.brick():
        assert not fit_curve.fit(fit_curve.measure([rng.normal(picture, 25)])).gain


def test_a_small_image_is_measured_on_its_flattest_patches(rng):
    pieces = [SCENE[top : top + 30, 70:100] for top in range(40, 140, 10)]
    sigmas = [noise_of(rng.normal(piece, 10)).sigma for piece in pieces]
    assert sigmas == pytest.approx([10] * len(pieces), rel=0.1)


def test_a_few_whole_patches_are_too_few_for_the_estimator(rng):
    image = np.full(SCENE.shape, np.nan)
    image[60:84, 90:114] = rng.normal(SCENE[60:84, 90:114], 8)
    assert noise_of(image).sigma == pytest.approx(8, rel=0.2)


def test_a_line_leaves_some_noise_below_the_darkest_patch():
    assert line_from(darkest=100, gain=2, constant=-190)(0) > 0


def test_the_noise_of_inverted_spots_grows_past_the_darkest_patch(rng):
    counts = rng.poisson(5 + 10 * LIGHT + drawn(scattered(192, 24, 0.6, rng), 2000, 1.3, 192))
    noise = noise_of(-counts)
    darkest = min(intensity for intensity, _ in noise.measured)
    assert noise.curves[0](2 * darkest) > 1.5 * noise.curves[0](darkest)


def test_raw_data_keeps_its_local_level(rng):
    image = rng.normal(25 * LIGHT, np.kron([[1, 2.5], [2, 0.7]], np.ones((96, 96))))
    assert noise_of(image, correlated=False).is_uneven


def test_scattered_missing_pixels_do_not_hide_correlation(rng):
    noisy = SCENE + ndimage.gaussian_filter(rng.normal(0, 30, SCENE.shape), 0.7)
    holed = np.where(rng.random(SCENE.shape) < 0.03, np.nan, noisy)
    assert noise_of(holed).sigma == pytest.approx(noise_of(noisy).sigma, rel=0.3)


def stripes_in(plane):
    return stripe_variances([plane[None, None]])


def test_neither_noise_nor_the_layers_of_a_scene_are_stripes(rng):
    assert not any(stripes_in(plane).any() for plane in rng.normal(size=(4, 384, 384)))
    layers = ndimage.gaussian_filter1d(rng.normal(0, 15, (256, 1)), 0.8, axis=0)
    assert not stripes_in(rng.normal(SCENE + layers, 8)).any()


def test_bright_spots_do_not_raise_the_stripes(rng):
    spots = ndimage.gaussian_filter((rng.random(LIGHT.shape) < 0.001) * 10_000.0, 0.8)
    rows, _ = stripes_in(rng.normal(spots, 4) + rng.normal(0, 3, (192, 1)))
    assert rows == pytest.approx(9, rel=0.5)


@pytest.mark.filterwarnings("ignore:A regular pattern")
def test_stripes_on_gaussian_noise_stay_in_the_model(rng):
    noise = noise_of(rng.normal(60 * LIGHT, 8) + rng.normal(0, 3, 192))
    assert noise.spectra[0].columns


@pytest.mark.parametrize("factor", [2, 3, 4])
def test_the_old_pixels_of_an_enlarged_image_are_found(factor, rng):
    truth = 2 + 8 * LIGHT
    noisy, truth = enlarged(rng.poisson(truth), factor), enlarged(truth, factor)
    [(_, rows, columns)] = find_enlargement([noisy[None, None]]).blocks
    assert np.diff([rows[:2], columns[:2]]) == pytest.approx(factor, rel=0.01)
    assert decibels(scs.denoise(noisy, quality="fast"), truth) < decibels(noisy, truth) - 5


def test_a_smooth_scene_is_not_enlarged(rng):
    smooth = ndimage.gaussian_filter(rng.normal(size=(4, 1, 1, 228, 228)), (0, 0, 0, 2, 2))
    assert not any(find_enlargement([block]) for block in smooth)
    one_of_five = [*rng.normal(size=smooth.shape), enlarged(rng.normal(SCENE), 4)[None, None]]
    assert find_enlargement(one_of_five) is None


def test_a_ruled_grid_is_not_enlarged():
    y, x = np.indices((256, 256))
    assert find_enlargement([255.0 * ((x % 17 > 0) & (y % 13 > 0))[None, None]]) is None


@pytest.mark.filterwarnings("ignore::napari_scs.NoiseWarning")
@pytest.mark.parametrize("side", [230, 400])
@pytest.mark.parametrize("factor", [2, 3, 4])
def test_the_spots_of_a_clean_enlarged_image_are_no_noise(factor, side, rng):
    spots = ndimage.gaussian_filter((rng.random((256, 256)) < 0.04) * 1500.0, 1.2)
    assert noise_of(rng.normal(enlarged(spots, factor, side), 0.5)).sigma < 1


def test_multiplied_photons_count_as_noise_though_they_stand_out(rng):
    image = rng.normal(rng.gamma(rng.poisson(0.05 + 3 * LIGHT), 100), 8)
    screened, whole = (noise_of(image, outliers=on).curves[0](150) for on in (True, False))
    assert screened == pytest.approx(whole, rel=0.05)
