"""Batches for the inpainting basis: crops with holes, met again as their fills improve."""

import numpy as np
from scipy import ndimage

from napari_scs.inpainting.first_fill import smooth_fill
from napari_scs.inpainting.iterated import HOLE_UNIT
from training.scenes import Scenes
from training.synthetic import log_uniform

_SIDE, _POOL, _RENEWAL = 64, 64, 0.35
# The chances of each kind of mask. Blocks are learned slowest, so training ends on more of them.
EVERY_KIND, MORE_BLOCKS = (0.32, 0.2, 0.06, 0.28, 0.14), (0.3, 0.08, 0.02, 0.52, 0.08)


def random_mask(chances: tuple, rng: np.random.Generator) -> np.ndarray:
    """Return scattered pixels, strokes, lost lines, small blocks or one large hole."""
    mask = np.zeros((_SIDE, _SIDE), bool)
    kind = rng.choice(5, p=chances)
    if kind == 0:
        mask = rng.random(mask.shape) < rng.choice((rng.uniform(0.05, 0.6), rng.uniform(0.6, 0.92)))
    elif kind == 1:
        for _ in range(rng.integers(3, 8)):
            angles = rng.uniform(0, 7) + rng.normal(0, 0.1, rng.integers(10, 70)).cumsum()
            path = rng.uniform(0, _SIDE, (2, 1)) + np.cumsum(
                [np.sin(angles), np.cos(angles)], axis=1
            )
            mask[tuple(path.astype(int) % _SIDE)] = True
        mask = ndimage.distance_transform_edt(~mask) < log_uniform(0.7, 4, rng)
    elif kind == 2:
        for top in rng.integers(_SIDE, size=rng.integers(3, 12)):
            mask[top : top + rng.integers(1, 4)] = True
    else:
        count, sizes = (rng.integers(4, 12), (3, 13)) if kind == 3 else (1, (14, 44))
        y, x = np.ogrid[:_SIDE, :_SIDE]
        for _ in range(count):
            half, power = rng.uniform(*sizes, 2) / 2, rng.choice((2, 30))
            centre = rng.uniform(half / 2, _SIDE - half / 2)
            mask |= (
                abs((y - centre[0]) / half[0]) ** power + abs((x - centre[1]) / half[1]) ** power
                < 1
            )
    return mask.T if rng.random() < 0.5 else mask


class Holes:
    """Pools of fills in progress, so that the basis learns to improve on its own results."""

    def __init__(self, chances: tuple) -> None:
        self._chances = chances
        self._pools: dict[str, list[tuple]] = {}

    def batch(self, scenes: Scenes, kind: str, crops: int, rng: np.random.Generator) -> tuple:
        """Return the arguments of `Trainer.step_on_holes`, which updates the fill in place."""
        pool = self._pools.setdefault(kind, [])
        if len(pool) < _POOL:
            pool.append(self._fresh(scenes, kind, crops, rng))
            return pool[-1]
        index = rng.integers(_POOL)
        if rng.random() < _RENEWAL:
            pool[index] = self._fresh(scenes, kind, crops, rng)
        else:
            # Turned as between the rounds of inpainting.
            pool[index] = tuple(np.rot90(part, axes=(2, 3)).copy() for part in pool[index])
        return pool[index]

    def _fresh(self, scenes: Scenes, kind: str, crops: int, rng: np.random.Generator) -> tuple:
        clean = np.stack([scenes.crop(kind, _SIDE, rng) for _ in range(crops)], axis=1)
        for crop in clean.swapaxes(0, 1):
            crop += (
                rng.standard_normal(crop.shape) * log_uniform(1, 20, rng) * (rng.random() < 0.15)
            )
            deviation = (crop[0].std() + 5) / np.sqrt(len(crop))
            crop /= HOLE_UNIT * deviation * log_uniform(0.5, 3, rng)
        clean = np.ascontiguousarray(clean, np.float32)
        missing = np.array([[random_mask(self._chances, rng) for _ in range(crops)]])
        return clean, smooth_fill(clean, missing), missing
