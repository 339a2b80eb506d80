"""What software and people do to an image once it is recorded. Each takes and returns a pair."""

import io

import numpy as np
from PIL import Image
from scipy import ndimage

from training.scenes.synthetic import log_uniform, smooth_field

_RESAMPLING = [Image.Resampling[name] for name in ("NEAREST", "BILINEAR", "BICUBIC", "LANCZOS")]


def resized(pair: np.ndarray, side: int, rng: np.random.Generator) -> np.ndarray:
    how = _RESAMPLING[rng.choice(4, p=(0.1, 0.3, 0.35, 0.25))]
    planes = np.ascontiguousarray(pair, np.float32).reshape(-1, *pair.shape[2:])
    planes = [Image.fromarray(plane).resize((side, side), how) for plane in planes]
    return np.reshape(planes, (*pair.shape[:2], side, side))


def registered(
    pair: np.ndarray, rng: np.random.Generator, shifts: tuple[float, float] = (0.1, 0.9)
) -> np.ndarray:
    """Shift by part of a pixel, and perhaps turn a little, which makes the noise beat."""
    angle = rng.normal(0, 0.03) * (rng.random() < 0.3)
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    shift, order = rng.uniform(*shifts, 2), rng.choice((1, 1, 3))
    planes = [
        ndimage.affine_transform(plane, turn, shift, order=order, mode="mirror")
        for plane in pair.reshape(-1, *pair.shape[2:])
    ]
    return np.reshape(planes, pair.shape)


def filtered(pair: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Smooth, or sharpen."""
    smooth = ndimage.gaussian_filter(pair, log_uniform(0.4, 1.3, rng), axes=(2, 3))
    return smooth if rng.random() < 0.65 else pair + log_uniform(0.3, 2, rng) * (pair - smooth)


def stretched(pair: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Set display limits, which become 0 and 1, and clip to them."""
    cuts = (log_uniform(1e-4, most, rng) * (rng.random() < 0.6) for most in (0.4, 0.1))
    low, high = np.quantile(pair[0, :, ::2, ::2], (next(cuts), 1 - next(cuts)))
    high = high if high > low else pair[0].max() + 1e-9
    return ((pair - low) / (high - low)).clip(0, 1)


def toned(pair: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Apply a gamma or a logarithm to a pair from 0 to 1."""
    if rng.random() < 0.7:
        return pair ** log_uniform(0.35, 1.6, rng)
    steepness = log_uniform(5, 200, rng)
    return np.log1p(steepness * pair) / np.log1p(steepness)


def eight_bits(pair: np.ndarray) -> np.ndarray:
    return np.stack([np.rint(pair[0].clip(0, 1) * 255) / 255, pair[1].clip(0, 1)])


def _through_jpeg(planes: np.ndarray, quality: int, subsampling: int) -> np.ndarray:
    pixels = np.rint(np.moveaxis(planes, 0, -1).clip(0, 1) * 255).astype(np.uint8)
    file = io.BytesIO()
    Image.fromarray(pixels.squeeze()).save(file, "JPEG", quality=quality, subsampling=subsampling)
    return np.moveaxis(np.atleast_3d(Image.open(file)), -1, 0) / np.float32(255)


def compressed(pair: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Save a pair from 0 to 1 as JPEG. The truth loses only the chroma's resolution.

    A third image follows the pair: the truth as JPEG.
    """
    quality = int(rng.integers(70, 100) if rng.random() < 0.9 else rng.integers(45, 70))
    subsampling = int(rng.choice((0, 1, 2, 2, 2)))
    truth = pair[1]
    if len(truth) == 3 and subsampling:
        luma = np.einsum("c,cyx->yx", np.float32([0.299, 0.587, 0.114]), truth)
        widths = 0, 0.95 * (subsampling == 2), 0.95
        truth = (luma + ndimage.gaussian_filter(truth - luma, widths)).clip(0, 1)
    noisy, clean = (_through_jpeg(image, quality, subsampling) for image in pair)
    return np.stack([noisy, truth, clean])


def padded(pair: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Blank a border, as registering or stitching leaves."""
    side = pair.shape[-1]
    y, x = np.mgrid[:side, :side]
    outside = x + y * rng.normal(0, 0.2) * (rng.random() < 0.5) < rng.uniform(0.05, 0.4) * side
    low, high = pair[0].min(), pair[0].max()
    beyond = (high - low) * log_uniform(0.1, 4, rng)
    return np.where(outside, rng.choice((low, high, low - beyond, high + beyond)), pair)


def surrounded(pair: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Replace much of the field with dark surroundings that have little noise."""
    field = smooth_field(pair.shape[-2:], pair.shape[-1] / 6, rng)
    outside = ndimage.gaussian_filter((field < rng.uniform(-0.3, 0.8)).astype(np.float32), 1)
    low, high = np.quantile(pair[0, :, ::4, ::4], (0.01, 0.99))
    quiet = low - rng.random() * (high - low) + log_uniform(0.03, 0.5, rng) * (pair - pair[1])
    return (pair + outside * (quiet - pair)).astype(np.float32)


def unbiased(pair: np.ndarray) -> np.ndarray:
    """Make the truth the mean of what is recorded, which clipping and tone curves have moved."""
    truth = pair[1].copy()
    for noisy, clean in zip(pair[0], truth, strict=True):
        order = np.argsort(clean[::2, ::2], axis=None)
        levels, errors = (image[::2, ::2].ravel()[order] for image in (clean, noisy - clean))
        # Finer at both ends, where clipping is.
        starts = (len(order) * np.array([0, 0.04, 0.12, 0.3, 0.5, 0.7, 0.88, 0.96])).astype(int)
        counts = np.diff(starts, append=len(order))
        knots, biases = (np.add.reduceat(values, starts) / counts for values in (levels, errors))
        # What chance could give is no bias.
        chance = 4 * np.add.reduceat(errors**2, starts) / counts**2
        biases *= biases**2 / (biases**2 + chance + 1e-30)
        clean += np.interp(clean, knots, biases) if np.ptp(knots) else errors.mean()
    return np.stack([pair[0], truth])
