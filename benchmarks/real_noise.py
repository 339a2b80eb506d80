"""Denoising with nothing given, beside the Gaussian blur whose width the truth chooses."""

import io
import warnings

import numpy as np
from common import images, psnr, run, with_noise
from PIL import Image
from scipy import ndimage

import napari_scs as scs

_WIDTHS = (0, 0.5, 0.7, 1, 1.4, 2, 3, 4, 6)
_SCENES = ("Confocal_BPAE_G", "Confocal_FISH", "Confocal_MICE", "TwoPhoton_BPAE_R")


def denoised(noisy: np.ndarray) -> tuple[np.ndarray, bool]:
    """Return the result, and whether it came with a warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", scs.NoiseWarning)
        return scs.denoise(noisy), bool(caught)


def best_blur(noisy: np.ndarray, truth: np.ndarray, score) -> float:
    axes = (0, 1) if noisy.shape[-1] == 3 else (-2, -1)
    return max(score(ndimage.gaussian_filter(noisy * 1.0, w, axes=axes), truth) for w in _WIDTHS)


def eight_bit(result: np.ndarray, truth: np.ndarray) -> float:
    return psnr([result.clip(0, 255)], [truth])


def own_range(result: np.ndarray, truth: np.ndarray) -> float:
    return psnr([result * 1.0], [truth]) + 20 * np.log10(np.ptp(truth) / 255)


def rescaled(result: np.ndarray, truth: np.ndarray) -> float:
    """Score after the best gain and offset, for a reference with another exposure."""
    gain, offset = np.polyfit(result.ravel().astype(float), truth.ravel(), 1)
    return own_range(gain * result + offset, truth)


def scores(pairs, score) -> tuple[np.ndarray, list[np.ndarray], int]:
    """Return the input's, the blur's and our score for each pair; our results; and the warnings."""
    results, warned = zip(*(denoised(noisy) for noisy, _ in pairs), strict=True)
    rows = [
        (score(noisy, truth), best_blur(noisy, truth, score), score(result, truth))
        for (noisy, truth), result in zip(pairs, results, strict=True)
    ]
    return np.transpose(rows), list(results), sum(warned)


def specks(noisy: np.ndarray, result: np.ndarray, truth: np.ndarray) -> float:
    """Count the pixels in a million that stand two deviations out where the truth is smooth."""
    deviation = np.median(abs(np.diff(noisy))) / (0.6745 * 2**0.5)
    sharp, true = (abs(image - ndimage.median_filter(image, 5)) for image in (result, truth))
    return 1e6 * np.mean((sharp > 2 * deviation) & (true < deviation / 2))


def instruments(given) -> None:
    folder = given.data / "eval"
    for name, noisy, truths in (
        ("fmd", images(folder / "fmd/noisy"), images(folder / "fmd/ref")),
        ("sidd", images(folder / "sidd/noisy"), images(folder / "sidd/ref")),
        ("polyu", images(folder / "polyu", "*_real*"), images(folder / "polyu", "*_mean*")),
    ):
        (before, blur, ours), _, warned = scores(list(zip(noisy, truths, strict=True)), eight_bit)
        print(
            f"  {name:6} input {before.mean():.2f}, best blur {blur.mean():.2f}, ours "
            f"{ours.mean():.2f} dB; least gain {min(ours - before):.2f}; {warned} warnings",
            flush=True,
        )
    pairs = list(zip(images(folder / "scmos/noisy"), images(folder / "scmos/ref"), strict=True))
    (before, blur, ours), results, warned = scores(pairs, rescaled)
    most = max(specks(y, result, x) for (y, x), result in zip(pairs, results, strict=True))
    print(
        f"  scmos  input {before.mean():.2f}, best blur {blur.mean():.2f}, ours "
        f"{ours.mean():.2f} dB; lead {np.mean(ours - blur):+.2f}, at least {min(ours - blur):+.2f};"
        f" at most {most:.0f} specks; {warned} warnings"
    )


def little_or_plain_noise(given) -> None:
    photos = images(given.data / "eval/cbsd68")[::4]
    kept = [eight_bit(denoised(photo)[0], photo) for photo in photos]
    print(f"  cbsd68[::4], clean: median {np.median(kept):.1f}, least {min(kept):.1f} dB")
    clean = images(given.data / "eval/set12")
    noisy = with_noise(clean, 25)
    told, blind = (psnr([scs.denoise(y, sigma=s) for y in noisy], clean) for s in (25, None))
    print(f"  set12, sigma 25: {told:.2f} dB when told, {blind:.2f} when not")


def _jpeg(pixels: np.ndarray) -> np.ndarray:
    file = io.BytesIO()
    Image.fromarray(pixels.astype(np.uint8)).save(file, "JPEG", quality=85)
    return np.asarray(Image.open(file))


def _hard_pairs(frame: np.ndarray, reference: np.ndarray, seed: int) -> dict:
    """Return (noisy, truth) for each kind, from a real frame or from the light of its reference."""

    def rng() -> np.random.Generator:
        return np.random.default_rng(seed)

    def both(change) -> tuple:
        return change(frame), change(reference)

    def counted(truth: np.ndarray, share: np.ndarray | float) -> tuple:
        noisy = rng().poisson(truth * share) / share
        return noisy, np.broadcast_to(truth, noisy.shape)

    light = ndimage.gaussian_filter(reference, 0.7)
    light = (light - light.min()) / np.quantile(light - light.min(), 0.999)
    green = both(lambda image: image[..., None] * (0, 1, 0))
    large = both(lambda image: ndimage.zoom(image[:100, :100], 3, grid_mode=True, mode="reflect"))
    photons, sensor = 8 * light + 0.5, rng()
    read = 1.3 * sensor.lognormal(0, 0.5, light.shape) * sensor.normal(size=light.shape)
    vignette = np.exp(-((np.indices(light.shape) - 128) ** 2).sum(axis=0) / 1.5e4)
    binary = 255.0 * (light > np.median(light))
    mosaic, camera = (100 * light + 10) * np.tile([[0.5, 1], [1, 0.6]], (128, 128)), rng()
    return {
        "green JPEG": (_jpeg(green[0]), green[1]),
        "green PNG": green,
        "inverted": both(lambda image: 255 - image),
        "enlarged": (large[0].round(), large[1]),
        "registered": both(lambda image: ndimage.shift(image, 0.5, order=1, mode="reflect")),
        "one photon": counted(light + 0.005, 1),
        "sCMOS": ((100 + 2.2 * (sensor.poisson(photons) + read)).round(), 100 + 2.2 * photons),
        "flat-fielded": counted(20 * light + 3, vignette),
        "bleach-corrected": counted(
            40 * light[:160, :160] + 4, np.geomspace(1, 0.2, 10)[:, None, None]
        ),
        "clipped": (rng().normal(binary, 20).clip(0, 255).round(), binary),
        "Bayer mosaic": (camera.poisson(mosaic) + camera.normal(0, 2, mosaic.shape), mosaic),
    }


def hard_kinds(given) -> None:
    made = [
        _hard_pairs(
            *(
                images(given.data / "eval/fmd" / part, f"{scene}_1.png")[0][128:384, 128:384]
                for part in ("noisy", "ref")
            ),
            seed,
        )
        for seed, scene in enumerate(_SCENES)
    ]
    for kind in made[0]:
        (before, blur, ours), _, warned = scores([pairs[kind] for pairs in made], own_range)
        print(
            f"  {kind:17} lead over the best blur {np.mean(ours - blur):+.2f} dB; "
            f"least gain {min(ours - before):.2f}; {warned} warnings",
            flush=True,
        )


run(__doc__, instruments, little_or_plain_noise, hard_kinds)
