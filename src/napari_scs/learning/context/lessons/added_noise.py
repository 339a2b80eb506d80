"""Learning to denoise from clean images, by adding noise to them."""

from collections.abc import Sequence

import numpy as np

from napari_scs.core.blocks import Floats
from napari_scs.core.cascade import Cascade
from napari_scs.denoising.context.denoiser import ContextDenoiser
from napari_scs.denoising.context.tuning import PassNoise
from napari_scs.learning.context.batch_noise import BatchNoise, map_of
from napari_scs.learning.context.check import BEST_GUESS, NOTICEABLE, Errors
from napari_scs.learning.context.crops import Crops, Sheet, cell_sums, in_any_orientation
from napari_scs.learning.context.trainer import Trainer
from napari_scs.learning.sample import ChannelSample, denoised
from napari_scs.noise.curve import VarianceCurve
from napari_scs.noise.map import NoiseMapper
from napari_scs.noise.spectrum import BINS, Spectrum
from napari_scs.noise.stabiliser import to_colours, to_components

# The deviations of the noise, as shares of the images': the range taught, and those checked.
_LOG_LEVELS = np.log([0.05, 5.0])
_CHECKED = {"faint noise": 0.1, BEST_GUESS: 0.4, "strong noise": 1.5, "drowning noise": 4.0}
# In decibels. Taught with simulated noise, the cascade for real noise forgets some of what it knew,
# which no check on clean images can see: on widefield frames that can cost 0.6.
_WORTH_FORGETTING = 1.0
# For the mapped cascade the noise is varied, so that it forgets no kind of detector.
_CORRELATED_SHARE, _MOST_GAIN, _MOST_READ_SPREAD, _MODEL_ERROR = 0.3, 0.3, 0.55, 0.15
_FREQUENCIES = np.pi * np.hypot(*np.indices((BINS, BINS))) / BINS


class AddedNoise:
    enough_pixels, checked_pixels = 1 << 15, 1 << 20

    def __init__(self, sample: ChannelSample, start: Cascade) -> None:
        self.crops = Crops(Sheet.all_of(sample))
        self._white = (Spectrum(),) * sample.blocks[0].shape[1]
        self._mapped = start.mapped
        self.least_gain = _WORTH_FORGETTING if start.mapped else NOTICEABLE
        self._plain = BatchNoise(PassNoise.of(start.layouts, self._white, estimated=False), [])

    def teach(self, trainer: Trainer, rate: float, rng: np.random.Generator) -> None:
        (clean,), taught, _ = in_any_orientation(*self.crops.batch(rng), rng)
        clean /= np.float32(np.exp(rng.uniform(*_LOG_LEVELS)))
        added, mapper = self._noise_for(clean, rng)
        noise = self._plain
        if mapper is not None:
            passes = PassNoise.of(trainer.cascade.layouts, mapper.spectra, estimated=True)
            noise = BatchNoise(passes, map_of(mapper, clean + added))
        trainer.step_on_clean(clean, added, noise, rate, taught=taught)

    def errors(self, cascade: Cascade, sheets: Sequence[Sheet], rng: np.random.Generator) -> Errors:
        def error(clean: Floats) -> Floats:
            added, mapper = self._noise_for(clean[:, None], rng)
            spectra = mapper.spectra if mapper else self._white
            denoiser = ContextDenoiser.for_noise(cascade, spectra, mapper)
            return (denoised(denoiser, clean + added[:, 0]) - clean) ** 2

        return {
            case: cell_sums(sheets, [error(sheet.pixels / level) for sheet in sheets])
            for case, level in _CHECKED.items()
        }

    def _noise_for(
        self, clean: Floats, rng: np.random.Generator
    ) -> tuple[Floats, NoiseMapper | None]:
        if self._mapped:
            return _detector_noise(clean, rng)
        return rng.standard_normal(clean.shape, np.float32), None


def _detector_noise(crops: Floats, rng: np.random.Generator) -> tuple[Floats, NoiseMapper]:
    """Return noise of variance near 1 for a batch, and its model as if it had been estimated."""
    colours = to_colours(crops.swapaxes(0, 1))
    gain, darkest = _MOST_GAIN * rng.random() ** 3, float(colours.min())
    light, spectrum = colours - darkest, Spectrum()
    if rng.random() < _CORRELATED_SHARE:
        spectrum = Spectrum.of(np.exp(-((rng.uniform(0.4, 1.5) * _FREQUENCIES) ** 2)) + 0.02)
        spectrum = spectrum.scaled(1 / spectrum.variance)
        noise = spectrum.draw(light.shape, rng) * np.sqrt(1 + gain * light)
    else:
        # Photons, and a read noise that differs from pixel to pixel.
        spread = rng.uniform(0, _MOST_READ_SPREAD)
        noise = rng.normal(0, rng.lognormal(-(spread**2), spread, light.shape))
        gain = max(gain, 1e-6)
        noise += gain * rng.poisson(light / gain) - light
    curve = VarianceCurve((darkest,), (1.0,), gain).scaled(rng.lognormal(0, _MODEL_ERROR))
    mapper = NoiseMapper((curve,) * len(crops), (spectrum,) * len(crops), drift=0.0)
    return to_components(noise.astype(np.float32)).swapaxes(0, 1), mapper
