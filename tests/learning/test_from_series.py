"""Learning from each frame of a series against its neighbours."""

import dask.array as da
import numpy as np
import pytest
import tifffile
from helpers import psnr
from scipy import ndimage

import napari_scs as scs
from napari_scs.cli import main
from napari_scs.learning.context.frame_targets import frames_with_targets
from napari_scs.learning.sample import ChannelSample
from napari_scs.noise.spectrum import Spectrum

QUICK = {"noisy": True, "depth_axis": 0, "quality": "fast"}
FRAMES = 12


def specimen(seed, side=128):
    """Return a maze of one spacing, which the shipped basis has not met, from 1 to 9 photons."""
    frequency = np.hypot(*np.meshgrid(*2 * [np.fft.fftfreq(side)]))
    white = np.fft.fft2(np.random.default_rng(seed).normal(size=(side, side)))
    waves = np.fft.ifft2(white * (abs(frequency - 0.12) < 0.01)).real
    return 5 + 4 * np.tanh(waves / waves.std() / 2)


def moved(scene, shifts):
    return np.array([ndimage.shift(scene, each, mode="grid-wrap") for each in shifts])


STILL = np.array([specimen(0)] * FRAMES)
DRIFTING = moved(specimen(0), np.outer(range(FRAMES), (0.7, -0.4)))


def targets_of(frames):
    """Return the target for each of some frames, whose noise is of about unit variance."""
    scene = ChannelSample([frames[:, None].astype("f4")], (Spectrum(),))
    sheets = frames_with_targets(scene, scs.load_basis("context-fast").cascade, lambda: None)
    return np.array([sheet.layers[1, 0] for sheet in sheets])


def share_of(part, whole):
    return np.vdot(np.broadcast_to(part, whole.shape), whole) / np.mean(part**2) / whole.size


def test_a_drifting_series_teaches_a_basis_for_other_single_planes(rng):
    basis = scs.learn_basis(
        rng.poisson(moved(specimen(0, 240), [(t, 0.3 * t) for t in range(8)])),
        iterations=150,
        **QUICK,
    )
    assert basis.info["from_neighbours"]
    truth = specimen(1)
    noisy = rng.poisson(truth)
    before, after = (
        psnr(scs.denoise(noisy, basis=b, quality="fast"), truth) for b in (None, basis)
    )
    assert after - before > 0.3
    assert basis.info["gain_db"] == pytest.approx(after - before, rel=0.5)


@pytest.mark.parametrize("length", [2, 4])
def test_the_frames_of_a_running_mean_are_skipped(length, rng):
    noise = rng.normal(0, length**0.5, (20, 128, 128))
    noise = ndimage.uniform_filter1d(noise, length, axis=0)[2:-2]
    assert abs(share_of(noise, targets_of(STILL[0] + noise) - STILL[0])) < 0.05


def test_a_cut_mixes_no_scenes_into_a_target(rng):
    truth = np.array([specimen(0)] * 7 + [specimen(1)] * 6)
    errors = targets_of(rng.normal(truth)) - truth
    assert abs(share_of(truth[0] - truth[-1], errors[7:8])) < 0.02
    assert errors.var() < 1.15 / 5


@pytest.mark.parametrize("truth", [STILL, DRIFTING], ids=["still", "drifting"])
def test_a_target_is_near_the_truth_and_free_of_its_frames_noise(truth, rng):
    noise = rng.normal(size=truth.shape)
    errors = (targets_of(truth + noise) - truth)[:, 16:-16, 16:-16]
    # Drift takes the furthest neighbours out of view, so eight are left.
    assert errors.var() < 1.15 / (FRAMES - 1 if truth is STILL else 8)
    assert abs(share_of(noise[:, 16:-16, 16:-16], errors)) < 0.03


@pytest.mark.parametrize("shape", [(128, 128), (128,)], ids=["pixels", "columns"])
def test_a_fixed_pattern_is_not_taught_as_signal(shape, rng):
    truth, pattern = ndimage.gaussian_filter(STILL, (0, 4, 4)), rng.normal(0, 0.3, shape)
    frames = rng.normal(truth + pattern)
    left = share_of(pattern, scs.denoise(frames, sigma=1, quality="fast") - truth)
    assert share_of(pattern, targets_of(frames) - truth) < left + 0.1 < 0.6


@pytest.mark.filterwarnings("ignore:Learning did not improve")
def test_still_grain_is_not_lost_for_the_sake_of_a_fixed_pattern(rng):
    taught, other = 3.5 * ndimage.gaussian_filter(rng.normal(size=(2, 200, 200)), (0, 0.8, 0.8))
    options, noisy = {"sigma": 1, "quality": "fast"}, rng.normal(other)
    frames = rng.normal(taught, 1, (8, 200, 200))
    basis = scs.learn_basis(frames, depth_axis=0, iterations=60, **options)
    before, after = (psnr(scs.denoise(noisy, basis=b, **options), other) for b in (None, basis))
    assert after > before - 0.03
    assert basis.info["gain_db"] < after - before + 0.2


