"""Bounded samples of the images to learn from, prepared for each kind of learner."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_scs.bases.basis import Basis
from napari_scs.core.blocks import Array
from napari_scs.core.statistics import typical_intensity
from napari_scs.denoising.methods import METHODS
from napari_scs.estimation.layout import Layout
from napari_scs.estimation.mosaic import colour_planes
from napari_scs.learning.patches import Training
from napari_scs.learning.sample import ChannelSample
from napari_scs.noise.channel import ChannelNoise
from napari_scs.noise.model import NoiseModel
from napari_scs.noise.stabiliser import Stabiliser, to_components
from napari_scs.parallel.progress import Progress
from napari_scs.planning.denoisers import ChannelPart
from napari_scs.planning.inputs import checked_image, checked_mask
from napari_scs.planning.noise import given_noise, loaded_noise, measure_noise
from napari_scs.planning.samples import Samples
from napari_scs.settings.learning import LearnSettings
from napari_scs.tiling.axes import Axes
from napari_scs.tiling.masks import bounds
from napari_scs.tiling.sampling import read_region, read_sample, run_boxes, sample_boxes
from napari_scs.tiling.sources import Source, read

# The sample of all images together is bounded, but each channel gets enough to learn from.
_SAMPLE_PIXELS, _LEAST_PIXELS = 1 << 23, 1 << 17
# Runs of frames take longer to prepare, so they get half as many pixels.
_RUN_PLANES, _RUN_SIDE, _LEAST_RUN_SIDE = 20, 192, 96
# How many runs are searched for a region.
_SEARCHED_RUNS = 4096


@dataclass(frozen=True, eq=False)
class LearningChannel:
    """One channel of an image to learn from."""

    source: Source
    axes: Axes
    index: int
    missing: Source | None
    region: Source | None
    # That of single planes, or None if they are clean.
    noise: ChannelNoise | None
    # Its share of the sample.
    pixels: int

    def sample(self, progress: Progress | None) -> list[Array]:
        """Return blocks of single planes, with NaN where they are not to be used."""
        source, axes = self.source, self.axes
        if self.region is not None:
            return read_region(source, axes, self.index, self.region, self.missing, self.pixels)
        boxes = sample_boxes(axes, self.index, self.pixels)
        return read_sample(source, axes, boxes, self.missing, progress)

    def training(self, sample: list[Array]) -> Training | None:
        """Return the luminance, stabilised or at unit variance, unless it has nothing to teach."""
        noise, deviation = self.noise, _deviation(sample)
        if not deviation or (noise and noise.is_silent):
            return None
        sample = colour_planes(sample) if noise and noise.mosaic else sample
        stable = _components(sample, noise, deviation * np.sqrt(sample[0].shape[1]))
        return Training([block[0, 0] for block in stable], noise.spectra[0] if noise else None)

    def prepared(
        self, sample: list[Array], start: Basis, progress: Progress | None
    ) -> list[ChannelSample]:
        """Return the sample, or runs of a noisy series, just as denoising would prepare them."""
        if self.noise is None:
            return [ChannelSample(_components(sample, None, _deviation(sample)))]
        blocks = (self._runs(progress) if self.axes.extent[0] > 1 else []) or sample
        layout, samples = Layout.of(blocks, stains=True, mosaic=None), []
        uses_map = METHODS["context"].uses_map(start)
        for part in ChannelPart.all_of(self.noise, layout, blocks, uses_map=uses_map):
            if not part.noise.is_silent:
                stabiliser, mapper = part.units(part.noise)
                spectra = part.noise.for_components(part.colours)[1]
                samples.append(ChannelSample(part.components(stabiliser), spectra, mapper))
        return samples

    def _runs(self, progress: Progress | None) -> list[Array]:
        source, axes, pixels = self.source, self.axes, self.pixels // 2
        planes, height, width = min(_RUN_PLANES, axes.extent[0]), *axes.extent[1:]
        side = int(np.clip(np.sqrt(pixels / planes), _LEAST_RUN_SIDE, _RUN_SIDE))
        side = max(height, width) if planes * height * width <= pixels else side
        count = max(pixels // (planes * min(side, height) * min(side, width)), 1)
        if self.region is None:
            boxes = run_boxes(axes, self.index, planes, side, count)
            runs = read_sample(source, axes, boxes, self.missing, progress)
            return [run for run in runs if _deviation([run])]
        boxes, runs = run_boxes(axes, self.index, planes, side, _SEARCHED_RUNS), []
        for at in np.random.default_rng(0).permutation(len(boxes)):
            # A region that was drawn on one frame holds for its neighbours.
            inside = np.asarray(axes.block(read(self.region, boxes[at])).any(axis=(0, 1)))
            if inside.any():
                [run] = read_sample(source, axes, [boxes[at]], self.missing, progress)
                rows, columns = bounds(inside)
                runs.append(np.where(inside, run, np.nan)[..., rows, columns])
            if sum(run[:, 0].size for run in runs) >= pixels:
                break
        return runs


def channels_of(
    images: Sequence[Any], settings: LearnSettings, progress: Progress | None
) -> Iterator[LearningChannel]:
    names = "mask", "region", "rgb", "channel_axis", "depth_axis"
    if len(images) == 1 and isinstance(settings.depth_axis, tuple):
        settings = replace(settings, depth_axis=settings.depth_axis[:1])
    columns = [_for_each(name, getattr(settings, name), images) for name in names]
    given = loaded_noise(settings.noise)
    for image, mask, region, *roles in zip(images, *columns, strict=True):
        source, axes = checked_image(image, *roles)
        missing, inside = checked_mask(mask, axes), checked_mask(region, axes, "region")
        model = given_noise(settings.sigma, given, axes)
        if settings.noisy and model is None:
            model = measure_noise(
                Samples(source, replace(axes, depth=None, stack=None), missing), progress
            )
        pixels = max(_SAMPLE_PIXELS // (len(images) * axes.channels), _LEAST_PIXELS)
        for index in range(axes.channels):
            noise = model.channels[index] if model else None
            yield LearningChannel(source, axes, index, missing, inside, noise, pixels)


def _for_each(name: str, value: Any, images: Sequence[Any]) -> Sequence[Any]:
    if not isinstance(value, list | tuple):
        return [value] * len(images)
    if len(value) != len(images):
        raise ValueError(f"{name} lists {len(value)} entries, but there are {len(images)} images.")
    return value


def _deviation(sample: list[Array]) -> float:
    values = np.concatenate([block[np.isfinite(block)] for block in sample])
    return float(values.std(dtype=float)) if len(values) and values.min() < values.max() else 0.0


def _components(sample: list[Array], noise: ChannelNoise | None, unit: float) -> list[Array]:
    """Stabilise noisy blocks, or divide clean ones by a unit."""
    scale = noise or NoiseModel.white(unit).channels[0]
    stabiliser = Stabiliser.for_noise(scale, sample[0].shape[1], typical_intensity(sample))
    return [to_components(stabiliser.stabilise(block)) for block in sample]
