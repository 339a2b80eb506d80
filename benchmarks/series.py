"""Series with a depth axis: kinds of noise and motion, events, real frames, speed and memory."""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from itertools import product
from pathlib import Path
from unittest import mock

import numpy as np
import tifffile
import zarr
from common import NL_MEANS, images, psnr, run
from scipy import ndimage

import napari_scs as scs
from napari_scs.cli import main
from napari_scs.denoising.series.long_average import LongAverage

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
    truth = np.array([0.02 * photons / photons.mean()] * 32)
    yield "0.02 photons", rng.poisson(truth), truth


def kinds(given) -> None:
    leads: dict[str, list] = {}
    for seed, name in enumerate(SCENES):
        scene = light(images(given.data / "eval/fmd/ref", f"{name}_1.png")[0])
        for kind, noisy, truth in films(scene, np.random.default_rng(seed)):
            blurs = (
                ndimage.gaussian_filter(noisy * 1.0, (depth, width, width))
                for depth, width in product((0, 1, 2, 4, 8), (0.5, 0.7, 1, 1.4, 2, 3, 4, 6))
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
            [psnr(np.clip(film, 0, 255), truths[: len(film)]) for film in (result, *means)]
        )
    single, mean, of_mean = np.mean(scores, axis=0)
    print(f"  fmd, four frames: {single:.2f}; their mean {mean:.2f}; mean denoised {of_mean:.2f}")


