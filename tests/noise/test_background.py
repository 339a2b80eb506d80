"""Noise that is measured where the user says that there is nothing else."""

import numpy as np
import pytest
from scipy import ndimage

import napari_scs as scs
from napari_scs.noise.background import from_background


def measured(plane, gain=0):
    return from_background([np.moveaxis(np.atleast_3d(plane), 2, 0)[None]], gain, 100)


def test_white_noise_is_called_white(rng):
    for noise in map(measured, rng.normal(100, 5, (4, 80, 80))):
        assert noise.is_plain
        assert noise.sigma == pytest.approx(5, rel=0.05)


def test_shading_is_no_noise(rng):
    assert measured(rng.normal(np.linspace(85, 115, 200), 5, (200, 200))).sigma < 6.5


def test_stripes_are_measured(rng):
    noise = measured(rng.normal(100, 5, (200, 200)) + rng.normal(0, 3, (200, 1)))
    assert noise.spectra[0].rows * noise.sigma**2 == pytest.approx(9, rel=0.3)
    assert not noise.spectra[0].columns


def test_a_grey_picture_in_rgb_has_a_usable_spectrum(rng):
    noise = measured(np.dstack([rng.normal(100, 5, (80, 80))] * 3))
    assert noise.colour_correlation.min() > 0.99
    noisy = np.dstack([rng.normal(100, 5, (80, 80))] * 3)
    assert scs.denoise(noisy, noise=scs.NoiseModel((noise,)), quality="fast").std() < 1


def test_only_white_noise_takes_the_gain_of_the_estimate(rng):
    """An estimate that took correlated noise for white has a gain that is far too low."""
    assert measured(rng.normal(100, 5, (80, 80)), gain=0.1).gain == 0.1
    assert measured(ndimage.gaussian_filter(rng.normal(100, 5, (80, 80)), 1), gain=0.1).gain == 0
