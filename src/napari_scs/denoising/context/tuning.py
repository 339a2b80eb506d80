"""Folding a noise spectrum into a pass's weights, so that coloured noise costs no more."""

from dataclasses import dataclass

import numpy as np

from napari_scs.bases.atoms import centred
from napari_scs.core.blocks import Autocovariance, Floats
from napari_scs.core.cascade import PassLayout, Weights
from napari_scs.core.covariance import component_levels, patch_covariance
from napari_scs.core.pyramid import HalvedNoise
from napari_scs.denoising.context.kernels import TunedPass

# A little white noise is always assumed, so that no component is divided by zero.
_WHITE_SHARE = 1e-4


def pass_covariance(layout: PassLayout, noise: Autocovariance) -> Floats:
    """Return the noise covariance of the patches of a pass."""
    covariance = patch_covariance(HalvedNoise(noise, layout.level), layout.size)
    covariance += _WHITE_SHARE * covariance[0, 0] * np.eye(len(covariance))
    return covariance.astype(np.float32)


@dataclass(frozen=True)
class Tuning:
    """A tuned pass, with the steps to it that its gradient needs."""

    tuned: TunedPass
    lengths: Floats
    filters: Floats
    levels: Floats
    spectrum: Floats
    atoms: Floats


def overlap_share(layout: PassLayout) -> float:
    """Return the factor by which unit atoms of overlapping patches add up to the image once."""
    return layout.stride**2 / layout.atoms


def tune(layout: PassLayout, weights: Weights, covariance: Floats) -> Tuning:
    """Scale each component to unit noise, and tell the first layer how the levels differ."""
    # Mean-free filters ignore an offset, and mean-free atoms add no intensity.
    filters = centred(weights["filters"])
    lengths = np.linalg.norm(filters, axis=1, keepdims=True)
    filters /= lengths
    levels = component_levels(filters, covariance)[:, None]
    spectrum = np.log(levels[:, 0] / np.sqrt(covariance[0, 0]))
    atoms = centred(weights["atoms"]) * overlap_share(layout)
    tuned = TunedPass(
        analysis=np.ascontiguousarray((filters / levels).T),
        input=weights["input"],
        neighbours=weights["neighbours"],
        input_bias=weights["input_bias"] + spectrum @ weights["spectrum"],
        middle=weights["middle"],
        middle_bias=weights["middle_bias"],
        output=weights["output"],
        output_bias=weights["output_bias"],
        synthesis=atoms * levels,
    )
    return Tuning(tuned, lengths, filters, levels, spectrum, atoms)
