"""Quality and speed of denoising, beside the peers that are installed."""

import time
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from itertools import product

import numpy as np
import tifffile
from common import images, psnr, run, timed, with_noise
from skimage import restoration

import napari_scs as scs
from napari_scs.parallel.threads import one_blas_thread, thread_count

QUALITIES = ("fast", "balanced", "best")


def multiply_adds(quality: str) -> float:
    """Return the matrix products' work for one pixel."""
    total = 0
    for each in scs.load_basis(f"context-{quality}").cascade.layouts:
        layers = each.hidden * (4 * each.atoms + each.hidden + each.carried)
        total += (3 * each.size**2 * each.atoms + layers) / each.stride**2 / 4**each.level
    return total * (4 if quality == "best" else 1)


def peers() -> dict:
    """Return the other denoisers that are installed, set for sigma 25."""
    found = {
        "wavelet": partial(restoration.denoise_wavelet, sigma=25, rescale_sigma=False),
        "TV": partial(restoration.denoise_tv_chambolle, weight=20),
    }
    if find_spec("bm3d"):
        found["BM3D"] = partial(import_module("bm3d").bm3d, sigma_psd=25)
    return found


def gaussian(given) -> None:
    nl_means = partial(restoration.denoise_nl_means, patch_size=5, patch_distance=6, sigma=25, h=15)
    main = {"NL-means": nl_means}
    main |= {quality: partial(scs.denoise, sigma=25, quality=quality) for quality in QUALITIES}
    papers = {name: partial(scs.denoise, sigma=25, method=name) for name in ("scs", "omp", "gsm")}
    square = np.ones((1024, 1024), np.float32)
    with one_blas_thread():
        limit = timed(square.__matmul__, [square] * 8)[1] * 1024e6 * thread_count()
    print(f"  matrix products: {limit / 1e9:.0f} billion multiply-adds a second")
    points = {}
    for name in ("set12", "bsd68"):
        clean = images(given.data / "eval" / name)
        speeds = {}
        for method, function in (main | papers | peers() if name == "set12" else main).items():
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
        axes.annotate(name, point, xytext=(0, 6), textcoords="offset points", ha="center")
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
    methods = {"ours": partial(scs.denoise, sigma=25, depth_axis=0)}
    if find_spec("bm4d"):
        methods["BM4D"] = partial(import_module("bm4d").bm4d, sigma_psd=25)
    for name, function in methods.items():
        results, speed = timed(function, with_noise(clean, 25))
        print(f"  volume, {name}: {psnr(results, clean):.2f} dB {speed:.3f} MP/s")


def photometry(given) -> None:
    """Print how far the sum of spots is off, out to three widths and two pixels."""
    rng, (y, x) = np.random.default_rng(0), np.mgrid[:48, :48]
    centres = 24 + rng.uniform(-4, 4, (12, 12, 2))
    radius = np.block([[np.hypot(y - a, x - b) for a, b in row] for row in centres])
    noise = rng.standard_normal(radius.shape)
    for quality, width in product(QUALITIES, (0.8, 1.5, 3)):
        line = f"  {quality:9} width {width}:"
        for peak in (5, 10, 30, 100):
            clean, near = peak * np.exp(-((radius / width) ** 2) / 2), radius < 3 * width + 2
            # Opposite noises cancel in the sum, which leaves the bias.
            pair = scs.denoise(np.array([clean + noise, clean - noise]), sigma=1, quality=quality)
            line += f" peak {peak} {pair.mean(axis=0)[near].sum() / clean[near].sum() - 1:+.1%};"
        print(line, flush=True)
    noise = np.random.default_rng(0).standard_normal((2048, 2048))
    for quality in QUALITIES:
        left = np.abs(scs.denoise(noise, sigma=1, quality=quality))
        print(
            f"  {quality:9} leaves of pure noise: {np.sqrt(np.mean(left**2)):.3f}, at most "
            f"{left.max():.2f}, and {np.mean(left > 0.5) * 1e6:.1f} pixels a million over 0.5"
        )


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


run(__doc__, gaussian, other_levels, colour_and_depth, photometry, adaptation)
