"""One channel's test for outliers and padding, and how a sample settles it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from napari_scs.core.blocks import Array, Mask, working_dtype
from napari_scs.noise import fit_curve
from napari_scs.noise.channel import ChannelNoise
from napari_scs.noise.curve import VarianceCurve
from napari_scs.outliers import points
from napari_scs.outliers.padding import REACH as PADDING_REACH
from napari_scs.outliers.padding import find_padding, values_of_data
from napari_scs.outliers.values import (
    find_salt_and_pepper,
    no_data_values,
    salt_and_pepper_values,
)

REACH = max(points.REACH, PADDING_REACH)
# How many noise deviations a point must stand out to be set aside, or to be filled. Lower ones,
# such as a sensor's noisier pixels, are left to the denoiser.
_SET_ASIDE, _FILLED = 9.0, 6.0
# The smallest step between pixels is their rounding, if more than this share of them differ. With
# fewer, it may be the step to an outlier.
_SOME_MOVES = 0.01
_ANYTHING = VarianceCurve.line(0, 1e30)


class Found(NamedTuple):
    # With the block's axes.
    outliers: Mask
    padding: Mask
    # How many pixels differ from a neighbour by as much as an outlier does.
    steep: int


@dataclass(frozen=True)
class Screen:
    # The noise of each colour. With none, no outliers are sought.
    curves: tuple[VarianceCurve, ...]
    # The least deviation that the noise is taken to have.
    least_deviation: float
    deviations: float
    no_data: tuple[float, ...]
    salt_and_pepper: tuple[float, ...]
    # The values whose long runs are no padding; ``None`` if none is sought.
    data: tuple[float, ...] | None
    # In a mosaic, a bright spot's pixels of one colour stand out as sharply as a hit.
    hits: bool = True

    @classmethod
    def of(
        cls, sample: Sequence[Array], *, integers: bool, outliers: bool, padding: bool, fill: bool
    ) -> "Screen":
        """Return a screen that knows no noise model yet."""
        no_data = no_data_values(sample) if outliers else ()
        known = [np.where(np.isin(b, no_data), np.nan, b) for b in sample] if no_data else sample
        return cls(
            (VarianceCurve.line(0, 0),) * (sample[0].shape[1] * outliers),
            _least_deviation(known, integers),
            _FILLED if fill else _SET_ASIDE,
            no_data,
            salt_and_pepper_values(known) if fill else (),
            values_of_data(sample) if padding else None,
        )

    def for_noise(self, noise: ChannelNoise) -> "Screen":
        if not self.curves:
            return self
        # Where the level varies, a point must stand out in the noisier places too.
        drift = max(part.drift or 0 for part in (noise, *(stain.noise for stain in noise.stains)))
        curves = tuple(c.scaled(np.exp(2 * drift)) for c in noise.by_colour(len(self.curves)))
        if noise.stains and len(curves) == 3:
            # A colour without a stain holds only what JPEG spread there, which has no noise model.
            lit = np.any([stain.colour for stain in noise.stains], axis=0)
            curves = tuple(c if shown else _ANYTHING for c, shown in zip(curves, lit, strict=True))
        return replace(self, curves=curves)

    def for_sample(self, sample: Sequence[Array]) -> "Screen":
        """Return a screen for the time before the noise is estimated, which outliers mislead.

        Whatever stands out from its neighbours is left out of a rough measurement of the noise.
        That then clears the points that are only photons.
        """
        if not self.curves:
            return self
        found = list(map(self, sample))
        if not any(masks.outliers.any() for masks in found):
            return self
        blanked = [blank(block, masks) for block, masks in zip(sample, found, strict=True)]
        colours = ([block[0, at] for block in blanked] for at in range(len(self.curves)))
        measured = map(fit_curve.measure, colours)
        curves = (fit_curve.fit(m) if m else self.curves[0] for m in measured)
        return replace(self, curves=tuple(curves))

    def __call__(self, block: Array) -> Found:
        outliers, padding, steep = np.zeros(block.shape, bool), np.zeros(block.shape, bool), 0
        for z in range(len(block)):
            colours = np.require(block[z], working_dtype(block.dtype), ["C", "W"])
            if self.data is not None:
                padding[z] = find_padding(colours, self.data)
            for colour, curve in enumerate(self.curves):
                plane, found = colours[colour], outliers[z, colour]
                if self.no_data:
                    found |= np.isin(plane, self.no_data)
                if self.salt_and_pepper:
                    found |= find_salt_and_pepper(plane, self.salt_and_pepper)
                if (blanks := found | padding[z, 0]).any():
                    plane = np.where(blanks, np.nan, plane)
                floored = _floored(curve, self.least_deviation)
                sharp = points.find_points(plane, floored, self.deviations, hits=self.hits)
                found |= sharp.found
                found &= ~padding[z, 0]
                steep += sharp.steep
        return Found(outliers, padding, steep)


def blank(block: Array, found: Found) -> Array:
    """Return a float block with NaN for its outliers and padding."""
    aside = found.outliers | found.padding
    return np.where(aside, np.nan, block) if aside.any() else block


def _least_deviation(sample: Sequence[Array], integers: bool) -> float:
    """Return a little less than the typical noise, so that a weak model finds no false points."""
    lines = [block[..., :: max(block.shape[2] // 16, 1), :].astype(float) for block in sample]
    steps = abs(np.concatenate([np.diff(line).ravel() for line in lines]))
    if not (known := np.isfinite(steps)).any():
        return 0.0
    # Rounding is noise too, also of counts that are stored as floats, or scaled.
    rounding = 1.0 if integers else 0.0
    if (moves := steps > 0).mean() > _SOME_MOVES:
        rounding = max(rounding, steps[moves].min())
    return float(max(rounding, np.quantile(steps[known], 0.45)))


def _floored(curve: VarianceCurve, deviation: float) -> VarianceCurve:
    return replace(curve, variances=tuple(max(v, deviation**2) for v in curve.variances))
