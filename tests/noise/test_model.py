import numpy as np
import pytest
from helpers import psnr
from scipy import ndimage
from skimage import data

import napari_scs as scs
from napari_scs.noise.curve import VarianceCurve


@pytest.fixture(scope="module")
def scene():
    return ndimage.gaussian_filter(data.camera().astype(float), 1.5)


def blurred(rng, shape, width):
    noise = ndimage.gaussian_filter(rng.normal(size=shape), width)
    return noise / noise.std()


@pytest.mark.parametrize("method", ["model", "sparsest"])
def test_white_noise_is_found(method, rng):
    model = scs.estimate_noise(rng.normal(data.camera(), 25), method=method)
    assert model.sigma == pytest.approx(25, rel=0.06)
    assert model.gain == 0
    assert "white" in str(model)


@pytest.mark.parametrize("photons", [0.1, 1, 20])
def test_a_camera_is_recovered(photons, scene, rng):
    model = scs.estimate_noise(rng.normal(100 + 3 * rng.poisson(scene * photons), 5))
    assert model.gain == pytest.approx(3, rel=0.1)
    level = 100 + 3 * photons * 30
    assert model.variance(level) == pytest.approx(3 * (level - 100) + 25, rel=0.15)


@pytest.mark.parametrize("method", ["context", "scs", "gsm", "omp"])
def test_one_photon_a_pixel_is_restored_without_bias(method, scene, rng):
    rate = scene / scene.mean()
    result = scs.denoise(rng.poisson(rate).astype(np.uint16), method=method)
    assert result.mean() == pytest.approx(1, rel=0.03)
    assert np.mean((result - rate) ** 2) < 0.06


@pytest.mark.parametrize("method", ["context", "scs", "gsm", "omp"])
def test_correlated_noise_is_modelled(method, scene, rng):
    noisy = scene + 12 * blurred(rng, scene.shape, 0.8)
    model = scs.estimate_noise(noisy)
    assert model.sigma == pytest.approx(12, rel=0.15)
    assert model.channels[0].spectra[0].correlation == pytest.approx((0.68, 0.68), abs=0.08)
    assert psnr(scs.denoise(noisy, method=method, noise=model), scene) > psnr(noisy, scene) + 3


def test_row_stripes_are_named_and_removed(scene, rng):
    noisy = rng.normal(scene, 8) + rng.normal(0, 5, (512, 1))
    model = scs.estimate_noise(noisy)
    assert "row stripes" in str(model)
    assert "column" not in str(model)
    assert (scs.denoise(noisy, noise=model) - scene).mean(axis=1).std() < 2.5


def test_grey_copied_into_colours(clean, noisy):
    copied = np.stack([noisy] * 3, axis=-1)
    model = scs.estimate_noise(copied)
    assert model.sigma == pytest.approx(20, rel=0.1)
    assert model.channels[0].colour_correlation.min() > 0.99
    assert psnr(scs.denoise(copied)[..., 1], clean) > psnr(scs.denoise(noisy), clean) - 0.1


def test_a_demosaiced_photo(rng):
    photo = ndimage.gaussian_filter(data.astronaut().astype(float), (1.5, 1.5, 0))
    y, x = np.indices(photo.shape[:2]) % 2
    sites = np.stack([y + x == 0, y + x == 1, y + x == 2], axis=-1)
    taps = np.outer([1, 2, 1], [1, 2, 1])[..., None]
    noise = ndimage.convolve(rng.normal(0, 12, photo.shape) * sites, taps) / ndimage.convolve(
        sites * 1.0, taps
    )
    assert scs.estimate_noise(photo + noise).sigma == pytest.approx(noise.std(), rel=0.2)
    assert psnr(scs.denoise(photo + noise), photo) > psnr(photo + noise, photo) + 5


@pytest.mark.parametrize("picture", [data.camera, data.astronaut])
def test_clipping_does_not_mislead(picture, rng):
    model = scs.estimate_noise(rng.normal(picture(), 20).clip(0, 255).astype(np.uint8))
    assert np.sqrt(model.variance(np.array([70, 170]))) == pytest.approx(20, rel=0.1)


@pytest.mark.parametrize("name", ["camera", "grass", "gravel", "brick", "chelsea", "checkerboard"])
def test_a_clean_image_comes_back_nearly_unchanged(name):
    image = getattr(data, name)()
    assert np.sqrt(np.mean((scs.denoise(image, quality="fast") - image) ** 2)) < 2


def test_a_background_region_settles_the_noise(rng):
    image = data.grass().astype(float)
    image[:, :100] = 50
    background = np.zeros(image.shape, bool)
    background[100:300, 10:90] = True
    noisy = image + 6 * blurred(rng, image.shape, 1)
    assert scs.estimate_noise(noisy, background=background).sigma == pytest.approx(6, rel=0.1)
    with pytest.raises(ValueError, match="does not touch"):
        scs.estimate_noise(noisy, background=np.zeros_like(background))


def test_each_channel_has_its_own_model(rng):
    model = scs.estimate_noise(rng.normal(0, [[[2]], [[30]]], (2, 128, 128)), channel_axis=0)
    assert [channel.sigma for channel in model.channels] == pytest.approx([2, 30], rel=0.05)
    with pytest.raises(ValueError, match="given for 2 channels"):
        scs.denoise(np.zeros((9, 9)), noise=model)


def test_a_curve_joins_its_knots_and_goes_on_with_its_gain(rng):
    knots, variances = (-3.0, 1.0, 2.5, 9.0), (2.0, 5.0, 4.0, 11.0)
    at = np.append(rng.uniform(-6, 14, 2500), (*knots, np.nan))
    expected = np.interp(at, knots, variances) + 0.5 * np.maximum(at - 9, 0)
    np.testing.assert_allclose(VarianceCurve(knots, variances, 0.5)(at), expected)
