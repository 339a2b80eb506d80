"""Series with a depth axis: kinds of noise and motion, events, real frames, and memory."""

import tracemalloc
import warnings
from itertools import product

import dask.array as da
import numpy as np
from common import images, psnr, run
from scipy import ndimage

import napari_scs as scs

SCENES = ("Confocal_BPAE_G", "Confocal_FISH", "Confocal_MICE")
SIDE = 128


def light(reference: np.ndarray) -> np.ndarray:
    """Return the middle of a reference without its own noise, from 0 to about 1."""
    scene = ndimage.gaussian_filter(reference[128:384, 128:384], 0.7)
    scene -= scene.min()
    return (scene / np.quantile(scene, 0.999))[64 : 64 + SIDE, 64 : 64 + SIDE]


def films(scene: np.ndarray, rng: np.random.Generator):
    """Yield each kind's name, its noisy planes and their truth."""
    photons = 10 * scene + 2

    def moving(planes: int, speed: float) -> np.ndarray:
        shifts = np.outer(np.arange(planes), (0.87 * speed, -0.5 * speed))
        return np.array([ndimage.shift(photons, by, mode="reflect") for by in shifts]).clip(0)

    for name, planes, speed in (("still", 96, 0), ("creeping", 48, 0.1), ("drifting", 32, 0.8)):
        truth = moving(planes, speed)
        yield name, rng.poisson(truth), truth
    truth = moving(24, 0)
    pattern = rng.normal(0, 1.5, scene.shape) + rng.normal(0, 1, SIDE)
    yield "fixed pattern", rng.normal(rng.poisson(truth) + pattern), truth
    hot = 40 * (rng.random(scene.shape) < 0.002)
    yield "hot pixels", rng.poisson(truth + hot), truth
    yield (
        "running mean",
        ndimage.uniform_filter1d(rng.poisson(truth) * 1.0, 4, 0, mode="wrap"),
        truth,
    )
    yield "interpolated", ndimage.zoom(rng.poisson(truth[:9]) * 1.0, (24 / 9, 1, 1), order=1), truth
    truth = np.array([1 - np.exp(-0.5 * scene - 0.01)] * 32)
    yield "one bit", (rng.random(truth.shape) < truth) * 1, truth


def kinds(given) -> None:
    leads: dict[str, list] = {}
    for seed, name in enumerate(SCENES):
        scene = light(images(given.data / "eval/fmd/ref", f"{name}_1.png")[0])
        for kind, noisy, truth in films(scene, np.random.default_rng(seed)):
            blurs = (
                ndimage.gaussian_filter(noisy * 1.0, (depth, width, width))
                for depth, width in product((0, 1, 2, 4, 8), (0.5, 0.7, 1, 1.4, 2, 3))
            )
            others = (
                max(psnr([blur], [truth]) for blur in blurs),
                psnr([scs.denoise(noisy)], [truth]),
            )
            ours = psnr([scs.denoise(noisy, depth_axis=0)], [truth])
            leads.setdefault(kind, []).append(ours - np.array(others))
    for kind, by_scene in leads.items():
        blur, planes = np.mean(by_scene, axis=0)
        print(f"  {kind:14} over the best blur {blur:+.2f}, over plane by plane {planes:+.2f}")


def motion(given) -> None:
    """Print the lead over plane by plane, with motion followed and without."""
    reference = images(given.data / "eval/fmd/ref", f"{SCENES[0]}_1.png")[0]
    scene = ndimage.gaussian_filter(reference, 0.7)
    photons = 10 * (scene - scene.min()) / np.quantile(scene - scene.min(), 0.999) + 2
    rng, times = np.random.default_rng(0), np.arange(32)[:, None, None]
    y, x = np.mgrid[176:336, 176:336]
    jitter, beats = rng.normal(0, 2, (2, 32, 1, 1)), np.sin(1.1 * times) * (x - 256) / 25
    for name, (down, along), scale in (
        ("jitter", jitter, 1),
        ("jitter, dim", jitter, 0.2),
        ("drift", (1.6 * times, -0.9 * times), 1),
        ("jump", (30 * (times > 15), -20 * (times > 15)), 1),
        ("stretching", (beats, beats), 1),
    ):
        places = np.broadcast_arrays(y + down, x + along)
        truth = scale * ndimage.map_coordinates(photons, places).clip(0)
        noisy = rng.poisson(truth)
        apart = psnr([scs.denoise(noisy)], [truth])
        followed, left = (
            psnr([scs.denoise(noisy, depth_axis=0, align=align)], [truth]) - apart
            for align in (True, False)
        )
        print(f"  {name:14} followed {followed:+.2f}, with align=False {left:+.2f}", flush=True)


