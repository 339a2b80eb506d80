"""One learner for the shipped bases and the user's: a starting cascade, and steps on batches."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_scs.core.blocks import Autocovariance, Floats, Mask
from napari_scs.core.cascade import Cascade, PassLayout
from napari_scs.core.covariance import WhiteNoise
from napari_scs.learning.context.batch_noise import BatchNoise
from napari_scs.learning.context.gradient import Gradients, removed_noise
from napari_scs.learning.context.optimiser import Optimiser

_ROTATED = {"filters", "atoms", "input", "middle", "guide", "output"}
_RELATIVE_RATES = {"filters": 0.4, "atoms": 0.4, "neighbours": 2.0, "spectrum": 0.5, "offsets": 2.0}
# Added to a crop's error, in noise variances, so that flat crops do not rule the logarithm.
_ERROR_FLOOR, _HOLE_ERROR_FLOOR = 0.04, 0.5
PROBE_STEP = 0.05
# Keeps the layers from growing over a long run, which the carried units would compound.
_DECAYED, _DECAY = {"input", "middle", "output"}, 0.03


def untrained(layouts: Sequence[PassLayout], rng: np.random.Generator) -> Cascade:
    """Return a cascade of windowed cosines and small random layers."""
    return Cascade(tuple(layouts), tuple(_first_weights(layout, rng) for layout in layouts))


def _first_weights(layout: PassLayout, rng: np.random.Generator) -> dict[str, Floats]:
    shapes = layout.weight_shapes()
    weights = {name: np.zeros(shape) for name, shape in shapes.items()}
    for name, gain in (("input", 1.0), ("middle", 1.4), ("output", 0.1)):
        weights[name] = rng.normal(0, gain / np.sqrt(shapes[name][0]), shapes[name])
    weights["input"][2 * layout.atoms :] = 0
    weights["neighbours"][4] = 1
    weights["neighbours"][:, ::2] = np.outer([1, 2, 1], [1, 2, 1]).reshape(9, 1) / 16
    weights["output_bias"][:] = -0.5

    count = int(np.ceil(np.sqrt(layout.atoms + 1)))
    position = (np.arange(layout.size) + 0.5) / layout.size
    frequency = np.arange(count) * min(1, layout.size / count)
    waves = np.cos(np.pi * np.outer(frequency, position)) * np.sin(np.pi * position)
    lowest = np.argsort(np.hypot(frequency[:, None], frequency), axis=None, kind="stable")
    cosines = np.kron(waves, waves)
    window, cosines = cosines[0], cosines[lowest[1 : layout.atoms + 1]]
    cosines -= cosines.sum(axis=1, keepdims=True) * window / window.sum()
    weights["filters"] = weights["atoms"] = cosines / np.linalg.norm(cosines, axis=1, keepdims=True)
    return {name: array.astype(np.float32) for name, array in weights.items()}


def _kind(name: str) -> str:
    return name.rpartition("/")[2]


def annealed(step: int, steps: int) -> float:
    """Return the share of the full rate at a step: a short warm-up, then a linear decay."""
    return min((step + 1) / min(100, 1 + steps / 20), 1 - step / steps)


def log_error(error: Floats, floor: Floats | float = _ERROR_FLOOR) -> tuple[float, Floats]:
    """Return the mean logarithm of each crop's squared error, and its gradient."""
    squares = np.mean(error**2, axis=(0, 2, 3), keepdims=True) + floor
    return float(np.log(squares).mean()), 2 * error / (squares * error.size)


class Trainer:
    """Improves a copy of a cascade. Batches are as in `removed_noise`, scaled to unit noise."""

    def __init__(self, start: Cascade) -> None:
        copies = tuple({name: array.copy() for name, array in w.items()} for w in start.weights)
        self.cascade = replace(start, weights=copies)
        self._optimisers = [
            {
                name: Optimiser(array.shape, rotate=_kind(name) in _ROTATED)
                for name, array in w.items()
            }
            for w in copies
        ]
        self._usual_norm = np.inf

    def step_on_clean(
        self,
        clean: Floats,
        added: Floats,
        noise: Autocovariance | BatchNoise,
        rate: float,
        floor: Floats | float = _ERROR_FLOOR,
        taught: Mask | bool = True,
    ) -> float:
        """Lower the mean logarithm of each crop's error where it is taught, and return it."""
        removed, back = removed_noise(self.cascade, clean + added, noise)
        loss, slope = log_error((removed - added) * taught, floor)
        self.descend(back(slope), rate)
        return loss

    def step_on_holes(self, clean: Floats, filled: Floats, missing: Mask, rate: float) -> float:
        """Lower the error of the missing pixels, and improve ``filled`` in place by one round."""
        removed, back = removed_noise(self.cascade, filled, WhiteNoise(), missing)
        filled -= removed
        error = clean - filled
        share = missing.mean(axis=(0, 2, 3), keepdims=True, dtype=np.float32)
        squares = np.mean(error**2, axis=(0, 2, 3), keepdims=True) / share + _HOLE_ERROR_FLOOR
        self.descend(back(2 * error / (squares * share * error.size)), rate)
        return float(np.log(squares).mean())

    def step_towards(
        self, noisy: Floats, target: Floats, noise: BatchNoise, taught: Mask, rate: float
    ) -> None:
        """Lower the squared distance from a target that may have noise of its own."""
        removed, back = removed_noise(self.cascade, noisy, noise)
        self.descend(back(2 * (removed - noisy + target) * taught / noisy.size), rate)

    def step_on_noisy(
        self, noisy: Floats, probe: Floats, noise: BatchNoise, taught: Mask, rate: float
    ) -> None:
        """Lower Stein's unbiased estimate of the error. ``probe`` is a fresh draw of the noise."""
        pair = np.concatenate([noisy, noisy + PROBE_STEP * probe], axis=1)
        removed, back = removed_noise(self.cascade, pair, noise.twice())
        pull = probe / PROBE_STEP * taught
        slope = np.concatenate([removed[:, : noisy.shape[1]] * taught + pull, -pull], axis=1)
        self.descend(back(2 * slope / noisy.size), rate)

    def descend(self, gradients: list[Gradients], rate: float) -> None:
        norm = np.sqrt(sum(float(np.vdot(g, g)) for layer in gradients for g in layer.values()))
        if not 0 < norm < np.inf:
            return
        kept = min(norm, 2 * self._usual_norm)
        self._usual_norm = (
            kept if np.isinf(self._usual_norm) else 0.98 * self._usual_norm + 0.02 * kept
        )
        for weights, optimisers, layer in zip(
            self.cascade.weights, self._optimisers, gradients, strict=True
        ):
            for name, gradient in layer.items():
                layer_rate = rate * _RELATIVE_RATES.get(_kind(name), 1.0)
                if _kind(name) in _DECAYED:
                    weights[name][:] *= np.float32(1 - _DECAY * rate)
                optimisers[name].step(weights[name], gradient * np.float32(kept / norm), layer_rate)
