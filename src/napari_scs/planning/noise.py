"""The noise model of an image: given, or measured on a sample."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from napari_scs.bases.basis import Basis
from napari_scs.core.blocks import Array
from napari_scs.noise.channel import ChannelNoise, NoiseWarning
from napari_scs.noise.model import NoiseModel
from napari_scs.notes import warn
from napari_scs.parallel.progress import Progress, part_of, waiting
from napari_scs.planning.series import SeriesSamples
from napari_scs.tiling.axes import Axes
from napari_scs.tiling.sampling import read_region, read_sample, sample_boxes
from napari_scs.tiling.sources import Source

SAMPLE_PIXELS = 1 << 19
_KEPT_CHANNELS = 4

Reader: TypeAlias = Callable[[Source, Axes, int, Source | None, Progress | None], list[Array]]


@dataclass(frozen=True)
class Samples:
    """An image's samples. Those of its first few channels are read only once."""

    source: Source
    axes: Axes
    missing: Source | None
    _kept: dict[tuple[Reader, int], list[Array]] = field(default_factory=dict)

    def of(self, reader: Reader, channel: int, progress: Progress | None) -> list[Array]:
        if (blocks := self._kept.get((reader, channel))) is None:
            blocks = reader(self.source, self.axes, channel, self.missing, progress)
            if channel < _KEPT_CHANNELS:
                self._kept[reader, channel] = blocks
        return blocks


def measure_noise(
    source: Source,
    axes: Axes,
    missing: Source | None,
    progress: Progress | None,
    *,
    background: Source | None = None,
    sparsest_of: Basis | None = None,
    samples: Samples | None = None,
    series: SeriesSamples | None = None,
) -> NoiseModel:
    """Fit a model to each channel, or take white noise from a basis's sparsest components."""
    # Imported late: given noise should not wait for SciPy's larger modules.
    from napari_scs.estimation.noise import estimate_channel
    from napari_scs.estimation.sparsest import from_sparsest_components
    from napari_scs.estimation.trial import tried

    channels, samples = [], samples or Samples(source, axes, missing)
    series = series or SeriesSamples(source, axes, missing)
    for channel in range(axes.channels):
        report = part_of(progress, channel, axes.channels)
        sample = samples.of(channel_sample, channel, report)
        only_noise = (
            []
            if background is None
            else read_region(source, axes, channel, background, missing, SAMPLE_PIXELS)
        )
        if sparsest_of is None:
            runs = series.runs(channel, waiting(report))
            noise = estimate_channel(sample, only_noise, tried, runs)
            channels.append(series.with_motion(noise, channel))
        else:
            channels.append(from_sparsest_components(only_noise or sample, sparsest_of))
    return NoiseModel(tuple(channels))


def warn_of_caution(model: NoiseModel) -> None:
    for index, channel in enumerate(model.channels):
        if channel.caution:
            where = f" of channel {index}" if len(model.channels) > 1 else ""
            warn(
                NoiseWarning(
                    f"The noise{where} is uncertain: {channel.caution}. Less was removed "
                    "than usual. Check what was, or give the noise or a background region."
                )
            )


def channel_sample(
    source: Source, axes: Axes, channel: int, missing: Source | None, progress: Progress | None
) -> list[Array]:
    return read_sample(source, axes, sample_boxes(axes, channel, SAMPLE_PIXELS), missing, progress)


def given_noise(sigma: Any, noise: Any, axes: Axes) -> NoiseModel | None:
    """Check the user's noise options, and return a model with an entry for each channel."""
    if sigma is not None and noise is not None:
        raise ValueError("Give sigma or noise, not both.")
    if sigma is not None:
        sigmas = list(sigma) if np.ndim(sigma) == 1 else [sigma]
        noise = NoiseModel(tuple(NoiseModel.white(each).channels[0] for each in sigmas))
    elif noise is None:
        return None
    elif isinstance(noise, str) or hasattr(noise, "__fspath__"):
        noise = NoiseModel.load(noise)
    elif not isinstance(noise, NoiseModel):
        raise TypeError(
            f"noise must be a NoiseModel or its file, not {noise!r}. For a number use sigma."
        )
    channels: tuple[ChannelNoise, ...] = noise.channels
    if len(channels) not in (1, axes.channels):
        raise ValueError(
            f"The noise is given for {len(channels)} channels, but with "
            f"channel_axis={axes.channel} "
            f"the image has {axes.channels}."
        )
    if axes.colour is None and any(
        len(each.curves) > 1 or len(each.spectra) > 1 for each in channels
    ):
        raise ValueError("The noise model is of an RGB image, but this image is not RGB.")
    return NoiseModel(channels * (axes.channels // len(channels)))