def events(given) -> None:
    """Print the share of the raw trace's height that is kept, by that height in deviations."""
    distance = np.hypot(*np.mgrid[-24:24, -24:24] + 0.3)
    cell = ndimage.gaussian_filter((distance < 6) * 1.0, 1), distance < 6
    spot = np.exp(-((distance / 1.5) ** 2) / 2), distance < 2.4
    onsets = np.arange(390) % 13 == 6
    decays = np.convolve(onsets, np.exp(-np.arange(12) / 3))[: len(onsets)]
    for name, (shape, aperture), resting, course in (
        ("spike on a cell", cell, 40, onsets),
        ("transient on a cell", cell, 40, decays),
        ("flash of a spot", spot, 60, onsets),
        ("spot from nothing", spot, 0, onsets),
        ("cell from nothing", cell, 0, onsets),
    ):
        line, scene = f"  {name:20}", 10 + resting * shape
        for deviations in (3, 4, 5, 6, 8, 12):
            height = deviations * np.sqrt(scene[aperture].sum()) / shape[aperture].sum()
            noisy = np.random.default_rng(0).poisson(scene + height * course[:, None, None] * shape)
            traces = (
                m[:, aperture].mean(axis=1) for m in (noisy, scs.denoise(noisy, depth_axis=0))
            )
            raw, ours = (trace[onsets].mean() - trace[course < 0.05].mean() for trace in traces)
            line += f" {deviations}: {ours / raw:4.0%}"
        print(line, flush=True)

    truth = 10 * light(images(given.data / "eval/fmd/ref", f"{SCENES[0]}_1.png")[0]) + 2
    noisy = np.random.default_rng(0).poisson(truth, (256, SIDE, SIDE))
    result = scs.denoise(noisy, depth_axis=0)
    # Of the size of a cell, and in deviations of the raw trace there.
    raw, ours = (ndimage.gaussian_filter(m - m.mean(axis=0), (0, 4, 4)) for m in (noisy, result))
    count = ndimage.label(abs(ours) > 3 * raw.std(axis=0))[1]
    print(f"  a still scene keeps {count / result.size * 1e6:.1f} chance blobs in a million pixels")


def real_frames(given) -> None:
    folder, scores = given.data / "eval/fmd", []
    noisy, references = (
        np.reshape(images(folder / part), (-1, 4, 512, 512)) for part in ("noisy", "ref")
    )
    for frames, truths in zip(noisy, references, strict=True):
        result = scs.denoise(frames, depth_axis=0)
        means = [result.mean(axis=0)], [scs.denoise(frames.mean(axis=0))]
        scores.append(
            [psnr(np.clip(each, 0, 255), truths[: len(each)]) for each in (result, *means)]
        )
    each, mean, of_mean = np.mean(scores, axis=0)
    print(
        f"  fmd, four frames: {each:.2f} dB; their mean {mean:.2f}; the mean denoised {of_mean:.2f}"
    )


def memory(given) -> None:
    for planes in (8, 200, 2000):
        film = da.random.default_rng(0).poisson(20, (planes, 256, 256), chunks=(4, 256, 256))
        result = scs.denoise(film.astype(np.uint16), depth_axis=0, quality="fast")
        tracemalloc.start()
        result.mean().compute()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        # The shortest only compiles.
        if planes > 8:
            print(f"  {planes} lazy planes of 256 x 256: {peak / 1e6:.0f} MB of arrays", flush=True)


warnings.simplefilter("ignore", scs.NoiseWarning)
run(__doc__, kinds, motion, events, real_frames, memory)
