"""Simulated exposures, made once and kept on disk, for the estimator and the cascades."""

from functools import cached_property, partial

import numpy as np

from napari_scs.api.denoise import denoise
from napari_scs.bases.basis import from_cascade
from napari_scs.core.cascade import Cascade
from training import patterns
from training.instruments.exposures import AWKWARD, BUSY, SIDE, USUAL, expose
from training.labels import Example, example
from training.scenes import Scenes
from training.workshop import Workshop

_PAGE = 1000
# By the number of colours and the kind of page: the pages in all, and those whose pixels are kept.
_PAGES = {
    1: {"exposures": (20, 10), "busy": (7, 2)},
    3: {"exposures": (10, 4), "busy": (2, 1)},
}
_AWKWARD_PAGES = 4
_HABITS = {"exposures": USUAL, "busy": BUSY, "awkward": AWKWARD}
# The least and the most deviation that is taken from a photo.
_PHOTO_GRAIN = 2.5, 4.0


class QuietScenes(Scenes):
    """Scenes without their own grain. Enlarged, it would teach that noise is texture."""

    def __init__(self, workshop: Workshop, cascade: Cascade) -> None:
        super().__init__(workshop)
        self._basis = from_cascade("", cascade, {})

    def _varied(self, folder: str, count: int, most: float) -> list[np.ndarray]:
        def quiet(picture: np.ndarray) -> np.ndarray:
            finest = np.diff(np.diff(picture, 2, axis=0), 2, axis=1) / 6
            sigma = 1.3 * np.median(abs(finest)) / 0.6745
            sigma = np.clip(sigma, *_PHOTO_GRAIN) if folder == "photo" else sigma
            rgb = picture.shape[-1] == 3
            axes = {"rgb": rgb, "channel_axis": None if rgb else 2}
            return denoise(picture, sigma=sigma, basis=self._basis, **axes)

        grainy = partial(super()._varied, folder, count, most)
        return self._workshop.kept(f"quiet-{folder}", lambda rng: list(map(quiet, grainy())))


class BusyScenes(Scenes):
    """Scenes in which every pool holds textures or patterns."""

    def __init__(self, workshop: Workshop, usual: Scenes) -> None:
        super().__init__(workshop)

        def make(rng: np.random.Generator) -> tuple:
            grainy = Scenes(workshop).photos
            return (
                patterns.textures(grainy, 500, rng),
                patterns.textures(usual.micrographs + usual.cells, 300, rng),
                [patterns.pattern(rng) for _ in range(800)],
            )

        textures, self.micrographs, self.leaves = workshop.kept("busy", make)
        self.photos = textures + self.leaves[:300]
        self.cells = self.specimens = [each.mean(axis=2, keepdims=True) for each in self.leaves]


class Album:
    def __init__(self, workshop: Workshop, scenes: Scenes, colours: int) -> None:
        self._workshop, self._scenes, self._colours = workshop, scenes, colours

    @cached_property
    def _busy_scenes(self) -> Scenes:
        return BusyScenes(self._workshop, self._scenes)

    def _page(self, kind: str, page: int) -> list[Example]:
        name = f"{kind}-{self._colours}-{page}"

        def make(rng: np.random.Generator) -> list[Example]:
            examples, pairs = [], np.empty((_PAGE, 2, self._colours, SIDE, SIDE), np.float32)
            while len(examples) < _PAGE:
                busy = kind == "busy" or (kind == "awkward" and rng.random() < 0.35)
                scenes, habits = self._busy_scenes if busy else self._scenes, _HABITS[kind]
                exposure = expose(scenes, self._colours, habits, rng)
                if found := example(exposure):
                    pairs[len(examples)] = exposure.pair
                    examples.append(found)
            if kind != "awkward" and page < _PAGES[self._colours][kind][1]:
                np.save(self._workshop.work / f"{name}.npy", pairs)
            return examples

        return self._workshop.kept(name, make)

    def examples(self) -> list[Example]:
        return [
            each
            for kind, (pages, _) in _PAGES[self._colours].items()
            for page in range(pages)
            for each in self._page(kind, page)
        ]

    def awkward_examples(self) -> list[Example]:
        return [each for page in range(_AWKWARD_PAGES) for each in self._page("awkward", page)]

    def with_pixels(self) -> list[tuple[Example, np.ndarray]]:
        """Return examples with their pairs, which stay on disk."""
        found = []
        for kind, (_, pages) in _PAGES[self._colours].items():
            for page in range(pages):
                examples = self._page(kind, page)
                pairs = np.load(self._workshop.work / f"{kind}-{self._colours}-{page}.npy", "r")
                found += zip(examples, pairs, strict=True)
        return found
