"""A colour camera, from the sensor to its sRGB picture."""

import numpy as np
from scipy import ndimage

from napari_scs.core.transforms import across
from training.scenes.synthetic import log_uniform

_LUMA = np.array([0.299, 0.587, 0.114], np.float32)


def _filtered(planes: np.ndarray, taps: list[float], *axes: int) -> np.ndarray:
    for axis in axes:
        planes = ndimage.correlate1d(planes, taps, axis, mode="mirror")
    return planes


def _blurred(planes: np.ndarray, width: float) -> np.ndarray:
    return ndimage.gaussian_filter(planes, width, axes=(-2, -1), truncate=3)


def _gradient_corrected(raw: np.ndarray, sites: np.ndarray, strength: float) -> np.ndarray:
    """Interpolate each colour alone, and add the detail of the colour that was recorded there.

    At strength 1 this is near the method of Malvar, He and Cutler (2004), and at 0 bilinear.
    """
    down, along = (_filtered(raw, [-0.25, 0, 0.5, 0, -0.25], axis) for axis in (-2, -1))
    diagonal = raw - _filtered(raw, [0.5, 0, 0.5], -2, -1)
    cross = (_filtered(raw, [0.5, 0, 0.5], -2) + _filtered(raw, [0.5, 0, 0.5], -1)) / 2
    colours = [np.where(sites[1], raw, cross + strength * (down + along) / 2)]
    for site, opposite in ((sites[0], sites[2]), (sites[2], sites[0])):
        at_green = (
            diagonal / 2
            + np.where(site.any(axis=1)[:, None], along - down / 2, down - along / 2) / 2
        )
        detail = sites[1] * at_green + opposite * (down + along) * 0.75
        colours.append(_filtered(raw * site, [0.5, 1, 0.5], -2, -1) + strength * detail)
    return np.stack([colours[1], colours[0], colours[2]], axis=1)


def demosaiced(raw: np.ndarray, sites: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Interpolate all colours alike, or green first and then the others' differences from it."""
    kind = rng.choice(3, p=(0.55, 0.1, 0.35))
    if kind == 0:
        return _gradient_corrected(raw, sites, rng.choice((0, rng.random(), 1), p=(0.2, 0.3, 0.5)))
    correction = rng.choice((0.25, 0.25, 0.125))
    taps = [-correction, 0.5, 2 * correction, 0.5, -correction]
    down, along = (_filtered(raw, taps, axis) for axis in (-2, -1))
    share = 0.5
    if kind == 2:
        # Along the edges that the recorded image shows.
        rough_down, rough_along = (
            _blurred(abs(_filtered((raw - green)[0] * (1 - 2 * sites[1]), [1, 0, -1], axis)), 1)
            for green, axis in ((down, -2), (along, -1))
        )
        sharpness = rng.choice((2, 30))
        share = 1 / (1 + ((rough_down + 1e-9) / (rough_along + 1e-9)).clip(0.1, 10) ** sharpness)
    green = np.where(sites[1], raw, share * down + (1 - share) * along)
    red, blue = (
        green + _filtered((raw - green) * site, [0.5, 1, 0.5], -2, -1) for site in sites[::2]
    )
    if kind == 2 and rng.random() < 0.4:
        # The differences are smoothed once more, and green is made to agree with them.
        red, blue = (_filtered(colour - green, [0.25, 0.5, 0.25], -2, -1) for colour in (red, blue))
        green = raw - sites[0] * red - sites[2] * blue
        red, blue = red + green, blue + green
    return np.stack([red, green, blue], axis=1)


def _reduced(pair: np.ndarray, kept: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Keep a share of each octave, fine to coarse, or all of it where it stands out."""
    result, adaptive = 0, rng.random() < 0.6
    for octave, share in enumerate(kept):
        coarse = _blurred(pair, 0.7 * 2**octave)
        band, pair = pair - coarse, coarse
        if adaptive:
            energy = _blurred(band[0] ** 2, 1 + octave)
            usual = ((band[0] - band[1]) ** 2).mean() * log_uniform(1.5, 6, rng) + 1e-12
            share = share + (1 - share) * energy**2 / (energy**2 + usual**2)
        result = result + share * band
    return result + pair


def _finished(pair: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Do as a camera does for its JPEG: smooth the chroma, reduce noise, and sharpen."""
    luma = np.einsum("c,pcyx->pyx", _LUMA, pair)[:, None]
    chroma = pair - luma
    if rng.random() < 0.9:
        width = log_uniform(1, 6, rng)
        left = log_uniform(0.01, 0.5, rng)
        smooth = (1 - left) * _blurred(chroma, width) + left * _blurred(chroma, 0.7)
        # Its filters spare edges, so the scene's colours stay sharper than the noise.
        chroma = smooth + rng.random() * (chroma - smooth)[1]
    if rng.random() < 0.8:
        finest = log_uniform(0.04, 0.8, rng)
        luma = _reduced(luma, finest ** np.cumprod([1, *rng.uniform(0.4, 1, 3)]), rng)
    if rng.random() < 0.7:
        luma = luma + log_uniform(0.2, 2, rng) * (luma - _blurred(luma, rng.uniform(0.6, 1.6)))
    return luma + chroma


def camera(picture: np.ndarray, rng: np.random.Generator, *, finish: bool) -> np.ndarray:
    """Photograph an sRGB picture (colour, y, x) from 0 to 1, and return a pair on that scale."""
    mixing = (
        rng.uniform(0.1, 0.9)
        * rng.uniform(0.3, 1, (3, 3))
        * [[0, 1, 0.2], [0.4, 0, 0.6], [0.1, 1, 0]]
    )
    to_srgb = np.diag(1 + mixing.sum(axis=1)) - mixing
    balance = np.array([rng.uniform(1.1, 2.5), 1, rng.uniform(1.1, 2.8)], np.float32)[:, None, None]
    gamma, toe = rng.uniform(1.9, 2.5) if rng.random() < 0.9 else 1, log_uniform(0.001, 0.02, rng)
    low, span = toe ** (1 / gamma), (1 + toe) ** (1 / gamma) - toe ** (1 / gamma)
    light = ((picture.clip(0, 1) * span + low) ** gamma - toe).astype(np.float32)
    sensed = across(np.linalg.inv(to_srgb), light).clip(0) / balance

    y, x = (np.indices(picture.shape[1:]) + rng.integers(2, size=(2, 1, 1))) % 2
    sites = np.stack([y + x == colour for colour in range(3)]).astype(np.float32)
    clean = (sensed * sites).sum(axis=0)
    gain = log_uniform(*((6e-4, 4e-2) if finish else (1e-4, 3e-2)), rng) * (
        0.15 + 2 * min(light.mean(), 0.4)
    )
    read = gain * log_uniform(0.7, 8, rng)
    noisy = gain * rng.poisson(clean / gain) + rng.normal(0, read, clean.shape)
    if rng.random() < 0.25:
        noisy += rng.normal(0, read * log_uniform(0.03, 0.3, rng), (len(clean), 1))
    raw = np.stack([noisy, clean], dtype=np.float32)
    raw = raw.clip(0 if rng.random() < 0.6 else -1, 1) * (balance * sites).sum(axis=0)
    colours = demosaiced(raw.clip(max=1), sites, rng)
    linear = np.stack([across(to_srgb, image) for image in colours]).clip(0, 1)
    pair = (((linear + toe) ** (1 / gamma) - low) / span).astype(np.float32)
    return _finished(pair, rng).clip(0, 1) if finish else pair
