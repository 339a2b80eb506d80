"""All that the shipped weights learn from: a folder's pictures, and synthetic ones."""

from functools import cached_property

import numpy as np

from napari_scs.core.transforms import across, dct_matrix
from training import corpus, synthetic
from training.cells import cells
from training.synthetic import log_uniform
from training.workshop import Workshop

WINDOW = 8


def random_sigma(rng: np.random.Generator) -> float:
    low, high = ((12, 50), (3, 12), (0.05, 3), (50, 130))[rng.choice(4, p=(0.75, 0.12, 0.05, 0.08))]
    return log_uniform(low, high, rng)


class Scenes:
    """Pools of pictures with the axes (y, x, member), each made when it is first asked for."""

    def __init__(self, workshop: Workshop) -> None:
        self._workshop = workshop

    def _varied(self, folder: str, count: int, most: float) -> list[np.ndarray]:
        def make(rng: np.random.Generator) -> list[np.ndarray]:
            pictures = corpus.read_pictures((self._workshop.pictures / folder).rglob("*.*"))
            return corpus.variations(pictures, count, rng, most)

        return self._workshop.kept(folder, make)

    @cached_property
    def photos(self) -> list[np.ndarray]:
        return self._varied("photo", 4, 0.85)

    @cached_property
    def micrographs(self) -> list[np.ndarray]:
        return self._varied("microscopy", 4, 0.6)

    @cached_property
    def colour_photos(self) -> list[np.ndarray]:
        return [photo for photo in self.photos if photo.shape[-1] == 3]

    @cached_property
    def leaves(self) -> list[np.ndarray]:
        return self._workshop.kept(
            "leaves",
            lambda rng: [synthetic.dead_leaves(self.colour_photos, rng) for _ in range(240)],
        )

    @cached_property
    def specimens(self) -> list[np.ndarray]:
        return self._workshop.kept(
            "specimens",
            lambda rng: [synthetic.specimen((256, 256), rng)[..., None] for _ in range(600)],
        )

    @cached_property
    def cells(self) -> list[np.ndarray]:
        return self._workshop.kept("cells", lambda rng: [cells(rng) for _ in range(500)])

    @cached_property
    def stacks(self) -> list[np.ndarray]:
        def make(rng: np.random.Generator) -> list[np.ndarray]:
            volumes = [synthetic.specimen((32, 96, 96), rng) for _ in range(400)]
            pictures = self.photos[::2] + 2 * self.micrographs + self.cells
            films = [synthetic.film(pictures, WINDOW, 96, rng) for _ in range(900)]
            return [np.moveaxis(volume, 0, -1) for volume in volumes] + films

        return self._workshop.kept("stacks", make)

    @cached_property
    def colour(self) -> list[np.ndarray]:
        stained = [each for each in self.micrographs if each.shape[-1] == 3]
        return self.colour_photos + self.leaves + stained

    def crop(self, kind: str, side: int, rng: np.random.Generator) -> np.ndarray:
        """Return the components (member, y, x) of one "grey" or "colour" crop."""
        if kind == "grey":
            pools = self.photos, self.leaves, self.micrographs, self.specimens
            pool = pools[rng.choice(4, p=(0.68, 0.2, 0.08, 0.04))]
        else:
            pool = self.colour
        crop = np.moveaxis(corpus.random_crop(pool[rng.integers(len(pool))], side, rng), -1, 0)
        if kind == "colour":
            return across(dct_matrix(3), crop[rng.permutation(3)])
        return across(rng.dirichlet(np.ones(len(crop)))[None], crop)

    def with_white_noise(
        self, kind: str, crops: int, side: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return a batch of clean crops and the noise to add, scaled so that it has variance 1."""
        clean = np.stack([self.crop(kind, side, rng) / random_sigma(rng) for _ in range(crops)], 1)
        return np.ascontiguousarray(clean, np.float32), rng.standard_normal(clean.shape, np.float32)
