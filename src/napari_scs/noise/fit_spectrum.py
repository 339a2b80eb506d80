"""Finding the spectrum of stabilised noise, without taking texture for it.

The calmest patches give an upper bound on the noise. If that is flat over the finer frequencies,
the noise is white. If not, it is believed as far as those patches look Gaussian, which texture does
not. Otherwise it is texture, or noise that a camera has compressed; the two cannot be told apart,
so only a faint amount is removed.
"""

from typing import Literal

import numpy as np
from scipy import ndimage

from napari_scs.core.blocks import Array
from napari_scs.core.patches import windows
from napari_scs.core.transforms import cosine_codes, dct_matrix
from napari_scs.noise.spectrum import BINS, Spectrum

Component = Literal["grey", "luminance", "chroma"]

_PATCHES, _FEWEST_PATCHES = 6000, 12
_Y, _X = np.mgrid[:BINS, :BINS]
_RING = np.rint(np.hypot(_Y, _X)).astype(int)
_HALVES = [(half == (_Y + _X) % 2).ravel() for half in (0, 1)]
_FINEST = 13
# How much the middle frequencies may exceed the finest ones in noise that counts as white.
_WHITE_LIMIT = 1.6
# For noise that does not look Gaussian: the most that power may grow from a ring of frequencies to
# the next coarser one, and the largest deviation as a share of the image's range.
_DOUBTFUL_GROWTH = {"grey": 1.25, "luminance": 1.25, "chroma": 3.0}
_DOUBTFUL_SHARE = {"grey": 0.012, "luminance": 0.02, "chroma": 0.008}
# Compression wipes the noise from the calmest patches of a photo, so busier ones count too.
_BUSY_WEIGHT = {"grey": 0.0, "luminance": 0.7, "chroma": 1.0}


def fit_spectrum(planes: list[Array], component: Component, extent: float) -> Spectrum | None:
    """``extent`` is the range of the stabilised image. Return ``None`` for too few patches."""
    if (codes := _codes(planes)) is None:
        return None
    calm, busy = _calm_and_busy(codes**2 + 1e-8)
    stripes = _take_stripes(calm, busy)
    profile = _profile(calm)
    if profile[7:10].mean() < _WHITE_LIMIT * calm[_RING >= _FINEST].mean():
        return Spectrum.of(_nearly_white(calm), *stripes)

    believed = _levelled(calm, np.inf)
    typical = calm * (busy / calm) ** _BUSY_WEIGHT[component]
    doubtful = _levelled(typical, _DOUBTFUL_GROWTH[component])
    doubtful *= min((_DOUBTFUL_SHARE[component] * extent) ** 2 / doubtful.mean(), 1)
    # Few photons are not Gaussian either, but they are the same from patch to patch.
    steady = np.interp((_profile(busy) / profile)[4:11].mean(), (1.1, 1.2), (1, 0))
    trust = max(steady, np.interp(_kurtosis(codes, calm, 3, 10), (0.1, 0.3), (1, 0)))
    floor = np.minimum(believed, calm[_RING >= _FINEST].mean())
    floor *= np.interp(_kurtosis(codes, calm, 10, 2 * BINS), (0.4, 0.9), (1, 0))
    power = np.maximum(believed**trust * doubtful ** (1 - trust), floor)
    return Spectrum.of(power, *(trust * variance for variance in stripes))


def measure_spectrum(planes: list[Array]) -> Spectrum | None:
    """Return the spectrum of planes that hold noise alone."""
    if (codes := _codes(planes)) is None:
        return None
    power = (codes**2 + 1e-8).mean(axis=0).reshape(BINS, BINS)
    stripes = _take_stripes(power, power.copy())
    if _profile(power)[1:6].mean() < 1.25 * power[_RING >= _FINEST].mean():
        return Spectrum.of(power.mean(), *stripes)
    return Spectrum.of(_with_profile(power, _profile(power)), *stripes)


def _codes(planes: list[Array]) -> Array | None:
    patches = windows(planes, BINS, _PATCHES)
    return cosine_codes(patches) if len(patches) >= _FEWEST_PATCHES else None


def _profile(power: Array) -> Array:
    return np.bincount(_RING.ravel(), power.ravel()) / np.bincount(_RING.ravel())


