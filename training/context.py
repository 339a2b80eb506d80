"""The recipes of the shipped context bases, and their training run."""

import pickle
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_scs.atomic import atomic_path
from napari_scs.bases.basis import Basis, from_cascade
from napari_scs.bases.catalogue import shipped
from napari_scs.core.cascade import Cascade, PassLayout
from napari_scs.learning.context.trainer import Trainer, annealed, untrained
from training.batches import WINDOW, Scenes
from training.holes import Holes
from training.spots import step_on_spots

_SHIFTS = [(0, 0), (2, 2), (1, 3), (3, 1), (0, 2), (2, 0), (1, 1), (3, 3)]
_COLOUR_EVERY, _SPOTS_EVERY, _CHECKPOINT_EVERY = 6, 6, 1000
_FINISHING_RATE = 0.2


@dataclass(frozen=True)
class Recipe:
    # (level, patch size, stride, atoms, hidden units) for each pass.
    passes: list[tuple[int, int, int, int, int]]
    steps: int
    rate: float
    # "denoise", or for a basis that starts as the balanced one and adds passes, "depth" or
    # "inpaint".
    task: str = "denoise"
    # Further steps at a lower rate, some of them on spots.
    finishing: int = 6000


RECIPES = {
    "context-fast": Recipe(
        [(2, 6, 4, 16, 16), (1, 6, 4, 16, 16), *2 * [(0, 6, 4, 24, 16)]], 48_000, 5e-3
    ),
    "context-balanced": Recipe(
        [(2, 6, 4, 16, 16), (1, 8, 4, 48, 48), *4 * [(0, 8, 4, 48, 48)]], 24_000, 3e-3
    ),
    "context-best": Recipe(
        [
            (2, 8, 4, 32, 32),
            *2 * [(1, 8, 4, 48, 64)],
            *4 * [(0, 8, 4, 64, 96)],
            *2 * [(0, 6, 3, 32, 64)],
        ],
        42_000,
        2e-3,
    ),
    "context-depth": Recipe(2 * [(0, 8, 4, 48, 48)], 8_000, 2e-3, "depth", 2000),
    "context-inpaint": Recipe(2 * [(0, 8, 4, 48, 48)], 16_000, 2e-3, "inpaint", 0),
}


def _start(recipe: Recipe, rng: np.random.Generator) -> Cascade:
    base = Cascade((), ()) if recipe.task == "denoise" else shipped("context-balanced").cascade
    depth = recipe.task == "depth"
    layouts: list[PassLayout] = []
    for index, sizes in enumerate(recipe.passes, len(base.layouts)):
        shift = (index % 3,) * 2 if sizes[2] == 3 else _SHIFTS[index % len(_SHIFTS)]
        # Units cannot pass from the DCT across depth to single planes.
        earlier = layouts if depth else [*base.layouts, *layouts]
        carried = earlier[-1].hidden if earlier else 0
        layouts.append(PassLayout(*sizes, carried, shift, per_plane=depth))
    own = untrained(layouts, rng)
    return Cascade(
        base.layouts + own.layouts, base.weights + own.weights, depth, recipe.task == "inpaint"
    )


def train(name: str, scenes: Scenes, work: Path, seed: int) -> Basis:
    """Train one basis, going on from its checkpoint in ``work`` if there is one."""
    recipe, checkpoint = RECIPES[name], work / f"{name}.pickle"
    if recipe.task == "depth":
        scenes.add_stacks(np.random.default_rng([seed, 2]))
    if checkpoint.exists():
        done, rng, trainer, *holes = pickle.loads(checkpoint.read_bytes())
    else:
        done, rng = 0, np.random.default_rng([seed, 1])
        trainer, holes = Trainer(_start(recipe, rng)), [Holes()]
    losses = []
    for step in range(done, recipe.steps + recipe.finishing):
        past = step - recipe.steps
        if past < 0:
            rate = recipe.rate * annealed(step, recipe.steps)
        else:
            rate = recipe.rate * _FINISHING_RATE * annealed(past, recipe.finishing)
        kind, crops = ("colour", 2) if step % _COLOUR_EVERY == 0 else ("grey", 4)
        if past >= 0 and step % _SPOTS_EVERY == 1:
            planes = WINDOW if recipe.task == "depth" else 1
            losses.append(step_on_spots(trainer, planes, rate, rng))
        elif recipe.task == "inpaint":
            losses.append(trainer.step_on_holes(*holes[0].batch(scenes, kind, crops, rng), rate))
        elif recipe.task == "depth":
            losses.append(trainer.step_on_clean(*scenes.batch("depth", 2, 48, rng), rate))
        else:
            losses.append(trainer.step_on_clean(*scenes.batch(kind, crops, 64, rng), rate))
        if (step + 1) % _CHECKPOINT_EVERY == 0:
            print(f"{name}: step {step + 1}, loss {np.mean(losses):.4f}", flush=True)
            losses.clear()
            with atomic_path(checkpoint) as scratch:
                scratch.write_bytes(pickle.dumps((step + 1, rng, trainer, *holes)))
    info = {"steps": recipe.steps + recipe.finishing, "rate": recipe.rate, "seed": seed}
    return from_cascade(name, trainer.cascade, info)
