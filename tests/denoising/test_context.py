from dataclasses import replace

import numpy as np
import pytest
import reference
from helpers import psnr
from scipy import ndimage

import napari_scs as scs
from napari_scs.core.blocks import whole
from napari_scs.core.cascade import Cascade, PassLayout
from napari_scs.core.covariance import WhiteNoise
from napari_scs.denoising.context.denoiser import ContextDenoiser
from napari_scs.learning.context.batch_noise import BatchNoise
from napari_scs.learning.context.gradient import removed_noise
from napari_scs.learning.context.trainer import untrained
from napari_scs.noise.curve import VarianceCurve
from napari_scs.noise.map import NoiseMapper
from napari_scs.noise.spectrum import Spectrum

every_quality = pytest.mark.parametrize("quality", ["fast", "balanced", "best"])


@every_quality
def test_kernels_agree_with_plain_numpy(quality, photo, rng):
    cascade = scs.load_basis(f"context-{quality}").cascade
    block = (np.moveaxis(photo[:48, :72], -1, 0) / 20 + rng.normal(size=(3, 48, 72)))[None].astype(
        "f4"
    )
    result = ContextDenoiser.for_noise(cascade, [WhiteNoise()] * 3)(block, (0, 0, 0), whole(block))
    np.testing.assert_allclose(
        (block - result)[0], reference.removed_noise(cascade, block[0]), atol=2e-3
    )


@pytest.mark.parametrize("shape", [(2, 2), (6, 70), (38, 134), (10, 300)])
@pytest.mark.parametrize(
    ("size", "stride", "atoms", "hidden"),
    [(2, 1, 1, 1), (3, 3, 21, 2), (5, 2, 6, 35), (6, 4, 9, 17), (9, 7, 7, 5)],
)
def test_kernels_take_any_sizes(size, stride, atoms, hidden, shape, rng):
    layouts = [PassLayout(1, 4, 2, 5, 3, pooled=2)]
    layouts.append(PassLayout(0, size, stride, atoms, hidden, 3, (1, 2), pooled=1))
    layouts.append(replace(layouts[1], carried=hidden, shift=(0, 1), pooled=0))
    weights = [
        {
            name: rng.normal(0, 0.5, sides).astype("f4") / sides[0] ** 0.5
            for name, sides in layout.weight_shapes().items()
        }
        for layout in layouts
    ]
    cascade = Cascade(tuple(layouts), tuple(weights))
    block = 2 * rng.standard_normal((1, 2, *shape), np.float32)
    result = ContextDenoiser.for_noise(cascade, [WhiteNoise()] * 2)(block, (0, 0, 0), whole(block))
    np.testing.assert_allclose(
        (block - result)[0], reference.removed_noise(cascade, block[0]), rtol=1e-3, atol=2e-3
    )


def test_threads_do_not_change_a_bit(photo, rng, monkeypatch):
    noisy, results = rng.normal(photo, 25), []
    for threads in "13":
        monkeypatch.setenv("NAPARI_SCS_THREADS", threads)
        results.append(scs.denoise(noisy, sigma=25))
    np.testing.assert_array_equal(*results)


def photon_moments(plane, gain):
    """Return the noise map of the variance ``1 + gain * intensity``."""
    variance = 1 + gain * reference.halve(reference.halve(plane)).clip(0)
    return variance, gain * variance


def photon_mapper(gain):
    return NoiseMapper((VarianceCurve((0.0,), (1.0,), gain),), (Spectrum(),))


@every_quality
def test_kernels_with_a_noise_map_agree_with_plain_numpy(quality, clean, rng):
    cascade = scs.load_basis(f"context-{quality}").mapped_cascade
    block = (0.5 * rng.poisson(clean[None, None, :64, :80] / 8)).astype("f4")
    denoiser = ContextDenoiser.for_noise(cascade, [WhiteNoise()], photon_mapper(0.5))
    expected = reference.removed_noise(cascade, block[0], [photon_moments(block[0, 0], 0.5)])
    np.testing.assert_allclose(
        (block - denoiser(block, (0, 0, 0), whole(block)))[0], expected, atol=5e-3
    )


@pytest.mark.parametrize(("mapped", "members"), [(False, 2), (True, 2), (True, 3)])
def test_gradient_agrees_with_finite_differences(mapped, members, rng):
    parted = members == 3
    cascade = untrained(
        [
            PassLayout(1, 4, 2, 6, 5, mapped=mapped, own_chromas=parted, pooled=2),
            PassLayout(0, 6, 4, 8, 7, 5, (1, 2), mapped=mapped, own_chromas=parted),
            PassLayout(0, 5, 3, 8, 4, 7, mapped=mapped),
        ],
        rng,
    )
    weights = [
        {n: (a + 0.2 * rng.normal(size=a.shape)).astype("f4") for n, a in w.items()}
        for w in cascade.weights
    ]
    cascade = replace(cascade, weights=tuple(weights))
    noisy, slope = (2 * rng.standard_normal((members, 1, 16, 32), np.float32) for _ in range(2))
    noise, moments = WhiteNoise(), None
    if mapped:
        noise = BatchNoise.joined(
            [BatchNoise.mapped(cascade.layouts, photon_mapper(2), noisy[:, 0])]
        )
        moments = [photon_moments(plane, 2) for plane in noisy[:, 0]]
    gradients = removed_noise(cascade, noisy, noise)[1](slope)

    def loss(index, name, change):
        changed = [
            w | {name: w[name] + change} if at == index else w for at, w in enumerate(weights)
        ]
        removed = reference.removed_noise(replace(cascade, weights=changed), noisy[:, 0], moments)
        return (removed * slope[:, 0]).sum()

    for index, own in enumerate(weights):
        for name, array in own.items():
            step = 1e-6 * rng.normal(size=array.shape)
            expected = (loss(index, name, step) - loss(index, name, -step)) / 2e-6
            assert (gradients[index].get(name, 0) * step).sum() / 1e-6 == pytest.approx(
                expected, rel=5e-3, abs=5e-3
            ), name


