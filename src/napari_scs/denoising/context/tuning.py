"""Folding a noise spectrum into a pass's weights, so that coloured noise costs no more."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from napari_scs.bases.atoms import centred
from napari_scs.core.blocks import Autocovariance, Floats
from napari_scs.core.cascade import PassLayout, Weights
from napari_scs.core.covariance import component_levels, patch_covariance
from napari_scs.core.products import packed
from napari_scs.core.pyramid import HalvedNoise
from napari_scs.denoising.context.kernels import PackedPass

# A little white noise is always assumed, so that no component is divided by zero.
_WHITE_SHARE = 1e-4
# No pass takes more than this many noise deviations from a coefficient, so whatever stands far
# above the noise passes through, whether or not training saw its like. Detectors have long tails.
_GAUSSIAN_LIMIT, _MAPPED_LIMIT = np.float32(4), np.float32(6)
# In natural logarithms: training saw no chroma much noisier or quieter than its luminance.
_MOST_RATIO = 2


@dataclass(frozen=True, eq=False)
class PassNoise:
    """The noise that one pass meets. The arrays may have a first axis of planes."""

    # Between the pixels of a patch.
    covariance: Floats
    # Whether the model is an estimate, and the log of the deviation over the first component's.
    cues: Floats

    @classmethod
    def of(
        cls, layouts: Sequence[PassLayout], components: Sequence[Autocovariance], estimated: bool
    ) -> list["PassNoise"]:
        """Return the noise of each pass, with a plane for each component."""

        @cache
        def at(level: int, size: int) -> PassNoise:
            covariance = np.array(
                [patch_covariance(HalvedNoise(noise, level), size) for noise in components]
            )
            covariance += _WHITE_SHARE * covariance[:, :1, :1] * np.eye(size * size)
            ratios = np.log(covariance[:, 0, 0] / covariance[0, 0, 0]) / 2
            cues = [(estimated, ratio) for ratio in ratios.clip(-_MOST_RATIO, _MOST_RATIO)]
            return cls(covariance.astype(np.float32), np.array(cues, np.float32))

        return [at(layout.level, layout.size) for layout in layouts]

    def split(self) -> list["PassNoise"]:
        return list(map(PassNoise, self.covariance, self.cues))


@dataclass(frozen=True, eq=False)
class TunedPass:
    """The weights of a pass with the noise spectrum folded in. Matrices are (input, output)."""

    analysis: Floats
    input: Floats
    neighbours: Floats
    input_bias: Floats
    middle: Floats
    middle_bias: Floats
    guide: Floats
    output: Floats
    output_bias: Floats
    synthesis: Floats
    # The most that the pass takes from a coefficient.
    limit: np.float32
    # Added to the codes before their magnitudes are taken, in the direction of the noise's skew.
    offsets: Floats
    # Added to the first layer, as far as the noise is skewed.
    skew: Floats

    def packed(self) -> PackedPass:
        return PackedPass(
            analysis=packed(self.analysis),
            input=packed(self.input),
            middle=packed(self.middle, self.middle_bias),
            guide=packed(self.guide),
            output=packed(self.output, self.output_bias),
            synthesis=packed(self.synthesis),
            # Copies, or numba would compile again for arrays that are read-only.
            neighbours=self.neighbours.copy(),
            input_bias=self.input_bias.copy(),
            offsets=self.offsets.copy(),
            skew=self.skew.copy(),
            limit=self.limit,
        )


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


def tune(layout: PassLayout, weights: Weights, noise: PassNoise) -> Tuning:
    """Scale each component to unit noise, and tell the first layer how the levels differ."""
    # Mean-free filters ignore an offset, and mean-free atoms add no intensity.
    filters = centred(weights["filters"])
    lengths = np.linalg.norm(filters, axis=1, keepdims=True)
    filters /= lengths
    levels = component_levels(filters, noise.covariance)[..., None]
    spectrum = np.log(levels[..., 0] / np.sqrt(noise.covariance[..., 0, :1]))
    atoms = centred(weights["atoms"]) * overlap_share(layout)
    cues = weights["cues"] if layout.mapped else np.zeros((3, layout.hidden), np.float32)
    tuned = TunedPass(
        analysis=np.ascontiguousarray((filters / levels).swapaxes(-1, -2)),
        input=weights["input"],
        neighbours=weights["neighbours"],
        input_bias=weights["input_bias"] + spectrum @ weights["spectrum"] + noise.cues @ cues[:2],
        middle=weights["middle"],
        middle_bias=weights["middle_bias"],
        guide=weights["guide"],
        output=weights["output"],
        output_bias=weights["output_bias"],
        synthesis=atoms * levels,
        limit=_MAPPED_LIMIT if layout.mapped else _GAUSSIAN_LIMIT,
        offsets=weights["offsets"] if layout.mapped else np.zeros(2 * layout.atoms, np.float32),
        skew=cues[2],
    )
    return Tuning(tuned, lengths, filters, levels, spectrum, atoms)
