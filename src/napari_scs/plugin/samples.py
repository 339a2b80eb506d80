"""Sample data, made on the spot from pictures that scikit-image installs or from nothing."""

from typing import Any, TypeAlias

import numpy as np
from scipy import ndimage
from skimage import data

from napari_scs.core.blocks import Array

LayerData: TypeAlias = tuple[Array, dict[str, Any], str]


def _inside(points: Array, shape: tuple[int, ...]) -> tuple[Array, ...]:
    """Return the index of the pixels under those points that lie in an image."""
    return tuple(points[((points >= 0) & (points < shape)).all(axis=1)].astype(int).T)


def _cells(side: int, rng: np.random.Generator) -> Array:
    """Return the photons a pixel of made-up cells with nuclei, fibres and vesicles."""
    y, x = np.mgrid[:side, :side]
    scene, grain = np.zeros((side, side)), ndimage.gaussian_filter(rng.normal(size=(side, side)), 2)
    for centre in np.mgrid[85:side:170, 85:side:170].reshape(2, -1).T + rng.normal(0, 16, (9, 2)):
        angle = np.arctan2(y - centre[0], x - centre[1])
        outline = 70 + sum(
            rng.normal(0, 14 / k) * np.cos(k * angle + rng.uniform(0, 7)) for k in (2, 3, 5)
        )
        reach = np.hypot(y - centre[0], x - centre[1]) / outline
        marks = np.zeros_like(scene)
        for heading in rng.uniform(0, 2 * np.pi, 26):
            turns = heading + rng.normal(0, 0.04, 200).cumsum()
            path = centre[:, None] + 0.5 * np.cumsum([np.sin(turns), np.cos(turns)], axis=1)
            np.add.at(marks, _inside(path.T, marks.shape), 9)
        marks[_inside(centre + rng.normal(0, 35, (14, 2)), marks.shape)] += 220
        scene += np.where(reach < 0.35, 20 + 30 * grain, (reach < 1) * (4 + marks))
    return ndimage.gaussian_filter(scene, 1.2).clip(0) + 1


def noisy_cells() -> list[LayerData]:
    rng = np.random.default_rng(0)
    photons = rng.poisson(_cells(512, rng))
    counts = np.rint(100 + 4 * photons + rng.normal(0, 3, photons.shape)).astype(np.uint16)
    return [(counts, {"name": "noisy cells", "contrast_limits": (95, 230)}, "image")]


def noisy_photo() -> list[LayerData]:
    photo = data.astronaut()
    noisy = np.rint(np.random.default_rng(0).normal(photo, 20)).clip(0, 255).astype(np.uint8)
    return [(noisy, {"name": "noisy photo", "rgb": True}, "image")]


def scratched_photo() -> list[LayerData]:
    rng, photo = np.random.default_rng(0), data.chelsea()
    shape = np.array(photo.shape[:2])
    lines = np.zeros(shape, bool)
    for _ in range(9):
        turns = rng.uniform(0, 2 * np.pi) + rng.normal(0, 0.02, 220).cumsum()
        path = rng.uniform(0, shape) + np.cumsum([np.sin(turns), np.cos(turns)], axis=1).T
        lines[_inside(path, lines.shape)] = True
    scratches = ndimage.binary_dilation(lines, iterations=2)
    return [
        (
            np.where(scratches[..., None], np.uint8(245), photo),
            {"name": "scratched photo", "rgb": True},
            "image",
        ),
        (scratches.astype(np.uint8), {"name": "scratches", "opacity": 0.3}, "labels"),
    ]
