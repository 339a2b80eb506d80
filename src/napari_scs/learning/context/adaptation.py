"""Adapting cascades to the user's images, and keeping only what is shown to have helped."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from napari_scs.bases.atoms import flat
from napari_scs.bases.basis import from_cascade
from napari_scs.core.blocks import Floats
from napari_scs.core.cascade import Cascade
from napari_scs.learning.context.check import Errors, proven_gain
from napari_scs.learning.context.crops import Crops, Sheet
from napari_scs.learning.context.trainer import Trainer, annealed
from napari_scs.learning.report import Report
from napari_scs.parallel.threads import one_blas_thread, run_all, run_each

_RATE = 1.4e-3


class Lesson(Protocol):
    """What one sample has to teach."""

    crops: Crops
    # A field of fewer pixels is learned more slowly, or it would be learned by heart.
    enough_pixels: int
    # How many pixels the check can afford, and the gain in decibels that it asks for.
    checked_pixels: int
    least_gain: float

    def teach(self, trainer: Trainer, rate: float, rng: np.random.Generator) -> None:
        """Take one step."""

    def errors(self, cascade: Cascade, sheets: Sequence[Sheet], rng: np.random.Generator) -> Errors:
        """Examine a cascade on some of the crops' sheets."""


@dataclass(frozen=True)
class Adapted:
    # The one that learning started from, if there is no gain.
    cascade: Cascade
    # The fall in the error of the parts kept aside, in decibels.
    gain: float


class _Adaptation:
    """One cascade in training."""

    def __init__(self, start: Cascade, lessons: Sequence[Lesson], rng: np.random.Generator) -> None:
        self._start, self._lessons, self._rng, self.trainer = start, lessons, rng, Trainer(start)
        areas = np.array([len(lesson.crops) for lesson in lessons])
        self._shares = areas / areas.sum()
        self._pace = (
            min(sum(lesson.crops.field / lesson.enough_pixels for lesson in lessons), 1) ** 0.5
        )

    def step(self, rate: float) -> None:
        lesson = self._lessons[self._rng.choice(len(self._lessons), p=self._shares)]
        lesson.teach(self.trainer, self._pace * rate, self._rng)

    def result(self) -> Adapted:
        seed = self._rng.integers(1 << 32)
        tests = [
            (lesson, lesson.crops.to_check(share * lesson.checked_pixels))
            for lesson, share in zip(self._lessons, self._shares, strict=True)
        ]

        def examined(cascade: Cascade) -> list[Errors]:
            # Both cascades meet the same noise and the same holes.
            rng = np.random.default_rng(seed)
            return [lesson.errors(cascade, sheets, rng) for lesson, sheets in tests if sheets]

        before, after = run_each(examined, (self._start, self.trainer.cascade))
        gain = proven_gain(before, after, max(lesson.least_gain for lesson in self._lessons))
        return Adapted(self.trainer.cascade if gain else self._start, gain)


def adapt(
    lessons: Mapping[Cascade, Sequence[Lesson]],
    steps: int,
    rng: np.random.Generator,
    report: Report,
) -> dict[Cascade, Adapted]:
    generators = rng.spawn(len(lessons))
    adaptations = [
        _Adaptation(*pair, generator)
        for pair, generator in zip(lessons.items(), generators, strict=True)
    ]

    def atoms() -> Floats:
        return flat(from_cascade("", adaptations[0].trainer.cascade, {}).atoms)

    with one_blas_thread():
        for step in range(steps):
            rate = _RATE * annealed(step, steps)
            run_all([partial(adaptation.step, rate) for adaptation in adaptations])
            report(step + 1, steps, atoms)
        results = run_all([adaptation.result for adaptation in adaptations])
    return dict(zip(lessons, results, strict=True))
