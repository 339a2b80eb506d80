"""Finding impulses."""

from typing import Any

import numpy as np

from napari_scs.api.checks import checked_image, checked_mask, deliver
from napari_scs.api.noise import channel_sample
from napari_scs.core.blocks import Array
from napari_scs.denoising.impulses import FindingImpulses, ImpulseLimits
from napari_scs.noise.estimation import estimate_channel
from napari_scs.noise.impulses import Extremes, salt_and_pepper
from napari_scs.parallel.progress import Progress, waiting
from napari_scs.tiling.axes import Axes
from napari_scs.tiling.job import Job, JobResult
from napari_scs.tiling.masks import EitherMask
from napari_scs.tiling.sources import Source


def find_impulses(
    image: Any,
    *,
    rgb: bool | None = None,
    channel_axis: int | None = None,
    depth_axis: int | None = None,
    progress: Progress | None = None,
) -> Any:
    """Return a mask of salt and pepper, and of isolated hot or dead pixels.

    Spots wider than a pixel, a black background and saturated areas are spared. The mask has the
    image's shape, is lazy for a lazy image, and suits `inpaint` and ``denoise(mask=)``. Each plane
    and colour is judged on its own. The keywords are those of `denoise`.

    Examples
    --------
    >>> import numpy as np, napari_scs as scs
    >>> image = np.random.default_rng(0).normal(100, 2, (64, 64))
    >>> image[20, 30] = 900
    >>> np.argwhere(scs.find_impulses(image)).tolist()
    [[20, 30]]
    """
    source, axes = checked_image(image, rgb, channel_axis, depth_axis)
    return deliver(plan_impulses(source, axes, progress), image, progress)


def with_impulses(
    image: Any,
    mask: Any,
    rgb: bool | None = None,
    channel_axis: int | None = None,
    depth_axis: int | None = None,
) -> Source:
    """Return a mask, or none, joined with the image's impulses. They are found lazily."""
    source, axes = checked_image(image, rgb, channel_axis, depth_axis)
    impulses, given = JobResult(plan_impulses(source, axes, None)), checked_mask(mask, axes)
    return impulses if given is None else EitherMask(impulses, given)


def plan_impulses(source: Source, axes: Axes, progress: Progress | None) -> Job:
    channels = []
    for channel in range(axes.channels):
        sample = channel_sample(source, axes, channel, None, waiting(progress))
        planes = [plane for block in sample for plane in block[0]]
        extremes = Extremes.of(planes)
        for plane in planes:
            plane[salt_and_pepper(plane, extremes)] = np.nan
        curves = estimate_channel(sample).for_components(axes.components)[0]
        # Rounding is noise too, and keeps the steps of a clean image from counting.
        least = 1.0 if source.dtype.kind in "iu" else 1e-3 * max(map(_extent, planes))
        channels.append(ImpulseLimits(extremes, curves, least))
    return Job(source, axes, FindingImpulses(axes, tuple(channels)), np.dtype(bool))


def _extent(plane: Array) -> float:
    values = plane[np.isfinite(plane)]
    return float(np.ptp(np.quantile(values, (0.01, 0.99)))) if len(values) else 0.0
