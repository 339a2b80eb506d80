"""BLS-GSM on blocks, with one set of covariances for the whole image."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from napari_scs.core.blocks import Array, Autocovariance, Floats, Mask, Position, Region, crop
from napari_scs.core.gaps import fill_gaps
from napari_scs.denoising.gsm import pyramid
from napari_scs.denoising.gsm.estimator import NEIGHBOURS, BandModel, scatter
from napari_scs.denoising.gsm.pyramid import ORIENTATIONS, PERIOD, SCALES
from napari_scs.denoising.task import DenoisingTask
from napari_scs.parallel.threads import parallel_map

# The filters never quite end. This is where their effect has become invisible.
_HALO = 160
# How far the image is mirrored at its edges, so that the Fourier transform does not wrap around.
_MIRROR = 96
_NOISE_GRID = 256
# A constant square of this side is padding or saturation, and says nothing of the signal.
_FLAT_SIDE = 15
# No frequency gets less noise than this share of the variance, so covariances stay invertible.
_LEAST_POWER = 1e-4


def set_up(task: DenoisingTask) -> "GsmDenoiser":
    return GsmDenoiser.fit(task.noises, task.sample())


@dataclass(frozen=True, eq=False)
class GsmDenoiser:
    # By component, stage and orientation.
    models: tuple[tuple[tuple[BandModel, ...], ...], ...]

    @classmethod
    def fit(cls, noises: Sequence[Autocovariance], sample: Sequence[Floats]) -> "GsmDenoiser":
        """``sample`` holds stabilised blocks, with NaN where pixels are missing."""
        models = []
        for component, noise in enumerate(noises):
            noisy = _noisy_covariances([plane for block in sample for plane in block[:, component]])
            pairs = zip(noisy, _noise_covariances(noise), strict=True)
            models.append(tuple(tuple(map(BandModel.fit, *pair)) for pair in pairs))
        return cls(tuple(models))

    @property
    def halo(self) -> Position:
        return 0, _HALO, _HALO

    def __call__(self, block: Floats, origin: Position, keep: Region, /) -> Floats:
        result = np.empty_like(crop(block, keep))
        for plane, component in np.ndindex(result.shape[:2]):

            def estimate(
                stage: int,
                orientation: int,
                band: Floats,
                parent: Floats | None,
                model_index: int = component,
            ) -> Floats:
                return self.models[model_index][stage][orientation].estimate(
                    band, _or_zeros(parent, band)
                )

            noisy = block[keep[0]][plane, component]
            # The edge of padding or saturation would ring far into both sides.
            flat = _flat_areas(noisy)
            padded, inside = _mirrored(fill_gaps(np.where(flat, np.nan, noisy)), origin[1:])
            denoised = pyramid.rebuild(padded, estimate)[inside]
            result[plane, component] = np.where(flat, noisy, denoised)[keep[1:]]
        return result


def _flat_areas(plane: Floats) -> Mask:
    """Return the pixels of squares that hold one value."""
    corner = plane[1:, 1:]
    same = (corner == plane[1:, :-1]) & (corner == plane[:-1, 1:]) & (corner == plane[:-1, :-1])
    flat = np.zeros(plane.shape, bool)
    if same.sum() >= _FLAT_SIDE**2:
        same = ndimage.maximum_filter(ndimage.minimum_filter(same, _FLAT_SIDE), _FLAT_SIDE)
        for y, x in np.ndindex(2, 2):
            flat[y:, x:][: same.shape[0], : same.shape[1]] |= same
    return flat


def _or_zeros(parent: Floats | None, band: Floats) -> Floats:
    return np.zeros_like(band) if parent is None else parent


def _mirrored(plane: Floats, origin: Sequence[int]) -> tuple[Floats, tuple[slice, ...]]:
    """Mirror a plane to a size the pyramid takes, with the coarse bands on the image's grid."""
    pads = []
    for start, length in zip(origin, plane.shape, strict=True):
        before = _MIRROR + (start - _MIRROR) % pyramid.spacing(SCALES)
        periods = fft.next_fast_len(-(-(before + length + _MIRROR) // PERIOD), real=True)
        pads.append((before, periods * PERIOD - before - length))
    inside = tuple(slice(before, -after) for before, after in pads)
    return np.pad(plane, pads, "symmetric"), inside


def _scatters(periodic: Floats, counted: Floats) -> tuple[Array, Array]:
    """Return each band's summed outer products, and how many neighbourhoods went into them."""
    sums = np.zeros((SCALES + 1, ORIENTATIONS, NEIGHBOURS, NEIGHBOURS))
    grids = [counted[::step, ::step].copy() for step in map(pyramid.spacing, range(SCALES + 1))]
    for stage, orientation, band, parent in pyramid.subbands(periodic):
        sums[stage, orientation] = scatter(band, _or_zeros(parent, band), grids[stage])
    return sums, np.reshape([grid.sum(dtype=float) for grid in grids], (-1, 1, 1, 1))


def _noisy_covariances(planes: list[Floats]) -> Array:
    def measure(plane: Floats) -> tuple[Array, Array]:
        padded, inside = _mirrored(fill_gaps(plane), (0, 0))
        counted = np.zeros_like(padded)
        counted[inside] = np.isfinite(plane)
        return _scatters(padded, counted)

    sums, counts = zip(*parallel_map(measure, planes), strict=True)
    return np.sum(sums, axis=0) / np.maximum(np.sum(counts, axis=0), 1)


def _noise_covariances(noise: Autocovariance) -> Array:
    """Decompose the one signal that has the noise's power spectrum and no randomness."""
    lags = noise(_NOISE_GRID // 2)[:-1, :-1]
    power = np.maximum(fft.fft2(fft.ifftshift(lags)).real, _LEAST_POWER * lags.max())
    pulse = (fft.ifft2(np.sqrt(power)).real * _NOISE_GRID).astype(np.float32)
    sums, counts = _scatters(pulse, np.ones_like(pulse))
    return sums / counts
