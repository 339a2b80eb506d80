"""Planning a denoising."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from napari_scs.bases.catalogue import checked_basis
from napari_scs.denoising.methods import METHODS
from napari_scs.notes import collected_notes
from napari_scs.parallel.progress import Progress, waiting
from napari_scs.parallel.threads import one_blas_thread
from napari_scs.planning.channels import ChannelPlanner
from napari_scs.planning.impulses import with_impulses
from napari_scs.planning.inpainting import plan_filling
from napari_scs.planning.inputs import checked_image, checked_mask
from napari_scs.planning.noise import (
    Samples,
    channel_sample,
    given_noise,
    measure_noise,
    warn_of_caution,
)
from napari_scs.planning.plan import Plan
from napari_scs.planning.series import SeriesSamples
from napari_scs.provenance.model import Provenance
from napari_scs.settings.denoising import DenoiseSettings
from napari_scs.settings.methods import chosen_method
from napari_scs.tiling.axes import Axes
from napari_scs.tiling.job import Job, JobResult
from napari_scs.tiling.sampling import read_sample, sample_boxes
from napari_scs.tiling.sources import Source


def plan_denoising(image: Any, settings: DenoiseSettings, progress: Progress | None = None) -> Plan:
    with one_blas_thread(), collected_notes() as notes:
        job, provenance = _planned(image, settings, waiting(progress))
    return Plan(job, provenance, tuple(notes))


def _planned(
    image: Any, settings: DenoiseSettings, progress: Progress | None
) -> tuple[Job, Provenance]:
    source, axes = checked_image(image, settings.rgb, settings.channel_axis, settings.depth_axis)
    basis = checked_basis(settings.basis)
    if basis is not None and basis.cascade and basis.cascade.fills_holes:
        raise ValueError(
            f'The basis {basis.name!r} only fills holes: inpaint with method="iterated" suits it.'
        )
    method = chosen_method(METHODS, settings, basis)
    strengths = _by_channel(settings.strengths, axes)
    missing: Source | None = checked_mask(settings.mask, axes)
    if settings.impulses:
        missing = with_impulses(source, axes, missing, progress)
    background = checked_mask(settings.background, axes, "background")
    samples = Samples(source, axes, missing)
    series = SeriesSamples(source, axes, missing, settings.align)
    given = given_noise(settings.sigma, settings.noise, axes)
    model = given or measure_noise(
        source, axes, missing, progress, background=background, samples=samples, series=series
    )

    warn_of_caution(model)
    planner = ChannelPlanner(method, settings, basis, axes.extent[0], estimated=given is None)
    plans = [
        replace(
            planner,
            settings=replace(settings, strength=strengths[channel]),
            stack=series.stack(own, channel),
        ).plan(
            own,
            partial(read_sample, source, axes, sample_boxes(axes, channel, 1), missing),
            partial(samples.of, channel_sample, channel, progress),
            partial(series.runs, channel, progress),
        )
        for channel, own in enumerate(model.channels)
    ]
    dtype = _result_dtype(settings, source.dtype)
    if missing is not None:
        source = JobResult(plan_filling(source, axes, missing, settings.quality))
    operation = series.operation(source, plans, settings)
    job = Job(source, axes, operation, dtype)
    return job, Provenance.of("denoising", settings, method.name, basis, axes, model)


def _by_channel(strengths: tuple[float, ...], axes: Axes) -> tuple[float, ...]:
    if len(strengths) not in (1, axes.channels):
        raise ValueError(
            f"strength is given for {len(strengths)} channels, but with "
            f"channel_axis={axes.channel} the image has {axes.channels}."
        )
    return strengths * (axes.channels // len(strengths))


def _result_dtype(settings: DenoiseSettings, source: np.dtype[Any]) -> np.dtype[Any]:
    if settings.dtype is not None:
        return np.dtype(settings.dtype)
    return np.dtype(np.float64 if source.kind == "f" and source.itemsize >= 8 else np.float32)
