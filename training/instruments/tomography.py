"""Slices from filtered back-projection: a body in quiet air, under streaky and uneven noise."""

import numpy as np
from scipy import fft, ndimage

from training.scenes.synthetic import log_uniform, smooth_field

_DIRECTIONS = 10


def tomogram(texture: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a pair whose body shows a plane of texture from 0 to 1. Air is near 0."""
    side = len(texture)
    radii = side * log_uniform(0.28, 0.8, rng) * np.array([rng.uniform(0.55, 1), 1])
    places = np.indices(texture.shape, np.float32) - side * rng.normal(0.5, 0.1, (2, 1, 1))
    outline = np.hypot(*(places / radii[:, None, None])) + 0.04 * smooth_field(
        (side, side), 20, rng
    )
    organs, bones = (smooth_field((side, side), log_uniform(3, 14, rng), rng) for _ in range(2))
    soft = log_uniform(0.04, 0.5, rng)
    body = 1 + soft * (texture - 0.5 + rng.random() * (organs > 0))
    body += rng.uniform(0, 1.2) * (bones > rng.uniform(1.2, 3))
    body *= 1 - rng.uniform(0.6, 1) * (bones < -rng.uniform(0.5, 3.5))
    # The table, or a holder.
    shell = abs(outline - rng.uniform(1.1, 1.6)) * radii[0] < rng.uniform(0.5, 3)
    truth = body * (outline < 1) + shell * (places[0] > 0) * rng.uniform(0, 1.2)
    truth = ndimage.gaussian_filter(truth, rng.uniform(0.6, 1.5)) + rng.uniform(0, 0.04)

    noise = _back_projected_noise(places, radii, rng)
    noise *= log_uniform(0.008, 0.15, rng) / np.sqrt(np.mean(noise[outline < 1] ** 2))
    pair = np.stack([truth + noise, truth])[:, None]
    if rng.random() < 0.6:
        pair = pair.clip(0)
    if rng.random() < 0.4:
        # Outside the circle that every projection sees.
        outside = np.hypot(*(np.indices(texture.shape) - side / 2)) > side * rng.uniform(0.5, 0.68)
        pair[..., outside] = rng.choice((0, -1))
    return pair


def _back_projected_noise(
    places: np.ndarray, radii: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Add up streaks in each direction, stronger where their rays cross more of an ellipse."""
    side = places.shape[-1]
    down, along = fft.fftfreq(side)[:, None], fft.rfftfreq(side)
    frequency, angle = np.hypot(down, along), np.arctan2(down, along)
    # The ramp filter under the reconstruction kernel's window.
    window = np.exp(-((frequency / log_uniform(0.16, 0.6, rng)) ** rng.uniform(1.5, 4)))
    power = (frequency + 0.01) ** rng.uniform(0.3, 1) * (window + log_uniform(1e-4, 3e-2, rng))
    spectrum = fft.rfft2(rng.standard_normal((side, side), np.float32)) * np.sqrt(power)
    sector = np.rint(angle / np.pi * _DIRECTIONS) % _DIRECTIONS
    attenuation, noise = rng.uniform(0.5, 6), np.zeros((side, side))
    for index in range(_DIRECTIONS):
        turn = np.pi * index / _DIRECTIONS
        normal = np.array([np.sin(turn), np.cos(turn)])
        reach = np.hypot(*(radii * normal))
        offset = np.tensordot(normal, places, 1) / reach
        chord = radii[0] / reach * np.sqrt((1 - offset**2).clip(0))
        noise += np.exp(attenuation * chord / 2) * fft.irfft2(spectrum * (sector == index))
    return noise
