"""Made-up fluorescence, for what the micrographs lack: fibres, organelles and tissue."""

import numpy as np
from scipy import ndimage, spatial

from training.scenes.synthetic import log_uniform, smooth_field

_SIDE = 320
_SHAPE = _SIDE, _SIDE


def _drawn(points: np.ndarray, brightness: np.ndarray) -> np.ndarray:
    """Share each point (y, x) among the four pixels around it."""
    corner, part = np.divmod(points.reshape(-1, 2), 1)
    canvas = np.zeros(_SIDE * _SIDE)
    for step in np.ndindex(2, 2):
        y, x = ((corner + step) % _SIDE).astype(int).T
        shares = np.where(step, part, 1 - part).prod(axis=1)
        canvas += np.bincount(y * _SIDE + x, shares * brightness.ravel(), len(canvas))
    return canvas.reshape(_SHAPE)


def _strands(count: int, length: float, bend: float, rng: np.random.Generator) -> np.ndarray:
    """Return curves that more or less follow a common flow."""
    starts, steps = rng.uniform(0, _SIDE, (count, 2)), int(4 * length)
    flow = smooth_field(_SHAPE, 40, rng)[tuple(starts.astype(int).T)] + rng.uniform(0, 3)
    angles = rng.normal(flow, log_uniform(0.05, 2, rng))[:, None]
    angles = angles + rng.normal(0, bend, (count, steps)).cumsum(axis=1)
    points = starts[:, None] + 0.5 * np.stack([np.sin(angles), np.cos(angles)], -1).cumsum(axis=1)
    along = np.arange(steps) / (steps * rng.uniform(0.1, 1, (count, 1)))
    ends = np.sqrt((4 * along * (1 - along)).clip(0)) ** rng.random() * (along < 1)
    return _drawn(points, ends * rng.lognormal(0, rng.uniform(0.2, 0.9), (count, 1)))


def _texture(rng: np.random.Generator) -> np.ndarray:
    tilt, contrast = rng.uniform(-0.2, 0.8), log_uniform(0.1, 0.7, rng)
    field = sum(smooth_field(_SHAPE, width, rng) * width**tilt for width in (0.8, 2, 5, 12))
    return np.exp(contrast * field / field.std())


def cells(rng: np.random.Generator) -> np.ndarray:
    """Return a field (y, x, 1) on a scale of 0 to about 255."""
    y, x = np.mgrid[:_SIDE, :_SIDE] + smooth_field((2, *_SHAPE), (0, 12, 12), rng) * rng.uniform(
        0, 6
    )
    radius = log_uniform(6, 60, rng)
    centres = rng.uniform(0, _SIDE, (int((_SIDE / radius) ** 2 / 3) + 3, 2))
    distances, nearest = spatial.KDTree(centres).query(np.stack([y, x], -1), 2)
    gap, brightness = (
        distances[..., 1] - distances[..., 0],
        rng.lognormal(0, 0.5, len(centres))[nearest[..., 0]],
    )
    inside = (distances[..., 0] < radius * rng.uniform(0.7, 2)) * (gap > rng.uniform(0, 3))
    nuclei = (distances[..., 0] < radius * rng.uniform(0.3, 0.6)) * (gap > 1.5)

    kind = rng.choice(6)
    if kind == 0:  # actin and microtubules
        scene = _strands(
            int(log_uniform(30, 900, rng)),
            log_uniform(25, 150, rng),
            log_uniform(0.002, 0.03, rng),
            rng,
        )
    elif kind == 1:  # mitochondria
        scene = _strands(
            int(log_uniform(200, 3000, rng)),
            log_uniform(3, 25, rng),
            log_uniform(0.03, 0.2, rng),
            rng,
        )
        scene = ndimage.gaussian_filter(scene, rng.uniform(0, 1.2)) * ~nuclei
    elif kind == 2:  # vesicles
        count = int(log_uniform(100, 5000, rng))
        scene = _drawn(rng.uniform(0, _SIDE, (count, 2)), rng.lognormal(0, 0.8, count))
    elif kind == 3:  # membranes
        scene = np.exp(-((gap / rng.uniform(1, 3)) ** 2))
    else:
        scene = brightness * (nuclei if kind == 4 else inside * (1 - rng.random() * nuclei))
    if kind < 3 and rng.random() < 0.6:
        scene = scene * ndimage.gaussian_filter(brightness * inside, 2)
    scene = scene * _texture(rng)
    scene += brightness * inside * _texture(rng) * scene.mean() * log_uniform(0.03, 2, rng)
    scene = ndimage.gaussian_filter(scene, log_uniform(0.6, 2, rng))
    scene += ndimage.gaussian_filter(scene, log_uniform(3, 15, rng)) * log_uniform(0.05, 2, rng)
    return (255 * scene / np.percentile(scene, 99.9)).astype(np.float32)[..., None]
