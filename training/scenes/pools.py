"""Pools of clean pictures, with the axes (y, x, colour or plane), on a scale of 0 to 255."""

import warnings
from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from napari_scs.api.denoise import denoise
from napari_scs.bases.basis import from_cascade
from napari_scs.core.cascade import Cascade
from napari_scs.core.transforms import across, dct_matrix
from napari_scs.noise.channel import NoiseWarning
from training import corpus
from training.checkpoints import CheckpointStore
from training.scenes import patterns, synthetic
from training.scenes.cells import cells

WINDOW = 8
# The least and the most deviation that is taken from a photo as its own grain.
_PHOTO_GRAIN = 2.5, 4.0

Pool = list[np.ndarray]


class Scenes:
    """Each pool is made when it is first asked for."""

    def __init__(self, folder: Path, store: CheckpointStore) -> None:
        self.folder, self.store = folder, store

    def _pool(self, name: str, count: int, draw: Callable) -> Pool:
        count = self.store.scaled(count)
        return self.store.kept(name, count, lambda rng: [draw(rng) for _ in range(count)])

    def _pictures(self, folder: str, largest: float) -> Pool:
        def make(rng: np.random.Generator) -> Pool:
            pictures = corpus.read_pictures((self.folder / folder).rglob("*.*"))
            return corpus.variations(pictures, 4, rng, largest)

        return self.store.kept(folder, largest, make)

    @cached_property
    def photos(self) -> Pool:
        return self._pictures("photo", 0.85)

    @cached_property
    def micrographs(self) -> Pool:
        return self._pictures("microscopy", 0.6)

    @cached_property
    def colour_photos(self) -> Pool:
        return [photo for photo in self.photos if photo.shape[-1] == 3]

    @cached_property
    def leaves(self) -> Pool:
        return self._pool("leaves", 240, lambda rng: synthetic.dead_leaves(self.colour_photos, rng))

    @cached_property
    def specimens(self) -> Pool:
        return self._pool(
            "specimens", 600, lambda rng: synthetic.specimen((256, 256), rng)[..., None]
        )

    @cached_property
    def cells(self) -> Pool:
        return self._pool("cells", 500, cells)

    @cached_property
    def covered(self) -> Pool:
        """Specimens under particles or fringes."""
        return self._pool(
            "covered", 1500, lambda rng: patterns.covered(self.cells + self.specimens, rng)
        )

    @cached_property
    def stacks(self) -> Pool:
        def volume(rng: np.random.Generator) -> np.ndarray:
            return np.moveaxis(synthetic.specimen((32, 96, 96), rng), 0, -1)

        pictures = self.photos[::2] + 2 * self.micrographs + self.cells + self.covered[::10]
        film = partial(synthetic.film, pictures, WINDOW, 96)
        return self._pool("volumes", 400, volume) + self._pool("films", 1500, film)

    @cached_property
    def colour(self) -> Pool:
        stained = [picture for picture in self.micrographs if picture.shape[-1] == 3]
        return self.colour_photos + self.leaves + stained

    def crop(self, kind: str, side: int, rng: np.random.Generator) -> np.ndarray:
        """Return the components (member, y, x) of one "grey" or "colour" crop."""
        if kind == "grey":
            pools = self.photos, self.leaves, self.micrographs, self.specimens, self.covered
            pool = pools[rng.choice(5, p=(0.68, 0.2, 0.06, 0.03, 0.03))]
        else:
            pool = self.colour
        crop = np.moveaxis(corpus.random_crop(pool[rng.integers(len(pool))], side, rng), -1, 0)
        if kind == "colour":
            return across(dct_matrix(3), crop[rng.permutation(3)])
        return across(rng.dirichlet(np.ones(len(crop)))[None], crop)


class QuietScenes(Scenes):
    """Scenes without their own grain. Enlarged, it would teach that noise is texture."""

    def __init__(self, grainy: Scenes, cleaner: Callable[[], Cascade], recipe: object) -> None:
        super().__init__(grainy.folder, grainy.store)
        self.grainy, self._cleaner, self.recipe = grainy, cleaner, recipe

    def _pictures(self, folder: str, largest: float) -> Pool:
        def make(_: np.random.Generator) -> Pool:
            basis, quiet = from_cascade("", self._cleaner(), {}), []
            for picture in self.grainy._pictures(folder, largest):
                finest = np.diff(np.diff(picture, 2, axis=0), 2, axis=1) / 6
                sigma = 1.3 * np.median(abs(finest)) / 0.6745
                sigma = np.clip(sigma, *_PHOTO_GRAIN) if folder == "photo" else sigma
                rgb = picture.shape[-1] == 3
                axes = {"rgb": rgb, "channel_axis": None if rgb else 2}
                # Sharp photos have points that pass for outliers. They stay, which needs no note.
                with warnings.catch_warnings(action="ignore", category=NoiseWarning):
                    quiet.append(denoise(picture, sigma=sigma, basis=basis, **axes))
            return quiet

        return self.store.kept(f"quiet-{folder}", (largest, self.recipe), make)

    @cached_property
    def leaves(self) -> Pool:
        return self.grainy.leaves


class BusyScenes(Scenes):
    """Scenes in which every pool holds textures or patterns."""

    def __init__(self, quiet: QuietScenes) -> None:
        super().__init__(quiet.folder, quiet.store)
        count = self.store.scaled

        def make(rng: np.random.Generator) -> tuple:
            return (
                patterns.textures(quiet.grainy.photos, count(500), rng),
                patterns.textures(quiet.micrographs + quiet.cells, count(300), rng),
                [patterns.pattern(rng) for _ in range(count(800))],
            )

        textures, self.micrographs, self.leaves = self.store.kept("busy", quiet.recipe, make)
        self.photos = textures + self.leaves[:300]
        self.cells = self.specimens = [leaf.mean(axis=2, keepdims=True) for leaf in self.leaves]


class CoveredScenes(Scenes):
    """Scenes in which every pool holds specimens under particles or fringes."""

    def __init__(self, usual: Scenes) -> None:
        super().__init__(usual.folder, usual.store)
        self.photos = self.micrographs = self.cells = self.specimens = usual.covered
        tints = self.store.rng("tints").uniform(0.4, 1, (len(usual.covered), 3)).astype(np.float32)
        self.colour_photos = [grey * tint for grey, tint in zip(usual.covered, tints, strict=True)]
        self.colour = self.leaves = self.colour_photos
