"""The stated error of each pixel, against the true one."""

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage
from skimage import data
from specimens import camera

import napari_scs as scs

# Real tissue: a ground that is exactly flat has less error than any denoiser could know.
LIGHT = 1 - ndimage.gaussian_filter(data.immunohistochemistry()[100:292, 200:392, 2] / 255, 1)


def photons(rng):
    return *camera(3 + 20 * LIGHT, rng), {}


def gaussian(rng):
    truth = data.camera()[60:316, 160:416] * 1.0
    return rng.normal(truth, 20), truth, {"sigma": 20}


def correlated(rng):
    truth = 100 * LIGHT
    return truth + ndimage.gaussian_filter(rng.normal(0, 25, truth.shape), 0.7), truth, {}


def colour(rng):
    truth = data.astronaut()[40:232, 140:332] * 1.0
    return rng.normal(truth, 20), truth, {}


def flat_fielded(rng):
    truth, exposure = 25 * LIGHT + 5, np.geomspace(2, 0.15, 192)
    return rng.poisson(truth * exposure) / exposure, truth, {}


def series(rng):
    return *camera(np.stack([2 + 10 * LIGHT[50:146, 40:136]] * 16), rng), {"depth_axis": 0}


def with_grain(rng):
    return *camera(3 + 20 * LIGHT, rng), {"grain": 0.5}


@pytest.mark.parametrize(
    "kind", [photons, gaussian, correlated, colour, flat_fielded, series, with_grain]
)
def test_the_truth_bears_it_out(kind, rng):
    noisy, truth, options = kind(rng)
    error = (scs.denoise(noisy, **options) - truth).ravel()
    stated = scs.estimate_error(noisy, **options).ravel()
    assert 0.9 < np.mean(abs(error) < 1.96 * stated) < 0.995
    for quarter in np.array_split(np.argsort(stated), 4):
        assert 0.6 < np.sqrt(np.mean(error[quarter] ** 2) / np.mean(stated[quarter] ** 2)) < 1 / 0.6


def test_it_is_in_the_images_units_and_the_noise_where_nothing_is_removed(noisy):
    error = scs.estimate_error(noisy, quality="fast")
    scaled = scs.estimate_error(noisy * 1e-3 + 0.5, quality="fast")
    np.testing.assert_allclose(1e3 * scaled, error, atol=0.1)
    np.testing.assert_allclose(scs.estimate_error(noisy, sigma=20, strength=0), 20, rtol=1e-3)


def test_tiles_give_the_numbers_of_the_whole(rng):
    strip = np.pad(100 * LIGHT[:64], ((0, 0), (0, 1088)), "symmetric")
    strip = strip + ndimage.gaussian_filter(rng.normal(0, 25, (2, 64, 1280)), (0, 0.7, 0.7))
    lazy = scs.estimate_error(da.from_array(strip, 300), quality="fast", channel_axis=0)
    assert lazy.numblocks[2] > 1
    whole = scs.estimate_error(strip, quality="fast", channel_axis=0)
    np.testing.assert_allclose(lazy, whole, atol=0.01)


def test_pixels_that_were_not_measured_have_none(noisy):
    image, mask = np.pad(noisy, ((0, 0), (30, 0))), np.zeros((192, 222), bool)
    image[10, 100], mask[50:54, 60:90] = np.nan, True
    error = scs.estimate_error(image, mask=mask, sigma=20, quality="fast")
    np.testing.assert_array_equal(np.isnan(error), mask | np.isnan(image) | (image == 0))
    with pytest.raises(TypeError, match="no option sigmas"):
        scs.estimate_error(image, sigmas=3)
