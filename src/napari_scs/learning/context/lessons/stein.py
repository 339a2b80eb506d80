"""Learning from single noisy planes, by Stein's unbiased estimate of the error.

It is only as good as the noise model, and rewards a cascade for finding that model's mistakes.
"""

from collections.abc import Sequence

import numpy as np

from napari_scs.core.blocks import Floats
from napari_scs.core.cascade import Cascade
from napari_scs.learning.context.check import BEST_GUESS, NOTICEABLE, Errors
from napari_scs.learning.context.crops import Crops, Sheet, cell_sums
from napari_scs.learning.context.lessons.sample_noise import SampleNoise
from napari_scs.learning.context.trainer import PROBE_STEP, Trainer
from napari_scs.learning.sample import ChannelSample, denoised

# The basis is for these very images, so it may move this many times as fast as from a series.
_RATE_FACTOR = 2
# A gain must remain if the noise's variance is this many times the model's.
_WEAKER, _STRONGER, _STRONGER_IF_MAPPED = 0.75, 1.5, 3.0
# Each draw of the probe adds an error of its own to the check.
_PROBES = 2


def can_check(sample: ChannelSample) -> bool:
    """Correlated noise is estimated too roughly to tell whether learning from it has helped."""
    return sample.mapper is None or sample.mapper.drift is None or sample.noises[0].is_nearly_white


class Stein:
    enough_pixels, checked_pixels, least_gain = 1 << 18, 1 << 20, NOTICEABLE

    def __init__(self, sample: ChannelSample, start: Cascade) -> None:
        self.crops = Crops(Sheet.all_of(sample))
        self._sample, self._noise = sample, SampleNoise(sample, start)

    def teach(self, trainer: Trainer, rate: float, rng: np.random.Generator) -> None:
        (noisy,), taught = self.crops.batch(rng)
        noise = self._noise.of(noisy)
        probe = self._noise.draw(noisy, noise, rng)
        trainer.step_on_noisy(noisy, probe, noise, taught, _RATE_FACTOR * rate)

    def errors(self, cascade: Cascade, sheets: Sequence[Sheet], rng: np.random.Generator) -> Errors:
        denoiser = self._sample.denoiser(cascade)

        def terms(noisy: Floats) -> Floats:
            result, crops = denoised(denoiser, noisy), noisy[:, None]
            noise, kept, echo = self._noise.of(crops), np.zeros_like(noisy), np.zeros_like(noisy)
            for _ in range(_PROBES):
                probe = self._noise.draw(crops, noise, rng)[:, 0]
                response = (denoised(denoiser, noisy + PROBE_STEP * probe) - result) / PROBE_STEP
                kept += probe * response / _PROBES
                echo += response**2 / _PROBES
            variance = self._noise.variance(crops, noise)[:, 0]
            return np.array([(noisy - result) ** 2 - variance, kept, echo])

        by_sheet = [terms(sheet.pixels) for sheet in sheets]
        surplus, kept, echo = (
            cell_sums(sheets, [found[at] for found in by_sheet]) for at in range(3)
        )
        estimate = surplus + 2 * kept
        stronger = _STRONGER_IF_MAPPED if cascade.mapped else _STRONGER
        return {
            BEST_GUESS: estimate,
            "weaker noise": surplus + 2 * _WEAKER * kept,
            "stronger noise": surplus + 2 * stronger * kept,
            # Where the spectrum is wrong, learning lets more of the probe through.
            "another spectrum": estimate + 2 * echo,
        }
