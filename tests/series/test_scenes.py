"""A plane shows only what it held: cuts, dark frames, interleaved channels, fringes and gaps."""

import numpy as np
import pytest
from series.films import PHOTONS, error, jitter, moving, share_of, tissue

import napari_scs as scs
from napari_scs.series.frames import Frames
from napari_scs.series.fringes import fringes_shift
from napari_scs.series.sample import motions_of

SCENES = {
    "a": 1 + 8 * tissue(0, (96, 96)),
    "b": 1 + 5 * tissue(1, (96, 96)),
    "c": 1 + 3 * tissue(0, (96, 96)) + 5 * tissue(2, (96, 96)),
    "-": np.zeros((96, 96)),
}
ORDERS = ["aaaaaaa-aaaaaaaa", "---aaaaaaaaa--", "aaaaaaabbbbbbbbb", "abababababababab", "abc" * 5]


def recorded(order, rng):
    truth = np.array([SCENES[letter] for letter in order])
    return rng.normal(rng.poisson(truth)), truth


def subseries_of(film):
    return motions_of([Frames.of(film[:, None] * 1.0)])[0].subseries.tolist()


@pytest.mark.parametrize("order", ORDERS)
def test_planes_are_sorted_by_scene(order, rng):
    assert subseries_of(recorded(order, rng)[0]) == [order.index(letter) for letter in order]


def test_channels_that_are_interleaved_and_move_are_sorted_too(rng):
    path = jitter(16)
    film = np.where(np.arange(16)[:, None, None] % 2, moving(path), moving(path, seed=1))
    assert subseries_of(rng.poisson(film)) == [0, 1] * 8


def test_fading_flashes_and_steady_change_break_nothing(rng):
    fading = SCENES["a"] * 5 * np.exp(-np.arange(16) / 4)[:, None, None]
    flash = np.full((16, 96, 96), 5.0)
    flash[7, 40:50, 40:50] += 30
    others = [10 * tissue(seed, (96, 96)) for seed in range(18)]
    changing = [sum(others[at : at + 3]) for at in range(16)]
    found = [subseries_of(rng.poisson(film)) for film in (fading, flash, changing)]
    assert found == [[0] * 16] * 3


@pytest.mark.parametrize("order", ORDERS[::2] + ORDERS[3:4])
def test_no_plane_shows_another_scene(order, rng):
    noisy, truth = recorded(order, rng)
    result = scs.denoise(noisy, depth_axis=0)
    for at in range(1, len(order)):
        if (
            order[at] != order[at - 1]
            and "a" in (order[at - 1 : at + 1])
            and "c" not in order[at - 1 : at + 1]
        ):
            plane = at if order[at] != "a" else at - 1
            assert abs(share_of(SCENES["a"], result[plane] - truth[plane])) < 0.03
    assert error(result, truth) < error(scs.denoise(noisy), truth) - 2


def fringes(period, depth, angles=(0.3, 1.35, 2.4)):
    y, x = np.indices((96, 96))
    waves = [(x * np.cos(a) + y * np.sin(a)) / period + p / 3 for a in angles for p in range(3)]
    return depth * SCENES["a"] * np.cos(2 * np.pi * np.array(waves))


@pytest.mark.parametrize(("period", "depth", "gain"), [(3.1, 0.3, 1), (6, 0.7, -0.5)])
def test_the_fringes_of_structured_illumination_are_kept(period, depth, gain, rng):
    pattern = fringes(period, depth)
    truth = SCENES["a"] + pattern
    noisy = rng.poisson(truth)
    result = scs.denoise(noisy, depth_axis=0)
    assert share_of(pattern, result) > 0.8
    assert error(result, truth) < error(scs.denoise(noisy), truth) - gain


def test_stripes_and_fringes_that_stay_put_are_not_taken_for_those(rng):
    striped = SCENES["a"] + rng.normal(size=(9, 96, 1))
    lattice = SCENES["a"] + fringes(5, 0.7)[[0] * 9]
    for film in striped, lattice:
        assert not fringes_shift([rng.normal(film)[:, None]])


def test_a_decay_is_the_same_in_dim_and_bright_cells(rng):
    y, x = np.indices((96, 128))
    cells, heights = np.hypot(y % 16 - 7.5, x % 16 - 7.5) < 5, np.array([4, 12, 40, 120])[x // 32]
    truth = 0.2 + cells * heights * np.exp(-np.arange(16) / 4)[:, None, None]
    result = scs.denoise(rng.poisson(truth), depth_axis=0)
    for height in np.unique(heights):
        ours, true = (film[:, cells & (heights == height)].mean(axis=1) for film in (result, truth))
        assert ours[4:8].sum() / ours[:2].sum() == pytest.approx(
            true[4:8].sum() / true[:2].sum(), rel=0.05
        )


def test_scattered_gaps_cost_next_to_nothing(rng):
    truth = moving(np.zeros((16, 2)), 96)
    noisy, gaps = rng.poisson(truth), rng.random(truth.shape) < 0.01
    whole, holed = (
        scs.denoise(film, depth_axis=0) for film in (noisy, np.where(gaps, np.nan, noisy))
    )
    np.testing.assert_array_equal(np.isnan(holed), gaps)
    assert error(holed, truth) < error(whole, truth) + 0.15


def test_pixels_beside_a_moving_border_gain_from_the_planes_that_have_them(rng):
    truth = moving(np.zeros((16, 2)), 128)
    inside = np.broadcast_to(np.arange(128) - 20 - 3 * np.arange(16)[:, None, None], truth.shape)
    noisy, near = np.where(inside < 0, np.nan, rng.poisson(truth)), (inside >= 0) & (inside < 6)
    together, apart = (scs.denoise(noisy, noise=PHOTONS, depth_axis=a)[near] for a in (0, None))
    assert error(together, truth[near]) < error(apart, truth[near]) - 3


@pytest.mark.parametrize("axis", [None, 0])
def test_the_rim_of_a_gap_is_like_the_edge_of_an_image(axis, rng):
    truth = moving(np.zeros((12, 2)), 128)
    noisy = rng.poisson(truth).astype("f4")
    cut = scs.denoise(noisy[..., 40:], noise=PHOTONS, depth_axis=axis)[..., :3]
    noisy[..., :40] = np.nan
    holed = scs.denoise(noisy, noise=PHOTONS, depth_axis=axis)[..., 40:43]
    assert error(holed, truth[..., 40:43]) < error(cut, truth[..., 40:43]) + 1
