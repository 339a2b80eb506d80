"""Finding the spectrum of stabilised noise, without taking texture for it.

Noise is what all patches share, and texture is what differs between them. The calmest patches give
an upper bound on the noise. If that is flat over the finer frequencies, the noise is white. If not,
the spectrum by which busier patches exceed the calm ones is taken out of it as far as it will go.
"""

import numpy as np
from scipy import ndimage

from napari_scs.core.blocks import Array
from napari_scs.core.patches import windows
from napari_scs.core.transforms import cosine_energies
from napari_scs.noise.spectrum import BINS, Spectrum

_PATCHES, FEWEST_PATCHES = 6000, 12
_Y, _X = np.mgrid[:BINS, :BINS]
_RING = np.rint(np.hypot(_Y, _X)).astype(int)
_HALVES = [((_Y + _X) % 2 == half).ravel() for half in (0, 1)]
# How much the middle frequencies may exceed the finest ones in noise that counts as white.
_WHITE_LIMIT = 1.4
_CALM, _BUSY, _TAKE = 1.6, 0.7, 1.0


def fit_spectrum(planes: list[Array], *, only_noise: bool = False) -> Spectrum | None:
    """Return ``None`` if there are too few patches. ``only_noise`` says the planes hold no signal."""
    patches = windows(planes, BINS, _PATCHES)
    if len(patches) < FEWEST_PATCHES:
        return None
    energies = cosine_energies(patches) + 1e-8
    if only_noise:
        calm = busy = energies.mean(axis=0).reshape(BINS, BINS)
    else:
        calm, busy = _calm_and_busy(energies)
    rows, columns = _stripes(calm, busy), _stripes(calm.T, busy.T)
    for spectrum in (calm, busy):
        if rows:
            spectrum[:, 0] = spectrum[:, 1]
        if columns:
            spectrum[0] = spectrum[1]
        spectrum[0, 0] = (spectrum[0, 1] + spectrum[1, 0]) / 2
    profile = _profile(calm)
    if calm[(_RING >= 7) & (_RING <= 9)].mean() < _WHITE_LIMIT * calm[_RING >= 13].mean() and not (
        only_noise and profile[1:4].mean() > _WHITE_LIMIT * profile[13:].mean()
    ):
        return Spectrum.of(_nearly_white(calm), rows, columns)
    texture = np.maximum(_profile(busy) - profile, 1e-12)
    share = min(_TAKE * (profile / texture)[1:6].min(), 2)
    own = np.maximum(profile - share * texture, 0)
    # Noise does not fall towards the coarse frequencies, where texture hides it.
    own[:BINS // 2] = np.maximum.accumulate(own[BINS // 2 :: -1])[:0:-1]
    own = np.maximum(own, np.minimum(profile, profile[13:].mean()))
    pattern = ndimage.gaussian_filter(calm / profile[_RING], 1, mode="mirror")
    return Spectrum.of(pattern * own[_RING], rows, columns)


def _profile(spectrum: Array) -> Array:
    return np.bincount(_RING.ravel(), spectrum.ravel()) / np.bincount(_RING.ravel())


def _calm_and_busy(energies: Array) -> tuple[Array, Array]:
    """Return the mean spectra of the calmest patches, and of the next busier ones."""
    judged = ((_RING > 0) & (_RING <= 10)).ravel()
    overall = energies[:, judged].sum(axis=1)
    usual = energies[overall <= np.quantile(overall, 0.2)].mean(axis=0)
    usual = ndimage.gaussian_filter(usual.reshape(BINS, BINS), 0.5).ravel()
    calm, busy = np.empty((2, BINS * BINS))
    # Each half of a chequerboard of frequencies chooses the patches that the other is measured on.
    for choosing, measured in (_HALVES, _HALVES[::-1]):
        activity = energies @ (choosing * judged / usual)
        limit = _CALM * np.quantile(activity, 0.05)
        calm[measured] = energies[activity <= limit].mean(axis=0)[measured]
        ceiling = np.quantile(activity[activity >= min(limit, activity.max())], _BUSY)
        busy[measured] = energies[activity <= ceiling].mean(axis=0)[measured]
    return calm.reshape(BINS, BINS), busy.reshape(BINS, BINS)


def _stripes(calm: Array, busy: Array) -> float:
    """Return the variance of row offsets, which add power where nothing changes along x."""
    excess, busy_excess = (np.median(s[4:, 0] - s[4:, 1:3].mean(axis=1)) for s in (calm, busy))
    # Horizontal edges add power there too, but more of it in busier patches.
    if excess < 0.5 * np.median(calm[4:, 1:3]) or busy_excess > 2 * excess:
        return 0.0
    return float(excess / BINS)


def _nearly_white(calm: Array) -> Array | float:
    """Return one level, or a tilt along one axis, as the lag of a scanning detector leaves."""
    fine = _RING >= 9
    terms = np.stack([np.ones_like(calm), *(np.cos(np.pi * k / BINS) for k in (_Y, _X))], axis=-1)
    _, down, along = np.linalg.lstsq(terms[fine], np.log(calm[fine]), rcond=None)[0]
    tilt = np.maximum([down, along], 0) - max(min(down, along), 0)
    finest = _RING >= 12
    if tilt.max() < 0.12:
        return float(calm[finest].mean())
    shape = np.exp(terms[..., 1:] @ tilt)
    return shape * (calm / shape)[finest].mean()
