"""Planning what becomes of outliers, and telling the user of them."""

from collections.abc import Sequence

import numpy as np

from napari_scs.core.blocks import Array
from napari_scs.noise.channel import NoiseWarning
from napari_scs.notes import collected_notes, warn
from napari_scs.outliers.operation import FindingOutliers
from napari_scs.outliers.screen import Found
from napari_scs.parallel.progress import Progress, waiting
from napari_scs.planning.noise import measure_noise, of_channel
from napari_scs.planning.samples import Samples
from napari_scs.settings.denoising import DenoiseSettings
from napari_scs.tiling.axes import Axes
from napari_scs.tiling.job import Job
from napari_scs.tiling.sources import Source

# A sharp picture has a few sharp points among many sharp edges, and they are worth no note.
_SHARE_OF_STEEP = 0.05
_KEPT = (
    "{} stand{} far out, as hot pixels, radiation hits and no-data values do. They were left as "
    'they are. To fill them, use impulses=True (--impulses, "Remove hot pixels").'
)
_STUCK = (
    "About {:,.0f} pixels in a million{} stand out alone in every plane, and were replaced as hot "
    "pixels. If they are real, use outliers=False (--no-outliers)."
)


def plan_impulses(source: Source, axes: Axes, progress: Progress | None) -> Job:
    """Plan the mask of the pixels that ``impulses=True`` fills."""
    samples, progress = (
        Samples(source, axes, None, DenoiseSettings(impulses=True)),
        waiting(progress),
    )
    # What the estimate says of itself concerns no one who asks for this mask.
    with collected_notes():
        model = measure_noise(samples, progress)
    screens = (samples.screen(at, progress).for_noise(n) for at, n in enumerate(model.channels))
    return Job(source, axes, FindingOutliers(axes, tuple(screens)), np.dtype(bool))


def warn_of_outliers(
    sample: Sequence[Array], found: Sequence[Found], stuck: float, axes: Axes, channel: int
) -> None:
    """``stuck`` is the share of the pixels that a series has replaced."""
    count = sum(int(masks.outliers.any(axis=1).sum()) for masks in found)
    seen = sum(block[:, 0].size for block in sample)
    if stuck:
        million = float(f"{1e6 * stuck:.1g}")
        warn(NoiseWarning(_STUCK.format(million, of_channel(channel, axes.channels))))
    if count <= 2 * stuck * seen * axes.components:
        return
    pairs = list(zip(sample, found, strict=True))
    outliers = np.concatenate([block[masks.outliers] for block, masks in pairs], dtype=float)
    rest = np.concatenate([block[~masks.outliers][::7] for block, masks in pairs], dtype=float)
    low, high = np.nanquantile(rest, (0.001, 0.999)) if np.isfinite(rest).any() else (0, 0)
    is_beyond = max(low - outliers.min(), outliers.max() - high) > high - low
    if is_beyond or count >= _SHARE_OF_STEEP * sum(masks.steep for masks in found):
        colours = 1 if axes.colour is None else axes.shape[-1]
        if seen * colours * axes.channels < np.prod(axes.shape, dtype=float):
            amount = f"About {float(f'{1e6 * count / seen:.1g}'):,.0f} pixels in a million"
        else:
            amount = "1 pixel" if count == 1 else f"{count:,} pixels"
        ending = "s" * (amount == "1 pixel")
        warn(NoiseWarning(_KEPT.format(amount + of_channel(channel, axes.channels), ending)))
