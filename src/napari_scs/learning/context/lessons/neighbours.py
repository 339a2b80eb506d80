"""Learning from each frame of a series against its neighbours: Noise2Noise (Lehtinen et al. 2018).

The target's noise has nothing to do with the frame's, so it cannot be learned.
"""

from collections.abc import Sequence

import numpy as np

from napari_scs.core.cascade import Cascade
from napari_scs.learning.context.check import BEST_GUESS, NOTICEABLE, Errors
from napari_scs.learning.context.crops import Crops, Sheet, cell_sums, in_any_orientation
from napari_scs.learning.context.lessons.sample_noise import SampleNoise
from napari_scs.learning.context.trainer import Trainer
from napari_scs.learning.sample import ChannelSample, denoised

# The next image's noise will be estimated a little differently: the log of its deviation by this.
_MODEL_ERROR = 0.06


class Neighbours:
    enough_pixels, checked_pixels, least_gain = 1 << 18, 1 << 21, NOTICEABLE

    def __init__(self, sample: ChannelSample, start: Cascade, sheets: Sequence[Sheet]) -> None:
        """The sheets are those of `frames_with_targets`."""
        self.crops = Crops(sheets)
        self._sample = sample
        self._upright, self._transposed = (
            SampleNoise(s, start) for s in (sample, sample.transposed())
        )

    def teach(self, trainer: Trainer, rate: float, rng: np.random.Generator) -> None:
        layers, taught, transpose = in_any_orientation(*self.crops.batch(rng), rng)
        (noisy, target, *_), noise = layers, self._transposed if transpose else self._upright
        strength = rng.lognormal(0, _MODEL_ERROR) if noise.estimated else 1.0
        trainer.step_towards(noisy, target, noise.of(noisy, strength), taught, rate)

    def errors(self, cascade: Cascade, sheets: Sequence[Sheet], rng: np.random.Generator) -> Errors:
        denoiser = self._sample.denoiser(cascade)
        errors = []
        for sheet in sheets:
            noisy, *targets, variance = sheet.layers
            errors.append((denoised(denoiser, noisy) - targets) ** 2 - variance)
        *cleaned, recorded = (cell_sums(sheets, found) for found in zip(*errors, strict=True))
        # What was taken for a fixed pattern may be still texture, so removing it is no gain.
        return {BEST_GUESS: recorded} | ({"without the pattern": cleaned[0]} if cleaned else {})
