"""Microscopes' detectors. Each takes light from 0 to about 1, and returns a pair in any units."""

import numpy as np
from scipy import fft, ndimage, signal

from training.scenes.synthetic import log_uniform, smooth_field


def _photons(light: np.ndarray, rng: np.random.Generator, low: float = 2) -> np.ndarray:
    peak = log_uniform(low, 300, rng) if rng.random() < 0.8 else log_uniform(300, 20_000, rng)
    return peak * light


def _stripes(shape: tuple, level: float, rng: np.random.Generator) -> np.ndarray:
    rows, columns = (level * log_uniform(0.05, 0.7, rng) * (rng.random() < 0.3) for _ in range(2))
    return rng.normal(0, rows, (*shape[:-1], 1)) + rng.normal(0, columns, shape[-1])


def _multiplied(counts: np.ndarray, excess: float, rng: np.random.Generator) -> np.ndarray:
    """Give each photon a random gain, whose variance is ``excess``."""
    return rng.standard_gamma(counts / excess) * excess


def counting(light: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    photons = light * log_uniform(0.04, 100, rng) / light.mean()
    return np.stack([rng.poisson(photons), photons])


def ccd(light: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    photons = _photons(light, rng, 8)
    return np.stack([rng.normal(rng.poisson(photons), log_uniform(0.5, 12, rng)), photons])


def scmos(light: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each pixel has its own read noise, and a few have much more."""
    photons, level = _photons(light, rng), log_uniform(0.6, 3, rng)
    read = level * rng.lognormal(0, rng.uniform(0.1, 0.6), light.shape)
    read *= 1 + rng.uniform(1, 5) * (rng.random(light.shape) < log_uniform(1e-4, 1e-2, rng))
    counts = rng.poisson(photons) + read * rng.standard_normal(light.shape)
    return np.stack([counts + _stripes(light.shape, level, rng), photons])


def emccd(light: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    photons = _photons(light, rng, 1) + log_uniform(0.002, 0.1, rng)
    counts = _multiplied(rng.poisson(photons), 1, rng)
    return np.stack([rng.normal(counts, log_uniform(0.03, 1, rng)), photons])


def photomultiplier(light: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The amplifier lags along the line, and its black level may cut off its own noise."""
    photons, read = _photons(light, rng, 1.5), log_uniform(0.01, 0.6, rng)
    counts = _multiplied(rng.poisson(photons), log_uniform(0.05, 0.8, rng), rng)
    pair = np.stack([rng.normal(counts, read) + _stripes(light.shape, read, rng), photons])
    if rng.random() < 0.4:
        lag = rng.uniform(0.03, 0.6) * rng.random()
        start = lag * pair[..., :1]
        pair = signal.lfilter([1 - lag], [1, -lag], pair, zi=start)[0]
    return np.maximum(pair, rng.uniform(-1, 1) * read) if rng.random() < 0.4 else pair


def speckle(light: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Coherent light or sound, shown as it is or compressed, as OCT and ultrasound are."""
    grain = (0, *(rng.uniform(0, 1.3, 2) * (rng.random() < 0.6)))
    waves = rng.standard_normal((2 * rng.choice((1, 1, 2, 4)), *light.shape), np.float32)
    factors = (ndimage.gaussian_filter(waves, (0, *grain)) ** 2).mean(axis=0)
    signal = (light + log_uniform(0.01, 0.5, rng)) ** rng.uniform(1, 3)
    power = rng.choice((1, 0.5, 0.25, 0.02))
    factors, signal = (factors + 1e-3 * factors.mean()) ** power, signal**power
    return np.stack([signal * factors / factors.mean(), signal])


def random_power(shape: tuple, rng: np.random.Generator) -> np.ndarray:
    """Return the spectrum of a blur, or of a scanner's lag, over a white floor."""
    y, x = np.meshgrid(*(2 * np.pi * fft.fftfreq(side) for side in shape), indexing="ij")
    power = np.full(shape, log_uniform(1e-4, 2, rng))
    for _ in range(rng.integers(1, 3)):
        width = log_uniform(0.4, 2.5, rng)
        tall = width * rng.choice((1, 0, rng.random()), p=(0.75, 0.1, 0.15))
        steepness = 1 if rng.random() < 0.4 else rng.uniform(0.7, 2)
        bump = np.exp(-(((width * x) ** 2 + (tall * y) ** 2) ** steepness))
        power += bump / bump.mean() * log_uniform(0.2, 1, rng)
    return power / power.mean()


def _sigma(light: np.ndarray, rng: np.random.Generator) -> float:
    return log_uniform(0.02, 0.25, rng) if rng.random() < 0.7 else log_uniform(0.003, 1, rng)


def white(light: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.stack([rng.normal(light, _sigma(light, rng)), light])


def additive(light: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Noise that ignores the light, but is correlated, striped or not Gaussian."""
    kind, shape = rng.random(), light.shape
    noise = rng.standard_normal(shape)
    if kind < 0.65:
        amplitude = np.sqrt(random_power(shape[-2:], rng)[:, : shape[-1] // 2 + 1])
        noise = fft.irfft2(fft.rfft2(noise) * amplitude, shape[-2:])
    elif kind < 0.85:
        noise += rng.normal(0, log_uniform(0.15, 1.2, rng), (*shape[:-1], 1))
    else:
        noise = rng.laplace(size=shape) if kind < 0.94 else rng.uniform(-2, 2, shape)
    if len(light) == 3 and rng.random() < 0.5:
        shared = rng.random()
        noise = (shared * noise[:1] + (1 - shared) * noise) * rng.lognormal(0, 0.2, (3, 1, 1))
    return np.stack([light + _sigma(light, rng) * noise, light])


def uneven_field(side: int, rng: np.random.Generator) -> np.ndarray:
    """Return the light that reaches a vignetted field, stitched tiles or bleaching planes."""
    kind, strength = rng.random(), log_uniform(0.15, 1, rng)
    if kind < 0.4:
        y, x = np.mgrid[:side, :side] / side - rng.uniform(-0.2, 1.2, (2, 1, 1))
        logs = -(y**2 + x**2)
    elif kind < 0.6:
        logs = smooth_field((side, side), log_uniform(12, 50, rng), rng)
    else:
        y, x = (np.searchsorted(np.sort(rng.integers(side, size=2)), range(side)) for _ in range(2))
        logs = rng.normal(size=(3, 3))[y][:, x]
    return np.exp(strength * ((logs - logs.mean()) / (logs.std() + 1e-9)).clip(-2.5, 2.5))


PHOTON_DETECTORS = {counting: 0.16, ccd: 0.16, scmos: 0.26, emccd: 0.12, photomultiplier: 0.3}
