"""A constant border is not data."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from specimens import camera, cells, decibels

import napari_scs as scs
from napari_scs.outliers.padding import in_runs

LIGHT = cells()


@pytest.mark.parametrize("value", [0, 110, 4095])
@pytest.mark.parametrize("width", [8, 40])
def test_a_border_costs_its_neighbours_nothing_and_comes_back(value, width, rng):
    frame, truth = camera(1 + 15 * LIGHT, rng)
    result = scs.denoise(np.pad(frame, width, constant_values=value))
    inside = result[width:-width, width:-width]
    np.testing.assert_array_equal(result, np.pad(inside, width, constant_values=value))
    rim = np.pad(np.zeros((176, 176), bool), 8, constant_values=True)
    assert decibels(inside[rim], truth[rim]) < decibels(scs.denoise(frame)[rim], truth[rim]) + 0.5


def test_zeros_are_padding_beside_photon_counts_but_not_between_them(rng):
    counts = rng.poisson(3 + 5 * LIGHT)
    padded = np.pad(counts, ((0, 0), (60, 0)))
    result = scs.denoise(padded)
    assert not result[:, :60].any()
    assert result[:, 60:62].mean() == pytest.approx(counts[:, :2].mean(), rel=0.05)
    assert scs.denoise(padded, padding=False)[:, :60].any()

    sparse = rng.poisson(0.02 + 0.3 * LIGHT)
    np.testing.assert_array_equal(scs.denoise(sparse), scs.denoise(sparse, padding=False))


def test_a_border_that_moves_is_as_good_as_nan(rng):
    noisy, truth = camera(np.stack([1 + 10 * LIGHT[80:144]] * 12), rng)
    place = np.arange(192) - 3 * np.arange(12)[:, None, None]
    inside = np.broadcast_to((place >= 0) & (place < 150), noisy.shape)
    zeros, nans = (scs.denoise(np.where(inside, noisy, v), depth_axis=0) for v in (0, np.nan))
    assert not zeros[~inside].any()
    assert decibels(zeros[inside], truth[inside]) < decibels(nans[inside], truth[inside]) + 0.1


@pytest.mark.parametrize("colours", [1, 3])
def test_every_run_of_24_pixels_is_found_and_no_shorter_one(colours, rng):
    values = rng.integers(0, 2, (colours, 900))
    image = np.repeat(values, rng.integers(8, 28, 900), 1)[:, : 70 * 131].reshape(-1, 70, 131)
    expected = np.zeros(image.shape[1:], bool)
    for planes, marks in (image, expected), (image.swapaxes(1, 2), expected.T):
        for y, x in np.argwhere(~np.ptp(sliding_window_view(planes, 24, 2), 3).any(0)):
            marks[y, x : x + 24] = True
    assert 0.1 < expected.mean() < 0.9
    np.testing.assert_array_equal(in_runs(image), expected)
    np.testing.assert_array_equal(in_runs(image.swapaxes(1, 2)), expected.T)
