"""The noise model of an image: given, or measured on a sample."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_scs.bases.basis import Basis
from napari_scs.noise.channel import ChannelNoise, NoiseWarning
from napari_scs.noise.model import NoiseModel, channel_name
from napari_scs.notes import warn
from napari_scs.outliers.operation import Screened, Screening
from napari_scs.outliers.screen import blank
from napari_scs.outliers.stuck import stuck_share
from napari_scs.parallel.progress import Progress, part_of, waiting
from napari_scs.planning.colour import with_last_axis_judged
from napari_scs.planning.inputs import checked_image, checked_mask
from napari_scs.planning.samples import SAMPLE_PIXELS, Samples
from napari_scs.planning.series import SeriesSamples
from napari_scs.settings.denoising import DenoiseSettings
from napari_scs.tiling.axes import Axes
from napari_scs.tiling.sampling import read_region, read_sample, run_boxes
from napari_scs.tiling.sources import Source

# The planes, the side and the number of the runs in which hot pixels are counted.
_STUCK_RUNS = 24, 224, 4


def checked_samples(image: Any, settings: DenoiseSettings, progress: Progress | None) -> Samples:
    """Check an image and its mask, read any noise file, and settle the roles of the axes."""
    source, axes = checked_image(image, settings.rgb, settings.channel_axis, settings.depth_axis)
    missing = checked_mask(settings.mask, axes)
    model = loaded_noise(settings.noise)
    if not (model and any(map(_is_of_colours, model.channels))):
        given = settings.rgb is not None or axes.letters.endswith("S")
        axes = with_last_axis_judged(source, axes, missing, waiting(progress), given=given)
    return Samples(source, axes, missing, settings, model)


def screened_series(samples: Samples, progress: Progress | None) -> SeriesSamples:
    """Return the samples along depth, without outliers and padding."""
    source, axes = samples.source, samples.axes
    if axes.extent[0] > 1:
        screens = (samples.rough_screen(at, waiting(progress)) for at in range(axes.channels))
        source = Screened(source, Screening(axes, tuple(screens), samples.missing))
    return SeriesSamples(source, axes, samples.missing, samples.settings.align)


def measure_noise(
    samples: Samples,
    progress: Progress | None,
    *,
    background: Source | None = None,
    sparsest_of: Basis | None = None,
    series: SeriesSamples | None = None,
) -> NoiseModel:
    """Fit a model to each channel, or take white noise from a basis's sparsest components."""
    # Imported late: given noise should not wait for SciPy's larger modules.
    from napari_scs.estimation.noise import estimate_channel
    from napari_scs.estimation.sparsest import from_sparsest_components

    source, axes, correlated = samples.source, samples.axes, samples.settings.correlated
    channels, series = [], series or screened_series(samples, progress)
    for channel in range(axes.channels):
        report = part_of(progress, channel, axes.channels)
        blocks, screen = samples.blocks(channel, report), samples.rough_screen(channel, None)
        sample, quiet = [blank(block, screen(block)) for block in blocks], []
        if background is not None:
            region = read_region(source, axes, channel, background, samples.missing, SAMPLE_PIXELS)
            quiet = [blank(block, replace(screen, data=None)(block)) for block in region]
        if sparsest_of is not None:
            channels.append(from_sparsest_components(quiet or sample, sparsest_of))
            continue
        layout = samples.layout(channel, sample, waves=True)
        runs = series.runs(channel, layout, waiting(report))
        noise = estimate_channel(sample, quiet, runs, layout, correlated)
        channels.append(_with_stuck_pixels(series.with_motion(noise, channel), samples, channel))
    return NoiseModel(tuple(channels))


def _with_stuck_pixels(noise: ChannelNoise, samples: Samples, channel: int) -> ChannelNoise:
    """They stay put on the sensor, so they are counted in runs that are not aligned."""
    if noise.series is None or not samples.settings.outliers:
        return noise
    boxes = run_boxes(samples.axes, channel, *_STUCK_RUNS)
    runs = read_sample(samples.source, samples.axes, boxes, samples.missing)
    return replace(noise, series=replace(noise.series, hot_pixels=stuck_share(runs, noise)))


def of_channel(channel: int, channels: int) -> str:
    return f" of {channel_name(channel)}" if channels > 1 else ""


def warn_of_caution(model: NoiseModel) -> None:
    for index, channel in enumerate(model.channels):
        if channel.caution:
            warn(
                NoiseWarning(
                    f"The noise{of_channel(index, len(model.channels))} is uncertain: "
                    f"{channel.caution}. Less was removed than usual, so noise may be left. For "
                    'raw data, use correlated=False (--no-correlated, "Raw data"). If grain is '
                    'all noise, use correlated=True (--correlated, "Fine grain is all noise"). '
                    "Or give the noise, or a background."
                )
            )


def given_noise(sigma: Any, noise: NoiseModel | None, axes: Axes) -> NoiseModel | None:
    """Check the user's noise options, and return a model with an entry for each channel."""
    if sigma is not None and noise is not None:
        raise ValueError("Give sigma or noise, not both.")
    if sigma is not None:
        sigmas = list(sigma) if np.ndim(sigma) == 1 else [sigma]
        noise = NoiseModel(tuple(NoiseModel.white(level).channels[0] for level in sigmas))
    elif noise is None:
        return None
    channels = noise.channels
    if len(channels) not in (1, axes.channels):
        raise ValueError(
            f"The noise is given for {len(channels)} channels, but with "
            f"channel_axis={axes.channel} the image has {axes.channels}."
        )
    if axes.colour is None and any(map(_is_of_colours, channels)):
        raise ValueError("The noise model is of an RGB image, but this image is not RGB.")
    return NoiseModel(channels * (axes.channels // len(channels)))


def loaded_noise(noise: Any) -> NoiseModel | None:
    if isinstance(noise, str) or hasattr(noise, "__fspath__"):
        return NoiseModel.load(noise)
    if noise is not None and not isinstance(noise, NoiseModel):
        raise TypeError(
            f"noise must be a NoiseModel or its file, not {noise!r}. For a number use sigma."
        )
    return noise


def _is_of_colours(noise: ChannelNoise) -> bool:
    return len(noise.curves) > 1 or len(noise.spectra) > 1
