"""Fields of faint spots, from a lone one to a crowd, in units of the noise's deviation."""

from dataclasses import dataclass

import numpy as np

from training.scenes.synthetic import log_uniform


@dataclass(frozen=True)
class SpotField:
    # The axes (plane, y, x).
    light: np.ndarray
    # The axes (plane, spot, y or x), and (plane, spot).
    places: np.ndarray
    heights: np.ndarray
    # The standard deviation of a typical spot, in pixels.
    width: float
    # 1 for bright spots, and -1 for dark ones.
    sign: int


def spot_field(planes: int, side: int, rng: np.random.Generator, wider: float = 1) -> SpotField:
    """Over several planes, spots wander, and blink or come into focus."""
    width, sign = wider * log_uniform(0.75, 2.3, rng), 1 if rng.random() < 0.75 else -1
    densest = 2.5e-3 if rng.random() < 0.75 else 0.03 / width**2
    count = max(rng.poisson(side**2 * log_uniform(2e-4, densest, rng)), 1)
    # Wide spots are found at a lower height.
    typical = log_uniform(1.8, 6, rng) / (width / wider) ** 0.5
    heights = typical * rng.lognormal(0, rng.uniform(0.1, 0.6), (1, count))
    places = rng.uniform(0, side - 1, (1, count, 2))
    if planes > 1:
        kind = rng.choice(("blinking", "in focus", "lasting"))
        if kind == "blinking":
            heights = np.tile(heights, planes) * (
                np.arange(planes)[:, None] == np.arange(planes).repeat(count)
            )
            places = rng.uniform(0, side - 1, (1, planes * count, 2))
        elif kind == "in focus":
            focus = np.arange(planes)[:, None] - rng.uniform(-1, planes, count)
            heights = heights * np.exp(-((focus / log_uniform(0.5, 4, rng)) ** 2) / 2)
        else:
            heights = heights.repeat(planes, axis=0) * log_uniform(0.4, 1, rng)
        speed = log_uniform(0.1, 4, rng) * (kind == "lasting" and rng.random() < 0.6)
        places = places + speed * rng.normal(size=(planes, *places.shape[1:])).cumsum(axis=0)
    widths = width * rng.lognormal(0, 0.07, (places.shape[1], 1, 1))
    profiles = np.exp(-np.minimum(((np.arange(side) - places[..., None]) / widths) ** 2, 60) / 2)
    rows, columns = profiles[:, :, 0] * heights[..., None], profiles[:, :, 1]
    return SpotField(sign * rows.swapaxes(1, 2) @ columns, places, heights, width, sign)
