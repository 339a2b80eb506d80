"""Made-up scenes for what the training pictures lack: clean edges, stripes, spots and depth."""

import numpy as np
from scipy import ndimage

from training.corpus import random_crop, resized


def log_uniform(low: float, high: float, rng: np.random.Generator) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def smooth_field(shape: tuple, width: float | tuple, rng: np.random.Generator) -> np.ndarray:
    """Return Gaussian-blurred noise of unit deviation."""
    spectrum = np.fft.rfftn(rng.standard_normal(shape, np.float32))
    field = np.fft.irfftn(ndimage.fourier_gaussian(spectrum, width, shape[-1]))
    return (field - field.mean()) / field.std()


def dead_leaves(photos: list[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """Return overlapping shapes of all sizes, each flat, striped or cut from a photo."""
    side = 448
    canvas = np.full((side, side, 3), 128, np.float32)
    smallest = log_uniform(4, 40, rng)
    contrast = rng.uniform(0.4, 1)
    palette = photos[rng.integers(len(photos))].reshape(-1, 3)
    warp = smooth_field((side, side), 25, rng), smooth_field((side, side), 5, rng)
    for _ in range(int(40 + 12000 / smallest**1.5)):
        radius = min(smallest / np.sqrt(rng.random()) * 1.5, 200)
        centre = rng.uniform(0, side, 2)
        box = tuple(slice(max(int(c - radius), 0), min(int(c + radius) + 1, side)) for c in centre)
        y, x = (np.mgrid[box] - centre[:, None, None]).astype(np.float32)
        angle = rng.uniform(0, np.pi) if rng.random() < 0.8 else rng.choice((0, np.pi / 2))
        along = x * np.cos(angle) + y * np.sin(angle) + warp[0][box] * rng.exponential(2)
        sideways = y * np.cos(angle) - x * np.sin(angle) + warp[1][box] * rng.exponential(0.3)
        thinness, roundness = log_uniform(1, 12, rng) ** rng.random(), rng.choice((1, 2, 2, 12))
        reach = 0.7 * radius
        inside = abs(along * thinness / reach) ** roundness + abs(sideways / reach) ** roundness < 1
        shade = (x * rng.normal() + y * rng.normal())[..., None] * (12 / radius)
        kind = rng.random()
        if kind < 0.25:
            period = log_uniform(4.5, 30, rng)
            wave = np.sin(2 * np.pi * along / period * (1 + sideways * rng.normal(0, 0.001)))
            if rng.random() < 0.3:
                wave += np.sin(2 * np.pi * sideways / (period * rng.uniform(0.7, 1.4)))
            shade += np.tanh(wave * log_uniform(0.5, 5, rng))[..., None] * log_uniform(8, 70, rng)
        elif kind < 0.7:
            photo = photos[rng.integers(len(photos))]
            if min(photo.shape[:2]) >= max(x.shape):
                texture = random_crop(photo, max(x.shape), rng)[: x.shape[0], : x.shape[1]]
                shade = shade + (texture - texture.mean(axis=(0, 1))) * rng.uniform(0.2, 1)
        colour = palette[rng.integers(len(palette))] + rng.normal(0, 30) + rng.normal(0, 8, 3)
        canvas[box][inside] = (contrast * colour + shade)[inside]
    blur = log_uniform(0.3, 1.5, rng)
    return resized(ndimage.gaussian_filter(canvas, (blur, blur, 0)), 0.5)


def specimen(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Return spots, filaments and textured bodies on black, blurred as by a lens. 2D or 3D."""
    scene = np.zeros(shape, np.float32)
    # Planes may lie further apart than pixels.
    spacing = np.array([log_uniform(0.7, 4, rng), 1, 1])[-len(shape) :]

    def draw(points: np.ndarray, brightness: float | np.ndarray) -> None:
        np.add.at(scene, tuple((points.astype(int) % shape).T), brightness)

    blur = log_uniform(0.6, 2.5, rng)
    if rng.random() < 0.6:
        count = int(log_uniform(5, scene.size / 200, rng))
        draw(rng.uniform(0, shape, (count, len(shape))), 4 * blur**2 * rng.lognormal(0, 0.8, count))
    for _ in range(int(log_uniform(2, 60, rng)) * (rng.random() < 0.5)):
        turns = rng.normal(0, log_uniform(0.01, 0.15, rng), (rng.integers(40, 600), len(shape)))
        heading = rng.normal(size=len(shape)) + turns.cumsum(axis=0)
        heading *= 0.4 / np.linalg.norm(heading, axis=1, keepdims=True) / spacing
        draw(rng.uniform(0, shape) + heading.cumsum(axis=0), 0.6 * blur * rng.lognormal(0, 0.6))
    if rng.random() < 0.65 or not scene.any():
        field = smooth_field(shape, log_uniform(4, 18, rng) / spacing, rng) - rng.uniform(0, 1.2)
        grain = sum(
            smooth_field(shape, width / spacing, rng) * rng.uniform(0, 0.35) for width in (1, 2, 5)
        )
        scene += (field > 0) * np.exp(grain) + (abs(field) < 0.06) * rng.exponential(0.4)
    stretch = np.array([rng.uniform(1, 3), 1, 1])[-len(shape) :]
    scene = ndimage.gaussian_filter(scene, blur * stretch / spacing, mode="wrap")
    haze = ndimage.gaussian_filter(scene, 5 * stretch / spacing, mode="wrap")
    scene += rng.uniform(0, 0.8) * haze
    return scene * (rng.uniform(100, 255) / max(np.percentile(scene, 99.9), scene.max() / 20))


def film(
    pictures: list[np.ndarray], frames: int, side: int, rng: np.random.Generator
) -> np.ndarray:
    """Return frames (y, x, t) in which a scene drifts, warps or cuts, and things move over it."""

    def grey() -> np.ndarray:
        return random_crop(pictures[rng.integers(len(pictures))], side, rng).mean(axis=-1)

    def sometimes(chance: float, low: float, high: float) -> float:
        return log_uniform(low, high, rng) if rng.random() < chance else 0

    grid = np.mgrid[:side, :side].astype(np.float32)
    scene, cut_chance = grey(), rng.choice((0, 0.15, 1), p=(0.85, 0.1, 0.05))
    flow = rng.normal(size=(2, 1, 1)) * sometimes(0.5, 0.05, 3)
    flow = flow + smooth_field(grid.shape, (0, 12, 12), rng) * sometimes(0.5, 0.05, 1)
    movers = [
        (
            rng.uniform(0, side, 2)
            + np.outer(
                np.arange(frames) - frames / 2, rng.normal(size=2) * log_uniform(0.5, 12, rng)
            )
            + rng.normal(size=(frames, 2)) * sometimes(0.3, 1, 20),
            log_uniform(1, 14, rng),
            rng.choice((2, 8)),
            rng.choice((-1, 1)) * log_uniform(20, 250, rng),
        )
        for _ in range(int(sometimes(0.75, 1, 10)))
    ]
    flashes = [_flash(frames, grid, rng) for _ in range(int(sometimes(0.5, 1, 8)))]
    result = np.empty((side, side, frames), np.float32)
    for time in range(frames):
        if rng.random() < cut_chance:
            scene = grey()
        frame = ndimage.map_coordinates(scene, grid + (time - frames / 2) * flow, mode="mirror")
        for path, radius, sharpness, brightness in movers:
            distance = np.hypot(*(grid - path[time][:, None, None])) / radius
            frame += brightness * np.exp(-np.minimum(distance**sharpness, 30))
        for gains in flashes:
            frame += gains[time] * (frame + 10)
        result[..., time] = frame
    return result


def _flash(frames: int, grid: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return how much brighter a spot or a cell is in each frame: a spike, a decay or blinks."""
    distance = np.hypot(*(grid - rng.uniform(0, grid.shape[1], (2, 1, 1)))) / log_uniform(
        1, 12, rng
    )
    since = np.arange(frames) - rng.integers(-2, frames)
    trace = (since >= 0) * np.exp(-abs(since) / log_uniform(0.2, 5, rng))
    trace = trace if rng.random() < 0.8 else rng.random(frames) < 0.4
    shape = np.exp(-np.minimum(distance ** rng.choice((2, 6)), 30))
    return log_uniform(0.1, 3, rng) * trace[:, None, None] * shape
