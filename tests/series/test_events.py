"""The search for events, where there are none and where there are many."""

import numpy as np
import pytest
from scipy import ndimage
from series.films import moving
from specimens import drawn, scattered

from napari_scs.denoising.series.event_search import EventSearch
from napari_scs.noise.channel import SeriesNoise
from napari_scs.noise.curve import VarianceCurve
from napari_scs.noise.spectrum import Spectrum
from napari_scs.series.scales import Placed

SEARCH = EventSearch.for_noise(VarianceCurve.line(1, 0), [Spectrum()], SeriesNoise())
STILL = np.zeros((24, 2))


def balls(rng):
    volume = ndimage.gaussian_filter(rng.normal(size=(24, 96, 96)), (2, 3, 3), mode="wrap")
    return 2 + 20 * ndimage.gaussian_filter(1.0 * (volume > 0.5 * volume.std()), 1)


# Each false event brings the raw plane's noise back. With each film, how many are allowed.
UNEVENTFUL = {
    "still": (lambda rng: moving(STILL), 8),
    "flicker": (lambda rng: moving(STILL) * rng.normal(1, 0.15, (24, 1, 1)), 110),
    "drift": (lambda rng: moving(np.outer(np.arange(24), (0.8, 0.4)), photons=30), 420),
    "z-stack": (balls, 420),
}


@pytest.mark.parametrize("kind", UNEVENTFUL)
def test_other_changes_seldom_pass_for_events(kind, rng):
    light, most = UNEVENTFUL[kind]
    film, planes = rng.poisson(light(rng)).astype("f4"), slice(0, 24)
    even = Placed(np.ones_like(film[:, ::4, ::4]), 0, 0)
    events = SEARCH(Placed(film, 0, 0), planes, planes, even)
    assert events.certainty[events.is_raw].sum() < most
    assert SEARCH.for_sample([film]).crowded.min() > 5.2


def test_the_noisy_pixels_of_a_sensor_seldom_pass_for_events(rng):
    """Taken for pixels like the rest, they give about 190."""
    film, planes = rng.poisson(moving(STILL)).astype("f4"), slice(0, 24)
    film += rng.normal(0, 8, film.shape) * (rng.random(film.shape[1:]) < 0.02)
    even = Placed(np.ones_like(film[:, ::4, ::4]), 0, 0)
    events = SEARCH(Placed(film, 0, 0), planes, planes, even)
    assert events.certainty[events.is_raw].sum() < 70


def test_spots_that_blink_lower_the_threshold_of_small_blobs(rng):
    spots = [drawn(scattered(96, 22, 0.8, rng), 15, 1.1, 96) for _ in STILL]
    film = rng.poisson(moving(STILL) + spots).astype("f4")
    small, _, *large = SEARCH.for_sample([film]).crowded
    assert small < 3.5
    assert min(large) > 5.2


def test_a_few_planes_in_a_flickering_light_keep_their_thresholds(rng):
    spots = 5 + drawn(scattered(160, 16, 0.8, rng), 200, 1.1, 160)
    light = spots * np.reshape([1, 1, 1.15, 1], (4, 1, 1))
    assert SEARCH.for_sample([rng.poisson(light).astype("f4")]).crowded.min() > 5.2


def test_a_few_planes_show_no_slow_course(rng):
    """Levelled all the same, their traces give about 200 events."""
    light = moving(np.outer(range(4), (1, 0.5)), photons=60)
    film, planes = rng.poisson(light).astype("f4"), slice(0, 4)
    events = SEARCH(Placed(film, 0, 0), planes, planes, Placed(np.ones((4, 24, 24), "f4"), 0, 0))
    assert events.certainty[events.is_raw].sum() < 80
