"""Recognising RGB that holds only one or two stains, as exported fluorescence does."""

from collections.abc import Iterable, Sequence
from itertools import combinations

import numpy as np

from napari_scs.core.blocks import Array
from napari_scs.noise.stains import NAMED_COLOURS, Colour, Stains, colour_name

_PIXELS = 1 << 15
# What the stains leave unexplained may be this share of the weakest one's fine detail: rounding.
_UNEXPLAINED = 0.08
# Scale bars, labels and saturated overlaps may break the rule in this share of the pixels.
_OVERLAYS = 0.03
# How far a named colour may lie from the plane of two stains, and still be one of them.
_IN_PLANE = 0.03
# JPEG spreads the fine detail of a stain to all colours, and black cuts off its darker half. So the
# empty colours are often black even where the stain is brightest, and follow its detail.
_LEAK_BLACK, _LEAK_CORRELATION = 0.12, 0.15
# Against that detail they are dim, and nowhere much different from each other.
_LEAK_BRIGHTNESS, _LEAK_DIFFERENCE = 0.7, 0.6
# Two colours that differ by less than this share of their sum show one stain.
_LEAK_ALIKE = 0.06


def find_stains(sample: Sequence[Array]) -> Stains | None:
    """Return ``None`` for grey blocks, and for those whose three colours all hold something."""
    if sample[0].shape[1] != 3:
        return None
    pixels, steps = _pixels_and_steps(sample)
    if len(pixels) < 64 or not steps.any():
        return None
    for count in (1, 2):
        if (span := _span(pixels, steps, count)) is not None:
            colours = [_as_colour(span[0])] if count == 1 else _pair_in(span, steps)
            return Stains(tuple(colours)) if colours and np.min(colours) >= 0 else None
    return _compressed_stains(pixels, steps)


def _pixels_and_steps(sample: Sequence[Array]) -> tuple[Array, Array]:
    """Return some pixels, one a row, and the step from each to the next."""
    every = (sum(block[0, 0].size for block in sample) // _PIXELS) | 1
    lines = [block[0].reshape(3, -1) for block in sample]
    pixels = np.hstack([line[:, :-1:every] for line in lines], dtype=float)
    steps = np.hstack([line[:, 1::every] for line in lines], dtype=float) - pixels
    known = np.isfinite(steps).all(axis=0)
    return np.compress(known, pixels, axis=1).T, np.compress(known, steps, axis=1).T


def _span(pixels: Array, steps: Array, count: int) -> Array | None:
    """Return orthonormal rows for the line or plane that the pixels lie in, if there is one."""
    lengths = _lengths(steps.T)
    directions = np.compress(lengths > 0, steps.T / (lengths + lengths.mean()), axis=1)
    for _ in range(3):
        axes = np.linalg.eigh(directions @ directions.T)[1].T[::-1]
        astray = _lengths(axes[count:] @ directions)
        directions = np.compress(astray <= np.quantile(astray, 1 - _OVERLAYS), directions, axis=1)
    beside = axes[count:] @ pixels.T
    beside = _lengths(beside - np.median(beside, axis=1, keepdims=True))
    unexplained = beside[beside <= np.quantile(beside, 1 - _OVERLAYS)].mean()
    if unexplained >= _UNEXPLAINED * np.abs(steps @ axes[count - 1]).mean():
        return None
    # A faint, sparse stain is as rare as an overlay, but its pixels stand alone.
    astray = _lengths(axes[count:] @ steps.T) > 0.5 * beside
    far = beside > 8 * unexplained + 1e-6 * lengths.mean()
    return None if (astray & far).sum() > 0.7 * far.sum() + 8 else axes[:count]


def _lengths(columns: Array) -> Array:
    return np.sqrt(np.einsum("cn,cn->n", columns, columns))


def _as_colour(direction: Array) -> Colour:
    colour = direction / direction[np.abs(direction).argmax()]
    named = np.array(NAMED_COLOURS[colour_name(tuple(colour))], float)
    return tuple(np.where(np.abs(colour - named) < 0.01, named, colour).tolist())


def _pair_in(span: Array, steps: Array) -> list[Colour]:
    """Return the two colours of a plane whose fine detail, which is mostly noise, differs most."""
    normal = np.cross(*span)
    # A stain's colour lacks one of the three, or has a name.
    edges = [edge for edge in np.cross(normal, np.eye(3)) if np.linalg.norm(edge) > _IN_PLANE]
    named = [
        np.array(colour) for colour in NAMED_COLOURS.values() if abs(normal @ colour) < _IN_PLANE
    ]
    colours = [
        colour for colour in dict.fromkeys(map(_as_colour, named + edges)) if min(colour) >= 0
    ]

    def likeness(pair: Iterable[Colour]) -> float:
        return abs(_correlation(*np.linalg.pinv(np.transpose(list(pair))) @ steps.T))

    return list(min(combinations(colours, 2), key=likeness, default=()))


def _compressed_stains(pixels: Array, steps: Array) -> Stains | None:
    black = pixels.min()
    pixels = pixels - black
    detail = steps[:, pixels.mean(axis=0).argmax()]
    lit = pixels.mean(axis=0) >= _LEAK_BRIGHTNESS * abs(detail).mean()
    if lit.all() or not lit.any():
        return None
    stain, empty = pixels[:, lit].sum(axis=1), pixels[:, ~lit]
    # Labels are white, so they are left out of a difference; with one colour, only as a rarity.
    odd = np.quantile(abs(np.diff(empty)), 0.9995) if lit.sum() == 1 else np.quantile(empty, 0.98)
    if (
        (empty[stain >= np.quantile(stain, 0.9)] == 0).mean(axis=0).min() < _LEAK_BLACK
        or _correlation(steps[:, ~lit].sum(axis=1), detail) < _LEAK_CORRELATION
        or odd > _LEAK_DIFFERENCE * np.quantile(abs(detail), 0.9995)
    ):
        return None
    alike = lit.sum() == 1 or abs(np.diff(pixels[:, lit])).mean() < _LEAK_ALIKE * stain.mean()
    colours = [lit * 1.0] if alike else np.eye(3)[lit]
    leak = float(black), float(pixels.max())
    return Stains(tuple(tuple(colour.tolist()) for colour in colours), leak)


def _correlation(first: Array, second: Array) -> float:
    return float(first @ second / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-300))
