"""Learning a context basis from one that exists."""

from napari_scs.bases.basis import Basis, from_cascade
from napari_scs.bases.catalogue import checked_basis, shipped
from napari_scs.learning.context.adaptation import adapt
from napari_scs.learning.dictionary import draw_patches, with_statistics
from napari_scs.learning.report import LearningWarning
from napari_scs.learning.task import LearningTask
from napari_scs.notes import warn


def learn(task: LearningTask) -> Basis:
    start = checked_basis(task.settings.start) or shipped(f"context-{task.settings.quality}")
    if start.cascade is None or start.cascade.fills_holes:
        raise ValueError(
            f"start must be a context basis for denoising, which {start.name!r} is not."
        )
    cascades = [start.cascade, *filter(None, [start.mapped_cascade])]
    # Each cascade learns from the images that it would denoise. Clean ones serve both.
    pupils = {
        cascade: images
        for cascade in cascades
        if (
            images := [
                each
                for each in task.images
                if each.checkable
                and (each.noise is None or start.cascade_for(plain=each.plain) is cascade)
            ]
        )
    }
    results = adapt(pupils, task.iterations, task.rng, task.report) if pupils else {}
    gain = max((result.gain for result in results.values()), default=0.0)
    if not pupils:
        message = (
            f"The noise is correlated, so learning from it could do harm unseen: {start.name!r} is "
            "kept. Learn from clean images, or give the noise."
        )
        warn(LearningWarning(message))
    elif gain <= 0:
        message = (
            f"Learning did not improve on {start.name!r} for the parts kept aside, so it is kept."
        )
        warn(LearningWarning(message))
    info = {
        "start": start.name,
        "iterations": task.iterations,
        "improved": gain > 0,
        "gain_db": round(gain, 3),
    }
    better = {old: result.cascade for old, result in results.items() if result.gain > 0}
    first, *second = (better.get(cascade, cascade) for cascade in cascades)
    basis = from_cascade("context", first, info, *second)
    return with_statistics(basis, *draw_patches(task, basis.patch_size))
