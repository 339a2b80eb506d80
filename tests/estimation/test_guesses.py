"""What is guessed of an image needs evidence, is told, and can be overruled."""

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage
from skimage import data
from specimens import best_blur, camera, cells, decibels

import napari_scs as scs
from napari_scs.estimation.mosaic import is_mosaic

LIGHT = cells()
EMPTY = np.zeros_like(LIGHT)


def test_a_faint_offset_in_squares_of_four_is_no_mosaic(rng):
    frame = camera(2 + 40 * LIGHT, rng)[0] + np.tile([[0, 3], [4, 0]], (96, 96))
    assert not scs.estimate_noise(frame).channels[0].mosaic


def test_a_colour_that_was_interpolated_from_a_mosaic_is_none(rng):
    """Its measured pixels have twice the noise of those between."""
    sparse = np.zeros((192, 192))
    sparse[::2, ::2] = rng.normal(40 + 20 * LIGHT[::2, ::2], 10)
    frame = ndimage.convolve(sparse, np.outer([0.5, 1, 0.5], [0.5, 1, 0.5]), mode="mirror")
    assert not is_mosaic([(frame + np.tile([[0, 3], [3, 0]], (96, 96)))[None, None]])


def test_the_guess_of_a_mosaic_gives_way_in_both_directions(rng):
    mosaic = rng.poisson((120 * LIGHT + 20) * np.tile([[0.4, 1], [1, 0.7]], (96, 96)))
    with pytest.warns(scs.NoiseWarning, match="Bayer mosaic.*mosaic=False"):
        guessed = scs.denoise(mosaic, sigma=6)
    np.testing.assert_array_equal(scs.denoise(mosaic, sigma=6, mosaic=True), guessed)
    assert abs(scs.denoise(mosaic, sigma=6, mosaic=False) - guessed).mean() > 0.5
    assert not scs.estimate_noise(mosaic, mosaic=False).channels[0].mosaic
    assert scs.estimate_noise(camera(40 * LIGHT, rng)[0], mosaic=True).channels[0].mosaic
    with pytest.raises(ValueError, match="grey image"):
        scs.denoise(data.astronaut()[:64, :64], mosaic=True)


@pytest.mark.filterwarnings("ignore:The noise is uncertain")
def test_the_guess_of_a_stain_gives_way(rng):
    green = np.uint8(rng.poisson(60 * LIGHT + 2)[..., None] * [0, 1, 0])
    assert scs.estimate_noise(green).channels[0].stains
    assert not scs.estimate_noise(green, stains=False).channels[0].stains


@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
@pytest.mark.parametrize(
    "stains", [(LIGHT, LIGHT.T, EMPTY), (EMPTY, LIGHT, LIGHT.T, LIGHT[::-1])], ids=["3", "4"]
)
def test_raw_fluorescence_with_its_channels_last_is_no_photo(stains, dtype, rng):
    image = camera(2 + 30 * np.dstack(stains), rng)[0].astype(dtype)
    apart = scs.denoise(image, channel_axis=-1, quality="fast")
    with pytest.warns(scs.NoiseWarning, match="separate channels.*rgb=True"):
        np.testing.assert_array_equal(scs.denoise(image, quality="fast"), apart)
    with pytest.warns(scs.NoiseWarning, match="taken for a photo's colours.*channel_axis"):
        assert abs(scs.denoise(image, rgb=True, quality="fast") - apart).mean() > 0.1


def test_channels_that_could_be_colours_are_named(rng):
    image = camera(2 + LIGHT[..., None] * [30, 50, 20], rng)[0]
    with pytest.warns(scs.NoiseWarning, match="taken for a photo's colours"):
        assert len(scs.estimate_noise(image).channels) == 1


@pytest.mark.parametrize("name", ["astronaut", "chelsea", "coffee", "rocket", "retina"])
@pytest.mark.parametrize("sigma", [5, 50])
def test_a_noisy_photo_stays_one(name, sigma, rng):
    noisy = rng.normal(getattr(data, name)()[100:356, 100:356], sigma)
    assert len(scs.estimate_noise(noisy).channels) == 1


@pytest.mark.parametrize(("amplitude", "period"), [(5, 8), (20, 3.3), (3, 15)])
def test_a_ripple_is_named_and_the_random_noise_goes(amplitude, period, rng):
    frame, truth = camera(1 + 15 * LIGHT, rng)
    y, x = np.indices(frame.shape)
    wave = amplitude * np.sin(2 * np.pi * (0.4 * y + x) / period)
    with pytest.warns(scs.NoiseWarning, match="regular pattern"):
        result = scs.denoise(frame + wave)
    kept = np.vdot(result - truth, wave) / np.vdot(wave, wave)
    assert kept > 0.7
    assert decibels(result - kept * wave, truth) < best_blur(frame, truth)


def test_labels_are_named():
    labels = ndimage.label(ndimage.gaussian_filter(data.coins(), 2) > 120)[0]
    with pytest.warns(scs.NoiseWarning, match="looks like labels"):
        scs.denoise(labels)


@pytest.mark.filterwarnings("ignore:A regular pattern")
def test_tiles_give_the_pixels_of_the_whole_under_a_ripple(rng):
    frame = camera(np.pad(1 + 15 * LIGHT[:100], ((0, 0), (0, 900)), "symmetric"), rng)[0]
    frame = frame + 10 * np.sin(np.indices(frame.shape).sum(axis=0) * 1.3)
    lazy = scs.denoise(da.from_array(frame, 300), quality="fast")
    assert lazy.numblocks[1] > 1
    np.testing.assert_allclose(lazy, scs.denoise(frame, quality="fast"), atol=2e-3)
