"""What each kind of cascade is shown, batch by batch."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from napari_scs.core.cascade import Cascade
from napari_scs.core.covariance import WhiteNoise
from napari_scs.learning.context.batch_noise import BatchNoise
from napari_scs.learning.context.gradient import removed_noise
from napari_scs.learning.context.lessons.holes import EVERY_KIND
from napari_scs.learning.context.trainer import Trainer, log_error
from napari_scs.noise.channel import ChannelNoise
from training.cascades import series
from training.cascades.holes import MORE_BLOCKS, Holes
from training.cascades.spots import step_on_bright_spots, step_on_faint_spots
from training.instruments import noise_models
from training.scenes.pools import WINDOW, Scenes
from training.scenes.spots import spot_field
from training.scenes.synthetic import log_uniform, smooth_field

# Added to a crop's squared error, in noise variances. Real noise is often far stronger than the
# scene, so smaller errors still count there.
_GAUSSIAN_FLOOR, _REAL_FLOOR = 0.04, 0.01
# The sums of bright spots are taught once this share of the batches is done, in one of so many.
_BRIGHT_FROM, _BRIGHT_EVERY = 0.7, 12
# A mosaic's planes take every pass, as chromas do not. One colour batch in so many teaches that.
_UNPARTED_EVERY = 7
# Which of each six batches is of faint spots.
FAINT_SPOTS = 1


class Lesson(Protocol):
    def __call__(
        self, trainer: Trainer, batch: int, done: float, rate: float, rng: np.random.Generator
    ) -> float:
        """Teach one batch, with the share ``done`` of all behind it, and return the loss."""


def _random_sigma(rng: np.random.Generator) -> float:
    low, high = ((12, 50), (3, 12), (0.05, 3), (50, 130))[rng.choice(4, p=(0.75, 0.12, 0.05, 0.08))]
    return log_uniform(low, high, rng)


def _is_for_bright_spots(batch: int, done: float) -> bool:
    return done >= _BRIGHT_FROM and batch % _BRIGHT_EVERY == 5


def _step_on_clean(
    trainer: Trainer,
    clean: np.ndarray,
    added: np.ndarray,
    noise: WhiteNoise | BatchNoise,
    floor: np.ndarray | float,
    rate: float,
    *,
    unparted: bool = False,
) -> float:
    cascade: Cascade = trainer.cascade
    if unparted:
        layouts = tuple(replace(layout, own_chromas=False) for layout in cascade.layouts)
        cascade = replace(cascade, layouts=layouts)
    removed, back = removed_noise(cascade, clean + added, noise)
    loss, slope = log_error(removed - added, floor)
    trainer.descend(back(slope), rate)
    return loss


@dataclass(frozen=True)
class Gaussian:
    """White Gaussian noise of known strength."""

    scenes: Scenes
    spots: bool

    def __call__(
        self, trainer: Trainer, batch: int, done: float, rate: float, rng: np.random.Generator
    ) -> float:
        if self.spots and _is_for_bright_spots(batch, done):
            return step_on_bright_spots(trainer, 1, None, rate, rng)
        if self.spots and batch % 6 == FAINT_SPOTS:
            return step_on_faint_spots(trainer, self.scenes, 1, None, done, rate, rng)
        # Chromas with weights of their own learn from colour alone, and cost less.
        parted = trainer.cascade.parts_chromas(3)
        kind, count = ("colour", 2 + parted) if batch % (4 if parted else 6) == 0 else ("grey", 4)
        unparted = parted and kind == "colour" and batch % _UNPARTED_EVERY == 0
        crops = [
            self.scenes.crop(kind, 64, rng) / _random_sigma(rng)
            for _ in range(1 if unparted else count)
        ]
        clean = np.stack(crops, axis=1, dtype=np.float32)
        added = rng.standard_normal(clean.shape, np.float32)
        return _step_on_clean(
            trainer, clean, added, WhiteNoise(), _GAUSSIAN_FLOOR, rate, unparted=unparted
        )


class Filling:
    def __init__(self, scenes: Scenes) -> None:
        self._scenes, self._holes = scenes, Holes()

    def __call__(
        self, trainer: Trainer, batch: int, done: float, rate: float, rng: np.random.Generator
    ) -> float:
        kind, count = ("colour", 2) if batch % 6 == 0 else ("grey", 4)
        chances = EVERY_KIND if done < 0.6 else MORE_BLOCKS
        return trainer.step_on_holes(
            *self._holes.batch(self._scenes, kind, count, chances, rng), rate
        )


@dataclass(frozen=True)
class _Crop:
    clean: np.ndarray
    added: np.ndarray
    noise: BatchNoise
    # What the error is measured against.
    variance: float


def _crops(
    trainer: Trainer, model: ChannelNoise, level: dict, pair: np.ndarray, side: int
) -> list[_Crop]:
    """Map the noise of a whole pair, and cut it up."""
    mapper, (noisy, clean) = noise_models.in_working_units(model, pair)
    noise = BatchNoise.mapped(trainer.cascade.layouts, replace(mapper, network=level), noisy)
    crops = []
    for top, left in side * np.array(list(np.ndindex(*2 * [pair.shape[-1] // side]))):
        part = np.s_[:, None, top : top + side, left : left + side]
        added, local = noisy[part] - clean[part], noise.cut(top, left, side)
        # Where there is next to no noise, what matters is to leave the image alone.
        variance = max(added.var(), 0.3 * local.map[0].variance.mean())
        crops.append(_Crop(clean[part], added, local, variance))
    return crops


def _step_on_crops(
    trainer: Trainer, crops: list[_Crop], rate: float, *, unparted: bool = False
) -> float:
    clean, added = (np.hstack([getattr(c, part) for c in crops]) for part in ("clean", "added"))
    variances = np.float32([crop.variance for crop in crops])[:, None, None]
    noise, floor = BatchNoise.joined([crop.noise for crop in crops]), _REAL_FLOOR * variances
    loss = _step_on_clean(trainer, clean, added, noise, floor, rate, unparted=unparted)
    return loss - float(np.log(variances).mean())


def _faint_texture(pair: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the mottle of real specimens, about as faint as the noise: it keeps wax away."""
    noisy, clean = pair[:, 0]
    finest, tilt = log_uniform(1, 3.5, rng), rng.uniform(0, 0.8)
    field = sum(smooth_field(clean.shape, finest * step, rng) * step**tilt for step in (1, 2, 4))
    low, middle, high = np.quantile(clean[::4, ::4], (0.01, 0.5, 0.99))
    # It goes with the stain, which is dark in an inverted image.
    stain = clean - low if middle - low < 2 * (high - middle) else high - clean
    texture = stain.clip(0, high - low) + rng.uniform(0.05, 0.4) * (high - low)
    texture *= field / field.std()
    faint = 0.7 * np.std(noisy - clean) / (texture.std() + 1e-30)
    return (min(log_uniform(0.04, 0.25, rng), faint) * texture).astype(np.float32)


