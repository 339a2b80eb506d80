"""Adam, run for each matrix in the eigenbasis of its past gradients.

This is SOAP (Vyas et al. 2024). Image codes are strongly correlated, which slows plain Adam.
"""

import numpy as np

from napari_scs.core.blocks import Floats
from napari_scs.core.jit import kernel

_MOMENTUM, _SCALE_MEMORY, _BASIS_MEMORY = 0.95, 0.99, 0.99
_STEPS_PER_BASIS = 40


class Optimiser:
    """The state for one array of weights."""

    def __init__(self, shape: tuple[int, ...], *, rotate: bool) -> None:
        self._steps = 0
        self._mean: Floats = np.zeros(shape, np.float32)
        self._square: Floats = np.zeros(shape, np.float32)
        self._spreads = [np.zeros((side, side), np.float32) for side in shape] if rotate else []
        self._axes = [np.eye(len(spread), dtype=np.float32) for spread in self._spreads]

    def step(self, weights: Floats, gradient: Floats, rate: float) -> None:
        """Move the weights, in place."""
        self._steps += 1
        if self._spreads:
            if self._steps < _STEPS_PER_BASIS or self._steps % 2:
                for spread, side in zip(self._spreads, (gradient, gradient.T), strict=True):
                    spread *= _BASIS_MEMORY
                    spread += side @ side.T
            if self._steps in (4, 12) or self._steps % _STEPS_PER_BASIS == 0:
                self._turn_axes()
            gradient = self._axes[0].T @ gradient @ self._axes[1]
        rate *= np.sqrt(1 - _SCALE_MEMORY**self._steps) / (1 - _MOMENTUM**self._steps)
        move = _adam(gradient.ravel(), self._mean.ravel(), self._square.ravel(), np.float32(rate))
        move = move.reshape(weights.shape)
        weights -= self._axes[0] @ move @ self._axes[1].T if self._spreads else move

    def _turn_axes(self) -> None:
        axes = [np.linalg.eigh(spread)[1] for spread in self._spreads]
        left, right = (new.T @ old for new, old in zip(axes, self._axes, strict=True))
        self._mean = left @ self._mean @ right.T
        self._square = left**2 @ self._square @ right.T**2
        self._axes = axes


@kernel
def _adam(gradient: Floats, mean: Floats, square: Floats, rate: np.float32) -> Floats:
    move = np.empty_like(gradient)
    for index in range(len(gradient)):
        slope = gradient[index]
        # The constants keep the moments of dead units from becoming slow, denormal numbers.
        mean[index] += np.float32(1 - _MOMENTUM) * (slope - mean[index] + np.float32(1e-16))
        square[index] += np.float32(1 - _SCALE_MEMORY) * (
            slope * slope - square[index] + np.float32(1e-16)
        )
        move[index] = rate * mean[index] / np.sqrt(square[index])
    return move
