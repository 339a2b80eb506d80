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
    result = adapt(start.cascade, task.images, task.iterations, task.rng, task.report)
    improved = result.gain > 0
    if not improved:
        message = (
            f"Learning did not improve on {start.name!r} for the parts kept aside, so it is kept."
        )
        warn(LearningWarning(message))
    info = {
        "start": start.name,
        "iterations": task.iterations,
        "improved": improved,
        "gain_db": round(result.gain, 3),
    }
    basis = from_cascade("context", result.cascade if improved else start.cascade, info)
    return with_statistics(basis, *draw_patches(task, basis.patch_size))
