"""Patches that are followed through runs of consecutive planes, in units of a noise model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_scs.core.blocks import Array, Floats
from napari_scs.core.transforms import cosine_codes
from napari_scs.noise.channel import ChannelNoise
from napari_scs.noise.spectrum import BINS
from napari_scs.noise.stabiliser import to_components

# Patches times planes: enough to tell shares of the variance to a percent.
_MOST, _FEWEST_PATCHES = 4000, 4
_RING = np.hypot(*np.indices((BINS, BINS))).ravel()
# Where nothing changes along one axis, stripes add to the noise.
_UNSTRIPED = np.indices((BINS, BINS)).all(axis=0).ravel()
COARSEST = _UNSTRIPED & (_RING < 3)
# The finest frequencies that hold this share of the noise hold next to nothing of a flat scene.
_FINE_SHARE = 0.5


@dataclass(frozen=True)
class RunPatches:
    # Less their mean and over the curves' deviation: (patch, plane, colour, y, x).
    pixels: Floats
    # The mean of each patch over all planes: (patch, colour).
    intensities: Array
    # The luminance's DCT, with the axes (patch, plane, frequency), and the model's power in it.
    codes: Floats
    power: Array
    # Which frequencies are the fine ones, and which the others.
    fine: Array
    coarse: Array

    @classmethod
    def of(cls, runs: Sequence[Array], noise: ChannelNoise) -> "RunPatches | None":
        """Return ``None`` if the runs have too few patches that are whole and not constant."""
        runs = _without_blanks(runs)
        planes, colours = runs[0].shape[:2]
        if planes < 2:
            return None
        patches = np.concatenate([_cut(run, _MOST // planes // len(runs) + 1) for run in runs])
        if len(patches) < _FEWEST_PATCHES:
            return None
        curves, spectra = noise.for_components(colours)
        means = patches.mean(axis=(1, 3, 4), dtype=float)
        variances = np.transpose([curve(mean) for curve, mean in zip(curves, means.T, strict=True)])
        deviations = np.sqrt(np.maximum(variances, 1e-3 * np.quantile(variances, 0.9) + 1e-300))
        centres, units = (values[:, None, :, None, None] for values in (means, deviations))
        pixels = ((patches - centres) / units).clip(-1e9, 1e9).astype(np.float32)
        luminance = to_components(pixels.reshape(-1, colours, BINS, BINS))[:, 0]
        codes = cosine_codes(luminance).reshape(len(pixels), planes, -1).astype(np.float32)

        power = np.broadcast_to(spectra[0].power, (BINS, BINS)).ravel()
        order = np.argsort(-_RING, kind="stable")
        fine = np.zeros(len(order), bool)
        fine[order] = np.cumsum(power[order]) - power[order] < _FINE_SHARE * power.sum()
        fine &= ~COARSEST
        return cls(pixels, means, codes, power, fine & _UNSTRIPED, ~fine & _UNSTRIPED)

    @property
    def planes(self) -> int:
        return int(self.codes.shape[1])

    def energies(self, band: Array, lag: int = 0) -> Array:
        """Return each patch's energy over the model's: in the planes, or in their differences."""
        codes = self.codes[..., band]
        if lag:
            codes = (codes[:, lag:] - codes[:, :-lag]) / np.float32(np.sqrt(2))
        return np.mean(codes**2, axis=(1, 2), dtype=float) / self.power[band].mean()


def _without_blanks(runs: Sequence[Array]) -> list[Array]:
    """Leave out planes that are padding or wholly missing. The runs stay equally long."""
    live = [np.fmax.reduce(run, (1, 2, 3)) > np.fmin.reduce(run, (1, 2, 3)) for run in runs]
    counts = np.sum(live, axis=1)
    planes = counts[2 * counts >= counts.max()].min()
    return [
        run if planes == len(run) else run[shown][:planes]
        for run, shown in zip(runs, live, strict=True)
        if shown.sum() >= planes
    ]


def _cut(run: Array, most: int) -> Array:
    planes, colours, height, width = run.shape
    rows, columns = height // BINS, width // BINS
    grid = run[..., : rows * BINS, : columns * BINS].reshape(
        planes, colours, rows, BINS, columns, BINS
    )
    found = []
    # Steps of the golden ratio do not fall into one row or column.
    for at in np.argsort(np.arange(rows * columns) * 0.618034 % 1):
        patch = grid[:, :, at // columns, :, at % columns]
        if np.ptp(patch) > 0:
            found.append(patch)
            if len(found) == most:
                break
    return np.array(found, run.dtype).reshape(-1, planes, colours, BINS, BINS)