def _added_spots(pair: np.ndarray, model: ChannelNoise, rng: np.random.Generator) -> np.ndarray:
    """Return spots for any instrument's exposure: wider and higher where its noise is coarse."""
    coarse = 1 + 2 * max(*model.spectra[0].correlation, 0)
    field = spot_field(1, pair.shape[-1], rng, coarse).light
    tint = rng.uniform(0.2, 1, (pair.shape[1], 1, 1))
    return (coarse * np.std(pair[0] - pair[1]) * field * tint / tint.max()).astype(np.float32)


class Instruments:
    """Simulated instruments, under the estimator's models and now and then the true ones."""

    _SIDE, _WAITING = 96, 64

    def __init__(self, scenes: Scenes, exposures: dict[int, list], level: dict) -> None:
        # By the number of colours: (estimated model, true model or None, pair).
        self._scenes, self._exposures, self._level = scenes, exposures, level
        self._waiting: dict[int, list[_Crop]] = {colours: [] for colours in exposures}

    def __call__(
        self, trainer: Trainer, batch: int, done: float, rate: float, rng: np.random.Generator
    ) -> float:
        if _is_for_bright_spots(batch, done):
            return step_on_bright_spots(trainer, 1, self._level, rate, rng)
        if batch % 6 == FAINT_SPOTS:
            return step_on_faint_spots(trainer, self._scenes, 1, self._level, done, rate, rng)
        colours, parted = 1 if batch % 2 else 3, trainer.cascade.parts_chromas(3)
        colours = 1 if batch % 6 == 4 else colours
        unparted = parted and colours == 3 and batch % (2 * _UNPARTED_EVERY) == 0
        waiting = self._waiting[colours]
        while len(waiting) < self._WAITING:
            waiting += self._fresh(trainer, colours, rng)
        count = 2 if colours == 1 or (parted and not unparted) else 1
        crops = [waiting.pop(rng.integers(len(waiting))) for _ in range(count)]
        return _step_on_crops(trainer, crops, rate, unparted=unparted)

    def _fresh(self, trainer: Trainer, colours: int, rng: np.random.Generator) -> list[_Crop]:
        exposures = self._exposures[colours]
        model, known, pair = exposures[rng.integers(len(exposures))]
        if known and rng.random() < 0.2:
            model = known
        else:
            model = noise_models.tilted(noise_models.mistaken(model, 0.12, rng), 0.25, rng)
        pair = np.array(pair[..., :: rng.choice((-1, 1)), :: rng.choice((-1, 1))])
        if colours == 1 and rng.random() < 0.5:
            pair += _faint_texture(pair, rng)
        if rng.random() < (0.08 if colours == 1 else 0.04):
            pair += _added_spots(pair, model, rng)
        return _crops(trainer, model, self._level, pair, self._SIDE)


@dataclass(frozen=True)
class Depth:
    """Volumes and films: some with known Gaussian noise, and the rest from detectors."""

    scenes: Scenes
    estimator: dict
    level: dict

    def __call__(
        self, trainer: Trainer, batch: int, done: float, rate: float, rng: np.random.Generator
    ) -> float:
        # A short series has fewer planes.
        planes = rng.integers(2, WINDOW - 1) if rng.random() < 0.2 else WINDOW
        if _is_for_bright_spots(batch, done):
            return step_on_bright_spots(trainer, planes, self.level, rate, rng)
        if batch % 6 == FAINT_SPOTS:
            return step_on_faint_spots(trainer, self.scenes, planes, self.level, done, rate, rng)
        if batch % 6 in (0, 2):
            windows = [
                series.window(self.scenes, planes, 48, rng) / _random_sigma(rng) for _ in range(2)
            ]
            clean = np.stack(windows, axis=1, dtype=np.float32)
            added = rng.standard_normal(clean.shape, np.float32)
            return _step_on_clean(trainer, clean, added, WhiteNoise(), _REAL_FLOOR, rate)
        model, pair = series.recorded(self.scenes, self.estimator, planes, 64, rng)
        return _step_on_crops(trainer, _crops(trainer, model, self.level, pair, 64), rate)
