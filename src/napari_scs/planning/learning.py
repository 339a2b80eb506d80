"""From images and settings to a basis: sample the images, and hand them to the method."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from napari_scs.bases.atoms import squared
from napari_scs.bases.basis import Basis
from napari_scs.bases.catalogue import checked_basis
from napari_scs.core.blocks import Array
from napari_scs.core.statistics import typical_intensity
from napari_scs.learning.methods import METHODS, LearningMethod
from napari_scs.learning.patches import Training
from napari_scs.learning.report import Report
from napari_scs.learning.task import LearningTask
from napari_scs.noise.channel import ChannelNoise
from napari_scs.noise.model import NoiseModel
from napari_scs.noise.mosaic import colour_planes
from napari_scs.noise.stabiliser import Stabiliser, to_components
from napari_scs.notes import collected_notes
from napari_scs.parallel.progress import Progress, waiting
from napari_scs.planning.inputs import checked_image, checked_mask
from napari_scs.planning.noise import given_noise, measure_noise
from napari_scs.settings.checks import choice
from napari_scs.settings.learning import LearnSettings
from napari_scs.tiling.sampling import read_region, read_sample, sample_boxes

# The sample of all images together is bounded, but each channel gets enough to learn from.
_SAMPLE_PIXELS, _LEAST_PIXELS = 1 << 23, 1 << 17
# How many times in a run the atoms are worked out to be shown: enough to watch them form.
_ATOM_REPORTS = 50


def learn(
    images: Sequence[Any],
    settings: LearnSettings,
    progress: Progress | None = None,
    on_atoms: Callable[[Array], None] | None = None,
) -> tuple[Basis, list[Warning]]:
    """Return the basis, and the notes on it to pass on."""
    method = _chosen_method(settings)
    # A mistyped path should fail before any image is read.
    settings = replace(settings, start=checked_basis(settings.start))
    if not images:
        raise ValueError("There are no images to learn from.")
    noisy = bool(settings.noisy) or settings.sigma is not None or settings.noise is not None
    with collected_notes() as notes:
        task = LearningTask(
            _sampled(images, settings, noisy, waiting(progress)),
            settings,
            settings.iterations or method.usual_iterations,
            np.random.default_rng(settings.rng),
            _reporter(progress, on_atoms),
        )
        basis = method(task)
    seed = int(settings.rng) if isinstance(settings.rng, int | np.integer) else None
    info = {**basis.info, "noisy": noisy, "images": len(images), "seed": seed}
    name = method.name if settings.name is None else str(settings.name)
    return replace(basis, name=name, info=info), notes


def _chosen_method(settings: LearnSettings) -> LearningMethod:
    method = METHODS[choice("method", settings.method, METHODS)]
    others = {option for each in METHODS.values() for option in each.options} - set(method.options)
    if foreign := settings.changed().keys() & others:
        raise ValueError(f'method="{method.name}" does not take {" or ".join(sorted(foreign))}.')
    return method


def _sampled(
    images: Sequence[Any], settings: LearnSettings, noisy: bool, progress: Progress | None
) -> list[Training]:
    training = []
    own = {
        "mask": settings.mask,
        "region": settings.region,
        "rgb": settings.rgb,
        "channel_axis": settings.channel_axis,
        "depth_axis": settings.depth_axis,
    }
    columns = (_for_each(key, value, images) for key, value in own.items())
    for image, own_mask, own_region, *roles in zip(images, *columns, strict=True):
        source, axes = checked_image(image, *roles)
        missing, inside = checked_mask(own_mask, axes), checked_mask(own_region, axes, "region")
        model = given_noise(settings.sigma, settings.noise, axes)
        if noisy and model is None:
            model = measure_noise(source, axes, missing, progress)
        pixels = max(_SAMPLE_PIXELS // (len(images) * axes.channels), _LEAST_PIXELS)
        for channel in range(axes.channels):
            if inside is None:
                sample = read_sample(
                    source, axes, sample_boxes(axes, channel, pixels), missing, progress
                )
            else:
                sample = read_region(source, axes, channel, inside, missing, pixels)
            training += _prepared(sample, model.channels[channel] if model else None)
    if not training:
        raise ValueError(
            "There is nothing to learn from: the images are constant, wholly missing"
            + (" or free of noise." if noisy else " or empty.")
        )
    return training


def _for_each(name: str, value: Any, images: Sequence[Any]) -> Sequence[Any]:
    if not isinstance(value, list | tuple):
        return [value] * len(images)
    if len(value) != len(images):
        raise ValueError(f"{name} lists {len(value)} entries, but there are {len(images)} images.")
    return value


def _prepared(sample: list[Array], noise: ChannelNoise | None) -> list[Training]:
    """Stabilise noisy blocks, and scale clean ones to unit variance. Constant ones are dropped."""
    values = np.concatenate([block[np.isfinite(block)] for block in sample])
    if not len(values) or values.min() == values.max() or (noise and noise.is_silent):
        return []
    sample = colour_planes(sample) if noise and noise.mosaic else sample
    colours = sample[0].shape[1]
    scale = NoiseModel.white(values.std(dtype=float) * np.sqrt(colours)).channels[0]
    stabiliser = Stabiliser.for_noise(noise or scale, colours, typical_intensity(sample))
    planes = [to_components(stabiliser.stabilise(block))[0, 0] for block in sample]
    if noise is None:
        return [Training(planes, None)]
    checkable = noise.drift is None or noise.spectra[0].is_nearly_white
    return [Training(planes, noise.spectra[0], noise.is_plain, checkable)]


def _reporter(progress: Progress | None, on_atoms: Callable[[Array], None] | None) -> Report:
    def report(done: int, total: int, atoms: Callable[[], Array]) -> None:
        if progress is not None:
            progress(done, total)
        if on_atoms is not None and (done == 1 or done % max(total // _ATOM_REPORTS, 1) == 0):
            on_atoms(squared(atoms()))

    return report
