"""From images and settings to a basis: sample the images, and hand them to the method."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from napari_scs.bases.atoms import squared
from napari_scs.bases.basis import Basis
from napari_scs.bases.catalogue import checked_basis, shipped
from napari_scs.core.blocks import Array
from napari_scs.learning.methods import METHODS, LearningMethod
from napari_scs.learning.report import LearningWarning, Report
from napari_scs.learning.task import LearningTask
from napari_scs.notes import collected_notes, warn
from napari_scs.parallel.progress import Progress, waiting
from napari_scs.planning.learning_samples import channels_of
from napari_scs.settings.base import choice
from napari_scs.settings.learning import LearnSettings
from napari_scs.settings.methods import foreign_options

# How many times in a run the atoms are worked out to be shown: enough to watch them form.
_ATOM_REPORTS = 50
_PAPERS_FILL_WORSE = (
    "The papers' bases inpaint worse than the default, by 2 dB or more on ordinary images. "
    'The method "context" adapts the default.'
)


def learn(
    images: Sequence[Any],
    settings: LearnSettings,
    progress: Progress | None = None,
    on_atoms: Callable[[Array], None] | None = None,
) -> tuple[Basis, list[Warning]]:
    """Return the basis, and the notes on it to pass on."""
    method = _chosen_method(settings)
    # A mistyped path should fail before any image is read.
    start = starting_basis(settings) if method.adapts else None
    if not images:
        raise ValueError("There are no images to learn from.")
    settings, meanwhile = _for_purpose(settings, method), waiting(progress)
    with collected_notes() as notes:
        training, samples = [], []
        for channel in channels_of(images, settings, meanwhile):
            sample = channel.sample(meanwhile)
            if planes := channel.training(sample):
                training.append(planes)
                samples += channel.prepared(sample, start, meanwhile) if start else []
        if not training:
            raise ValueError(
                "There is nothing to learn from: the images are constant, wholly missing"
                + (" or free of noise." if settings.has_noise else " or empty.")
            )
        task = LearningTask(
            training,
            settings,
            settings.iterations or method.usual_iterations,
            np.random.default_rng(settings.rng),
            _reporter(progress, on_atoms),
            partial(meanwhile, 0, 1) if meanwhile else lambda: None,
            start,
            samples,
        )
        basis = method(task)
        if settings.purpose == "inpainting" and not method.adapts:
            warn(LearningWarning(_PAPERS_FILL_WORSE))
    info = {
        **basis.info,
        "purpose": settings.purpose,
        "noisy": settings.has_noise,
        "images": len(images),
        "seed": int(settings.rng) if isinstance(settings.rng, int | np.integer) else None,
    }
    name = method.name if settings.name is None else str(settings.name)
    return replace(basis, name=name, info=info), notes


def starting_basis(settings: LearnSettings) -> Basis:
    """Return the basis to adapt, which is also the one that a learned basis has to beat."""
    fills = settings.purpose == "inpainting"
    usual = "context-inpaint" if fills else f"context-{settings.quality}"
    start = checked_basis(settings.start) or shipped(usual)
    if start.cascade is None or start.cascade.fills_holes != fills:
        raise ValueError(
            f"start must be a context basis for {settings.purpose}, which {start.name!r} is not."
        )
    return start


def _chosen_method(settings: LearnSettings) -> LearningMethod:
    method = METHODS[choice("method", settings.method, METHODS)]
    if foreign := settings.changed().keys() & foreign_options(METHODS, method.name):
        raise ValueError(f'method="{method.name}" does not take {" or ".join(sorted(foreign))}.')
    return method


def _for_purpose(settings: LearnSettings, method: LearningMethod) -> LearnSettings:
    if settings.purpose != "inpainting":
        return settings
    if method.adapts:
        # The noise of a hidden pixel cannot be foretold, so it teaches nothing and does no harm.
        return settings.without(("noisy", "sigma", "noise"))
    return replace(settings, **{**method.for_inpainting, **settings.changed()})


def _reporter(progress: Progress | None, on_atoms: Callable[[Array], None] | None) -> Report:
    def report(done: int, total: int, atoms: Callable[[], Array]) -> None:
        if progress is not None:
            progress(done, total)
        if on_atoms is not None and (done == 1 or done % max(total // _ATOM_REPORTS, 1) == 0):
            on_atoms(squared(atoms()))

    return report
