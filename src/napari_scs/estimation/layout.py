"""What an array's values say it is: colours or channels, stains, a mosaic, waves, or labels."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from napari_scs.core.blocks import Array
from napari_scs.estimation.mosaic import colour_planes, is_mosaic
from napari_scs.estimation.stains import find_stains
from napari_scs.noise.stains import Stains

# Structure is measured between cells of these two sides, where little noise is left.
_FINE, _COARSE = 4, 16
# A camera's demosaicing, and JPEG, correlate the colours' finest detail by more than this.
_SHARED_NOISE = 0.2
# Each colour of a photo has structure that correlates with another's by more than this.
_RELATED = 0.5
# In an image of labels, this share of the objects' pixels equal the two that follow them.
_SOLID = 0.75


class Layout(NamedTuple):
    """What one channel is made of, if it is not plain grey or colour."""

    stains: Stains | None = None
    mosaic: bool = False
    # The frequencies of the regular patterns in each stain, or in the whole, once they were sought.
    waves: tuple[Array, ...] = ()

    @classmethod
    def of(cls, sample: Sequence[Array], stains: bool, mosaic: bool | None) -> "Layout":
        """The options are those of `denoise`."""
        return cls(find_stains(sample) if stains else None, is_mosaic(sample, mosaic))

    def with_waves(self, sample: Sequence[Array]) -> "Layout":
        if self.waves:
            return self
        # Imported late: given noise should not wait for SciPy's larger modules.
        from napari_scs.estimation.periodic import find_waves

        parts = [colour_planes(sample) if self.mosaic else sample]
        if stains := self.stains:
            parts = [stains.one(at, sample) for at in range(len(stains.colours))]
        return self._replace(waves=tuple(map(find_waves, parts)))


def last_axis_kind(
    pieces: Sequence[Array], dtype: np.dtype[np.generic]
) -> Literal["colour", "channels", "either"]:
    """Judge float pieces with the axes (y, x, 3 or 4), of an image of some type."""
    count = pieces[0].shape[-1]
    if min(pieces[0].shape[:2]) < _COARSE:
        return "colour"
    grain, structure = (np.concatenate(p) for p in zip(*map(_details, pieces), strict=True))
    if len(structure) < _COARSE**2:
        return "colour"
    unit = abs(grain).max() or 1
    noise, signal = np.cov(grain.T / unit), np.cov(structure.T / unit)
    # Alpha is flat or smooth nearly everywhere, and so is the empty colour beside a stain.
    is_noisy = (grain != 0).mean(axis=0) > 0.25
    is_noisy[3:] &= noise.diagonal()[3:] > 1e-3 * noise.diagonal()[:3].min()
    if count == 4 and is_noisy[3] and dtype != np.uint8:
        return "channels"
    used = 4 if count == 4 and is_noisy[3] else 3
    noise, signal, others = noise[:used, :used], signal[:used, :used], ~np.eye(used, dtype=bool)
    if not is_noisy[:3].all() or abs(_correlations(noise)[others]).max() > _SHARED_NOISE:
        return "colour"
    floor = noise.diagonal() / _FINE**2
    if not (signal.diagonal() > 4 * floor).any():
        return "colour"
    # An empty channel's structure is its noise, which is related to nothing.
    related = _correlations(signal - np.diag(np.minimum(floor, signal.diagonal() / 2)))
    if np.where(others, related, 0).max(axis=1).min() < _RELATED:
        return "channels"
    return "either" if used == 4 or (dtype.kind in "iu" and dtype.itemsize > 1) else "colour"


def _details(piece: Array) -> tuple[Array, Array]:
    """Return the finest detail in units of a pixel's noise, and coarser detail, a pixel a row."""
    rows, columns, count = piece.shape[0] // _COARSE, piece.shape[1] // _COARSE, piece.shape[2]
    piece = piece[: rows * _COARSE, : columns * _COARSE].astype(float)
    grain = (piece[::4, ::4] - piece[1::4, ::4] - piece[::4, 1::4] + piece[1::4, 1::4]) / 2
    lines = piece.reshape(-1, _FINE, *piece.shape[1:]).mean(axis=1)
    cells = lines.reshape(len(lines), columns * _COARSE // _FINE, _FINE, count).mean(axis=2)
    cells = cells.reshape(rows, _COARSE // _FINE, columns, _COARSE // _FINE, count)
    structure = cells - cells.mean(axis=(1, 3), keepdims=True)
    grain, structure = grain.reshape(-1, count), structure.reshape(-1, count)
    return grain[np.isfinite(grain).all(axis=1)], structure[np.isfinite(structure).all(axis=1)]


def _correlations(covariance: Array) -> Array:
    return covariance / (np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal())) + 1e-300)


def looks_like_labels(sample: Sequence[Array]) -> bool:
    """Tell whether grey blocks hold a ground, and two or more flat objects with hard edges."""
    planes = [block[0, 0, :: max(block.shape[2] // 64, 1)] for block in sample]
    values = np.concatenate([plane[:, :-2].ravel() for plane in planes])
    solid = np.concatenate(
        [((p[:, :-2] == p[:, 1:-1]) & (p[:, :-2] == p[:, 2:])).ravel() for p in planes]
    )
    if sample[0].shape[1] != 1 or solid.sum() <= _SOLID * len(solid):
        return False
    levels, index, counts = np.unique(values, return_inverse=True, return_counts=True)
    # A picture's edges have pixels of values between, which fill no area.
    filling = np.bincount(index, solid) > 0
    objects = values != levels[counts.argmax()]
    return bool(len(levels) > 2 and filling.mean() > _SOLID and solid[objects].mean() > 0.5)
