"""Measuring the offsets that whole rows or columns share. They reach further than any patch."""

from collections.abc import Sequence

import numpy as np

from napari_scs.core.blocks import Array

_LEAST_SIDE, _MOST_SIDE, _BLOCKS = 64, 384, 4
# What both halves of a line share must exceed what differs between them by this factor in variance.
_SIGNIFICANCE = 2.2
# Offsets are independent from line to line, so they are about as strong at this distance. The lines
# of a scene are broader, and differ more.
_FAR, _MOST_GROWTH = 3, 1.7
_MEDIAN_SQUARE = 0.455  # of a unit Gaussian


def stripe_variances(sample: Sequence[Array]) -> Array:
    """Return the variance of the offsets of rows, and of columns, in the mean of the colours."""
    blocks = [block for block in sample if min(block.shape[2:]) >= _LEAST_SIDE]
    planes = [
        block[0, :, :_MOST_SIDE, :_MOST_SIDE].mean(axis=0)
        for block in blocks[:: max(len(blocks) // _BLOCKS, 1)]
    ]
    return np.array([_of_rows(planes), _of_rows([plane.T for plane in planes])])


def _of_rows(planes: list[Array]) -> float:
    if not planes:
        return 0.0
    together, apart = _halves(planes, 1)
    if together <= _SIGNIFICANCE * apart:
        return 0.0
    far_together, far_apart = _halves(planes, _FAR)
    return together - apart if far_together - far_apart < _MOST_GROWTH * (together - apart) else 0.0


def _halves(planes: list[Array], step: int) -> tuple[float, float]:
    """Return the variance of the mean of a row's two halves, and of half their difference."""
    halves = []
    for plane in planes:
        bends = np.nan_to_num(plane[: -2 * step] - 2 * plane[step:-step] + plane[2 * step :])
        # Edges and spots count no more than a large draw of noise.
        limit = 4 * abs(bends).mean(dtype=float)
        parts = np.array_split(bends.clip(-limit, limit), 2, axis=1)
        halves.append([part.mean(axis=1, dtype=float) for part in parts])
    left, right = np.concatenate(halves, axis=1) / (2 * np.sqrt(6))
    together, apart = np.median(np.square([left + right, left - right]), axis=1) / _MEDIAN_SQUARE
    return float(together), float(apart)
