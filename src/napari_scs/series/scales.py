"""Planes at several sizes, on the image's own grid, and the smoothing that the stages share."""

from dataclasses import dataclass

import numpy as np

from napari_scs.core.blocks import Array, Autocovariance, Floats
from napari_scs.core.covariance import patch_covariance
from napari_scs.core.jit import kernel
from napari_scs.core.pyramid import HalvedNoise, double, halve

# About a Gaussian of one pixel.
BLUR = np.array([1, 4, 6, 4, 1], np.float32) / 16


@dataclass(frozen=True)
class Placed:
    """Planes with the axes (plane, y, x), and where they start in the image at their size."""

    planes: Floats
    top: int
    left: int

    def holding(self, planes: Floats) -> "Placed":
        return Placed(planes, self.top, self.left)

    def halved(self) -> "Placed":
        return Placed(halve(self.planes, self.top, self.left), self.top // 2, self.left // 2)

    def doubled_onto(self, finer: "Placed") -> Floats:
        corner = finer.top - 2 * self.top, finer.left - 2 * self.left
        return double(self.planes, *corner, *finer.planes.shape[1:])

    def under(self, part: "Placed") -> Floats:
        """Return the pixels that a smaller area of the same size covers."""
        height, width = part.planes.shape[1:]
        top, left = part.top - self.top, part.left - self.left
        return np.ascontiguousarray(self.planes[:, top : top + height, left : left + width])

    def pyramid(self, levels: int) -> list["Placed"]:
        sizes = [self]
        while len(sizes) < levels:
            sizes.append(sizes[-1].halved())
        return sizes


def resampled(source: Placed, level: int, pyramid: list[Placed]) -> list[Floats]:
    """Return planes that lie at one level of a pyramid, at all of its levels."""
    sizes = source.pyramid(len(pyramid) - level)
    for finer in reversed(pyramid[:level]):
        sizes.insert(0, finer.holding(sizes[0].doubled_onto(finer)))
    return [size.under(part) for size, part in zip(sizes, pyramid, strict=True)]


def ramp(values: Array, low: Array | float, high: Array | float) -> Array:
    """Go from 0 to 1 between two values: a threshold that rounding cannot tip."""
    return np.clip((values - low) / (high - low), 0, 1)


def response(weights: Array, noise: Autocovariance, level: int) -> float:
    """Return the variance of a square filter's response to noise that was halved."""
    covariance = patch_covariance(HalvedNoise(noise, level), len(weights))
    return float(weights.ravel() @ covariance @ weights.ravel())


@kernel
def blurred(planes: Floats) -> Floats:
    """Filter with `BLUR` along both axes. Edge pixels are repeated."""
    count, height, width = planes.shape
    result, line = np.empty_like(planes), np.empty(width + 4, np.float32)
    far, near, centre = BLUR[0], BLUR[1], BLUR[2]
    first, second, inside, fourth, fifth = line, line[1:], line[2:], line[3:], line[4:]
    for index in range(count):
        plane = planes[index]
        for y in range(height):
            a, b, c = plane[max(y - 2, 0)], plane[max(y - 1, 0)], plane[y]
            d, e = plane[min(y + 1, height - 1)], plane[min(y + 2, height - 1)]
            for x in range(width):
                inside[x] = far * (a[x] + e[x]) + near * (b[x] + d[x]) + centre * c[x]
            line[0] = line[1] = line[2]
            line[-1] = line[-2] = line[-3]
            row = result[index, y]
            for x in range(width):
                outer, inner = first[x] + fifth[x], second[x] + fourth[x]
                row[x] = far * outer + near * inner + centre * inside[x]
    return result
