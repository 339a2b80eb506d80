"""Quality and speed of denoising, beside the peers that are installed."""

import time
from functools import partial
from importlib import import_module
from importlib.util import find_spec

import numpy as np
import tifffile
from common import images, psnr, run, timed, with_noise
from skimage import restoration

import napari_scs as scs
from napari_scs.core.threads import one_blas_thread, thread_count

QUALITIES = ("fast", "balanced", "best")


def multiply_adds(quality: str) -> float:
    """Return the matrix products' work for one pixel."""
    total = 0
    for each in scs.load_basis(f"context-{quality}").cascade.layouts:
        layers = each.hidden * (4 * each.atoms + each.hidden + each.carried)
        total += (3 * each.size**2 * each.atoms + layers) / each.stride**2 / 4**each.level
    return total * (4 if quality == "best" else 1)


def gaussian(given) -> None:
    methods = {
        "NL-means": partial(
            restoration.denoise_nl_means, patch_size=5, patch_distance=6, sigma=25, h=15
        ),
        **{quality: partial(scs.denoise, sigma=25, quality=quality) for quality in QUALITIES},
        **{
            method: partial(scs.denoise, sigma=25, method=method)
            for method in ("scs", "omp", "gsm")
        },
    }
    square = np.ones((1024, 1024), np.float32)
    with one_blas_thread():
        limit = timed(square.__matmul__, [square] * 8)[1] * 1024e6 * thread_count()
    print(f"  matrix products: {limit / 1e9:.0f} billion multiply-adds a second")
    points = {}
    for name in ("set12", "bsd68"):
        clean = images(given.data / "eval" / name)
        speeds = {}
        for method, function in list(methods.items())[: None if name == "set12" else 4]:
            results, speeds[method] = timed(function, with_noise(clean, 25))
            score, speed = psnr(results, clean), speeds[method]
            line = f"  {name} {method:9}{score:6.2f} dB {speed:6.2f} MP/s"
            line += f" {speed / speeds['NL-means']:5.2f} x NL-means"
            if method in QUALITIES:
                line += f", {speed * 1e6 * multiply_adds(method) / limit:.0%} of the limit"
            print(line, flush=True)
            points.setdefault(method, (speed, score))
    if given.plot:
        draw(points, given.plot)


def draw(points: dict, path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5.5, 3.5), layout="constrained")
    axes = figure.subplots()
    for name, point in points.items():
        axes.plot(*point, "o", color="C0" if name in QUALITIES else "0.5")
        axes.annotate(name, point, xytext=(5, 3), textcoords="offset points")
    axes.set(xscale="log", xlabel="megapixels a second", ylabel="PSNR on Set12 at sigma 25, dB")
    axes.margins(0.15)
    figure.savefig(path, dpi=110)


def other_levels(given) -> None:
    clean = images(given.data / "eval/bsd68")
    for sigma in (2, 15, 50):
        noisy = with_noise(clean, sigma)
        scores = {
            q: psnr([scs.denoise(y, sigma=sigma, quality=q) for y in noisy], clean)
            for q in QUALITIES
        }
        print(
            f"  bsd68 sigma {sigma}: input {psnr(noisy, clean):.2f}",
            *(f"{q} {s:.2f}" for q, s in scores.items()),
        )


def colour_and_depth(given) -> None:
    clean = images(given.data / "eval/cbsd68")
    print(
        f"  cbsd68 {psnr([scs.denoise(y, sigma=25) for y in with_noise(clean, 25)], clean):.2f} dB"
    )
    volume = tifffile.imread(given.data / "examples/stacks/cells3d_nuclei.tif")
    volume = volume.reshape(60, 128, 2, 128, 2).mean(axis=(2, 4))[14:46]
    clean = [volume * 255 / np.percentile(volume, 99.9)]
    results, speed = timed(partial(scs.denoise, sigma=25, depth_axis=0), with_noise(clean, 25))
    print(f"  volume {psnr(results, clean):.2f} dB {speed:.2f} MP/s")


def real_noise(given) -> None:
    folder = given.data / "eval"
    for name, noisy, clean in (
        ("fmd", images(folder / "fmd/noisy"), images(folder / "fmd/ref")),
        ("polyu", images(folder / "polyu", "*_real*"), images(folder / "polyu", "*_mean*")),
    ):
        results = [scs.denoise(y).clip(0, 255) for y in noisy]
        least = min(
            psnr([u], [x]) - psnr([y], [x]) for u, y, x in zip(results, noisy, clean, strict=True)
        )
        print(
            f"  {name} {psnr(noisy, clean):.2f} -> {psnr(results, clean):.2f} dB, least gain "
            f"{least:.2f}"
        )
    clean = images(folder / "set12")
    print(
        "  set12, sigma 25 not told: "
        f"{psnr([scs.denoise(y) for y in with_noise(clean, 25)], clean):.2f} dB"
    )
    print(f"  set12, no noise added: {psnr([scs.denoise(x) for x in clean], clean):.2f} dB")


def bm3d(given) -> None:
    if not find_spec("bm3d"):
        print("  not installed")
        return
    clean = images(given.data / "eval/set12", "08.png")
    for name, function in (
        ("BM3D", partial(import_module("bm3d").bm3d, sigma_psd=25)),
        ("gsm", partial(scs.denoise, sigma=25, method="gsm")),
    ):
        results, speed = timed(function, with_noise(clean, 25))
        print(f"  512 x 512 {name} {psnr(results, clean):.2f} dB {speed:.3f} MP/s")


def adaptation(given) -> None:
    clean = images(given.data / "eval/set12", "09.png")
    cases = [("Barbara", with_noise(clean, 25)[0], clean[0], {"sigma": 25})]
    for scene in ("Confocal_MICE", "TwoPhoton_BPAE_G", "WideField_BPAE_R"):
        noisy, reference = (
            images(given.data / "eval/fmd" / part, f"{scene}_1.png")[0] for part in ("noisy", "ref")
        )
        cases.append((scene, noisy, reference, {}))
    for name, noisy, reference, options in cases:
        start = time.perf_counter()
        basis = scs.learn_basis(noisy, noisy=True, **options)
        seconds = time.perf_counter() - start
        before, after = (
            psnr([scs.denoise(noisy, basis=b, **options)], [reference]) for b in (None, basis)
        )
        print(f"  {name} {before:.2f} -> {after:.2f} dB in {seconds:.0f} s", flush=True)


run(__doc__, gaussian, other_levels, colour_and_depth, real_noise, bm3d, adaptation)
