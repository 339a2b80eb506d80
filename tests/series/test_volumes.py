"""z and time together."""

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage
from series.films import PHOTONS, error, jitter, share_of

import napari_scs as scs


def volumes(path, planes=8, side=64, along_z=2.5):
    """Return the axes (time, z, y, x)."""
    noise = np.random.default_rng(0).normal(size=(planes, side + 16, side + 16))
    blobs = ndimage.gaussian_filter(noise, (along_z, 3, 3), mode="wrap")
    light = 1 + 8 / (1 + np.exp(-3 * blobs / blobs.std()))
    return np.array([ndimage.shift(light, (0, *by), mode="reflect")[:, 8:-8, 8:-8] for by in path])


@pytest.mark.parametrize("size", [0, 2], ids=["still", "jittering"])
def test_two_axes_beat_either(size, rng):
    truth = volumes(jitter(12, size))
    noisy = rng.poisson(truth)
    both, *single = (error(scs.denoise(noisy, depth_axis=axis), truth) for axis in ((0, 1), 0, 1))
    assert both < min(single) - 1


def test_unrelated_planes_along_z_are_left_to_time(rng):
    noisy = rng.poisson(volumes(np.zeros((6, 2)), 4, along_z=0))
    np.testing.assert_array_equal(*(scs.denoise(noisy, depth_axis=axis) for axis in ((0, 1), 0)))


def test_a_dark_volume_stays_dark(rng):
    truth = volumes(np.zeros((8, 2)), 4)
    truth[3] = 0
    result = scs.denoise(rng.normal(truth), sigma=1, depth_axis=(0, 1), quality="fast")
    assert abs(share_of(truth[2], result[3])) < 0.02


@pytest.mark.parametrize(("flicker", "kept"), [(0, (0, 0.5)), (0.015, (0.9, 1.1))])
def test_planes_keep_a_real_flicker_and_lose_that_of_chance(flicker, kept, rng):
    truth = volumes(np.zeros((16, 2)), 4)
    noisy = rng.poisson(truth * rng.normal(1, flicker, (16, 4, 1, 1)))
    result = scs.denoise(noisy, noise=PHOTONS, depth_axis=(0, 1), quality="fast")
    raw, ours = (np.diff(np.diff(film.mean(axis=(2, 3))), axis=0) for film in (noisy, result))
    assert kept[0] < np.vdot(ours, raw) / np.vdot(raw, raw) < kept[1]


def test_an_event_in_one_plane_of_z_keeps_its_height(rng):
    truth, spikes = 4 * volumes(np.zeros((40, 2)), side=48), np.arange(40) % 13 == 6
    cell = np.hypot(*np.indices((48, 48)) - 24) < 6
    truth = truth + 30 * ndimage.gaussian_filter(1.0 * cell, 1)
    light = truth.copy()
    light[spikes, 3] += 5.5 * ndimage.gaussian_filter(1.0 * cell, 1)
    noisy = rng.poisson(light)
    result = scs.denoise(noisy, noise=PHOTONS, depth_axis=(0, 1), quality="fast")
    raw, ours = ((film - truth)[spikes][..., cell].mean(axis=(0, 2)) for film in (noisy, result))
    assert 0.85 < ours[3] / raw[3] < 1.1
    assert abs(ours[[2, 4]]).max() < 0.3 * raw[3]


def test_any_order_of_axes_and_any_chunks_give_the_same_pixels(rng):
    noisy = rng.poisson(volumes(jitter(5), 11, 40)).astype("f4")
    noisy[2, 4, :7] = noisy[:, 9, 20, 20] = np.nan
    expected = scs.denoise(noisy, noise=PHOTONS, depth_axis=(0, 1))
    np.testing.assert_array_equal(np.isnan(expected), np.isnan(noisy))
    lazy = scs.denoise(
        da.from_array(noisy.swapaxes(0, 1), 3 * (7,) + (40,)), noise=PHOTONS, depth_axis=(1, 0)
    )
    np.testing.assert_allclose(lazy.compute().swapaxes(0, 1), expected, atol=2e-3)


@pytest.mark.parametrize(
    "options", [{"rgb": True}, {"channel_axis": 4}, {"rgb": True, "method": "scs"}]
)
def test_colours_channels_and_other_methods_take_two_axes(options, rng):
    truth = volumes(np.zeros((4, 2)), 4, 40)[..., None] * (3, 2, 1)
    noisy, options = rng.poisson(truth), {"noise": PHOTONS, "quality": "fast", **options}
    both, alone = (
        error(scs.denoise(noisy, depth_axis=axis, **options), truth) for axis in ((0, 1), None)
    )
    assert both < alone - 2


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ((0, 0), "two roles"),
        ((0, 1, 2), "one axis or a pair"),
        ((0, 7), "not an axis"),
        ((0, None), "a pair"),
    ],
)
def test_bad_pairs_are_refused(axes, message):
    with pytest.raises(ValueError, match=message):
        scs.denoise(np.ones((2, 3, 8, 8)), sigma=1, depth_axis=axes)


@pytest.mark.filterwarnings("ignore:Learning did not improve")
def test_inpainting_refuses_a_pair_and_learning_follows_its_first_axis(rng):
    noisy = rng.poisson(volumes(np.zeros((5, 2)), 2))
    with pytest.raises(ValueError, match="one depth_axis"):
        scs.inpaint(noisy, noisy == 0, depth_axis=(0, 1))
    basis = scs.learn_basis(noisy, noisy=True, depth_axis=(0, 1), quality="fast", iterations=2)
    assert basis.info["from_neighbours"]
