"""What people do next: finding spots, and trusting a pixel's value."""

import sys
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import tifffile
from common import QUALITIES, images, run
from scipy import ndimage

import napari_scs as scs

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from specimens import camera, detection_f1, drawn, scattered

_SIDE, _SEEDS = 512, range(2)


def _light(given, name: str, side: int) -> np.ndarray:
    """Return the middle of an FMD scene without its noise, from 0 to about 1."""
    middle = slice(256 - side // 2, 256 + side // 2)
    scene = images(given.data / "eval/fmd/ref", f"{name}_1.png")[0][middle, middle]
    scene = ndimage.gaussian_filter(scene, 0.7)
    return (scene - scene.min()) / np.quantile(scene - scene.min(), 0.999)


def spots(given) -> None:
    """Print a detector's F1 before and after, and the light left of spots three deviations high."""
    flat = np.full((_SIDE, _SIDE), 20.0)
    nuclei = 10 + 30 * ndimage.gaussian_filter(_light(given, "Confocal_BPAE_B", _SIDE), 3)
    for name, ground, share, width, sign in (
        ("400 narrow", flat, 0.75, 1.0, 1),
        ("50 narrow", flat, 0.1, 1.0, 1),
        ("400 dark", flat, 0.75, 1.3, -1),
        ("400 in cells", nuclei, 0.75, 1.3, 1),
        ("100 in cells", nuclei, 0.19, 1.3, 1),
    ):
        figures = {quality: [] for quality in ("raw", *QUALITIES)}
        for seed in _SEEDS:
            rng = np.random.default_rng(seed)
            places = scattered(_SIDE, 22, share, rng)
            heights = rng.choice([1.5, 2, 3, 4], len(places))
            light = sign * np.sqrt(ground) * drawn(places, heights, width, _SIDE)
            noisy, truth = camera((ground + light).clip(0), rng)
            near = drawn(places[heights == 3], 1, width, _SIDE) > 0.04
            for quality, found in figures.items():
                result = noisy * 1.0 if quality == "raw" else scs.denoise(noisy, quality=quality)
                kept = 1 + (result - truth)[near].sum() / (2 * light[near].sum())
                found.append((detection_f1(sign * result, places, width), kept))
        means = (f"{q} {np.mean(f, 0)[0]:.2f} {np.mean(f, 0)[1]:.0%};" for q, f in figures.items())
        print(f"  {name:13}", *means, flush=True)


def grain(given) -> None:
    """Print the share of the fine contrast that particles on a real SEM picture keep."""
    image = tifffile.imread(given.data / "examples/instruments/test_tiff_Zeiss_SEM_512pix.tif")
    for correlated in (None, False):
        result = scs.denoise(image, correlated=correlated)
        ours, raw = (
            (plane - ndimage.gaussian_filter(plane, 4))[150:200, 100:170]
            for plane in (result, image * 1.0)
        )
        print(f"  correlated={correlated}: {np.vdot(ours, raw) / np.vdot(raw, raw):.0%}")


def error_map(given) -> None:
    """Print the share of pixels within 1.96 errors, and the true error over the stated one."""
    rng, cases = np.random.default_rng(0), {}
    for name, (dark, peak) in product(("Confocal_BPAE_G", "Confocal_MICE"), ((1, 5), (10, 200))):
        cases[f"{name}, {peak} photons"] = camera(dark + peak * _light(given, name, 256), rng)
    photo = images(given.data / "eval/set12", "05.png")[0]
    cases["photo, sigma 25"] = rng.normal(photo, 25), photo
    other = images(given.data / "eval/set12", "01.png")[0]
    blotches = ndimage.gaussian_filter(rng.normal(0, 40, photo.shape), 0.8)
    cases["photo, correlated noise"] = other + blotches, other
    cases["busy photo, the same, uncertain"] = photo + blotches, photo
    colour = images(given.data / "eval/cbsd68")[0][:256, :256]
    cases["colour photo, sigma 25"] = rng.normal(colour, 25), colour
    cases["series"] = camera(np.stack([2 + 10 * _light(given, "TwoPhoton_BPAE_R", 128)] * 16), rng)
    for name, (noisy, truth) in cases.items():
        options = {"depth_axis": 0} if name == "series" else {}
        error = (scs.denoise(noisy, **options) - truth).ravel()
        stated = scs.estimate_error(noisy, **options).ravel()
        # Outliers have no error.
        error, stated = error[np.isfinite(stated)], stated[np.isfinite(stated)]
        quarters = np.array_split(np.argsort(stated), 4)
        ratios = [np.sqrt(np.mean(error[at] ** 2) / np.mean(stated[at] ** 2)) for at in quarters]
        print(f"  {name:30} {np.mean(abs(error) < 1.96 * stated):.1%};", np.round(ratios, 2))


warnings.simplefilter("ignore", scs.NoiseWarning)
run(__doc__, spots, grain, error_map)
