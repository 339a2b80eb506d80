"""Texture in wide holes."""

import pickle
from functools import partial

import dask.array as da
import numpy as np
import pytest
import tifffile
from helpers import counting
from scipy import ndimage
from skimage import data
from skimage.feature import match_template

import napari_scs as scs
from napari_scs.cli import main
from napari_scs.inpainting.filled import reach_of_change
from napari_scs.inpainting.texture import holes
from napari_scs.io import read_image
from napari_scs.planning.inpainting import plan_inpainting
from napari_scs.settings.inpainting import InpaintSettings

Y, X = np.indices((160, 160))
GRASS = data.grass()[:160, :160].astype(np.float32)
QUICK = {"texture": True, "quality": "fast"}
textured = partial(scs.inpaint, **QUICK)


def disc(radius, centre=(80, 80), shape=GRASS.shape):
    y, x = np.ogrid[: shape[0], : shape[1]]
    return np.hypot(y - centre[0], x - centre[1]) < radius


HOLE, MIDDLE = disc(24), disc(16)


def detail(image, where=MIDDLE):
    return (image - ndimage.gaussian_filter(image, 2))[where].std()


def job_for(image, mask, **options):
    return plan_inpainting(image, InpaintSettings(mask=mask, **QUICK, **options)).job


def test_a_wide_hole_gets_the_detail_around_it_only_if_asked():
    assert detail(scs.inpaint(GRASS, HOLE, quality="fast")) < 0.4 * detail(GRASS)
    filled = textured(GRASS, HOLE)
    assert detail(filled) == pytest.approx(detail(GRASS, ~HOLE), rel=0.25)
    np.testing.assert_array_equal(filled[~HOLE], GRASS[~HOLE])
    np.testing.assert_array_equal(textured(np.where(HOLE, np.nan, GRASS)), filled)
    steps, rim = np.abs(np.diff(filled)), np.diff(HOLE)
    assert steps[rim].mean() < 1.3 * steps.mean()


def test_a_thin_hole_keeps_the_plain_fill(monkeypatch):
    # Cells under texture are solved on one thread, and the number of threads changes rounding.
    monkeypatch.setenv("NAPARI_SCS_THREADS", "1")
    scratch = abs(Y - 80) < 4
    plain = scs.inpaint(GRASS, scratch, quality="fast")
    np.testing.assert_array_equal(textured(GRASS, scratch), plain)


