"""The recipes of the shipped context bases, and their training run."""

import pickle
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from napari_scs.core.basis import Basis, from_cascade
from napari_scs.core.cascade import Cascade, PassLayout
from napari_scs.core.catalogue import shipped
from napari_scs.core.files import atomic_path
from napari_scs.learning.context.trainer import Trainer, annealed, untrained
from training.batches import Scenes

_SHIFTS = [(0, 0), (2, 2), (1, 3), (3, 1), (0, 2), (2, 0), (1, 1), (3, 3)]
_COLOUR_EVERY, _CHECKPOINT_EVERY = 6, 1000


@dataclass(frozen=True)
class Recipe:
    # (level, patch size, stride, atoms, hidden units) for each pass.
    passes: list[tuple[int, int, int, int, int]]
    steps: int
    rate: float
    # A depth basis starts as this basis, followed by its own passes on single planes.
    extends: str | None = None


RECIPES = {
    "context-fast": Recipe(
        [(2, 6, 4, 16, 16), (1, 6, 4, 24, 16), *2 * [(0, 6, 4, 32, 24)]], 24_000, 5e-3
    ),
    "context-balanced": Recipe(
        [(2, 6, 4, 16, 16), (1, 8, 4, 48, 48), *4 * [(0, 8, 4, 48, 48)]], 24_000, 3e-3
    ),
    "context-best": Recipe(
        [(2, 8, 4, 32, 32), *2 * [(1, 8, 4, 48, 64)], *4 * [(0, 8, 4, 64, 96)], *2 * [(0, 6, 3, 32, 64)]],
        42_000,
        2e-3,
    ),
    "context-depth": Recipe(2 * [(0, 8, 4, 48, 48)], 8_000, 2e-3, extends="context-balanced"),
}


def _start(recipe: Recipe, rng: np.random.Generator) -> Cascade:
    base = shipped(recipe.extends).cascade if recipe.extends else Cascade((), ())
    layouts: list[PassLayout] = []
    for index, sizes in enumerate(recipe.passes, len(base.layouts)):
        shift = (index % 3,) * 2 if sizes[2] == 3 else _SHIFTS[index % len(_SHIFTS)]
        carried = layouts[-1].hidden if layouts else 0
        layouts.append(PassLayout(*sizes, carried, shift, per_plane=bool(recipe.extends)))
    own = untrained(layouts, rng)
    if not recipe.extends:
        return own
    return replace(
        own,
        layouts=base.layouts + own.layouts,
        weights=base.weights + own.weights,
        guided_by_depth=True,
    )


def train(name: str, scenes: Scenes, work: Path, seed: int) -> Basis:
    """Train one basis, going on from its checkpoint in ``work`` if there is one."""
    recipe, checkpoint = RECIPES[name], work / f"{name}.pickle"
    if recipe.extends:
        scenes.add_stacks(np.random.default_rng([seed, 2]))
    if checkpoint.exists():
        done, rng, trainer = pickle.loads(checkpoint.read_bytes())
    else:
        done, rng = 0, np.random.default_rng([seed, 1])
        trainer = Trainer(_start(recipe, rng))
    losses = []
    for step in range(done, recipe.steps):
        if recipe.extends:
            batch = scenes.batch("depth", 2, 48, rng)
        elif step % _COLOUR_EVERY == 0:
            batch = scenes.batch("colour", 2, 64, rng)
        else:
            batch = scenes.batch("grey", 4, 64, rng)
        losses.append(trainer.step_on_clean(*batch, recipe.rate * annealed(step, recipe.steps)))
        if (step + 1) % _CHECKPOINT_EVERY == 0:
            print(f"{name}: step {step + 1} of {recipe.steps}, loss {np.mean(losses):.4f}", flush=True)
            losses.clear()
            with atomic_path(checkpoint) as scratch:
                scratch.write_bytes(pickle.dumps((step + 1, rng, trainer)))
    return from_cascade(name, trainer.cascade, {"steps": recipe.steps, "rate": recipe.rate, "seed": seed})
