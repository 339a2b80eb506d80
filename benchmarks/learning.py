"""What learning gains over the shipped basis, and that it loses nothing where it cannot gain."""

import time
import warnings
from functools import partial

import numpy as np
from common import images, psnr, run, with_noise
from scipy import ndimage

import napari_scs as scs

FRAMES = 16
warnings.simplefilter("ignore", scs.LearningWarning)


def specimen(reference: np.ndarray) -> np.ndarray:
    """Return from 1 to about 9 photons, without the reference's own noise."""
    scene = ndimage.gaussian_filter(reference, 0.7)
    scene -= scene.min()
    return 8 * scene / np.quantile(scene, 0.999) + 1


def fmd(given, part: str, scene: str, frames: str = "1") -> list[np.ndarray]:
    return images(given.data / "eval/fmd" / part, f"{scene}_{frames}.png")


def report(name: str, lesson: np.ndarray, trials: dict, **options) -> float:
    """Learn, and print the gain on each trial: a function of the basis, and the truth."""
    start, cpu = time.perf_counter(), time.process_time()
    basis = scs.learn_basis(lesson, **options)
    wall, cpu = time.perf_counter() - start, time.process_time() - cpu
    line = f"  {name:18}"
    for label, (restore, truth) in trials.items():
        before, after = (psnr([restore(basis=tried)], [truth]) for tried in (None, basis))
        line += f" {label} {before:.2f} {after - before:+.2f};"
    said = f"{basis.info['gain_db']:+.2f}" if basis.info["improved"] else "no gain"
    print(f"{line} its check {said}; {wall:.0f} s, {cpu:.0f} CPU s", flush=True)
    return after - before


def from_series(name: str, frames, noisy, truth, quality: str = "balanced") -> float:
    trials = {"other half": (partial(scs.denoise, noisy, quality=quality), truth)}
    return report(name, frames, trials, noisy=True, depth_axis=0, quality=quality)


def series(given) -> None:
    """Learn from noisy frames of a scene's left half, and denoise one of its right half."""
    gains = []
    for seed, path in enumerate(sorted((given.data / "eval/fmd/ref").glob("*_1.png"))):
        name, rng = path.name.removesuffix("_1.png"), np.random.default_rng(seed)
        left, right = np.hsplit(specimen(*fmd(given, "ref", name)), 2)
        gains.append(from_series(name, rng.poisson([left] * FRAMES), rng.poisson(right), right))
    print(f"  mean {np.mean(gains):+.2f} dB, least {min(gains):+.2f}, most {max(gains):+.2f}")


def hard_series(given) -> None:
    """The same for one scene at the quality "fast", with what could mislead learning."""
    rng = np.random.default_rng(0)
    left, right = np.hsplit(specimen(*fmd(given, "ref", "Confocal_FISH")), 2)
    still, quickly = np.array([left] * FRAMES), partial(from_series, quality="fast")

    def warped(shifts: np.ndarray) -> np.ndarray:
        places = (np.indices(left.shape) + frame * shifts for frame in range(FRAMES))
        return np.array([ndimage.map_coordinates(left, at, mode="reflect") for at in places]).clip(
            0
        )

    def blinking(scene: np.ndarray) -> np.ndarray:
        spots = 40.0 * (rng.random(scene.shape) < 0.003)
        return scene + ndimage.gaussian_filter(spots, 1.3, axes=(-2, -1))

    flow = ndimage.gaussian_filter(rng.normal(size=(2, *left.shape)), (0, 20, 20))
    for name, shifts in ("drift", np.reshape((0.7, -0.4), (2, 1, 1))), ("flow", flow / flow.std()):
        quickly(name, rng.poisson(warped(shifts)), rng.poisson(right), right)
    truth = blinking(right)
    quickly("blinking", rng.poisson(blinking(still)), rng.poisson(truth), truth)
    for name, strength in ("faint pattern", 0.25), ("strong pattern", 1):
        pattern = strength * (rng.normal(0, 1.5, left.shape) + rng.normal(0, 1, left.shape[1]))
        quickly(name, rng.poisson(still) + pattern, rng.poisson(right) + pattern, right)
    raw = rng.poisson([left] * (FRAMES + 3))
    means = np.mean([raw[first : first + FRAMES] for first in range(4)], axis=0)
    quickly("running mean", means, rng.poisson(4 * right) / 4, right)


def real_series(given) -> None:
    """The same with FMD's four real frames."""
    for name in ("Confocal_MICE", "TwoPhoton_BPAE_G", "WideField_BPAE_R"):
        left, right = np.split(np.array(fmd(given, "noisy", name, "?")), 2, axis=2)
        from_series(name, left, right[0], np.hsplit(*fmd(given, "ref", name), 2)[1])


def one_image(given) -> None:
    """Learn from a noisy image, and denoise that image."""
    for name, path in ("Barbara", "set12/09.png"), ("House", "portilla/house.png"):
        [clean] = images(given.data / "eval", path)
        [noisy] = with_noise([clean], 25)
        report(name, noisy, {"sigma 25": (partial(scs.denoise, noisy, sigma=25), clean)}, sigma=25)
    for name in ("Confocal_MICE", "WideField_BPAE_R"):
        [noisy], [reference] = (fmd(given, part, name) for part in ("noisy", "ref"))
        report(name, noisy, {"real noise": (partial(scs.denoise, noisy), reference)}, noisy=True)


def clean_images(given) -> None:
    """Learn from the left half of a reference, and denoise its right half."""
    name = "WideField_BPAE_R"
    left, right = np.hsplit(*fmd(given, "ref", name), 2)
    trials = {
        f"sigma {s}": (partial(scs.denoise, *with_noise([right], s), sigma=s), right)
        for s in (5, 25, 50)
    }
    real = np.hsplit(*fmd(given, "noisy", name), 2)[1]
    report(name, left, trials | {"real noise": (partial(scs.denoise, real), right)})


def inpainting(given) -> None:
    """Learn from the top half of an image, and fill holes in its bottom half."""
    rows, columns = np.indices((256, 512))
    chance = np.random.default_rng(0).random(rows.shape)
    masks = {
        "80% missing": chance < 0.8,
        "20% missing": chance < 0.2,
        "8 x 8 blocks": (rows % 32 // 8 == 2) & (columns % 32 // 8 == 2),
    }
    [fingerprint] = images(given.data / "eval/portilla", "fingerprint.png")
    # A made-up lattice, which bends a little.
    rng = np.random.default_rng(0)
    unit, bend = rng.normal(128, 40, (7, 7)), rng.normal(0, 150, (2, 512, 512))
    places = np.indices((512, 512)) + ndimage.gaussian_filter(bend, (0, 40, 40))
    lattice = rng.normal(ndimage.map_coordinates(unit, places, mode="grid-wrap"), 3)
    for name, image in ("Fingerprint", fingerprint), ("Lattice", lattice):
        top, bottom = np.vsplit(image, 2)
        trials = {label: (partial(scs.inpaint, bottom, m), bottom) for label, m in masks.items()}
        report(name, top, trials, purpose="inpainting")


run(__doc__, series, hard_series, real_series, one_image, clean_images, inpainting)
