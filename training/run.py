"""One run of training. Each product is made when it is first needed, from those before it."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import napari_scs as scs
from napari_scs.atomic import atomic_path
from napari_scs.bases.basis import Basis, from_cascade
from napari_scs.core.cascade import Cascade
from training import corpus
from training.cascades import fitting, lessons
from training.checkpoints import CheckpointStore
from training.estimation import level
from training.estimation import network as estimator
from training.instruments import noise_models
from training.instruments.library import ExposureLibrary
from training.recipes import CASCADES, CONTEXT_BASES, DICTIONARIES, NETWORKS
from training.scenes.pools import QuietScenes, Scenes

_COLOURS = {"grey": 1, "colour": 3}
_SOURCE = "openly licensed and synthetic images: see docs/credits.md"


class Run:
    def __init__(self, pictures: Path, store: CheckpointStore) -> None:
        self._store, self.scenes = store, Scenes(pictures, store)
        self.quiet = QuietScenes(self.scenes, lambda: self.cascade("cleaner"), CASCADES["cleaner"])
        self._library = ExposureLibrary(self.quiet)

    def write(self, name: str, output: Path) -> None:
        """Write a basis or a network where it lies in the package, under ``output``."""
        path = output / (f"noise/weights/{name}.npz" if name in NETWORKS else f"bases/{name}.scsb")
        path.parent.mkdir(parents=True, exist_ok=True)
        if name in NETWORKS:
            layers = {layer: array.astype("<f2") for layer, array in self.network(name).items()}
            with atomic_path(path) as scratch, scratch.open("wb") as file:
                np.savez_compressed(file, **layers)
        else:
            basis = self._dictionary(name) if name in DICTIONARIES else self._context_basis(name)
            replace(basis, name=name, info={**basis.info, "source": _SOURCE}).save(path)

    def _key(self, name: str, *, early: bool = False) -> tuple:
        """Return the recipe of a cascade or a network, with those of all that it is made from."""
        if name in _COLOURS:
            return NETWORKS[name], self._library.recipe(_COLOURS[name])
        if name == "level":
            return NETWORKS[name], *map(self._key, _COLOURS)
        recipe = CASCADES[name]
        sources = [self._key(recipe.parent, early=recipe.early)] if recipe.parent else []
        sources += [self._key("level")] * (recipe.lesson in ("mapped", "depth"))
        return replace(recipe, finish=None) if early else recipe, *sources

    def _context_basis(self, name: str) -> Basis:
        batches = {row: self._store.scaled(CASCADES[row].batches) for row in CONTEXT_BASES[name]}
        first, *second = (_rounded(self.cascade(row)) for row in CONTEXT_BASES[name])
        return from_cascade(name, first, {"steps": batches, "seed": self._store.seed}, *second)

    def _dictionary(self, name: str) -> Basis:
        store, options = self._store, DICTIONARIES[name]

        def few_photos(_: np.random.Generator) -> list[np.ndarray]:
            # They see few patches, so as in the papers a few photos do: those in no subfolder.
            pictures = corpus.read_pictures((self.scenes.folder / "photo").glob("*.*"))
            varied = corpus.variations(pictures, 24, np.random.default_rng(store.seed))
            return [photo.mean(axis=-1) for photo in varied[::3]]

        def learn(_: np.random.Generator) -> Basis:
            photos = store.kept("few-photos", (), few_photos)
            return scs.learn_basis(photos, rng=store.seed, **options)

        return store.kept(name, options, learn)

    def cascade(self, name: str, *, early: bool = False) -> Cascade:
        """Return a cascade as it is shipped, or if ``early``, before its last stage."""
        recipe, store = CASCADES[name], self._store
        if early or recipe.finish is None:
            parent = partial(self.cascade, recipe.parent, early=recipe.early)
            lesson = partial(self._lesson, recipe.lesson)
            return fitting.trained(name, self._key(name, early=True), store, parent, lesson)

        def finish(rng: np.random.Generator) -> Cascade:
            cascade, lesson = self.cascade(name, early=True), self._lesson(recipe.lesson)
            known = (self.quiet, self.network("level")) if cascade.mapped else (self.scenes, None)
            stage = recipe.finish._replace(batches=store.scaled(recipe.finish.batches))
            print(f"{name}: a last stage of {stage.batches} batches", flush=True)
            return fitting.finished(cascade, stage, lesson, *known, rng)

        return store.kept(f"finished-{name}", self._key(name), finish)

    def _lesson(self, name: str) -> lessons.Lesson:
        if name in ("photos", "gaussian"):
            return lessons.Gaussian(self.scenes, spots=name == "gaussian")
        if name == "inpaint":
            return lessons.Filling(self.scenes)
        if name == "depth":
            return lessons.Depth(self.quiet, self.network("grey"), self.network("level"))
        exposures = {count: self._modelled(network) for network, count in _COLOURS.items()}
        return lessons.Instruments(self.quiet, exposures, self.network("level"))

    def network(self, name: str) -> dict:
        size = NETWORKS[name]
        steps = self._store.scaled(size.steps)

        def train(rng: np.random.Generator) -> dict:
            if name in _COLOURS:
                return estimator.train(self._library.examples(_COLOURS[name]), size, steps, rng)
            exposures = [exposure for network in _COLOURS for exposure in self._modelled(network)]
            rows = [level.cells(model, np.array(pair), rng) for model, _, pair in exposures[::3]]
            return level.train(np.concatenate(rows), size, steps, rng)

        return self._store.kept(name, self._key(name), train)

    def _modelled(self, name: str) -> list[tuple]:
        """Return exposures as (estimated model, true model if it holds everywhere, pair)."""
        examples, pairs = zip(*self._library.with_pixels(_COLOURS[name]), strict=True)

        def estimate(_: np.random.Generator) -> list[tuple]:
            network = self.network(name)
            return [
                (
                    noise_models.estimated(example.patches, network),
                    None if example.truth.drift else noise_models.known(example),
                )
                for example in examples
            ]

        found = self._store.kept(f"models-{name}", self._key(name), estimate)
        return [(*models, pair) for models, pair in zip(found, pairs, strict=True)]


def _rounded(cascade: Cascade) -> Cascade:
    """Half precision is enough, and makes the file a third smaller."""
    weights = tuple(
        {name: array.astype("f2").astype("f4") for name, array in layer.items()}
        for layer in cascade.weights
    )
    return replace(cascade, weights=weights)
