"""Scenes with structure everywhere and no flat part, which is easily taken for noise."""

import numpy as np
from scipy import ndimage, signal, spatial

from training.corpus import random_crop, resized
from training.scenes.synthetic import log_uniform, smooth_field

_SIDE = 256
_SHAPE = _SIDE, _SIDE


def _places(rng: np.random.Generator) -> np.ndarray:
    """Return the pixels' coordinates, perhaps turned and bent."""
    y, x = np.indices(_SHAPE) + 0.0
    if rng.random() < 0.3:
        return np.array([y, x])
    angle, bend = rng.uniform(0, np.pi), smooth_field((2, *_SHAPE), (0, 25, 25), rng)
    turned = y * np.cos(angle) + x * np.sin(angle), x * np.cos(angle) - y * np.sin(angle)
    return turned + bend * log_uniform(0.05, 6, rng)


def lattice(rng: np.random.Generator) -> np.ndarray:
    """Fringes, a weave or a crystal."""
    (y, x), period, count = _places(rng), log_uniform(2.6, 16, rng), rng.integers(1, 4)
    angles = np.pi * np.arange(count) / count
    waves = sum(np.cos(2 * np.pi * (x * np.cos(a) + y * np.sin(a)) / period) for a in angles)
    waves = np.exp(waves * log_uniform(0.05, 2, rng))
    shade = np.exp(smooth_field(_SHAPE, log_uniform(3, 40, rng), rng) * log_uniform(0.01, 0.5, rng))
    return (waves / waves.mean() + log_uniform(0.05, 3, rng)) * shade


def crowded_spots(rng: np.random.Generator) -> np.ndarray:
    """Single molecules, beads or stars."""
    width = log_uniform(0.6, 2.5, rng)
    lit = rng.random(_SHAPE) < log_uniform(0.003, 0.12, rng) / width**2
    spread = rng.choice((0, rng.uniform(0, 1.4)), p=(0.25, 0.75))
    spots = ndimage.gaussian_filter(lit * rng.lognormal(0, spread, _SHAPE), width)
    return np.minimum(spots, np.quantile(spots, 0.9998))


