"""Noise as instruments and their software leave it, with nothing given."""

import dask.array as da
import numpy as np
import pytest
from helpers import through_jpeg
from PIL import Image
from scipy import ndimage
from skimage import data
from specimens import cells

import napari_scs as scs
from napari_scs.cli import main

SIDE = 192


@pytest.fixture(scope="module")
def light():
    return cells(SIDE)


def error(result, truth):
    return np.mean((np.asarray(result, float) - truth) ** 2)


def least_blurred_error(noisy, truth):
    widths = 0, 0.7, 1, 1.4, 2, 3, 4
    return min(error(ndimage.gaussian_filter(noisy * 1.0, w, axes=(-2, -1)), truth) for w in widths)


def counted(light, rng, peak=30, dark=2):
    truth = peak * light + dark
    return rng.poisson(truth) * 1.0, truth


def sparse_photons(light, rng):
    truth = 0.05 * (light + 0.02) / (light + 0.02).mean()
    return rng.poisson(truth), truth


def scmos(light, rng):
    noisy, truth = counted(light, rng, 10, 0.5)
    return 100 + 2 * rng.normal(noisy, rng.lognormal(0.3, 0.55, light.shape)), 100 + 2 * truth


def emccd(light, rng):
    noisy, truth = counted(light, rng, 12, 0.2)
    return rng.normal(500 + rng.gamma(noisy, 40), 8), 500 + 40 * truth


def speckle(light, rng):
    return (light + 0.1) * rng.exponential(size=light.shape), light + 0.1


def inverted(light, rng):
    return [255 - each for each in counted(light, rng, 60)]


def gamma(light, rng):
    return [each**0.4 for each in counted(light, rng, 80, 20)]


def enlarged(light, rng):
    return [ndimage.zoom(each[40:136, 30:126], 2.5) for each in counted(light, rng)]


def registered(light, rng):
    return [
        ndimage.shift(each, (0.4, 0.5), order=1, mode="reflect") for each in counted(light, rng)
    ]