@every_quality
@pytest.mark.parametrize(("sigma", "gain"), [(2, 0.7), (25, 8), (100, 14)])
def test_improves_over_the_whole_range(quality, sigma, gain, clean, rng):
    noisy = rng.normal(clean, sigma)
    assert psnr(scs.denoise(noisy, sigma=sigma, quality=quality), clean) > psnr(noisy, clean) + gain


@every_quality
@pytest.mark.parametrize("peak", [30, 300, 30_000])
def test_keeps_the_photometry_of_spots(quality, peak, rng):
    points = np.zeros((256, 256))
    points[32::64, 32::64] = peak * 2 * np.pi * 1.5**2
    clean = ndimage.gaussian_filter(points, 1.5)
    noise = rng.normal(size=clean.shape)
    noisy = clean + 100 + noise
    # Opposite noises cancel in the sum, which leaves the bias.
    result, opposite = (
        scs.denoise(image, sigma=1, quality=quality) - 100 for image in (noisy, noisy - 2 * noise)
    )
    near = ndimage.binary_dilation(points > 0, np.ones((15, 15)))
    assert (result + opposite)[near].sum() / 2 == pytest.approx(clean[near].sum(), rel=0.01)
    assert abs(result[~near].mean()) < 0.05
    assert result.max() == pytest.approx(clean.max(), abs=2.5)
    assert psnr(result, clean) > psnr(noisy - 100, clean) + 8


@every_quality
def test_pure_noise_leaves_neither_structure_nor_grid(quality, rng):
    result = scs.denoise(rng.normal(size=(768, 768)), sigma=1, quality=quality)[24:-24, 24:-24]
    assert result.std() < 0.06
    assert np.mean(np.abs(result) > 0.4) < 2e-5
    assert np.abs(result).max() < 1
    # A grid would make the steps between pixels depend on where in the stride they fall.
    steps = np.diff(result, axis=1)[:, :708].reshape(-1, 12).std(axis=0)
    assert np.ptp(steps) < 0.005


def test_strength_runs_from_the_input_upwards(noisy):
    assert np.array_equal(scs.denoise(noisy, strength=0), noisy)
    removed = [(noisy - scs.denoise(noisy, strength=s)).std() for s in (0.01, 0.5, 1, 1.5)]
    assert removed[0] < 0.2
    assert removed == sorted(removed)


def test_colour_is_restored_jointly(photo, rng):
    noisy = rng.normal(photo, 25)
    apart = scs.denoise(noisy, sigma=25, channel_axis=-1)
    assert psnr(scs.denoise(noisy, sigma=25), photo) > psnr(apart, photo) + 1.5


def test_channels_never_bleed(noisy, rng):
    dark = rng.normal(0, 3, noisy.shape).astype("f4")
    np.testing.assert_allclose(
        scs.denoise(np.stack([noisy, dark]), channel_axis=0)[1], scs.denoise(dark), atol=1e-4
    )


def test_depth_helps_and_leaves_no_ghosts(clean, rng):
    film = np.repeat(clean[None, :96, :128], 12, axis=0)
    for time, frame in enumerate(film):
        frame[70:76, 8 * time + 8 : 8 * time + 14] += 120
    noisy = rng.normal(film, 20)
    result = scs.denoise(noisy, sigma=20, depth_axis=0)
    assert psnr(result, film) > psnr(scs.denoise(noisy, sigma=20), film) + 2
    trail = [
        (result - film)[t + lag, 70:76, 8 * t + 8 : 8 * t + 14].mean()
        for t in range(1, 11)
        for lag in (-1, 1)
    ]
    assert abs(np.mean(trail)) < 0.03 * 120


@pytest.mark.parametrize("components", [1, 4])
def test_only_rgb_takes_the_chromas_short_way(components, rng):
    cascade = scs.load_basis("context-balanced").cascade
    assert cascade.parts_chromas(3)
    plain = replace(cascade, layouts=tuple(replace(x, own_chromas=False) for x in cascade.layouts))
    block = 3 * rng.standard_normal((1, components, 40, 40), np.float32)
    results = (
        ContextDenoiser.for_noise(each, [WhiteNoise()] * components)(block, (0, 0, 0), whole(block))
        for each in (cascade, plain)
    )
    np.testing.assert_array_equal(*results)


@pytest.mark.filterwarnings("ignore:The last axis was taken")
@pytest.mark.parametrize("gain", [0, 1])
@pytest.mark.parametrize("tint", [(1, 0.1, 0), (0.2, 0.3, 1)])
def test_spots_keep_their_colour(tint, gain, rng):
    points = np.zeros((192, 192))
    points[24::48, 24::48] = 60 * 2 * np.pi * 1.5**2
    clean = ndimage.gaussian_filter(points, 1.5)[..., None] * tint
    noise = rng.normal(size=clean.shape) * np.sqrt(1 + 0.1 * gain * clean)
    model = scs.NoiseModel.from_camera(0.1, 0, 1) if gain else scs.NoiseModel.white(1)
    mean = sum(scs.denoise(clean + sign * noise, noise=model, rgb=True) for sign in (1, -1)) / 2
    near = ndimage.binary_dilation(points > 0, np.ones((15, 15)))
    np.testing.assert_allclose(mean[near].sum(0) / points.sum(), tint, atol=0.01)
