"""Fitting the noise estimator's small networks, with gradients from autograd."""

from collections.abc import Callable
from functools import partial
from types import SimpleNamespace

import autograd
import autograd.numpy
import numpy as np
from autograd.extend import defvjp, primitive
from autograd.tracer import getval

from napari_scs.learning.context.optimiser import Optimiser
from napari_scs.learning.context.trainer import annealed

_DECAY, _REPORT_EVERY = 0.4, 500
# Layers this narrow are outputs, and start near nothing.
_OUTPUT_GAIN = 0.1


def _mean(array: np.ndarray, **how: object) -> np.ndarray:
    total = autograd.numpy.sum(array, **how)
    return total * np.float32(total.size / array.size)


def _constant_max(array: np.ndarray, **how: object) -> np.ndarray:
    """Only a softmax takes a maximum, and its result does not depend on it."""
    return np.max(getval(array), **how)


# autograd's own mean and maximum would turn every gradient to double precision, at twice the cost.
xp = SimpleNamespace(**vars(autograd.numpy) | {"mean": _mean, "max": _constant_max})


def first_weights(hidden: dict, outputs: dict, rng: np.random.Generator) -> dict:
    """Return layers of the sizes (inputs, outputs) that both tables name."""
    network = {}
    for name, (inputs, units) in (hidden | outputs).items():
        gain = _OUTPUT_GAIN if name in outputs else 1
        network[name] = rng.normal(0, gain / np.sqrt(inputs), (inputs, units)).astype(np.float32)
        network[f"{name}_bias"] = np.zeros(units, np.float32)
    return network


def huber(error: np.ndarray, knee: float) -> np.ndarray:
    return xp.sqrt(error * error + knee**2) - knee


@primitive
def _watched(root: float, weights: np.ndarray, note: Callable) -> np.ndarray:
    return weights


defvjp(_watched, lambda result, root, weights, note: lambda gradient: note(gradient) or 0.0)


def _value_and_gradients(loss: Callable, network: dict) -> tuple[float, dict]:
    """Note each array's gradient as it passes: autograd takes twice as long over a dictionary."""
    gradients: dict = {}

    def from_root(root: float) -> float:
        notes = {name: partial(gradients.__setitem__, name) for name in network}
        return loss({name: _watched(root, network[name], notes[name]) for name in network})

    return autograd.value_and_grad(from_root)(0.0)[0], gradients


def descend(name: str, network: dict, loss: Callable, steps: int, rate: float) -> dict:
    """Lower ``loss(network)``, which draws a new batch at each call."""
    optimisers = {
        key: Optimiser(array.shape, rotate=array.ndim == 2) for key, array in network.items()
    }
    losses = []
    for step in range(steps):
        value, gradients = _value_and_gradients(loss, network)
        current = rate * annealed(step, steps)
        for key, weights in network.items():
            weights *= np.float32(1 - _DECAY * current * (weights.ndim == 2))
            optimisers[key].step(weights, np.ascontiguousarray(gradients[key], np.float32), current)
        losses.append(value)
        if (step + 1) % _REPORT_EVERY == 0:
            print(f"{name}: step {step + 1}, loss {np.mean(losses):.4f}", flush=True)
            losses.clear()
    return network
