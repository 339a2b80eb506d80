"""What each test for colours, stains, mosaics, waves and labels is there to tell apart."""

import numpy as np
import pytest
from helpers import through_jpeg
from scipy import ndimage
from skimage import data
from specimens import camera, cells

from napari_scs.estimation.layout import last_axis_kind, looks_like_labels
from napari_scs.estimation.mosaic import is_mosaic
from napari_scs.estimation.periodic import find_waves
from napari_scs.estimation.stains import find_stains

LIGHT = cells()
PHOTO = data.astronaut()[:256, 100:356]


def sample_of(image):
    return [np.moveaxis(np.atleast_3d(image), 2, 0)[None].astype(np.float32)]


def kind_of(image):
    return last_axis_kind([image.astype(float)], image.dtype)


def squares_of(image, side):
    corners = range(0, min(image.shape[:2]) - side + 1, side)
    return [image[y : y + side, x : x + side] for y in corners for x in corners]


def test_a_small_photo_is_too_little_evidence_of_channels(rng):
    squares = squares_of(rng.normal(data.coffee(), 20), 16)
    assert {kind_of(square) for square in squares} == {"colour"}


def test_a_photo_with_one_very_noisy_colour_stays_one(rng):
    assert kind_of(rng.normal(PHOTO * [1, 1, 0.15], 40)) == "colour"


def test_a_fourth_plane_is_a_channel_only_if_it_is_noisy_and_deep(rng):
    vignette = np.outer(*2 * [np.hanning(256)])
    assert kind_of(np.dstack([rng.normal(PHOTO, 5), 255 * vignette])) == "colour"
    four = camera(2 + LIGHT[..., None] * [30, 50, 20, 40], rng)[0]
    assert kind_of(four) == "channels"
    assert kind_of(np.uint8(four // 2)) == "either"


def test_sparse_counts_of_few_levels_are_no_labels(rng):
    assert not looks_like_labels(sample_of(np.minimum(rng.poisson(0.7 * LIGHT), 2)))


@pytest.mark.parametrize("gains", [[[0.6, 1], [1, 1.4]], [[0.5, 1], [1, 0.5]]])
@pytest.mark.parametrize("contrast", [120, 0])
def test_a_mosaic_is_found_in_any_light(gains, contrast, rng):
    light = (contrast * LIGHT + 50) * np.tile(gains, (96, 96))
    assert all(is_mosaic(sample_of(rng.normal(light, 3))) for _ in range(4))


def test_columns_of_two_gains_are_no_mosaic(rng):
    assert not is_mosaic(sample_of(rng.poisson((120 * LIGHT + 20) * np.tile([0.7, 1], 96))))


def test_bright_points_make_no_mosaic(rng):
    """They give the four places different contrasts, and in a small image may alternate."""
    assert not any(is_mosaic(sample_of(image)) for image in rng.lognormal(0, 1.5, (200, 20, 20)))


def test_bright_points_and_a_faint_offset_make_no_mosaic(rng):
    points = 60 * (rng.random((256, 256)) < 0.001) * np.tile([[1, 0], [0, 0]], (128, 128))
    faint = np.tile([[0, 0.45], [0.45, 0]], (128, 128))
    assert not is_mosaic(sample_of(rng.normal(points + faint, 3)))


@pytest.mark.parametrize("side", [190, 192])
def test_odd_and_even_columns_are_no_wave(side, rng):
    frame = camera(15 * LIGHT, rng)[0] + np.arange(192) % 2 * 4
    assert not len(find_waves(sample_of(frame[:side, :side])))


def test_regular_gaps_are_no_wave(rng):
    frame = rng.normal(np.add.outer(np.arange(192), np.arange(192)), 1)
    frame[np.add.outer(np.arange(192), np.arange(192)) % 20 < 8] = np.nan
    assert not len(find_waves(sample_of(frame)))


@pytest.mark.parametrize("colour", [(0, 1, 0), (1, 0, 1), (1, 0.5, 0)])
def test_a_scale_bar_does_not_hide_a_stain(colour, rng):
    image = 2.0 * rng.poisson(60 * LIGHT + 2)[..., None] * np.array(colour)
    image[170:176, 110:180] = 255
    [found] = find_stains(sample_of(image)).colours
    assert found == pytest.approx(colour, abs=0.01)
    assert np.array_equal(np.equal(found, 0), np.equal(colour, 0))


def test_a_named_colour_is_exact(rng):
    for _ in range(6):
        yellow, blue = rng.poisson(60 * LIGHT + 2), rng.poisson(30 * LIGHT.T + 2)
        stains = find_stains(sample_of(np.dstack([yellow, yellow, blue])))
        assert set(stains.colours) == {(1, 1, 0), (0, 0, 1)}
        assert find_stains(sample_of(np.dstack([yellow] * 3))).colours == ((1, 1, 1),)


def test_a_diverging_colour_map_is_no_stain(rng):
    counts = rng.poisson(60 * LIGHT + 2)
    assert find_stains(sample_of(np.dstack([counts, 0 * counts, 255 - counts]))) is None


def test_a_few_pixels_show_no_stain():
    assert not any(find_stains(sample_of(square)) for square in squares_of(PHOTO[:40, :40], 2))


def test_a_magenta_jpeg_holds_one_stain(rng):
    counts = np.minimum(6 * rng.poisson(20 * LIGHT + 1), 255)
    stains = find_stains(sample_of(through_jpeg(np.uint8(counts[..., None] * [1, 0, 1]))))
    assert stains.colours == ((1, 0, 1),)


@pytest.mark.parametrize("kind", ["independent", "bleeding through", "spots"])
def test_faint_colours_are_not_taken_for_what_jpeg_spread(kind, rng):
    green = np.minimum(6 * rng.poisson(20 * LIGHT + 1), 255)
    if kind == "independent":
        image = np.dstack([rng.poisson(2 * LIGHT.T), green, rng.poisson(2 * LIGHT[::-1])])
    elif kind == "bleeding through":
        image = np.dstack([rng.poisson(green / 6), green, rng.poisson(green / 6)])
    else:
        spots = ndimage.gaussian_filter(3000.0 * (rng.random(LIGHT.shape) < 0.0003), 1.5)
        image = through_jpeg(np.uint8(np.dstack([spots.clip(0, 255), green, 0 * green])))
    stains = find_stains(sample_of(image))
    assert stains is None or stains.leak is None