def _with_profile(power: Array, profile: Array) -> Array:
    """Smooth a spectrum's dependence on direction, and give it a radial profile."""
    return (
        ndimage.gaussian_filter(power / _profile(power)[_RING], 1, mode="mirror") * profile[_RING]
    )


def _levelled(power: Array, growth: float) -> Array:
    """Make a spectrum level off towards the coarse frequencies, as noise does and scenes do not."""
    profile = _profile(power)
    steps = np.maximum(profile[:-1] / profile[1:], 1)
    knee = 4 + int(np.argmax(steps[4:10])) if np.isinf(growth) else 8
    for ring in range(knee - 1, 0, -1):
        if np.isinf(growth):
            limit = max(np.sqrt(steps[ring + 1 : knee + 1] * steps[ring + 2 : knee + 2]).min(), 1.3)
        else:
            limit = growth
        profile[ring] = min(profile[ring], limit * profile[ring + 1])
    profile[0] = profile[1]
    return _with_profile(power, profile)


def _calm_and_busy(energies: Array) -> tuple[Array, Array]:
    """Return the mean spectrum of the calmest patches, and of all but the busiest."""
    judged = ((_RING > 0) & (_RING <= 10)).ravel()
    overall = energies[:, judged].sum(axis=1)
    usual = energies[overall <= np.quantile(overall, 0.2)].mean(axis=0)
    usual = ndimage.gaussian_filter(usual.reshape(BINS, BINS), 0.5).ravel()
    calm, busy = np.empty((2, BINS * BINS))
    # Each half of a chequerboard of frequencies chooses the patches that the other is measured on.
    for choosing, measured in (_HALVES, _HALVES[::-1]):
        activity = energies @ (choosing * judged / usual)
        limit = 1.6 * np.quantile(activity, 0.05)
        ceiling = np.quantile(activity[activity >= min(limit, activity.max())], 0.7)
        for spectrum, chosen in ((calm, activity <= limit), (busy, activity <= ceiling)):
            spectrum[measured] = (chosen @ energies)[measured] / chosen.sum()
    return calm.reshape(BINS, BINS), busy.reshape(BINS, BINS)


def _kurtosis(codes: Array, power: Array, first_ring: int, last_ring: int) -> float:
    """Return the excess kurtosis of the pixels of the calmest patches, whitened within a band."""
    band = (first_ring <= _RING) & (last_ring >= _RING)
    white = codes * (band / np.sqrt(ndimage.gaussian_filter(power, 0.5))).ravel()
    energy = np.einsum("ij,ij->i", white, white)
    inner = dct_matrix(BINS)[:, 2:-2]
    pixels = inner.T @ white[energy <= np.quantile(energy, 0.1)].reshape(-1, BINS, BINS) @ inner
    squares = pixels**2 + 1e-30
    return float(np.mean((squares / squares.mean(axis=(1, 2), keepdims=True)) ** 2) - 3)


def _take_stripes(calm: Array, busy: Array) -> list[float]:
    """Return the variances of row and of column offsets, and take them out of both spectra."""
    variances = []
    for spectra in ((calm, busy), (calm.T, busy.T)):
        # Row offsets add power where nothing changes along x. So do edges, but more where busy.
        excess, busy_excess = (np.median(s[4:, 0] - s[4:, 1:3].mean(axis=1)) for s in spectra)
        striped = excess > 0.5 * np.median(spectra[0][4:, 1:3]) and busy_excess < 1.5 * excess
        variances.append(float(excess / BINS) if striped else 0.0)
        if striped:
            for spectrum in spectra:
                spectrum[:, 0] = spectrum[:, 1]
    for spectrum in (calm, busy):
        spectrum[0, 0] = (spectrum[0, 1] + spectrum[1, 0]) / 2
    return variances


def _nearly_white(calm: Array) -> Array | float:
    """Return one level, or a tilt along one axis, as the lag of a scanning detector leaves."""
    fine, finest = _RING >= 9, _RING >= _FINEST
    terms = np.stack([np.ones_like(calm), *(np.cos(np.pi * k / BINS) for k in (_Y, _X))], axis=-1)
    _, down, along = np.linalg.lstsq(terms[fine], np.log(calm[fine]), rcond=None)[0]
    tilt = np.maximum([down, along], 0) - max(min(down, along), 0)
    if tilt.max() < 0.15:
        return float(calm[finest].mean())
    shape = np.exp(terms[..., 1:] @ tilt)
    return shape * (calm / shape)[finest].mean()