def decays(given) -> None:
    """Print the ratio of the late planes to the early ones, over the raw one, by brightness."""
    y, x = np.indices((192, 160))
    cells, is_slow = np.hypot(y % 16 - 7.5, x % 16 - 7.5) < 5, (y // 16 + x // 16) % 2
    heights = np.array([0.5, 1, 2, 4, 12])[x // 32]
    for planes in (8, 32):
        course = np.exp(-np.arange(planes)[:, None, None] / planes * (7 - 5 * is_slow))
        noisy = np.random.default_rng(0).poisson(0.02 + cells * heights * course)
        halves = [
            np.add.reduceat(f, [0, planes // 2]) for f in (noisy, scs.denoise(noisy, depth_axis=0))
        ]
        for slow, name in enumerate(("fast", "slow")):
            line = f"  {planes:2} planes, {name} decay"
            for height in np.unique(heights):
                mask = cells & (heights == height) & (is_slow == slow)
                raw, ours = (late[mask].sum() / early[mask].sum() for early, late in halves)
                line += f" {height:g}: {ours / raw:.2f}"
            print(line, flush=True)


def two_photon(given) -> None:
    """Every other frame is denoised. Two references from the rest cancel each other's noise."""
    frames = tifffile.imread(given.data / "examples/series/two_photon.tif").astype(float)
    noisy, others = frames[1:-1:2], frames[::2]
    result = scs.denoise(noisy, depth_axis=0)
    widths = product((1, 2, 4, 8), (0.7, 1, 1.4, 2))
    blurs = [ndimage.gaussian_filter(noisy, (depth, side, side)) for depth, side in widths]
    means = others[::2].mean(axis=0), others[1::2].mean(axis=0)
    for name, (first, second), view in (
        ("each frame against its neighbours", (others[:-1], others[1:]), np.asarray),
        ("each frame against the others' mean", means, np.asarray),
        ("the mean against the others' mean", means, partial(np.mean, axis=0)),
    ):
        ours, *theirs = (np.mean((view(f) - first) * (view(f) - second)) for f in (result, *blurs))
        print(f"  {name}: over the best blur {10 * np.log10(min(theirs) / ours):+.2f}")


def speed(given) -> None:
    """NL-means has one thread. Each figure is from the quickest of three runs."""
    photo = images(given.data / "eval/cbsd68")[0].mean(axis=-1)
    photo, rng = np.pad(photo, ((0, 576), (0, 576)), "symmetric"), np.random.default_rng(0)

    def seconds(work) -> np.ndarray:
        """Return those of the clock, and those of the processor."""
        took = []
        for _ in range(3):
            start = time.perf_counter(), time.process_time()
            work()
            took.append(np.subtract((time.perf_counter(), time.process_time()), start))
        return np.min(took, axis=0)

    plane = rng.normal(photo[:512, :512], 25).astype(np.float32)
    peer = seconds(partial(NL_MEANS, plane))
    for planes, (name, step) in product((16, 64), (("still", 0), ("panning", 1))):
        film = [photo[step * at :][:512, :512] for at in range(planes)]
        noisy = rng.poisson(np.array(film) / 4).astype(np.uint16)
        clock, processor = planes * peer / seconds(partial(scs.denoise, noisy, depth_axis=0))
        print(
            f"  {planes} planes of 512 x 512, {name}: {clock:.1f} x NL-means, "
            f"and {processor:.2f} x by processor time",
            flush=True,
        )


PEAKS = """
import resource, sys, dask.array as da, numpy as np, napari_scs as scs
from scipy import ndimage
name, side, layers, jitter, tiles = sys.argv[1], *map(int, sys.argv[2:])
rng = np.random.default_rng(0)
light = 2 + 10 * (ndimage.gaussian_filter(rng.normal(size=(512, 512)), 3, mode="wrap") > 0)
# A frame is read several times, so it must be cheap to make.
squares = rng.poisson(light, (29, 512, 512)).astype("u2")

def frame(block_id):
    shift = np.random.default_rng(block_id[0]).integers(0, jitter + 1, 2)
    square = np.roll(squares[(block_id[0] + 11 * block_id[1]) % 29], shift, (0, 1))
    return np.tile(square, (1, 1, side // 512, side // 512))

chunks = (1,) * 2000, (1,) * layers, (side,), (side,)
film = da.map_blocks(frame, chunks=chunks, meta=np.empty((0,) * 4, "u2"))
result = scs.denoise(film, depth_axis=(0, 1) if layers > 1 else 0)
middle = slice(512, 1024) if side > 512 else slice(None)
for first in range(64, 64 + 16 * tiles, 16):
    result[first : first + 16, :, middle, middle].compute(scheduler="synchronous")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    print(f"  {name}, after {first - 48} planes: {peak} MB", flush=True)
"""


def memory(given) -> None:
    """Print a new process's peak after each 16 planes of one tile, the one with the widest halo."""
    for case in (
        ("2048 x 2048, still", 2048, 1, 0, 4),
        ("2048 x 2048, jittering", 2048, 1, 8, 2),
        ("8 x 512 x 512, two axes", 512, 8, 0, 1),
    ):
        command = [sys.executable, "-W", "ignore", "-c", PEAKS, *map(str, case)]
        subprocess.run(command, check=True, env=os.environ | {"NAPARI_SCS_THREADS": "1"})


def order(given) -> None:
    """Count the windows of long averages that the command computes, for three tiles a plane."""
    film = np.random.default_rng(0).poisson(20, (128, 16, 1536)).astype(np.uint16)
    spy = mock.patch.object(
        LongAverage, "_denoised", side_effect=LongAverage._denoised, autospec=True
    )
    with tempfile.TemporaryDirectory() as folder, spy as denoised:
        zarr.create_array(source := Path(folder) / "in.zarr", data=film, chunks=(1, 16, 1536))
        for output in ("out.zarr", "out.tif"):
            denoised.reset_mock()
            options = "--depth-axis", "0", "--quality", "fast", "--sigma", "4.5"
            main(["denoise", str(source), str(Path(folder) / output), *options])
            print(f"  {output}: {denoised.call_count} windows, where 9 are needed", flush=True)


warnings.simplefilter("ignore", scs.NoiseWarning)
run(__doc__, kinds, motion, events, real_frames, decays, two_photon, speed, memory, order)
