"""Scenes, a camera and scores that several tests share."""

import numpy as np
from scipy import ndimage
from skimage.feature import peak_local_max


def cells(side=192):
    """Return fibres, spots and a cell on a dark ground, from 0 to about 1."""
    rng, (y, x) = np.random.default_rng(7), np.indices((side, side))
    fibres = np.exp(-(np.sin((x + 12 * np.sin(y / 23)) / 7) ** 2) * 20) * (y > 110)
    spots = ndimage.gaussian_filter((rng.random(y.shape) < 0.002) * 12.0, 1.4)
    mottle = ndimage.gaussian_filter(rng.exponential(0.5, y.shape), 2)
    cell = (np.hypot(y - 60, x - 70) < 42) * mottle
    return ndimage.gaussian_filter(0.6 * fibres + spots + cell, 0.8)


def camera(photons, rng):
    """Return a frame and its truth, at gain 2, offset 100 and read noise 2."""
    frame = rng.normal(100 + 2 * rng.poisson(photons), 2)
    return frame.round().astype(np.uint16), 100 + 2 * photons


def decibels(result, truth):
    """Return the squared error: lower is better."""
    return 10 * np.log10(np.mean((np.asarray(result, float) - truth) ** 2))


def best_blur(noisy, truth):
    blurs = (ndimage.gaussian_filter(noisy * 1.0, w, axes=(-2, -1)) for w in (0, 0.7, 1, 1.4, 2, 3))
    return min(decibels(blur, truth) for blur in blurs)


def scattered(side, gap, share, rng):
    """Return places (y, x) in a share of the cells of a grid."""
    cells = np.argwhere(rng.random((side // gap,) * 2) < share)
    return gap * (cells + rng.uniform(0.25, 0.75, cells.shape))


def drawn(places, heights, width, side):
    rows, columns = np.exp(-(((np.arange(side)[:, None] - places.T[:, None]) / width) ** 2) / 2)
    return (rows * heights) @ columns.T


def detection_f1(image, places, width):
    """Return the F1 of a difference of Gaussians, at its best width and threshold."""
    scores, outer = [], ndimage.gaussian_filter(image * 1.0, 4 * width)
    for inner in (0.7 * width, width, 1.3 * width):
        response = ndimage.gaussian_filter(image * 1.0, inner) - outer
        peaks = peak_local_max(response, min_distance=3, num_peaks=3 * len(places))
        hits = np.cumsum(np.linalg.norm(peaks[:, None] - places, axis=2).min(axis=1) < 2.5)
        scores.append(np.max(2 * hits / (np.arange(len(hits)) + 1 + len(places))))
    return max(scores)
