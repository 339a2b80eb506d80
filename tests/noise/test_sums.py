"""The noise of sums of planes never falls to nothing, or a denoiser would divide by it."""

from dataclasses import replace

import numpy as np

from napari_scs import NoiseModel
from napari_scs.noise.channel import SeriesNoise
from napari_scs.noise.sums import added, noise_gain, variance_ratio


def test_a_pattern_that_was_overestimated_leaves_some_noise():
    whole, pattern = (NoiseModel.white(sigma).channels[0] for sigma in (2, 2.1))
    assert 0 < added(whole, pattern, -1).sigma < 1


def test_a_running_mean_leaves_some_noise_at_every_frequency():
    """Its correlation is 0.5, and this is a measurement of that."""
    assert noise_gain(SeriesNoise((0.6,)), (-1.0) ** np.arange(8)) > 0


def test_photon_noise_is_compared_where_there_is_light():
    dim, bright = (NoiseModel.from_camera(gain).channels[0] for gain in (1, 3))
    assert variance_ratio(bright, replace(dim, typical=0)) == 3