def drawing(rng: np.random.Generator) -> np.ndarray:
    """Labels, blocks or ruled lines."""
    (y, x), size, kind = _places(rng), log_uniform(3, 24, rng), rng.choice(3)
    if kind == 0:
        seeds = rng.uniform(0, _SIDE, (int((_SIDE / size) ** 2), 2))
        cells = spatial.KDTree(seeds).query(np.moveaxis(np.indices(_SHAPE), 0, -1))[1]
    elif kind == 1:
        cells = (y // size * 997 + x // round(size * rng.uniform(1, 2))).astype(int)
    else:
        lines = [at % round(size * rng.uniform(1, 3)) < rng.integers(1, 3) for at in (y, x, x + y)]
        cells = np.any(lines[rng.integers(3) :], axis=0).astype(int)
    shades = rng.random(10_007) if kind < 2 else rng.permutation(2)
    picture = (shades > 0.5 if rng.random() < 0.3 else shades)[cells % len(shades)] * 1.0
    return ndimage.gaussian_filter(picture, rng.uniform(0.3, 1.2) * (rng.random() < 0.6))


def pattern(rng: np.random.Generator) -> np.ndarray:
    """Return a coloured pattern (y, x, 3) on a scale of 0 to 255."""
    grey = (lattice, crowded_spots, crowded_spots, drawing)[rng.integers(4)](rng)
    grey = (grey - grey.min()) / (np.ptp(grey) + 1e-9)
    dark, bright = rng.uniform(0, 80, 3) * rng.random(), rng.uniform(120, 255, 3)
    return (dark + grey[..., None] * (bright - dark)).astype(np.float32)


def _particles(rng: np.random.Generator) -> np.ndarray:
    """Blobs or discs of height about 1, scattered at random or packed so that few overlap."""
    width, side = log_uniform(0.6, 2.2, rng), 2 * _SIDE
    if rng.random() < 0.65:
        points = rng.uniform(0, side, (int(_SIDE**2 * log_uniform(0.02, 0.25, rng) / width**2), 2))
        gap, alive = 2 * width * rng.uniform(2.5, 5.5), np.ones(len(points), bool)
        pairs = spatial.KDTree(points).query_pairs(gap, output_type="ndarray")
        # A point stays if no earlier one that stays is too near. A few rounds settle that.
        for _ in range(4):
            blocked = pairs[alive[pairs[:, 0]], 1]
            alive[:] = True
            alive[blocked] = False
        points = points[alive]
    else:
        points = rng.uniform(0, side, (int(_SIDE**2 * log_uniform(0.003, 0.04, rng) / width**2), 2))
    # Drawn at twice the size, so that they fall between pixels.
    canvas = np.zeros((side, side), np.float32)
    np.add.at(
        canvas, tuple(points.astype(int).T), rng.lognormal(0, rng.uniform(0.1, 0.6), len(points))
    )
    y, x = np.mgrid[-15:16, -15:16] / (2 * width)
    radius = np.hypot(y * log_uniform(0.8, 1.25, rng), x) / 2**0.5
    profile = np.exp(-(radius ** rng.choice((2, 2, 3, 5)))).astype(np.float32)
    return signal.fftconvolve(canvas, profile, "same")[::2, ::2]


def _fringes(rng: np.random.Generator) -> np.ndarray:
    """One to three waves, together from -1 to 1."""
    y, x = _places(rng) if rng.random() < 0.4 else np.indices(_SHAPE)
    period, count = log_uniform(2.2, 12, rng), rng.choice((1, 1, 2, 3))
    angles = rng.uniform(0, np.pi) * (rng.random() < 0.85) + np.pi * np.arange(count) / count
    phases = [2 * np.pi * (x * np.cos(angle) + y * np.sin(angle)) / period for angle in angles]
    return np.cos(phases).mean(axis=0)


def covered(specimens: list[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """Return a specimen (y, x, 1) that particles cover, or that is lit through a grating."""
    ground = random_crop(specimens[rng.integers(len(specimens))], _SIDE, rng)[..., 0] / 255
    if rng.random() < 0.3:
        ground = ground + log_uniform(0.02, 1, rng)
        lit = ground if rng.random() < 0.75 else ground.min()
        scene = ground + lit * log_uniform(0.15, 1, rng) * _fringes(rng)
    else:
        particles = _particles(rng)
        if rng.random() < 0.3:
            cover = smooth_field(_SHAPE, log_uniform(8, 40, rng), rng) + rng.uniform(0.3, 2)
            particles *= (3 * cover).clip(0, 1)
        particles = particles if rng.random() < 0.75 else particles.max() - particles
        ground = ndimage.gaussian_filter(ground, rng.uniform(0, 4))
        scene = particles + ground * log_uniform(0.1, 5, rng) + log_uniform(0.05, 3, rng)
    return (255 * scene / np.quantile(scene, 0.999)).astype(np.float32)[..., None]


def textures(pictures: list[np.ndarray], count: int, rng: np.random.Generator) -> list[np.ndarray]:
    """Return the crops whose flattest parts are busiest, some shrunk to be finer still."""
    crops = []
    for index in rng.integers(len(pictures), size=6 * count):
        side = min(int(192 * log_uniform(1, 2.5, rng)), *pictures[index].shape[:2])
        crops.append(random_crop(pictures[index], side, rng))

    def busyness(crop: np.ndarray) -> float:
        steps = abs(np.diff(crop[::2, :, 0])) / (crop[::4, ::4].std() + 10)
        return float(np.quantile(ndimage.uniform_filter(steps, (8, 16))[::4, ::8], 0.1))

    def shrunk(crop: np.ndarray) -> np.ndarray:
        step = max(len(crop) // 192, 1)
        aliased = rng.random() < 0.3
        return crop[::step, ::step].copy() if aliased else resized(crop, min(192 / len(crop), 1))

    return list(map(shrunk, sorted(crops, key=busyness)[-count:]))
