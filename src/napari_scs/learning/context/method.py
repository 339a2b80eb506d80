"""Learning a context basis from one that exists."""

from napari_scs.bases.basis import Basis, from_cascade
from napari_scs.core.cascade import Cascade
from napari_scs.learning.context.adaptation import Lesson, adapt
from napari_scs.learning.context.crops import LEAST_SIDE
from napari_scs.learning.context.frame_targets import UnfitSeries, frames_with_targets
from napari_scs.learning.context.lessons.added_noise import AddedNoise
from napari_scs.learning.context.lessons.holes import Holes
from napari_scs.learning.context.lessons.neighbours import Neighbours
from napari_scs.learning.context.lessons.stein import Stein, can_check
from napari_scs.learning.dictionary import draw_patches, with_statistics
from napari_scs.learning.report import LearningWarning, NoGainWarning
from napari_scs.learning.sample import ChannelSample
from napari_scs.learning.task import LearningTask
from napari_scs.notes import warn


def learn(task: LearningTask) -> Basis:
    start = task.start
    assert start is not None
    assert start.cascade is not None
    cascades = [start.cascade, *filter(None, [start.mapped_cascade])]
    lessons = _lessons(task, start, cascades)
    results = adapt(lessons, task.iterations, task.rng, task.report) if lessons else {}
    gain = max((result.gain for result in results.values()), default=0.0)
    if not lessons:
        message = (
            f"The noise is correlated, so learning from it could do harm unseen: {start.name!r} is "
            "kept. Learn from a series or from clean images, or give the noise."
        )
        warn(LearningWarning(message))
    elif not gain:
        message = (
            f"Learning did not improve on {start.name!r} for the parts kept aside, so it is kept."
        )
        warn(NoGainWarning(message))
    info = {
        "start": start.name,
        "iterations": task.iterations,
        "improved": gain > 0,
        "gain_db": round(gain, 2),
        "from_neighbours": any(
            isinstance(lesson, Neighbours) for taught in lessons.values() for lesson in taught
        ),
    }
    first, *second = (results[old].cascade if old in results else old for old in cascades)
    basis = from_cascade("context", first, info, *second)
    return with_statistics(basis, *draw_patches(task, basis.patch_size))


def _lessons(
    task: LearningTask, start: Basis, cascades: list[Cascade]
) -> dict[Cascade, list[Lesson]]:
    """Each cascade learns from the samples that it would denoise. Clean ones serve both."""
    offered = [
        (cascade, lesson)
        for sample in task.samples
        for cascade in ([start.cascade_for(plain=not sample.mapper)] if sample.noises else cascades)
        if (lesson := _lesson(sample, cascade, task))
    ]
    if offered and sum(len(lesson.crops) for _, lesson in offered) < LEAST_SIDE**2:
        raise ValueError(
            f"Too few patches: learning a context basis needs at least {LEAST_SIDE} x {LEAST_SIDE} "
            "pixels. Use more images or a larger region."
        )
    lessons: dict[Cascade, list[Lesson]] = {}
    for cascade, lesson in offered:
        if len(lesson.crops):
            lessons.setdefault(cascade, []).append(lesson)
    return lessons


def _lesson(sample: ChannelSample, cascade: Cascade, task: LearningTask) -> Lesson | None:
    if cascade.fills_holes:
        return Holes(sample)
    if not sample.noises:
        return AddedNoise(sample, cascade)
    if sample.is_series:
        try:
            return Neighbours(sample, cascade, frames_with_targets(sample, cascade, task.pulse))
        except UnfitSeries as reason:
            warn(LearningWarning(f"Neighbouring planes {reason}, so each plane was taken alone."))
    return Stein(sample, cascade) if can_check(sample) else None
