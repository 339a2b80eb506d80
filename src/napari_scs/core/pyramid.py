"""Halving and doubling planes, on a grid anchored to the image's (0, 0).

Coarse pixel ``j`` lies between fine pixels ``2j`` and ``2j + 1``. Both directions use the taps
1, 3, 3, 1, so doubling keeps sums.
"""

from dataclasses import dataclass

import numpy as np

from napari_scs.core.blocks import Array, Autocovariance, Floats
from napari_scs.core.jit import kernel
from napari_scs.core.patches import mirrored


@kernel
def halve(planes: Floats, top: int, left: int) -> Floats:
    """Halve a stack of planes whose first pixel is at ``(top, left)`` in the image."""
    count, height, width = planes.shape
    top, left = top % 2, left % 2
    coarse = np.empty((count, (top + height + 1) // 2, (left + width + 1) // 2), np.float32)
    line = np.empty(2 * coarse.shape[2] + 2, np.float32)
    inside = line[left + 1 :]
    near, far = np.float32(3 / 8), np.float32(1 / 8)
    for index in range(count):
        plane = planes[index]
        for y in range(coarse.shape[1]):
            first = 2 * y - top - 1
            a, b = plane[mirrored(first, height)], plane[mirrored(first + 1, height)]
            c, d = plane[mirrored(first + 2, height)], plane[mirrored(first + 3, height)]
            for x in range(width):
                inside[x] = far * (a[x] + d[x]) + near * (b[x] + c[x])
            for x in range(left + 1):
                line[x] = inside[mirrored(x - left - 1, width)]
            for x in range(width, len(inside)):
                inside[x] = inside[mirrored(x, width)]
            row = coarse[index, y]
            for x in range(len(row)):
                outer = line[np.uintp(2 * x)] + line[np.uintp(2 * x + 3)]
                inner = line[np.uintp(2 * x + 1)] + line[np.uintp(2 * x + 2)]
                row[x] = far * outer + near * inner
    return coarse


@kernel
def double(coarse: Floats, top: int, left: int, height: int, width: int) -> Floats:
    """Interpolate a fine region; ``(top, left)`` counts fine pixels from the coarse corner."""
    count, rows, columns = coarse.shape
    planes = np.empty((count, height, width), np.float32)
    line = np.empty(columns + 2, np.float32)
    wide = np.empty(2 * columns, np.float32)
    inside, wanted = line[1:], wide[left:]
    near, far = np.float32(3 / 4), np.float32(1 / 4)
    for index in range(count):
        for y in range(height):
            nearest = (top + y) // 2
            a = coarse[index, nearest]
            b = coarse[index, mirrored(nearest + 2 * ((top + y) % 2) - 1, rows)]
            for x in range(columns):
                inside[x] = near * a[x] + far * b[x]
            line[0], line[-1] = line[1], line[-2]
            for x in range(columns):
                wide[np.uintp(2 * x)] = near * inside[x] + far * line[x]
                wide[np.uintp(2 * x + 1)] = near * inside[x] + far * line[np.uintp(x + 2)]
            row = planes[index, y]
            for x in range(width):
                row[x] = wanted[x]
    return planes


@dataclass(frozen=True)
class HalvedNoise:
    """The autocovariance of noise that went through `halve` a number of times."""

    noise: Autocovariance
    times: int

    def __call__(self, radius: int, /) -> Array:
        if not self.times:
            return self.noise(radius)
        fine = HalvedNoise(self.noise, self.times - 1)(2 * radius + 3)
        taps = np.array([1, 6, 15, 20, 15, 6, 1]) / 64
        smooth = np.zeros((2 * radius + 1, len(fine)))
        for lag, row in enumerate(smooth):
            row[2 * lag : 2 * lag + len(taps)] = taps
        return smooth @ fine @ smooth.T
