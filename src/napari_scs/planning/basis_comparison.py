"""One crop of the user's image, restored with the basis to beat and with the learned one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from napari_scs.bases.basis import Basis
from napari_scs.core.blocks import Array
from napari_scs.noise.model import NoiseModel
from napari_scs.notes import collected_notes
from napari_scs.parallel.progress import Progress, waiting
from napari_scs.planning.denoising import plan_denoising
from napari_scs.planning.inpainting import plan_inpainting
from napari_scs.planning.learning import starting_basis
from napari_scs.planning.learning_samples import channels_of
from napari_scs.planning.samples import SAMPLE_PIXELS
from napari_scs.settings.denoising import DenoiseSettings
from napari_scs.settings.inpainting import InpaintSettings
from napari_scs.settings.learning import LearnSettings

SIDE, _MARGIN = 72, 64
# The noise that a clean image is given, as a share of the crop's deviation.
_ADDED_NOISE = 0.4
# The scratches to fill, in pixels along a row.
_SCRATCH_WIDTH, _SCRATCH_EVERY = 6, 28


@dataclass(frozen=True, eq=False)
class BasisComparison:
    """Each has the axes (y, x) or (y, x, colour), and NaN where pixels are missing."""

    given: Array
    shipped: Array
    learned: Array
    # What was done to the image to give the bases something to restore, if anything.
    damage: str


def compare(
    images: Sequence[Any], settings: LearnSettings, basis: Basis, progress: Progress | None = None
) -> BasisComparison | None:
    """Return ``None`` if a small sample shows no detail to compare on."""
    fills, progress = settings.purpose == "inpainting", waiting(progress)
    settings = settings.without(("noisy", "sigma", "noise")) if fills else settings
    # Learning has told them already.
    with collected_notes():
        for channel in channels_of(images, settings, progress):
            found = [
                _most_detail(block[0])
                for block in replace(channel, pixels=SAMPLE_PIXELS).sample(progress)
            ]
            detail, window, crop = max(found, key=lambda entry: entry[0])
            if detail > 0 and not (channel.noise and channel.noise.is_silent):
                break
        else:
            return None
    common: dict[str, Any] = {"rgb": window.ndim == 3, "channel_axis": None}
    bases = starting_basis(settings), basis
    if fills:
        rows, columns = np.indices(window.shape[:2])
        window[(rows // 2 + columns) % _SCRATCH_EVERY < _SCRATCH_WIDTH] = np.nan
        plans = [plan_inpainting(window, InpaintSettings(basis=basis, **common)) for basis in bases]
        damage = "scratched"
    else:
        if channel.noise is None:
            sigma = _ADDED_NOISE * float(np.nanstd(window[crop]))
            window = np.random.default_rng(0).normal(window, sigma)
            noise, damage = NoiseModel.white(sigma), "with noise"
        else:
            noise, damage = NoiseModel((channel.noise,)), ""
        common |= {"noise": noise, "quality": settings.quality}
        plans = [plan_denoising(window, DenoiseSettings(basis=basis, **common)) for basis in bases]
    shipped, learned = (plan.job.compute(progress=progress)[crop] for plan in plans)
    return BasisComparison(window[crop], shipped, learned, damage)


def _most_detail(colours: Array) -> tuple[float, Array, tuple[slice, ...]]:
    """Return how much the best crop has, a window around it, and where it lies in that."""
    grey, sides = colours.mean(axis=0, dtype=float), np.minimum(colours.shape[1:], SIDE)
    # Blurred, so that noise is not taken for detail.
    slopes = np.nan_to_num(ndimage.gaussian_gradient_magnitude(grey, 2))
    means = ndimage.uniform_filter(slopes, sides, origin=-(sides // 2))
    means = means[: len(grey) - sides[0] + 1, : grey.shape[1] - sides[1] + 1]
    corner = np.array(np.unravel_index(means.argmax(), means.shape))
    first = np.maximum(corner - _MARGIN, 0)
    rows, columns = map(slice, first, corner + sides + _MARGIN)
    window = colours[:, rows, columns].transpose(1, 2, 0)
    crop = tuple(map(slice, corner - first, corner - first + sides))
    return float(means.max()), np.array(window if len(colours) > 1 else window[..., 0]), crop