def stitched(light, rng):
    exposure, truth = np.kron([[1, 0.15], [0.3, 2]], np.ones((SIDE // 2,) * 2)), 25 * light + 5
    return rng.poisson(truth * exposure) / exposure, truth


def bleached(light, rng):
    left, truth = np.geomspace(1, 0.1, 4)[:, None, None], np.stack([40 * light + 4] * 4)
    return rng.poisson(truth * left) / left, truth


@pytest.mark.parametrize(
    "kind",
    [
        counted,
        sparse_photons,
        scmos,
        emccd,
        speckle,
        inverted,
        gamma,
        enlarged,
        registered,
        stitched,
        bleached,
    ],
)
def test_one_click_beats_the_best_blur_and_keeps_the_light(kind, light, rng):
    noisy, truth = kind(light, rng)
    result = scs.denoise(noisy)
    assert error(result, truth) < least_blurred_error(noisy, truth)
    assert result.mean() == pytest.approx(noisy.mean(), abs=0.02 * np.std(noisy - truth))


@pytest.mark.parametrize("quality", ["fast", "balanced", "best"])
def test_read_noise_leaves_no_specks(quality, light, rng):
    noisy, truth = scmos(light, rng)
    result = scs.denoise(noisy, quality=quality)
    ours, true = (abs(each - ndimage.median_filter(each, 5)) for each in (result, truth))
    # Pixels that stand far out are outliers, which stay unless they are filled.
    assert ours[(true < 0.1) & ~scs.find_impulses(noisy)].max() < 2 * np.std(noisy - truth)


def test_a_small_specimen_on_a_blank_ground_is_restored(light, rng):
    noisy, truth = (np.pad(each[30:90, 40:100], 200) for each in counted(light, rng))
    assert error(scs.denoise(noisy), truth) < least_blurred_error(noisy, truth)


def test_the_level_follows_the_planes_of_a_stack(light, rng):
    noisy, truth = bleached(light, rng)
    assert "from place to place" in str(scs.estimate_noise(noisy))
    for together, plane in zip(scs.denoise(noisy), noisy, strict=True):
        assert error(together, truth[0]) < 1.1 * error(scs.denoise(plane), truth[0])


@pytest.mark.parametrize("peak", [1000, 30_000])
def test_spots_in_photon_noise_keep_their_sum(peak, rng):
    points = np.zeros((256, 256))
    points[16::32, 16::32] = peak * 2 * np.pi * 1.5**2
    noisy = rng.poisson(ndimage.gaussian_filter(points, 1.5) + 400)
    near = ndimage.binary_dilation(points > 0, np.ones((15, 15)))
    assert (scs.denoise(noisy) - 400)[near].sum() == pytest.approx(points.sum(), rel=0.01)


def exported(stains, colours):
    return np.einsum("syx,sc->yxc", np.array(stains, float), colours).round().astype(np.uint8)


@pytest.mark.parametrize(
    ("colours", "names"),
    [
        ([(0, 1, 0)], ["green"]),
        ([(1, 0, 1)], ["magenta"]),
        ([(1, 0.75, 0)], ["yellow"]),
        ([(1, 0, 0), (0, 1, 0)], ["red", "green"]),
        ([(0, 1, 0), (1, 0, 1)], ["green", "magenta"]),
        ([(0, 1, 1), (1, 0, 1)], ["cyan", "magenta"]),
        ([(0, 0, 1), (1, 1, 1)], ["blue", "grey"]),
    ],
)
def test_stains_in_rgb_are_restored_as_in_grey(colours, names, light, rng):
    pairs = [counted(light, rng, 60), counted(light.T, rng, 20)][: len(colours)]
    image = exported([noisy for noisy, _ in pairs], colours)
    assert all(f"{name} stain" in str(scs.estimate_noise(image)) for name in names)
    truth, in_grey = (
        np.einsum("syx,sc->yxc", stains, colours)
        for stains in ([truth for _, truth in pairs], [scs.denoise(noisy) for noisy, _ in pairs])
    )
    result = scs.denoise(image)
    assert error(result, truth) < 1.03 * error(in_grey, truth) + 0.03
    assert not result[..., ~np.any(colours, axis=0)].any()


def test_a_green_jpeg_stays_green_and_keeps_its_scale_bar(light, rng):
    noisy, truth = (6 * each for each in counted(light, rng, 20, 1))
    image = exported([noisy.clip(0, 255)], [(0, 1, 0)])
    image[176:180, 150:180] = 255
    image = through_jpeg(image)
    with pytest.warns(scs.NoiseWarning, match="green fluorescence saved as JPEG"):
        result = scs.denoise(image)
    assert image[:160, :, ::2].mean() > 1
    assert result[:160, :, ::2].mean() < 0.02
    assert result[177:179, 152:178].min() > 200
    assert error(result[:160, :, 1], truth[:160]) < error(image[:160, :, 1], truth[:160]) / 3


def test_a_faint_second_stain_is_not_taken_for_an_empty_colour(light, rng):
    faint = rng.poisson(0.1 * light.T)
    image = exported([faint, counted(light, rng, 100)[0]], [(1, 0, 0), (0, 1, 0)])
    result = scs.denoise(image)[..., 0]
    assert result.sum() == pytest.approx(faint.sum(), rel=0.02)
    assert error(result, 0.1 * light.T) < error(faint, 0.1 * light.T) / 5


@pytest.mark.parametrize("name", ["astronaut", "chelsea", "coffee", "rocket"])
def test_photos_hold_no_stains(name):
    assert not scs.estimate_noise(getattr(data, name)()).channels[0].stains


@pytest.mark.parametrize("options", [{}, {"sigma": 7}, {"method": "scs"}])
@pytest.mark.parametrize("pattern", [[[0.4, 1], [1, 0.7]], [[1, 0.3], [0.6, 1]]])
def test_a_mosaic_is_named_and_keeps_its_colours(pattern, options, light, rng):
    truth = ((120 * light + 20) * np.tile(pattern, (SIDE // 2,) * 2))[1:, :-1]
    noisy = rng.poisson(truth)
    with pytest.warns(scs.NoiseWarning, match="Bayer mosaic"):
        result = scs.denoise(noisy, **options)
    assert "Bayer mosaic" in str(scs.estimate_noise(noisy))
    apart = np.empty_like(result)
    for y, x in np.ndindex(2, 2):
        apart[y::2, x::2] = scs.denoise(noisy[y::2, x::2], **options)
    assert error(result, truth) < min(error(apart, truth) * 1.05, error(noisy, truth) / 1.5)
    # Stabilising has a bias of its own, in grey images too.
    ours, in_grey = (
        max(
            abs(each[y::2, x::2].mean() / truth[y::2, x::2].mean() - 1) for y, x in np.ndindex(2, 2)
        )
        for each in (result, apart)
    )
    assert ours < max(0.01, in_grey)


def test_odd_and_even_columns_are_no_mosaic(light, rng):
    assert (
        not scs.estimate_noise(counted(light, rng)[0] + np.arange(SIDE) % 2 * 4).channels[0].mosaic
    )


@pytest.mark.filterwarnings("ignore:The image (is a Bayer mosaic|looks like green)")
@pytest.mark.parametrize("kind", ["uneven", "mosaic", "green JPEG"])
def test_tiles_give_the_pixels_of_the_whole(kind, light, rng):
    noisy = np.hstack([stitched(light, rng)[0][:70] for _ in range(14)])
    if kind == "mosaic":
        noisy *= np.tile([[0.4, 1], [1, 0.7]], np.array(noisy.shape) // 2)
    elif kind == "green JPEG":
        noisy = through_jpeg(exported([3 * noisy.clip(0, 85)], [(0, 1, 0)]))
    lazy = scs.denoise(da.from_array(noisy, 333), quality="fast")
    assert lazy.numblocks[1] > 1
    np.testing.assert_allclose(lazy.compute(), scs.denoise(noisy, quality="fast"), atol=2e-3)


def test_the_estimate_is_free_of_scale_and_offset(light, rng):
    noisy = registered(light, rng)[0]
    result = scs.denoise(noisy)
    for scale, offset in ((1e-8, 0), (1e6, -3e9)):
        np.testing.assert_allclose(
            (scs.denoise(noisy * scale + offset) - offset) / scale, result, atol=0.02
        )


@pytest.mark.parametrize("colours", [[(0, 1, 0), (1, 0, 1)], [(1, 1, 1)]])
def test_a_saved_model_gives_the_same_pixels(colours, light, rng, tmp_path):
    image = exported([stitched(light, rng)[0], inverted(light, rng)[0]][: len(colours)], colours)
    model = scs.estimate_noise(image)
    model.save(tmp_path / "noise.json")
    assert scs.NoiseModel.load(tmp_path / "noise.json") == model
    np.testing.assert_array_equal(
        scs.denoise(image, noise=tmp_path / "noise.json"), scs.denoise(image)
    )


def test_grain_for_a_stain_has_its_colour(light, rng):
    image, hole = (
        exported([counted(light, rng, 60, 10)[0]], [(0, 1, 0)]),
        np.zeros(light.shape, bool),
    )
    hole[10:30, 150:180] = True
    filled = scs.inpaint(image, hole, grain=True, quality="fast")
    plain = scs.inpaint(image, hole, quality="fast")
    np.testing.assert_array_equal(filled[..., ::2], plain[..., ::2])
    assert filled[hole, 1].std() == pytest.approx(10**0.5, rel=0.25)


def ruled(rng):
    y, x = np.indices((256, 256))
    return 255.0 * ((x % 17 > 0) & (y % 13 > 0) & ((x + y) % 29 > 0))


def blocks(rng):
    return np.kron(rng.integers(0, 2, (86, 86)), np.full((3, 3), 255.0))


def crystal(rng):
    y, x = np.indices((256, 256))
    return 128 + 30 * sum(np.cos(1.3 * (x * np.cos(a) + y * np.sin(a))) for a in (0, 1.047, 2.094))


def crowded_spots(rng):
    return ndimage.gaussian_filter((rng.random((256, 256)) < 0.04) * 1500.0, 1.2)


def fine_gravel(rng):
    return data.gravel()[::2, ::2] * 1.0


@pytest.mark.filterwarnings("ignore::napari_scs.NoiseWarning")
@pytest.mark.parametrize("scene", [ruled, blocks, crystal, crowded_spots, fine_gravel])
def test_structure_that_looks_like_noise_is_spared(scene, rng):
    truth = scene(rng)
    noisy = rng.normal(truth, 3)
    assert error(scs.denoise(noisy), truth) < 1.02 * error(noisy, truth)


def test_a_doubtful_estimate_leaves_a_clean_picture_alone():
    picture = data.coins()[:192, :192] * 1.0
    assert error(scs.denoise(picture), picture) < 1


@pytest.mark.filterwarnings("ignore::napari_scs.NoiseWarning")
def test_strong_noise_is_removed_in_spite_of_some_doubt(rng):
    gravel, text = data.gravel()[:192, :192] * 1.0, data.text()[:, :192] * 1.0
    for truth, noise in (
        (gravel, rng.uniform(-60, 60, gravel.shape)),
        (text, ndimage.gaussian_filter(rng.normal(0, 70, text.shape), 0.8)),
    ):
        assert error(scs.denoise(truth + noise), truth) < 0.5 * noise.var()


def test_doubt_is_told_in_python_and_by_the_command_and_is_kept_in_the_model(rng, tmp_path, capsys):
    image = blocks(rng).astype(np.uint8)
    with pytest.warns(scs.NoiseWarning, match="uncertain"):
        model = scs.estimate_noise(image)
    assert "uncertain" in str(model)
    intensities, variances = np.transpose(model.channels[0].measured)
    assert 0.5 < np.median(model.channels[0].curves[0](intensities) / variances) < 2
    for options in ({}, {"noise": model}):
        with pytest.warns(scs.NoiseWarning, match="uncertain: what would be removed"):
            scs.denoise(image, **options)
    assert error(scs.denoise(image, sigma=80), image) > 100
    Image.fromarray(image).save(tmp_path / "blocks.png")
    main(["denoise", str(tmp_path / "blocks.png"), str(tmp_path / "out.tif")])
    assert "The noise is uncertain" in "".join(capsys.readouterr())


def test_learning_from_correlated_noise_keeps_the_basis_and_says_so(light, rng):
    noisy = registered(light, rng)[0]
    with pytest.warns(scs.LearningWarning, match="noise is correlated"):
        basis = scs.learn_basis(noisy, noisy=True, quality="fast")
    shipped = scs.denoise(noisy, quality="fast")
    np.testing.assert_array_equal(scs.denoise(noisy, basis=basis, quality="fast"), shipped)
