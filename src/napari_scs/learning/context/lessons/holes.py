"""Learning to inpaint, by hiding pixels and filling them in again."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from napari_scs.core.blocks import Floats, Mask
from napari_scs.core.cascade import Cascade
from napari_scs.inpainting.first_fill import smooth_fill
from napari_scs.inpainting.iterated import HOLE_UNIT, Iterated
from napari_scs.learning.context.check import BEST_GUESS, Errors
from napari_scs.learning.context.crops import Crops, Sheet, cell_sums, in_any_orientation
from napari_scs.learning.context.trainer import Trainer
from napari_scs.learning.sample import ChannelSample

# Fills are met again as they improve, as in the rounds of inpainting, until they are replaced.
_WAITING, _RENEWAL = 48, 0.35
# The hidden pixels are an exact target, so steps may be this many times those from a series.
_RATE_FACTOR = 2
# Inpainting scales each window by its own deviation. A nearly flat one counts as having this much.
_LEAST_DEVIATION = 0.05
_LOG_SCALES = np.log([0.5, 2.0])
# The chances of each kind of mask.
EVERY_KIND = 0.32, 0.2, 0.06, 0.28, 0.14


class Holes:
    enough_pixels, checked_pixels = 1 << 15, 1 << 18
    # In decibels. A gain of 0.75 among the pixels taught can be a loss of 0.4 in another image.
    least_gain = 1.0

    def __init__(self, sample: ChannelSample) -> None:
        self.crops = Crops(Sheet.all_of(sample))
        self._waiting: list[tuple[Floats, Floats, Mask]] = []

    def teach(self, trainer: Trainer, rate: float, rng: np.random.Generator) -> None:
        if len(self._waiting) < _WAITING or rng.random() < _RENEWAL:
            self._waiting = [*self._waiting[1 - _WAITING :], self._fresh(rng)]
            index = -1
        else:
            index = int(rng.integers(_WAITING))
            clean, filled, missing = (_turned(part) for part in self._waiting[index])
            self._waiting[index] = clean, filled, missing
        if self._waiting[index][2].any(axis=(0, 2, 3)).all():
            trainer.step_on_holes(*self._waiting[index], _RATE_FACTOR * rate)

    def errors(self, cascade: Cascade, sheets: Sequence[Sheet], rng: np.random.Generator) -> Errors:
        solver = Iterated(cascade, None, "balanced")

        def error(clean: Floats, missing: Mask) -> Floats:
            scale = clean.std(axis=(1, 2)).mean() + _LEAST_DEVIATION
            block, missing = clean[None] / scale, np.broadcast_to(missing, (1, *clean.shape))
            filled = solver(smooth_fill(block, missing), missing, np.zeros_like(missing))
            return (filled - block)[0] ** 2

        cases: dict[str, list[Floats]] = {}
        for sheet in sheets:
            for case, missing in _test_holes(sheet, rng).items():
                cases.setdefault(case, []).append(error(sheet.pixels, missing))
        sums = {case: cell_sums(sheets, errors) for case, errors in cases.items()}
        return {**sums, BEST_GUESS: np.sum([*sums.values()], axis=0)}

    def _fresh(self, rng: np.random.Generator) -> tuple[Floats, Floats, Mask]:
        (clean,), taught, _ = in_any_orientation(*self.crops.batch(rng), rng)
        deviation = clean.std(axis=(2, 3), keepdims=True).mean(axis=0) + _LEAST_DEVIATION
        clean /= HOLE_UNIT * deviation * np.float32(np.exp(rng.uniform(*_LOG_SCALES)))
        missing = np.array([[random_mask(self.crops.side, EVERY_KIND, rng) for _ in taught]])
        missing &= taught
        return clean, smooth_fill(clean, missing), missing


def _turned(batch: Floats) -> Floats:
    return np.rot90(batch, axes=(2, 3)).copy()


def _test_holes(sheet: Sheet, rng: np.random.Generator) -> dict[str, Mask]:
    (rows, columns), chance = np.indices(sheet.known.shape), rng.random(sheet.known.shape)
    return {
        "few pixels": chance < 0.2,
        "most pixels": chance < 0.8,
        "scratches": (rows + 2 * columns) % 32 < 7,
        "blocks": ndimage.binary_erosion(sheet.cells > 0, iterations=4),
        "wide holes": sheet.cells > 0,
    }


def random_mask(side: int, chances: Sequence[float], rng: np.random.Generator) -> Mask:
    """Return scattered pixels, strokes, lost lines, small blocks or one large hole."""
    mask = np.zeros((side, side), bool)
    kind = rng.choice(5, p=chances)
    if kind == 0:
        mask = rng.random(mask.shape) < rng.choice((rng.uniform(0.05, 0.6), rng.uniform(0.6, 0.92)))
    elif kind == 1:
        for _ in range(rng.integers(3, 8)):
            angles = rng.uniform(0, 7) + rng.normal(0, 0.1, rng.integers(10, 70)).cumsum()
            path = rng.uniform(0, side, (2, 1)) + np.cumsum(
                [np.sin(angles), np.cos(angles)], axis=1
            )
            mask[tuple(path.astype(int) % side)] = True
        mask = ndimage.distance_transform_edt(~mask) < np.exp(rng.uniform(*np.log([0.7, 4])))
    elif kind == 2:
        for top in rng.integers(side, size=rng.integers(3, 12)):
            mask[top : top + rng.integers(1, 4)] = True
    else:
        count, sizes = (rng.integers(4, 12), (3, 13)) if kind == 3 else (1, (14, 44))
        y, x = np.ogrid[:side, :side]
        for _ in range(count):
            half, power = rng.uniform(*sizes, 2) / 2, rng.choice((2, 30))
            centre = rng.uniform(half / 2, side - half / 2)
            mask |= (
                abs((y - centre[0]) / half[0]) ** power + abs((x - centre[1]) / half[1]) ** power
                < 1
            )
    return mask.T if rng.random() < 0.5 else mask
