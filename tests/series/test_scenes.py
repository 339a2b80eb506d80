"""A plane shows only what it held: cuts, dark frames, interleaved channels, fringes and gaps."""

import numpy as np
import pytest
from series.films import PHOTONS, error, jitter, moving, share_of, tissue

import napari_scs as scs
from napari_scs.series.brightness import fades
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
    # So bright that any change stands out from the noise.
    flicker = 300 * SCENES["a"] * (1 + 0.4 * (np.arange(16) == 7))[:, None, None]
    found = [subseries_of(rng.poisson(film)) for film in (fading, flash, changing, flicker)]
    assert found == [[0] * 16] * 4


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
    for film in striped, lattice, lattice * rng.uniform(0.5, 1.5, (9, 1, 1)):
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


def two_lifetimes(planes, heights):
    """Return photons, and for fast and slow cells the masks of those of each height."""
    y, x = np.indices((128, 32 * len(heights)))
    cells, is_slow = np.hypot(y % 16 - 7.5, x % 16 - 7.5) < 5, (y // 16 + x // 16) % 2
    decays = np.exp(-np.linspace(0, 1, planes, endpoint=False)[:, None, None] * (7 - 5 * is_slow))
    masks = [
        [cells & (is_slow == k) & (x // 32 == at) for at in range(len(heights))] for k in (0, 1)
    ]
    return 0.02 + cells * np.array(heights)[x // 32] * decays, masks


def test_a_fast_decay_beside_a_slow_one_keeps_its_tail_at_any_brightness(rng):
    truth, masks = two_lifetimes(24, (1, 2, 4, 12))
    noisy = rng.poisson(truth)
    result = scs.denoise(noisy, depth_axis=0)
    for mask in (*masks[0], *masks[1]):
        raw, ours = (film[12:, mask].sum() / film[:12, mask].sum() for film in (noisy, result))
        assert ours == pytest.approx(raw, rel=0.1)


def test_only_things_that_stay_put_and_differ_in_their_decay_count_as_fading(rng):
    times = np.arange(24)[:, None, None]
    y, x = np.indices((96, 96)) % 32 - 16
    films = {
        "two lifetimes": two_lifetimes(24, (1, 1, 1))[0],
        "bleaching": SCENES["a"] * np.exp(-times / 20),
        "dim bleaching": SCENES["a"] * np.exp(-times / 20) / 4,
        "a steady cell beside one that dims": 30
        * np.hstack([SCENES["b"]] * 2)
        * (1 - times / 60 * (np.arange(192) < 48)),
        "balls along z": 2 + 20 * (x**2 + y**2 + (times / 2) ** 2 < 120),
        "noise": np.ones((24, 96, 96)),
    }
    found = [name for name, film in films.items() if fades([rng.poisson(film)[:, None]])]
    assert found == ["two lifetimes"]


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


def test_the_rims_of_many_gaps_do_not_flicker(rng):
    truth, (y, x) = moving(np.zeros((16, 2))), np.indices((96, 96))
    noisy, gaps = rng.poisson(truth), (x // 12 + y // 12) % 3 == 0
    result = scs.denoise(np.where(gaps, np.nan, noisy), noise=PHOTONS, depth_axis=0)[:, ~gaps]
    assert np.mean(abs(result - np.median(result, axis=0)) > 1) < 6e-4


@pytest.mark.parametrize("axis", [None, 0])
def test_the_rim_of_a_gap_is_like_the_edge_of_an_image(axis, rng):
    truth = moving(np.zeros((12, 2)), 128)
    noisy = rng.poisson(truth).astype("f4")
    cut = scs.denoise(noisy[..., 40:], noise=PHOTONS, depth_axis=axis)[..., :3]
    noisy[..., :40] = np.nan
    holed = scs.denoise(noisy, noise=PHOTONS, depth_axis=axis)[..., 40:43]
    assert error(holed, truth[..., 40:43]) < error(cut, truth[..., 40:43]) + 1
