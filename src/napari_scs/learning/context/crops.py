"""Random crops to train on, and the cells that are kept aside to check on."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise, product

import numpy as np

from napari_scs.core.blocks import Array, Floats, Mask
from napari_scs.learning.sample import ChannelSample, known_pixels, without_gaps

# A crop's side is whole at every level.
_SIDES = (64, 48, 32, 24)
_BATCH_PIXELS = 2 * 64 * 64
LEAST_SIDE = 48
# One cell in so many is kept aside: the cascade sees it, but is never told its error there.
_CELL, _ASIDE_EVERY = 16, 8
# The pattern of those cells repeats in such a piece.
_PIECE = 2 * _CELL * _ASIDE_EVERY


@dataclass(frozen=True, eq=False)
class Sheet:
    """One plane."""

    # With the axes (layer, component, y, x): the pixels, without gaps, and then any target.
    layers: Floats
    known: Mask
    # The frames of a run show the same place, so their cells are not separate evidence.
    place: tuple[int, ...]

    @classmethod
    def all_of(cls, sample: ChannelSample) -> list["Sheet"]:
        return [
            cls(plane[None], known, (index,))
            for index, block in enumerate(sample.blocks)
            for plane, known in zip(without_gaps(block), known_pixels(block), strict=True)
        ]

    @property
    def pixels(self) -> Floats:
        return self.layers[0]

    @property
    def cells(self) -> Array:
        """The number, from 1, of the cell that each known pixel is kept aside in, or else 0."""
        return _lattice(*self.known.shape) * self.known

    def pieces(self) -> Iterator["Sheet"]:
        """Cut the sheet up, with its cells where they were."""
        cuts = [[*range(0, max(side - _PIECE, 0) + 1, _PIECE), side] for side in self.known.shape]
        for (top, bottom), (left, right) in product(*map(pairwise, cuts)):
            part = np.s_[..., top:bottom, left:right]
            yield Sheet(self.layers[part], self.known[part], (*self.place, top, left))


class Crops:
    def __init__(self, sheets: Sequence[Sheet]) -> None:
        def area(side: int) -> int:
            return sum(int(sheet.known.sum()) for sheet in sheets if min(sheet.known.shape) >= side)

        self.side = next((side for side in _SIDES if 2 * area(side) > area(0)), _SIDES[-1])
        self._sheets = [s for s in sheets if min(s.known.shape) >= self.side and s.known.any()]
        self._taught = [sheet.known & (sheet.cells == 0) for sheet in self._sheets]
        self._areas = np.array([sheet.known.sum() for sheet in self._sheets])

    def __len__(self) -> int:
        """Return how many pixels there are to learn from."""
        return int(self._areas.sum())

    @property
    def field(self) -> int:
        """How many pixels of the specimen there are: the frames of a run count once."""
        return sum({sheet.place: int(sheet.known.sum()) for sheet in self._sheets}.values())

    def batch(self, rng: np.random.Generator) -> tuple[Floats, Mask]:
        """Return the axes (layer, component, crop, y, x), and where errors count."""
        count = max(round(_BATCH_PIXELS / self.side**2 / len(self._sheets[0].pixels)), 1)
        layers, taught = zip(*(self._crop(rng) for _ in range(count)), strict=True)
        return np.ascontiguousarray(np.stack(layers, axis=2)), np.array(taught)

    def _crop(self, rng: np.random.Generator) -> tuple[Floats, Mask]:
        index = rng.choice(len(self._sheets), p=self._areas / len(self))
        sheet = self._sheets[index]
        while not sheet.known[tuple(centre := rng.integers(sheet.known.shape))]:
            pass
        top, left = np.clip(centre - self.side // 2, 0, np.subtract(sheet.known.shape, self.side))
        square = np.s_[..., top : top + self.side, left : left + self.side]
        # Half a turn leaves the direction of every line and grating as it is.
        step = rng.choice((-1, 1))
        turn = np.s_[..., ::step, ::step]
        return sheet.layers[square][turn], self._taught[index][square][turn]

    def to_check(self, pixels: float) -> list[Sheet]:
        """Return pieces from all over the sheets, with about so many pixels."""
        pieces = [piece for sheet in self._sheets for piece in sheet.pieces() if piece.cells.any()]
        count = int(np.ceil(len(pieces) * min(pixels / len(self), 1)))
        return [pieces[at * len(pieces) // count] for at in range(count)]


def in_any_orientation(
    layers: Floats, taught: Mask, rng: np.random.Generator
) -> tuple[Floats, Mask, bool]:
    """Mirror and transpose a batch at random, and tell whether it was transposed."""
    flip, transpose = rng.random(2) < 0.5
    flipped = (array[..., :: -1 if flip else 1] for array in (layers, taught))
    layers, taught = (np.ascontiguousarray(a.swapaxes(-1, -2) if transpose else a) for a in flipped)
    return layers, taught, bool(transpose)


def cell_sums(sheets: Sequence[Sheet], errors: Sequence[Array]) -> Array:
    """Add up each sheet's errors, with the axes (component, y, x), in the cells kept aside."""
    sums: dict[tuple[int, ...], Array] = {}
    for sheet, error in zip(sheets, errors, strict=True):
        cells = sheet.cells.ravel()
        length = _lattice(*sheet.known.shape).max() + 1
        found = [
            np.bincount(cells, weights, length)[1:] for weights in (None, error.sum(axis=0).ravel())
        ]
        sums[sheet.place] = sums.get(sheet.place, 0) + np.array(found)
    counts, totals = np.hstack([*sums.values()])
    return totals[counts > 0]


@lru_cache(maxsize=8)
def _lattice(height: int, width: int) -> Array:
    rows, columns = np.indices((-(-height // _CELL), -(-width // _CELL)))
    # Steps of three keep the cells apart in every direction.
    aside = (3 * rows + columns) % _ASIDE_EVERY == _ASIDE_EVERY // 2
    numbers = (aside.cumsum().reshape(aside.shape) * aside).astype(np.int32)
    return numbers.repeat(_CELL, 0).repeat(_CELL, 1)[:height, :width]
