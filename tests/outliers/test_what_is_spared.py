"""The edge between outliers and the picture: a case on either side of each test."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data
from specimens import cells, drawn, scattered

import napari_scs as scs
from napari_scs.noise.curve import VarianceCurve
from napari_scs.outliers.padding import find_padding
from napari_scs.outliers.points import find_points
from napari_scs.outliers.stuck import StuckPixels, stuck_share
from napari_scs.tiling.axes import Axes, full_box

LIGHT = cells()
UNIT = scs.NoiseModel.white(1).channels[0]


def points_in(plane, curve=UNIT.curves[0]):
    return find_points(plane, curve, 6).found


def test_lone_photons_are_no_outliers(rng):
    assert not scs.find_impulses(rng.poisson(0.002, (128, 128))).any()


def test_hot_pixels_are_found_in_a_frame_without_noise():
    dark = np.zeros((128, 128))
    dark[20::30, 20::30] = 500
    np.testing.assert_array_equal(scs.find_impulses(dark), dark > 0)


def test_too_low_a_sigma_makes_no_outliers(noisy):
    options = {"sigma": 1, "quality": "fast"}
    np.testing.assert_array_equal(
        scs.denoise(noisy, **options), scs.denoise(noisy, outliers=False, **options)
    )


def test_the_noisiest_tile_of_a_stitched_image_has_no_outliers(rng):
    exposure = np.kron([[1, 1, 1], [1, 0.08, 1], [1, 1, 1]], np.ones((64, 64)))
    assert scs.find_impulses(rng.normal(25 * LIGHT, exposure**-0.5)).sum() <= 2


def test_the_brightest_level_of_a_drawing_is_no_value_for_no_data():
    drawing = np.kron([[0, 1, 2], [3, 255, 1]], np.ones((20, 20)))
    assert not scs.find_impulses(drawing).any()


def test_the_peak_of_a_narrow_spot_is_no_value_for_no_data(rng):
    image = rng.poisson(20 + drawn(np.array([[40.0, 40.0]]), 5000, 0.75, 96))
    assert not scs.find_impulses(image).any()


def test_salt_and_pepper_are_told_from_areas_that_are_saturated(clean, rng):
    scene = clean.clip(20, 230)
    scene[40:60, 40:60] = 255
    hit = rng.random(scene.shape) < 0.1
    hit[120:150, 120:150] = True
    found = scs.find_impulses(np.where(hit, rng.choice([0, 255], scene.shape), scene).astype("u1"))
    assert found[42:58, 42:58][~hit[42:58, 42:58]].mean() < 0.05
    assert found[120:150, 120:150].mean() > 0.2


def test_a_few_hot_pixels_do_not_make_saturated_spots_salt(rng):
    spots = drawn(np.array([[40.0, 40.0], [300.0, 100.0], [100.0, 400.0]]), 2000, 1, 512)
    image = np.minimum(rng.poisson(30 + spots), 255).astype(np.uint8)
    image[200, 100:400:50] = 255
    assert np.argwhere(scs.find_impulses(image)).tolist() == [[200, x] for x in range(100, 400, 50)]


def test_hot_pixels_get_a_note_among_many_sharp_edges():
    picture = data.camera().astype(np.float32)
    picture[100, 100:160:20] = 3000, 4000, 5000
    with pytest.warns(scs.NoiseWarning, match="stand far out"):
        scs.denoise(picture, sigma=1, quality="fast")


def test_dark_counts_beside_padding_are_not_part_of_it(rng):
    padded = np.pad(rng.poisson(3, (96, 96)), ((0, 0), (40, 0)))
    assert find_padding(padded[None], ())[:, 40:].sum() < 0.25 * (padded[:, 40] == 0).sum()


def test_a_point_that_flashes_is_no_hot_pixel_of_the_series(rng):
    series = rng.normal(size=(32, 48, 48))
    series[:, 10, 10] += 5
    series[9:15, 30, 30] += 30
    axes = Axes.of(series.shape, False, None, 0)
    assert np.argwhere(StuckPixels(series, axes, UNIT)(full_box(series.shape))[0]).tolist() == [
        [10, 10]
    ]


@pytest.mark.parametrize(("height", "contrast"), [(1.2, 0), (4, 500)])
def test_a_series_keeps_points_that_would_hardly_show(height, contrast, rng):
    scene = np.tile(contrast * (np.arange(96) > 70), (96, 1)) * 1.0
    scene[10:90:20, 10:60:20] += height
    assert not stuck_share([rng.normal(scene, 1, (24, 1, 96, 96))], UNIT)
    scene[10:90:20, 10:60:20] += 50
    assert stuck_share([rng.normal(scene, 1, (24, 1, 96, 96))], UNIT)


def test_the_tail_of_sparse_photons_is_no_outlier(rng):
    assert points_in(rng.poisson(0.1, (300, 300)), VarianceCurve.line(1, 0.02)).sum() <= 2


def test_sharp_texture_is_no_outlier(rng):
    share = points_in(rng.normal(0, 20, (96, 96))).mean()
    assert share < 0.02


def test_faint_narrow_spots_are_no_outliers(rng):
    places = np.round(scattered(192, 12, 1, rng))
    spots = drawn(places, rng.uniform(8, 40, len(places)), 0.75, 192)
    count = ndimage.label(points_in(rng.normal(spots)))[1]
    assert count < 0.02 * len(places)


def test_a_pair_is_found_where_no_hits_are_sought(rng):
    image = rng.normal(size=(32, 32))
    image[10, 10:12] += 50
    found = find_points(image, UNIT.curves[0], 6, hits=False).found
    assert np.argwhere(found).tolist() == [[10, 10], [10, 11]]


def test_a_sharp_line_is_no_hit(rng):
    image = rng.normal(size=(96, 96))
    image[40, 10:80] += 100
    assert points_in(image)[40, 12:78].sum() == 0


def test_a_hot_pixel_takes_no_neighbour_with_it(rng):
    hot = np.zeros((400, 400), bool)
    hot[4::8, 4::8] = True
    np.testing.assert_array_equal(points_in(rng.normal(100.0 * hot)), hot)
