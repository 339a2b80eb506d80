"""Adapting a cascade to the user's images, and checking on parts kept aside that it helped."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_scs.bases.atoms import flat
from napari_scs.bases.basis import from_cascade
from napari_scs.core.blocks import Array, Autocovariance, Floats
from napari_scs.core.cascade import Cascade
from napari_scs.denoising.context.tuning import PassNoise
from napari_scs.learning.context.batch_noise import BatchNoise
from napari_scs.learning.context.detector_noise import detector_noise
from napari_scs.learning.context.trainer import Trainer, annealed, estimated_error
from napari_scs.learning.patches import PatchPool, Training
from napari_scs.learning.report import Report
from napari_scs.noise.spectrum import Spectrum
from napari_scs.parallel.threads import one_blas_thread, side_by_side

_SIDE, _SMALL_SIDE = 48, 24
_CROPS, _RATE = 4, 1.3e-3
_CHECK_CROPS, _ASIDE_EVERY = 96, 8
# The least share of the error that learning can truly leave: under Gaussian noise, and under real.
_LEAST_LEFT, _LEAST_MAPPED = 0.1, 0.7
# Noise added to clean images, as a share of their standard deviation.
_LOG_NOISE_RANGE = float(np.log(0.1)), 0.0


@dataclass(frozen=True)
class Adapted:
    cascade: Cascade
    # The estimated fall in the error of the parts kept aside, in decibels.
    gain: float


class _Batch(NamedTuple):
    # Scaled to unit noise.
    crops: Floats
    # A draw of that noise: to add to clean crops, or to probe noisy ones with.
    drawn: Floats
    noise: Autocovariance | BatchNoise
    noisy: bool


@dataclass(frozen=True)
class _Crops:
    """Crops from several images, each drawn as often as its area asks."""

    pools: list[PatchPool]
    images: Sequence[Training]

    def __len__(self) -> int:
        return sum(map(len, self.pools))

    def batch(self, cascade: Cascade, rng: np.random.Generator) -> _Batch:
        index = rng.choice(len(self.pools), p=[len(pool) / len(self) for pool in self.pools])
        crops, noise = self.pools[index].draw(_CROPS, rng)[None], self.images[index].noise
        if noise is not None:
            unit = noise.scaled(1 / noise.variance)
            crops /= np.float32(np.sqrt(noise.variance))
            estimated = BatchNoise(PassNoise.of(cascade.layouts, [unit], estimated=True), [])
            return _Batch(crops, unit.draw(crops.shape, rng), estimated, True)
        crops /= np.exp(rng.uniform(*_LOG_NOISE_RANGE, (_CROPS, 1, 1))).astype(np.float32)
        if cascade.mapped:
            return _Batch(crops, *detector_noise(cascade.layouts, crops, rng), False)
        return _Batch(crops, Spectrum().draw(crops.shape, rng), Spectrum(), False)


class _Pupil:
    """One cascade in training."""

    def __init__(
        self, start: Cascade, images: Sequence[Training], rng: np.random.Generator
    ) -> None:
        for side in (_SIDE, _SMALL_SIDE):
            self._training, self._aside = _split(images, side, rng)
            if len(self._training) >= side**2 and len(self._aside):
                break
        else:
            raise ValueError(
                f"Too few patches: learning a context basis needs about {3 * side} x {3 * side} "
                "pixels with none missing. Use more images or a larger region."
            )
        self._start, self._rng, self.trainer = start, rng, Trainer(start)

    def step(self, rate: float) -> None:
        crops, drawn, noise, noisy = self._training.batch(self._start, self._rng)
        descend = self.trainer.step_on_noisy if noisy else self.trainer.step_on_clean
        descend(crops, drawn, noise, rate)

    def result(self) -> Adapted:
        checks = [self._aside.batch(self._start, self._rng) for _ in range(_CHECK_CROPS // _CROPS)]
        before, after = (
            np.mean([estimated_error(each, *check) for check in checks])
            for each in (self._start, self.trainer.cascade)
        )
        # An estimate from noisy pixels can fall below zero; a difference of two is far more exact.
        base = max(float(before), 0.02)
        left = (base + float(after - before)) / base
        # So great a fall means that the cascade has learned where the noise model is wrong.
        if checks[0].noisy and left < (_LEAST_MAPPED if self._start.mapped else _LEAST_LEFT):
            return Adapted(self._start, 0.0)
        return Adapted(self.trainer.cascade, float(-10 * np.log10(max(left, 1e-3))))


def adapt(
    images: Mapping[Cascade, Sequence[Training]],
    steps: int,
    rng: np.random.Generator,
    report: Report,
) -> dict[Cascade, Adapted]:
    """Adapt each cascade to its images: clean ones of unit variance, or stabilised noisy ones."""
    generators = rng.spawn(len(images))
    pupils = [_Pupil(*each, own) for each, own in zip(images.items(), generators, strict=True)]

    def atoms() -> Floats:
        return flat(from_cascade("", pupils[0].trainer.cascade, {}).atoms)

    with one_blas_thread():
        for step in range(steps):
            side_by_side(partial(_Pupil.step, rate=_RATE * annealed(step, steps)), pupils)
            report(step + 1, steps, atoms)
        return dict(zip(images, side_by_side(_Pupil.result, pupils), strict=True))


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
