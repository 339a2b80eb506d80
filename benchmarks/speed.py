"""Speed beside NL-means, and as a share of the machine's rate for matrix products."""

import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np
from common import NL_MEANS, QUALITIES, images, least_seconds, run
from threadpoolctl import threadpool_info

import napari_scs as scs
from napari_scs.denoising.context.method import view_count
from napari_scs.parallel.threads import one_blas_thread, thread_count

LARGE, SMALL = 2048, 256
# A film of these has as many pixels as the large square.
PLANES, FILM_SIDE = 16, 512


@cache
def scene(data: Path) -> np.ndarray:
    photo = images(data / "eval/cbsd68")[0]
    return np.pad(photo, [(0, LARGE - side) for side in photo.shape[:2]] + [(0, 0)], "symmetric")


def with_gaussian_noise(clean: np.ndarray) -> np.ndarray:
    return np.random.default_rng(0).normal(clean, 25).astype(np.float32)


def with_photon_noise(clean: np.ndarray) -> np.ndarray:
    return np.random.default_rng(0).poisson(clean / 4).astype(np.uint16)


def grey_square(data: Path, side: int) -> np.ndarray:
    return with_gaussian_noise(scene(data)[:side, :side].mean(axis=-1))


def beside_peer(grey: np.ndarray, works: dict, rounds: int) -> tuple[float, dict]:
    """Return the least seconds of NL-means and of each work. They take turns, as machines drift."""
    every = partial(NL_MEANS, grey), *works.values()
    peer, *ours = np.min(
        [[least_seconds(work, 1) for work in every] for _ in range(rounds)], axis=0
    )
    return peer, dict(zip(works, ours, strict=True))


def product_rate() -> float:
    """Return the multiply-adds a second of a large product on one core, times the threads."""
    square = np.ones((1024, 1024), np.float32)
    with one_blas_thread():
        # Seconds of runs: a short burst may fall in a slow spell, which would flatter every share.
        return 1024**3 * thread_count() / least_seconds(lambda: square @ square, 400)


def qualities(given) -> None:
    limit = product_rate()
    # OPENBLAS_CORETYPE can hold the limit to the code for an older processor.
    cores = ", ".join({str(blas.get("architecture")) for blas in threadpool_info()})
    print(f"  the limit: {limit / 1e9:.0f} billion multiply-adds a second, by BLAS for {cores}")
    for side, rounds in ((LARGE, 5), (SMALL, 20)):
        grey = grey_square(given.data, side)
        works = {q: partial(scs.denoise, grey, sigma=25, quality=q) for q in QUALITIES}
        took, seconds = beside_peer(grey, works, rounds)
        peer = grey.size / took
        print(f"  {side} x {side}, NL-means: {peer / 1e6:.2f} MP/s")
        for quality in QUALITIES:
            rate = grey.size / seconds[quality]
            cascade = scs.load_basis(f"context-{quality}").cascade
            work = cascade.multiply_adds * (view_count(cascade) if quality == "best" else 1)
            print(
                f"    {quality:9}{rate / 1e6:6.2f} MP/s, {rate / peer:5.2f} x NL-means, "
                f"{rate * work / limit:.0%} of the limit at {work:,.0f} multiply-adds a pixel",
                flush=True,
            )


def blind(given) -> None:
    colour = scene(given.data)
    grey = colour.mean(axis=-1)
    panning = np.array([grey[time : time + FILM_SIDE, :FILM_SIDE] for time in range(PLANES)])
    works = {
        f"{name}, {noise} noise": partial(scs.denoise, add(clean), depth_axis=depth)
        for name, clean, depth in (
            ("grey", grey, None),
            ("RGB", colour, None),
            ("a still film", panning[[0] * PLANES], 0),
            ("a panning film", panning, 0),
        )
        for noise, add in (("Gaussian", with_gaussian_noise), ("photon", with_photon_noise))
    }
    peer, seconds = beside_peer(grey_square(given.data, LARGE), works, 5)
    for name, took in seconds.items():
        print(f"  {name}: {peer / took:.1f} x NL-means")


warnings.simplefilter("ignore", scs.NoiseWarning)
run(__doc__, qualities, blind)