def test_a_lattice_stays_in_the_targets_and_the_fixed_pattern_beside_it_goes(rng):
    y, x = np.indices(STILL.shape[1:])
    lattice = 0.25 * (np.cos(2.2 * x + 0.5 * y) + np.cos(2.1 * y - 0.7 * x))
    pattern = rng.normal(0, 0.3, lattice.shape)
    targets = targets_of(rng.normal(lattice + pattern, 1, STILL.shape))
    assert share_of(lattice, targets) > 0.85
    assert share_of(pattern, targets - lattice) < 0.5


def test_faint_texture_stays_in_the_targets(rng):
    texture = 1.2 * ndimage.gaussian_filter(rng.normal(size=STILL.shape[1:]), 1.3)
    assert share_of(texture, targets_of(rng.normal(texture, 1, STILL.shape))) > 0.85


def test_a_flash_leaves_no_ghost_in_the_targets_of_other_frames(rng):
    truth, spots = STILL.copy(), np.zeros(STILL.shape[1:])
    spots[8::16, 8::16] = 60
    truth[5] += (spots := ndimage.gaussian_filter(spots, 1.2))
    assert abs(share_of(spots, (targets_of(rng.normal(truth)) - truth)[[4, 6]])) < 0.025


def test_a_scene_that_changes_slowly_is_learned_from_its_nearest_neighbours(rng):
    turn = 0.1 * np.arange(FRAMES)[:, None, None]
    frames = rng.normal(np.cos(turn) * (specimen(0) - 5) + np.sin(turn) * (specimen(1) - 5))
    # Where no neighbour serves, the target is the denoised frame.
    taught = abs(targets_of(frames) - scs.denoise(frames, sigma=1, quality="fast")) > 1e-3
    assert taught.mean() > 0.6


def test_brief_spots_are_not_taught_as_noise(rng):
    spots = 16 * ndimage.gaussian_filter(1.0 * (rng.random(STILL.shape) < 0.001), (0, 1.2, 1.2))
    frames = rng.normal(STILL + spots)
    kept = share_of(spots, scs.denoise(frames, sigma=1, quality="fast") - STILL)
    assert share_of(spots, targets_of(frames) - STILL) > 0.6 * kept > 0.2


@pytest.mark.filterwarnings("ignore:Learning did not improve")
@pytest.mark.parametrize(
    ("reason", "make"),
    [
        ("differ too much", lambda rng: rng.poisson([specimen(seed) for seed in range(5)])),
        ("share their noise", lambda rng: np.array([rng.poisson(STILL[0])] * 5)),
        ("are too few", lambda rng: rng.poisson(STILL[:2])),
    ],
)
def test_unfit_neighbours_are_not_used(reason, make, rng):
    with pytest.warns(scs.LearningWarning, match=f"{reason}.* each plane was taken alone"):
        basis = scs.learn_basis(make(rng), iterations=1, **QUICK)
    assert not basis.info["from_neighbours"]


@pytest.mark.filterwarnings("ignore:Learning did not improve")
@pytest.mark.parametrize("kind", ["rgb", "channels", "holed", "region", "lazy", "padded"])
def test_every_kind_of_series_is_learned_from_its_neighbours(kind, rng):
    light = STILL[:5, :70, :90]
    frames, options = rng.poisson(light).astype(float), {}
    if kind in ("rgb", "channels"):
        frames = rng.poisson(light[..., None] * (1, 2, 3))
        options = {"rgb": False, "channel_axis": 3} if kind == "channels" else {}
    elif kind == "holed":
        frames[:, rng.random(light.shape[1:]) < 0.01] = frames[2, :9] = np.nan
    elif kind == "region":
        options = {"region": np.zeros(light.shape, bool)}
        options["region"][3, 5:65, 10:80] = True
    elif kind == "lazy":
        frames = da.from_array(frames, (1, 50, 50))
    else:
        frames = np.pad(frames, ((0, 0), (0, 40), (40, 0)))
    assert scs.learn_basis(frames, iterations=2, **QUICK, **options).info["from_neighbours"]


@pytest.mark.filterwarnings("ignore:Learning did not improve")
def test_the_command_learns_along_an_axis(in_tmp_path, rng):
    frames = rng.poisson(STILL[:5]).astype("u2")
    tifffile.imwrite("in.tif", frames, imagej=True, metadata={"axes": "TYX"})
    flags = "--noisy --depth-axis T --quality fast --iterations 2 -q"
    assert main(["learn", "in.tif", "-o", "mine.scsb", *flags.split()]) == 0
    assert scs.load_basis("mine.scsb").info["from_neighbours"]
