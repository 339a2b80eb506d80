"""The experiments of the five papers, on the images we have."""

import time
import warnings

import numpy as np
from common import images, psnr, run, with_noise
from numpy.lib.stride_tricks import sliding_window_view
from PIL import Image, ImageDraw
from scipy import ndimage, signal
from skimage.metrics import structural_similarity

import napari_scs as scs

SIGMAS = (1, 2, 5, 10, 15, 20, 25, 50, 75, 100)
# Table I of Portilla et al. 2003.
TABLE = {
    "lena": (48.46, 43.23, 38.49, 35.61, 33.90, 32.66, 31.69, 28.61, 26.84, 25.64),
    "barbara": (48.37, 43.29, 37.79, 34.03, 31.86, 30.32, 29.13, 25.48, 23.65, 22.61),
    "boat": (48.44, 42.99, 36.97, 33.58, 31.70, 30.38, 29.37, 26.38, 24.79, 23.75),
    "fingerprint": (48.46, 43.05, 36.68, 32.45, 30.14, 28.60, 27.45, 24.16, 22.40, 21.22),
    "house": (48.85, 44.07, 38.65, 35.35, 33.64, 32.39, 31.40, 28.26, 26.41, 25.11),
    "peppers256": (48.38, 43.00, 37.31, 33.77, 31.74, 30.31, 29.21, 25.90, 24.00, 22.66),
}


def portilla(given) -> None:
    differences = []
    for name, published in TABLE.items():
        # Small images need several draws of the noise for a steady figure.
        clean = images(given.data / "eval/portilla", f"{name}.png")
        clean *= 1 if len(clean[0]) > 256 else 2
        ours = [
            psnr([scs.denoise(y, sigma=s, method="gsm") for y in with_noise(clean, s)], clean)
            for s in SIGMAS
        ]
        differences += list(np.subtract(ours, published))
        print(f"  {name:12}", *(f"{score:.2f}" for score in ours), flush=True)
    print(
        f"  from Table I: mean {np.mean(np.abs(differences)):.2f} dB, most "
        f"{np.max(np.abs(differences)):.2f} dB"
    )


def training_photos(given) -> list[np.ndarray]:
    return [
        photo[..., :3].mean(axis=-1) if photo.ndim == 3 else photo
        for photo in images(given.data / "train/photo", "*.png")
    ]


def shrinkage(given) -> None:
    photos = training_photos(given)
    for name, options in (
        ("ICA", {"orthogonalise": False}),
        ("orthogonalised", {}),
        ("PCA", {"method": "pca"}),
    ):
        print(
            f"  kurtosis, {name}: "
            f"{scs.learn_basis(photos, **{'method': 'ica'} | options).kurtosis:.1f}"
        )
    clean = images(given.data / "eval/set12")[:7]
    methods = {
        "Wiener": lambda y, sigma: signal.wiener(y, 3, sigma**2),
        "median": lambda y, sigma: ndimage.median_filter(y, 3),
        "Gaussian": lambda y, sigma: ndimage.gaussian_filter(y, 0.85, radius=1),
        "scs": lambda y, sigma: scs.denoise(y, sigma=sigma, method="scs"),
        "normalised": lambda y, sigma: scs.denoise(y, sigma=sigma, normalise=True),
        "nig": lambda y, sigma: scs.denoise(y, sigma=sigma, shrinkage="nig"),
    }
    for share in (0.3, 0.5):
        noisy = [(with_noise([x], share * x.std())[0], share * x.std()) for x in clean]
        print(
            f"  noise {share}:",
            *(f"{name} {psnr([f(*y) for y in noisy], clean):.2f};" for name, f in methods.items()),
        )


def learning_time(given) -> None:
    photos = training_photos(given)
    for method in ("ica", "ksvd"):
        start = time.perf_counter()
        basis = scs.learn_basis(photos, method=method, patch_size=16)
        print(f"  {method}, 16 x 16: {time.perf_counter() - start:.0f} s, {basis.info}", flush=True)


def scores(results: list[np.ndarray], clean: list[np.ndarray]) -> str:
    ssim = np.mean(
        [structural_similarity(a, b, data_range=255) for a, b in zip(results, clean, strict=True)]
    )
    return f"{psnr(results, clean):.2f} dB {ssim:.3f}"


def myriad_filter(image: np.ndarray, linearity: float = 20) -> np.ndarray:
    """The selection myriad of each 5 x 5 window."""
    windows = sliding_window_view(np.pad(image, 2, "symmetric"), (5, 5)).reshape(*image.shape, 25)
    costs = sum(
        np.log(linearity**2 + (windows - windows[..., [other]]) ** 2) for other in range(25)
    )
    return np.take_along_axis(windows, costs.argmin(axis=-1)[..., None], axis=-1)[..., 0]


def dictionaries(given) -> None:
    clean, rng = images(given.data / "eval/set12")[:3], np.random.default_rng(0)
    y, x = np.indices((256, 256))
    page = Image.new("1", (256, 256))
    ImageDraw.Draw(page).multiline_text(
        (4, 4), "Sparse codes fill in the rest\n" * 10, 1, font_size=19
    )
    masks = {
        "80% missing": rng.random((256, 256)) < 0.8,
        "blocks": (y % 32 // 8 == 2) & (x % 32 // 8 == 2),
        "lines": (y % 48 == 20) | (x % 48 // 2 == 10),
        "text": np.array(page),
    }
    bases = {"ICA": "ica-16", "K-SVD": "ksvd"} | {
        name: scs.load_basis(name, patch_size=16) for name in ("dct", "wavelet")
    }
    for name, mask in masks.items():
        filled = {
            key: [scs.inpaint(image, mask, basis=basis) for image in clean]
            for key, basis in bases.items()
        }
        print(
            f"  {name}:",
            *(f"{key} {scores(results, clean)};" for key, results in filled.items()),
            flush=True,
        )
    for share in (0.05, 0.2):
        spoiled = [
            np.where(rng.random(y.shape) < share, rng.choice([0, 255], y.shape), image)
            for image in clean
        ]
        filled = [
            scs.inpaint(image, scs.find_impulses(image), method="sl0", quality="fast")
            for image in spoiled
        ]
        print(
            f"  {share:.0%} impulses: ICA {scores(filled, clean)}; myriad "
            f"{scores(list(map(myriad_filter, spoiled)), clean)}"
        )
    large, start = images(given.data / "eval/set12", "08.png")[0], time.perf_counter()
    scs.inpaint(large, rng.random(large.shape) < 0.8, method="sl0")
    print(f"  512 x 512, 80% missing, 16 x 16 ICA: {time.perf_counter() - start:.1f} s")


warnings.filterwarnings("ignore", "FastICA did not converge")
run(__doc__, portilla, shrinkage, dictionaries, learning_time)
