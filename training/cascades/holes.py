"""Batches for the inpainting basis: crops with holes, met again as their fills improve."""

import numpy as np

from napari_scs.inpainting.first_fill import smooth_fill
from napari_scs.inpainting.iterated import HOLE_UNIT
from napari_scs.learning.context.lessons.holes import random_mask
from training.scenes.pools import Scenes
from training.scenes.synthetic import log_uniform

_SIDE, _POOL, _RENEWAL = 64, 64, 0.35
# Blocks are learned slowest, so training ends on masks with more of them.
MORE_BLOCKS = (0.3, 0.08, 0.02, 0.52, 0.08)


class Holes:
    """Pools of fills in progress, so that the basis learns to improve on its own results."""

    def __init__(self) -> None:
        self._pools: dict[str, list[tuple]] = {}

    def batch(
        self, scenes: Scenes, kind: str, crops: int, chances: tuple, rng: np.random.Generator
    ) -> tuple:
        """Return the arguments of `Trainer.step_on_holes`, which updates the fill in place."""
        pool = self._pools.setdefault(kind, [])
        if len(pool) < _POOL:
            pool.append(self._fresh(scenes, kind, crops, chances, rng))
            return pool[-1]
        index = rng.integers(_POOL)
        if rng.random() < _RENEWAL:
            pool[index] = self._fresh(scenes, kind, crops, chances, rng)
        else:
            # Turned as between the rounds of inpainting.
            pool[index] = tuple(np.rot90(part, axes=(2, 3)).copy() for part in pool[index])
        return pool[index]

    def _fresh(
        self, scenes: Scenes, kind: str, crops: int, chances: tuple, rng: np.random.Generator
    ) -> tuple:
        clean = np.stack([scenes.crop(kind, _SIDE, rng) for _ in range(crops)], axis=1)
        for crop in clean.swapaxes(0, 1):
            crop += (
                rng.standard_normal(crop.shape) * log_uniform(1, 20, rng) * (rng.random() < 0.15)
            )
            deviation = (crop[0].std() + 5) / np.sqrt(len(crop))
            crop /= HOLE_UNIT * deviation * log_uniform(0.5, 3, rng)
        clean = np.ascontiguousarray(clean, np.float32)
        missing = np.array([[random_mask(_SIDE, chances, rng) for _ in range(crops)]])
        return clean, smooth_fill(clean, missing), missing
