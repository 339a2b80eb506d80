"""Measuring noise directly, where the user says that the image holds nothing else."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from napari_scs.core.blocks import Array
from napari_scs.core.patches import windows
from napari_scs.core.transforms import cosine_codes
from napari_scs.noise.channel import ChannelNoise
from napari_scs.noise.curve import VarianceCurve
from napari_scs.noise.spectrum import BINS, Spectrum
from napari_scs.noise.stabiliser import Stabiliser, to_components

_PATCHES, _FEWEST_PATCHES = 6000, 12
_RING = np.rint(np.hypot(*np.indices((BINS, BINS)))).astype(int)
_FINEST_RING = 13
# Coarse frequencies may exceed the finest by this factor in noise that counts as white.
_WHITE_LIMIT = 1.25
# Patches miss a little of correlated noise, so the plain variance may exceed theirs by this factor.
# Any more is shading.
_MISSED = 1.5


def from_background(background: Sequence[Array], gain: float, typical: float) -> ChannelNoise:
    """Measure level and spectrum. Only the photon gain comes from elsewhere."""
    unit = float(np.mean([np.nanvar(block, dtype=float) for block in background]))
    if not unit:
        return ChannelNoise((VarianceCurve.line(0, 0),), typical=typical)
    stabiliser = Stabiliser.of([VarianceCurve.line(0, unit)] * background[0].shape[1], typical)
    blocks = [to_components(stabiliser.stabilise(block))[0] for block in background]
    spectra = [_measured(planes) for planes in zip(*blocks, strict=True)]
    variance = float(np.mean([spectrum.variance for spectrum in spectra]))
    white = all(spectrum.is_nearly_white for spectrum in spectra)
    gain = gain if white else 0
    level = unit * min(1, variance * (1 if white else _MISSED))
    line = VarianceCurve.line(gain, level - gain * typical)
    return ChannelNoise((line,), tuple(s.scaled(1 / variance) for s in spectra), typical)


def _measured(planes: Sequence[Array]) -> Spectrum:
    patches = windows(planes, BINS, _PATCHES)
    if len(patches) < _FEWEST_PATCHES:
        raise ValueError(
            f"The background region is too small: it should hold a square of {BINS + 4} "
            "pixels a side."
        )
    return spectrum_of(patches)


def spectrum_of(patches: Array) -> Spectrum:
    """Return the spectrum of square patches that hold nothing but noise."""
    # A component without noise, such as the chroma of a grey picture, must not have a power of 0.
    power = (cosine_codes(patches) ** 2 + 1e-8).mean(axis=0).reshape(BINS, BINS)
    stripes = _take_rows(power), _take_rows(power.T)
    power[0, 0] = (power[0, 1] + power[1, 0]) / 2
    profile = np.bincount(_RING.ravel(), power.ravel()) / np.bincount(_RING.ravel())
    if profile[1:6].mean() < _WHITE_LIMIT * power[_RING >= _FINEST_RING].mean():
        return Spectrum.of(power.mean(), *stripes)
    by_direction = ndimage.gaussian_filter(power / profile[_RING], 1, mode="mirror")
    return Spectrum.of(by_direction * profile[_RING], *stripes)


def _take_rows(power: Array) -> float:
    """Return the variance of row offsets, and take them out of the spectrum."""
    # They add power where nothing changes along x.
    excess = np.median(power[4:, 0] - power[4:, 1:3].mean(axis=1))
    if excess <= 0.5 * np.median(power[4:, 1:3]):
        return 0.0
    power[:, 0] = power[:, 1]
    return float(excess / BINS)
