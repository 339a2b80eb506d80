"""The error map as an operation on tiles.

For an estimator of least squared error, the variance that a pixel has left is the noise's variance
times the derivative of the result by that pixel (Tweedie's formula). The derivative is measured by
denoising the image again with a faint probe added. Two probes give it only over a wide area, so it
is joined by a figure that they give sharply: how much of the probe's power the result lets pass.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_scs.core.blocks import Array, Position, crop, working_dtype
from napari_scs.denoising.channel import widened
from napari_scs.noise.channel import ChannelNoise
from napari_scs.outliers.operation import Screening, SettingAside
from napari_scs.tiling.axes import Axes, Box, box_shape, within
from napari_scs.tiling.job import Operation
from napari_scs.tiling.sources import read
from napari_scs.uncertainty.probes import Probed

# In pixels: the blurs over which the responses' power is averaged, and all else.
_NEAR, _WIDE = 2.2, 8.0
_REACH = round(3 * _WIDE)
# The derivative's weight beside the responses' power, fitted to the errors on training scenes.
_DERIVATIVE = 0.45
# By about this much, a derivative over the nearer blur is off by chance.
_SLOPE_SCATTER = 0.03
# Of the noise's variance. Where nothing passes, faint texture may still have been lost.
_LEAST_SHARE = 0.002


@dataclass(frozen=True, eq=False)
class ErrorMapping:
    screening: Screening
    # By channel.
    noises: tuple[ChannelNoise, ...]
    denoising: Operation
    # The same denoising for each probed image.
    probed: tuple[tuple[Probed, Operation], ...]
    # The share of what was removed that the result has back.
    grain: float

    @property
    def halo(self) -> Position:
        return widened(SettingAside(self.denoising, self.screening).halo, _REACH)

    @property
    def joined_axis(self) -> int | None:
        return SettingAside(self.denoising, self.screening).joined_axis

    def __call__(self, window: Array, held: Box, wanted: Box, result: Array, /) -> None:
        axes: Axes = self.screening.axes
        wide = axes.grown(wanted, (0, _REACH, _REACH))
        needed = axes.grown(wide, self.denoising.halo)
        pixels = self.screening(window, held, needed)[0]
        pixels = pixels.astype(working_dtype(pixels.dtype), copy=False)

        def denoised(operation: Operation, image: Array) -> Array:
            output = np.empty(box_shape(wide), pixels.dtype)
            operation(image, needed, wide, output)
            return output

        plain, probes, responses = denoised(self.denoising, pixels), [], []
        for image, operation in self.probed:
            probe, amplitude = image.probe(needed), image.amplitude(needed)
            change = denoised(operation, pixels + amplitude * probe) - plain
            probes.append(probe[within(wide, needed)])
            responses.append((change / amplitude).astype(np.float32))

        result[...] = 0
        noise, kept = self.noises[axes.channel_of(wanted)], axes.region(within(wanted, wide))
        for part in axes.split(wide):
            at = within(part, wide)
            asked, answered = (
                np.array([axes.block(a[at]) for a in both]) for both in (probes, responses)
            )
            raw = axes.block(pixels[within(part, needed)])
            variance = _variance(raw, axes.block(plain[at]), asked, answered, noise, self.grain)
            target = axes.with_region(part, axes.region(wanted))
            axes.block(result[within(target, wanted)])[:] = np.sqrt(crop(variance, kept))
        if self.screening.missing is not None:
            result[read(self.screening.missing, wanted)] = np.nan


def _variance(
    raw: Array, denoised: Array, probes: Array, responses: Array, noise: ChannelNoise, grain: float
) -> Array:
    """Return that of a denoised block. Probes and their responses have a first axis more."""
    known = np.isfinite(denoised)

    def mean_around(values: Array, width: float) -> Array:
        blur = {"sigma": width, "axes": (2, 3), "truncate": 3}
        sums = ndimage.gaussian_filter(np.where(known, values, 0), **blur)
        if known.all():
            return sums
        return sums / (ndimage.gaussian_filter(known.astype(np.float32), **blur) + 1e-20)

    power = mean_around((probes**2).mean(axis=0), _WIDE) + 1e-20
    slopes = (probes * responses).mean(axis=0)
    derivative = (mean_around(slopes, _WIDE) / power).clip(0, 1)
    # Correlated probes hold fewer draws in an area, and such noise hides more of the scene.
    alike = max(*noise.spectra[0].correlation, 0)
    near = _NEAR + alike * (_WIDE - _NEAR)
    passed = mean_around((responses**2).mean(axis=0), near) / power
    # At a spot or an event that is only just kept, the slope is above 1, and its square too large.
    passed = np.minimum(passed, abs(mean_around(slopes, near)) / power + _SLOPE_SCATTER)
    levels = np.where(known, denoised, noise.typical).swapaxes(0, 1)
    curves = zip(noise.by_colour(len(levels)), levels, strict=True)
    variance = np.stack([curve(level) for curve, level in curves], axis=1)
    if noise.is_uneven:
        removed = mean_around((raw - denoised) ** 2 / (variance + 1e-300), _WIDE)
        # Where little was removed, little is known of the level, and the model holds.
        variance *= (removed + 0.05) / (1 - derivative + 0.05)
    share = np.minimum(passed + (_DERIVATIVE + alike) * derivative + _LEAST_SHARE, 1)
    return np.where(known, variance * (share + grain**2 * (1 - share)), np.nan)
