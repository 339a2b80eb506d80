"""Planning a denoising."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from napari_scs.bases.catalogue import checked_basis, noting_weights
from napari_scs.denoising.channel import BlockDenoiser
from napari_scs.denoising.methods import METHODS
from napari_scs.estimation.layout import looks_like_labels
from napari_scs.noise.channel import NoiseWarning
from napari_scs.notes import collected_notes, warn
from napari_scs.outliers.operation import Screened, Screening, SettingAside
from napari_scs.outliers.screen import blank
from napari_scs.outliers.stuck import StuckPixels
from napari_scs.parallel.progress import Progress, waiting
from napari_scs.parallel.threads import one_blas_thread
from napari_scs.planning.denoisers import ChannelPlanner
from napari_scs.planning.inpainting import plan_filling
from napari_scs.planning.inputs import checked_mask
from napari_scs.planning.noise import (
    checked_samples,
    given_noise,
    measure_noise,
    screened_series,
    warn_of_caution,
)
from napari_scs.planning.outliers import warn_of_outliers
from napari_scs.planning.plan import Plan
from napari_scs.planning.series import SeriesSamples
from napari_scs.provenance.model import Provenance
from napari_scs.settings.denoising import DenoiseSettings
from napari_scs.settings.methods import chosen_method
from napari_scs.tiling.axes import Axes
from napari_scs.tiling.job import Job, JobResult, Operation
from napari_scs.tiling.sources import Source

_LABELS = (
    "The image looks like labels, whose numbers are names and not intensities. Denoising may "
    "change them at the objects' edges."
)


@dataclass(frozen=True, eq=False)
class Settled:
    """All that denoising and its error map need to know of the whole image."""

    source: Source
    axes: Axes
    screening: Screening
    series: SeriesSamples
    # By channel; None where there is nothing to remove.
    denoisers: tuple[BlockDenoiser | None, ...]
    settings: DenoiseSettings
    provenance: Provenance

    def operation_on(
        self, screened: Source, *, grain: float, like: Operation | None = None
    ) -> Operation:
        """Return what denoises screened pixels. A series follows the motion of any ``like``."""
        settings = replace(self.settings, grain=grain)
        return self.series.operation(screened, self.denoisers, settings, like)


@noting_weights()
def plan_denoising(image: Any, settings: DenoiseSettings, progress: Progress | None = None) -> Plan:
    with one_blas_thread(), collected_notes() as notes:
        settled = settle(image, settings, waiting(progress))
    source, screening = settled.source, settled.screening
    denoising = settled.operation_on(Screened(source, screening), grain=settings.grain)
    operation = SettingAside(denoising, screening)
    job = Job(source, settled.axes, operation, result_dtype(settings.dtype, source.dtype))
    return Plan(job, settled.provenance, tuple(notes))


def settle(image: Any, settings: DenoiseSettings, progress: Progress | None) -> Settled:
    basis = checked_basis(settings.basis)
    if basis is not None and basis.cascade and basis.cascade.fills_holes:
        raise ValueError(
            f'The basis {basis.name!r} only fills holes: inpaint with method="iterated" suits it.'
        )
    method = chosen_method(METHODS, settings, basis)
    samples = checked_samples(image, settings, progress)
    source, axes = samples.source, samples.axes
    strengths = _by_channel(settings.strengths, axes)
    background = checked_mask(settings.background, axes, "background")
    given = given_noise(settings.sigma, samples.noise, axes)
    series = screened_series(samples, progress)
    model = given or measure_noise(samples, progress, background=background, series=series)
    warn_of_caution(model)

    screens, stuck, denoisers = [], [], []
    for channel, (noise, strength) in enumerate(zip(model.channels, strengths, strict=True)):
        screen = samples.screen(channel, progress).for_noise(noise)
        blocks = samples.blocks(channel, progress)
        found = list(map(screen, blocks))
        sample = list(map(blank, blocks, found))
        layout = samples.layout(channel, sample)
        if layout.mosaic:
            screen = replace(screen, hits=False)
            found = list(map(screen, blocks))
            sample = list(map(blank, blocks, found))
        is_sought = settings.outliers and strength and axes.extent[0] > 1
        share = noise.series.hot_pixels if noise.series and is_sought else 0
        if looks_like_labels(blocks):
            warn(NoiseWarning(_LABELS))
        elif strength and not settings.impulses:
            warn_of_outliers(blocks, found, share, axes, channel)
        screens.append(screen)
        stuck.append(StuckPixels(source, axes, noise) if share else None)

        alone = replace(settings, strength=strength)
        planner = ChannelPlanner(method, alone, basis, axes.extent[0], series.stack(noise, channel))
        runs = partial(series.runs, channel, layout, progress)
        denoisers.append(planner.plan(noise, layout, sample, runs))

    screening = Screening(axes, tuple(screens), samples.missing, tuple(stuck))
    if samples.missing is not None or settings.impulses:
        screening = _with_fill(screening, source, settings)
    provenance = Provenance.of("denoising", settings, method.name, basis, axes, model)
    return Settled(source, axes, screening, series, tuple(denoisers), settings, provenance)


def _with_fill(screening: Screening, source: Source, settings: DenoiseSettings) -> Screening:
    # Padding is not taken out here, as all of it would then be filled in vain.
    holed = replace(
        screening, screens=tuple(replace(screen, data=None) for screen in screening.screens)
    )
    filled = JobResult(plan_filling(Screened(source, holed), screening.axes, settings.quality))
    return replace(screening, filled=filled, fills_outliers=bool(settings.impulses))


def _by_channel(strengths: tuple[float, ...], axes: Axes) -> tuple[float, ...]:
    if len(strengths) not in (1, axes.channels):
        raise ValueError(
            f"strength is given for {len(strengths)} channels, but with "
            f"channel_axis={axes.channel} the image has {axes.channels}."
        )
    return strengths * (axes.channels // len(strengths))


def result_dtype(asked: DTypeLike | None, source: np.dtype[Any]) -> np.dtype[Any]:
    if asked is not None:
        return np.dtype(asked)
    return np.dtype(np.float64 if source.kind == "f" and source.itemsize >= 8 else np.float32)