@pytest.mark.parametrize(
    "scene",
    [
        np.where((Y % 13 < 3) | ((X + Y // 13 % 2 * 15) % 30 < 3), 200.0, 90.0),
        128 + 60 * np.sin(0.9 * X + 0.4 * Y),
        np.where(Y - 84 > 0.4 * (X - 80), 180.0, 70.0),
        120 - 90 * np.exp(-(((Y - 84 - 0.3 * (X - 80)) / 1.5) ** 2)),
    ],
    ids=["brick", "stripes", "edge", "line"],
)
def test_structure_continues(scene, rng):
    scene = ndimage.gaussian_filter(scene, 0.7)
    filled = scs.inpaint(scene + rng.normal(0, 3, scene.shape), HOLE, texture=True)
    assert np.corrcoef(filled[MIDDLE], scene[MIDDLE])[0, 1] > 0.9


def test_a_removed_object_does_not_grow_back_from_its_neighbours():
    coins = data.coins()[40:220, 60:250]
    coin = disc(26, (87, 94), coins.shape)
    assert (
        textured(coins, coin)[coin].max() < 120 < np.median(coins[disc(15, (85, 95), coins.shape)])
    )


def test_another_seed_is_another_try_and_neither_is_one_clone():
    first, second = textured(GRASS, HOLE), textured(GRASS, HOLE, rng=1)
    np.testing.assert_array_equal(textured(GRASS, HOLE, rng=1), second)
    assert np.corrcoef(first[MIDDLE], second[MIDDLE])[0, 1] < 0.8
    for filled in (first, second):
        assert match_template(GRASS, filled[62:98, 62:98]).max() < 0.8


@pytest.mark.parametrize("channels", [2, 5])
def test_channels_are_copied_from_one_place_in_their_own_units(channels):
    gains = np.array([1, -300, 1e-3, 7, 0.5])[:channels, None, None]
    filled = textured(GRASS * gains + 1e4, HOLE, channel_axis=0)
    for other in (filled[1:] - 1e4) / gains[1:]:
        assert np.corrcoef(other[MIDDLE], filled[0][MIDDLE])[0, 1] > 0.97
        assert detail(other) == pytest.approx(detail(GRASS), rel=0.3)


def test_a_channel_keeps_its_known_pixels_and_takes_no_signal():
    stack = np.stack([GRASS, GRASS.T, np.full_like(GRASS, 5)])
    filled = textured(stack, np.stack([HOLE, HOLE & False, HOLE]), channel_axis=0)
    np.testing.assert_array_equal(filled[1:], stack[1:])
    assert detail(filled[0]) > 0.7 * detail(GRASS)


def test_units_do_not_matter():
    filled = textured(GRASS.astype(float), HOLE)
    np.testing.assert_allclose(
        (textured(GRASS * 1e-3 + np.float64(1e3), HOLE) - 1e3) * 1e3, filled, atol=0.1
    )


def test_sixteen_bit_colour_keeps_its_depth_and_its_alpha():
    rgba = np.stack([GRASS * 257, GRASS * 200, GRASS * 100, Y], axis=-1).astype(np.uint16)
    filled = textured(rgba, HOLE)
    np.testing.assert_array_equal(filled[..., 3], Y)
    assert len(np.unique(filled[HOLE, 0])) > 1000
    assert detail(filled[..., 2] / 100) == pytest.approx(detail(GRASS), rel=0.3)


def test_texture_comes_from_the_region_at_the_holes_own_brightness(rng):
    image = rng.normal(100, 10, (100, 900))
    image[:, 800:] = 300 + 14 * np.sin(np.arange(100))[:, None]
    hole, region = disc(20, (50, 50), image.shape), np.indices(image.shape)[1] > 810
    middle = textured(image, hole, texture_from=region)[42:58, 42:58]
    assert middle.mean() == pytest.approx(100, abs=3)
    assert np.diff(middle, axis=0).std() > 3 * np.diff(middle, axis=1).std()


def test_grain_is_not_added_on_top_of_texture(rng):
    noise = rng.normal(100, 5, GRASS.shape)
    assert textured(noise, HOLE, grain=True)[MIDDLE].std() == pytest.approx(5, rel=0.2)


def test_filled_scratches_are_not_copied_and_dead_pixels_do_not_stop_it(rng):
    for others in ((Y % 32 < 6), rng.random(GRASS.shape) < 0.1):
        assert detail(textured(GRASS, HOLE | others)) > 0.7 * detail(GRASS)


@pytest.mark.parametrize("shape", [(20, 20), (1, 60), (11, 60)])
def test_with_no_patch_to_copy_the_fill_stays_plain(shape):
    image = GRASS[: shape[0], : shape[1]]
    hole = disc(8, (shape[0] // 2, 10), shape)
    np.testing.assert_array_equal(textured(image, hole), scs.inpaint(image, hole, quality="fast"))


def test_a_constant_stays_constant():
    np.testing.assert_array_equal(textured(np.full(GRASS.shape, 7, np.uint8), disc(20, (0, 0))), 7)


def test_any_tiling_gives_the_same_pixels():
    image = np.tile(data.gravel()[:90], 2)[:, :700]
    mask = disc(18, (40, 512), image.shape) | disc(12, (60, 250), image.shape)
    whole = textured(image, mask)
    lazy = textured(da.from_array(image, 70), da.from_array(mask, 50))
    np.testing.assert_array_equal(lazy.compute(), whole)
    box = slice(30, 45), slice(515, 540)
    fresh = pickle.loads(pickle.dumps(job_for(image, mask)))
    np.testing.assert_array_equal(fresh.compute(box), whole[box])


def test_a_long_hole_is_filled_in_pieces_without_a_gap():
    image = np.tile(data.grass()[:60], 4)[:, : holes.LONGEST + 100].astype(np.float32)
    wire = np.zeros(image.shape, bool)
    wire[24:36] = True
    job = job_for(image, wire)
    whole = job.compute()
    for start in range(0, image.shape[1] - 64, 48):
        assert detail(whole, np.s_[27:33, start : start + 64]) > 0.5 * detail(image, ~wire)
    box = slice(0, 60), slice(770, 790)
    np.testing.assert_array_equal(job_for(image, wire).compute(box), whole[box])


def test_the_middle_of_a_vast_hole_is_copied_from_afar(monkeypatch):
    for name, value in {"LONGEST": 64, "_PIECE": 64, "_PIECE_OVERLAP": 16}.items():
        monkeypatch.setattr(holes, name, value)
    image = data.grass()[:48].astype(np.float32)
    far = job_for(image, np.indices(image.shape)[1] > 100).compute((slice(0, 48), slice(400, 440)))
    assert detail(far, ...) == pytest.approx(detail(image, ...), rel=0.35)


def test_cost_follows_the_mask():
    image, reads = counting((20_000, 20_000), 500)
    mask = da.zeros(image.shape, dtype=bool, chunks=2000)
    mask[10_100:10_130, 10_100:10_130] = True
    lazy = textured(image, mask)
    assert not reads
    assert lazy[10_105:10_125, 10_105:10_125].std().compute() == pytest.approx(10, rel=0.25)
    assert len(set(reads)) <= 25


def test_patching_after_a_stroke_equals_filling_afresh():
    image = np.stack([np.tile(data.grass()[:50], 2), np.tile(data.gravel()[:50], 2)])
    before = np.zeros(image.shape, bool)
    before[0, 20:30, 20:500] = before[1, 20:30, 980:1000] = True
    after = before.copy()
    after[0, 10:20, 20:40] = True
    old, new = (job_for(image, mask, channel_axis=0) for mask in (before, after))
    patched, boxes = old.compute(), reach_of_change(old, new)
    for box in boxes:
        patched[box] = new.compute(box)
    np.testing.assert_array_equal(patched, new.compute())
    assert max(box[-1].stop for box in boxes) < 900


def test_the_command_takes_the_options_and_records_the_invention(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, pixels in {"in": GRASS, "mask": np.uint8(HOLE), "from": np.uint8(X < 50)}.items():
        tifffile.imwrite(f"{name}.tif", pixels)
    command = ["inpaint", "in.tif", "mask.tif", "-q", "--quality", "fast"]
    flags = ["--texture", "--texture-from", "from.tif", "--seed", "3", "--saturated"]
    assert main([*command, "out.tif", *flags]) == main([*command, "plain.tif"]) == 0
    expected = textured(GRASS, HOLE, texture_from=X < 50, rng=3, saturated=True)
    np.testing.assert_array_equal(tifffile.imread("out.tif"), expected)
    assert "invented data" in read_image("out.tif").record["invented"]
    assert "invented" not in read_image("plain.tif").record
    assert main([*command, "from.tif", "--overwrite", *flags]) == 1


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"texture_from": X < 50, "texture": False}, ValueError, "need texture=True"),
        ({"rng": 1, "texture": False}, ValueError, "need texture=True"),
        ({"rng": 0.5}, TypeError, "rng must be a whole number"),
        ({"texture": X < 50}, TypeError, "texture must be True or False"),
        ({"texture_from": X[:9] < 50}, ValueError, "region to take texture from has shape"),
        ({"texture_from": X < 8}, ValueError, "holds no square of 12 x 12"),
        ({"texture_from": disc(12)}, ValueError, "holds no square of 12 x 12"),
        ({"depth_axis": 0}, ValueError, "leave out texture or depth_axis"),
    ],
)
def test_bad_options_are_refused(options, error, message):
    with pytest.raises(error, match=message):
        textured(np.stack([GRASS, GRASS]), disc(8), **options)
