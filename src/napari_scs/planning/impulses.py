"""Planning the search for impulses."""

import numpy as np

from napari_scs.core.blocks import Array
from napari_scs.denoising.impulses import FindingImpulses, ImpulseLimits
from napari_scs.estimation.noise import estimate_channel
from napari_scs.noise.impulses import Extremes, salt_and_pepper
from napari_scs.parallel.progress import Progress, waiting
from napari_scs.planning.noise import channel_sample
from napari_scs.tiling.axes import Axes
from napari_scs.tiling.job import Job, JobResult
from napari_scs.tiling.masks import EitherMask
from napari_scs.tiling.sources import Source

# Rounding is noise too, and keeps the steps of a clean image from counting. Floats are taken to be
# rounded to this share of their range, which leaves out the tails that impulses lie in.
_FLOAT_STEP, _RANGE = 1e-3, (0.01, 0.99)


def with_impulses(
    source: Source, axes: Axes, mask: Source | None, progress: Progress | None
) -> Source:
    """Return an aligned mask, or none, joined with the image's impulses. They are found lazily."""
    impulses = JobResult(plan_impulses(source, axes, progress))
    return impulses if mask is None else EitherMask(impulses, mask)


def plan_impulses(source: Source, axes: Axes, progress: Progress | None) -> Job:
    channels = []
    for channel in range(axes.channels):
        sample = channel_sample(source, axes, channel, None, waiting(progress))
        planes = [plane for block in sample for plane in block[0]]
        extremes = Extremes.of(planes)
        for plane in planes:
            plane[salt_and_pepper(plane, extremes)] = np.nan
        noise = estimate_channel(sample)
        curves = noise.for_components(axes.components)[0]
        for stain in noise.stains:
            own = stain.noise.curves[0]
            curves = tuple(
                own if share else curve for share, curve in zip(stain.colour, curves, strict=True)
            )
        least = 1.0 if source.dtype.kind in "iu" else _FLOAT_STEP * max(map(_extent, planes))
        channels.append(ImpulseLimits(extremes, curves, least))
    return Job(source, axes, FindingImpulses(axes, tuple(channels)), np.dtype(bool))


def _extent(plane: Array) -> float:
    values = plane[np.isfinite(plane)]
    return float(np.ptp(np.quantile(values, _RANGE))) if len(values) else 0.0
