"""Simulated exposures, made once and kept on disk, for the estimator and the cascades."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from training.estimation.labels import Example, example
from training.instruments.exposures import AWKWARD, BUSY, RAW, SIDE, USUAL, Habits, expose
from training.scenes.pools import BusyScenes, CoveredScenes, QuietScenes, Scenes

_PAGE = 1000


@dataclass(frozen=True)
class Shelf:
    """Pages of exposures of one sort."""

    # "usual", "busy" or "covered"
    scenes: str
    habits: Habits
    pages: int
    # The first pages keep their pixels, for the cascades.
    with_pixels: int = 0


# By the number of colours.
SHELVES = {
    1: {
        "usual": Shelf("usual", USUAL, 18, 10),
        "busy": Shelf("busy", BUSY, 5, 1),
        "covered": Shelf("covered", RAW, 6, 1),
        "awkward": Shelf("usual", AWKWARD, 4),
        "awkward-busy": Shelf("busy", AWKWARD, 2),
    },
    3: {
        "usual": Shelf("usual", USUAL, 9, 5),
        "busy": Shelf("busy", BUSY, 2, 1),
        "covered": Shelf("covered", RAW, 1),
    },
}


class ExposureLibrary:
    def __init__(self, scenes: QuietScenes) -> None:
        self._usual, self._store = scenes, scenes.store

    @cached_property
    def _scenes(self) -> dict[str, Scenes]:
        usual = self._usual
        return {"usual": usual, "busy": BusyScenes(usual), "covered": CoveredScenes(usual)}

    def recipe(self, colours: int) -> tuple:
        return SHELVES[colours], self._usual.recipe

    def examples(self, colours: int) -> list[Example]:
        return [
            found
            for name, shelf in SHELVES[colours].items()
            for page in range(self._store.scaled(shelf.pages, 1))
            for found in self._page(colours, name, page)[0]
        ]

    def with_pixels(self, colours: int) -> list[tuple[Example, np.ndarray]]:
        """Return examples with their pairs, which stay on disk."""
        return [
            found
            for name, shelf in SHELVES[colours].items()
            for page in range(min(shelf.with_pixels, self._store.scaled(shelf.pages, 1)))
            for found in zip(*self._page(colours, name, page), strict=True)
        ]

    def _page(self, colours: int, name: str, page: int) -> tuple[list[Example], np.ndarray | None]:
        shelf, count = SHELVES[colours][name], self._store.scaled(_PAGE, 8)
        name, keeps_pixels = f"{name}-{colours}-{page}", page < shelf.with_pixels
        recipe = shelf.scenes, shelf.habits, keeps_pixels, self._usual.recipe
        pixels = self._store.path(name, recipe, ".npy")

        def make(rng: np.random.Generator) -> list[Example]:
            examples, pairs = [], []
            while len(examples) < count:
                exposure = expose(self._scenes[shelf.scenes], colours, shelf.habits, rng)
                if found := example(exposure):
                    examples.append(found)
                    pairs += [exposure.pair] * keeps_pixels
            if keeps_pixels:
                np.save(pixels, np.reshape(pairs, (count, 2, colours, SIDE, SIDE)))
            print(f"{name}: {count} exposures", flush=True)
            return examples

        examples = self._store.kept(name, recipe, make)
        return examples, np.load(pixels, "r") if keeps_pixels else None
