"""Adapting a cascade to the user's images, and checking on parts kept aside that it helped."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_scs.bases.atoms import flat
from napari_scs.bases.basis import from_cascade
from napari_scs.core.blocks import Array, Floats
from napari_scs.core.cascade import Cascade
from napari_scs.learning.context.trainer import Trainer, annealed, estimated_error
from napari_scs.learning.patches import PatchPool, Training
from napari_scs.learning.report import Report
from napari_scs.noise.spectrum import Spectrum
from napari_scs.parallel.threads import one_blas_thread

_SIDE, _SMALL_SIDE = 48, 24
_CROPS, _RATE = 4, 1.3e-3
_CHECK_CROPS, _ASIDE_EVERY = 96, 8
# Noise added to clean images, as a share of their standard deviation.
_LOG_NOISE_RANGE = float(np.log(0.1)), 0.0


@dataclass(frozen=True)
class Adapted:
    cascade: Cascade
    # The estimated fall in the error of the parts kept aside, in decibels.
    gain: float


@dataclass(frozen=True)
class _Crops:
    """Crops from several images, each drawn as often as its area asks."""

    pools: list[PatchPool]
    images: Sequence[Training]

    def __len__(self) -> int:
        return sum(map(len, self.pools))

    def batch(self, rng: np.random.Generator) -> tuple[Floats, Floats, Spectrum, bool]:
        """Return crops scaled to unit noise, a draw of that noise, and whether they are noisy."""
        index = rng.choice(len(self.pools), p=[len(pool) / len(self) for pool in self.pools])
        crops, noise = self.pools[index].draw(_CROPS, rng)[None], self.images[index].noise
        if noise is None:
            sigmas = np.exp(rng.uniform(*_LOG_NOISE_RANGE, (_CROPS, 1, 1))).astype(np.float32)
            return crops / sigmas, Spectrum().draw(crops.shape, rng), Spectrum(), False
        unit = noise.scaled(1 / noise.variance)
        return crops / np.float32(np.sqrt(noise.variance)), unit.draw(crops.shape, rng), unit, True


def adapt(
    start: Cascade, images: Sequence[Training], steps: int, rng: np.random.Generator, report: Report
) -> Adapted:
    """Clean images must have unit variance, and noisy ones stabilised noise."""
    for side in (_SIDE, _SMALL_SIDE):
        training, aside = _split(images, side, rng)
        if len(training) >= side**2 and len(aside):
            break
    else:
        raise ValueError(
            f"Too few patches: learning a context basis needs about {3 * side} x {3 * side} pixels "
            "with none missing. Use more images or a larger region."
        )
    trainer = Trainer(start)
    with one_blas_thread():
        for step in range(steps):
            crops, drawn, noise, noisy = training.batch(rng)
            descend = trainer.step_on_noisy if noisy else trainer.step_on_clean
            descend(crops, drawn, noise, _RATE * annealed(step, steps))
            report(step + 1, steps, lambda: flat(from_cascade("", trainer.cascade, {}).atoms))
        checks = [aside.batch(rng) for _ in range(_CHECK_CROPS // _CROPS)]
        before, after = (
            np.mean([estimated_error(each, *check) for check in checks])
            for each in (start, trainer.cascade)
        )
    # An estimate from noisy pixels can fall below zero; the difference of two is far more exact.
    base = max(float(before), 0.02)
    left = (base + float(after - before)) / base
    # So great a fall means that the cascade has learned where the noise model is wrong.
    if left < 0.1 and images[0].noise is not None:
        return Adapted(start, 0.0)
    return Adapted(trainer.cascade, float(-10 * np.log10(max(left, 1e-3))))


def _split(
    images: Sequence[Training], side: int, rng: np.random.Generator
) -> tuple[_Crops, _Crops]:
    """Keep some squares aside, and hide them from training."""
    training, aside = [], []
    for image in images:
        planes, squares = [plane.copy() for plane in image.planes], []
        cells: list[Array] = [
            plane[top : top + side, left : left + side]
            for plane in planes
            for top in range(0, plane.shape[0] - side + 1, side)
            for left in range(0, plane.shape[1] - side + 1, side)
        ]
        whole = [cell for cell in cells if not np.isnan(cell).any()]
        for index in rng.permutation(len(whole))[::_ASIDE_EVERY]:
            squares.append(whole[index].copy())
            whole[index][:] = np.nan
        training.append(PatchPool(planes, side))
        aside.append(PatchPool(squares, side))
    return _Crops(training, images), _Crops(aside, images)
