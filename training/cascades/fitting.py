"""Training one cascade by its recipe, from its parent's weights or from nothing."""

from collections.abc import Callable
from dataclasses import replace
from itertools import count

import numpy as np

from napari_scs.core.cascade import CHROMA, Cascade, PassLayout
from napari_scs.learning.context.gradient import Gradients
from napari_scs.learning.context.trainer import Trainer, annealed, untrained
from training.cascades.lessons import FAINT_SPOTS, Lesson
from training.cascades.spots import step_on_empty_fields, step_on_faint_spots
from training.checkpoints import CheckpointStore
from training.recipes import CASCADES, NEW_COARSE_PASSES, Finish, Recipe
from training.scenes.pools import WINDOW, Scenes

_SHIFTS = [(0, 0), (2, 2), (1, 3), (3, 1), (0, 2), (2, 0), (1, 1), (3, 3)]
_CHECKPOINT_EVERY = 1000
# In the last stage, one batch in so many is of faint spots.
_SPOTS_EVERY = 3


class PairingTrainer(Trainer):
    """Takes one step for two batches. That saves optimiser time; one large batch would not fit
    the processor's cache."""

    _waiting: list[Gradients] | None = None

    def descend(self, gradients: list[Gradients], rate: float) -> None:
        if self._waiting is None:
            self._waiting = gradients
            return
        for total, more in zip(self._waiting, gradients, strict=True):
            total |= {name: total.get(name, 0) + slope for name, slope in more.items()}
        super().descend(self._waiting, rate)
        self._waiting = None


def _layouts(recipe: Recipe) -> list[PassLayout]:
    mapped = recipe.lesson in ("mapped", "depth")
    layouts: list[PassLayout] = []
    last_at_half_size = [sizes[0] for sizes in recipe.passes].index(0) - 1
    for index, sizes in enumerate(recipe.passes):
        # Counted so that an inherited pass keeps its shift.
        turn = index + (1 - NEW_COARSE_PASSES) * mapped
        shift = (turn % 3,) * 2 if sizes[2] == 3 else _SHIFTS[turn % len(_SHIFTS)]
        per_plane = recipe.lesson == "depth" and index == len(recipe.passes) - 1
        # Units cannot pass from the DCT across depth to single planes.
        carried = layouts[-1].hidden if layouts and not per_plane else 0
        chromas = index < recipe.chroma_passes
        # At half size narrow spots still show, and a wide window costs little.
        pools = recipe.lesson not in ("photos", "inpaint") and index == last_at_half_size
        pooled = sizes[4] // 6 if pools else 0
        layouts.append(PassLayout(*sizes, carried, shift, per_plane, mapped, chromas, pooled))
    return layouts


def first_cascade(recipe: Recipe, parent: Cascade | None, rng: np.random.Generator) -> Cascade:
    """Return a cascade with the parent's weights. New units start without effect."""
    cascade = untrained(_layouts(recipe), rng)
    for weights in cascade.weights:
        for name in weights:
            weights[name][:] = weights[name.removeprefix(CHROMA)]
    old, new = list(parent.weights if parent else ()), cascade.weights
    if parent and cascade.mapped and not parent.mapped:
        old, new = old[1:], new[NEW_COARSE_PASSES:]
        # The units that it took from the pass before are gone with that pass.
        features = 2 * parent.layouts[1].atoms
        old[0] = {k: v[:features] if k.endswith("input") else v for k, v in old[0].items()}
    for source, target in zip(old, new, strict=False):
        for name, weights in target.items():
            if (array := source.get(name, source.get(name.removeprefix(CHROMA)))) is not None:
                weights[..., : array.shape[-1]] = 0
                weights[tuple(map(slice, array.shape))] = array
    return replace(
        cascade, guided_by_depth=recipe.lesson == "depth", fills_holes=recipe.lesson == "inpaint"
    )


def trained(
    name: str,
    key: object,
    store: CheckpointStore,
    parent: Callable[[], Cascade],
    lesson: Callable[[], Lesson],
) -> Cascade:
    """Return a cascade, training it on from its checkpoint if it is not finished."""
    recipe = CASCADES[name]
    if (state := store.load(name, key)) is None:
        rng = store.rng(name)
        start = first_cascade(recipe, parent() if recipe.parent else None, rng)
        state = 0, rng, PairingTrainer(start)
    (done, rng, trainer), batches = state, store.scaled(recipe.batches, 24)
    teach, losses = lesson() if done < batches else None, []
    for batch in range(done, batches):
        rate = recipe.rate * annealed(batch // 2, batches // 2 + 1)
        losses.append(teach(trainer, batch, batch / batches, rate, rng))
        if (batch + 1) % _CHECKPOINT_EVERY == 0 or batch + 1 == batches:
            print(f"{name}: batch {batch + 1} of {batches}, loss {np.mean(losses):.4f}", flush=True)
            losses.clear()
            store.save(name, key, (batch + 1, rng, trainer))
    return trainer.cascade


def finished(
    cascade: Cascade,
    stage: Finish,
    teach: Lesson,
    scenes: Scenes,
    level: dict | None,
    rng: np.random.Generator,
) -> Cascade:
    """Go on with a trained cascade's lesson, with more faint spots at higher costs."""
    trainer, planes = PairingTrainer(cascade), WINDOW if cascade.guided_by_depth else 1
    others = (batch for batch in count() if batch % 6 != FAINT_SPOTS)
    for batch in range(stage.batches):
        rate = stage.rate * annealed(batch // 2, stage.batches // 2 + 1)
        if batch % _SPOTS_EVERY:
            teach(trainer, next(others), 1.0, rate, rng)
        else:
            step_on_faint_spots(trainer, scenes, planes, level, 1.0, rate, rng, stage.costs)
        if stage.empty_every and batch % stage.empty_every == 0:
            step_on_empty_fields(trainer, level, rate, rng)
    return trainer.cascade
