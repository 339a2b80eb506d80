"""The steerable pyramid of Portilla et al., appendix I: a tight frame, built from Fourier filters.

Stage 0 holds the oriented highpass bands and stage 1 the finest bandpass ones, both at full size.
Each later stage is half the size of the one before. Planes are periodic: mirror them first.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from scipy import fft

from napari_scs.core.blocks import Array, Floats
from napari_scs.parallel.threads import parallel_map

ORIENTATIONS, SCALES = 8, 5
# Sides must be multiples of this, to stay even down to the coarsest bands.
PERIOD = 2**SCALES


def spacing(stage: int) -> int:
    """Return how many pixels lie between a stage's coefficients."""
    return int(2 ** max(stage - 1, 0))


@dataclass(frozen=True)
class Stage:
    """Filters on the half spectrum of a stage's own grid."""

    shape: tuple[int, int]
    angles: Array
    # The radial filters of this stage's bands, and of their parents.
    ring: Floats
    parent_ring: Floats | None


def _frequencies(shape: tuple[int, int]) -> tuple[Array, Array]:
    return 2 * np.pi * fft.fftfreq(shape[0])[:, None], 2 * np.pi * fft.rfftfreq(shape[1])


def _lowpass(radius: Array, cutoff: float) -> Array:
    """Return 1 up to half the cutoff, falling to 0 at the cutoff."""
    return np.cos(np.pi / 2 * np.log2(np.clip(2 * radius / cutoff, 1, 2)))


def _angles(shape: tuple[int, int]) -> Array:
    order = ORIENTATIONS - 1
    constant = (
        2**order * math.factorial(order) / math.sqrt(ORIENTATIONS * math.factorial(2 * order))
    )
    turns = np.pi * np.arange(ORIENTATIONS)[:, None, None] / ORIENTATIONS
    cosines = np.cos((np.arctan2(*_frequencies(shape)) - turns).astype(np.float32))
    gains = constant * cosines * (cosines * cosines * cosines) ** 2
    filters = gains * np.complex64(1j)
    # An odd filter cannot give a real band at the Nyquist frequencies. An even one there can.
    middle = shape[0] // 2
    mirrored = np.roll(gains[:, ::-1, -1], 1, axis=1)
    filters[:, middle] = np.abs(gains[:, middle])
    filters[:, :, -1] = np.sqrt((gains[:, :, -1] ** 2 + mirrored**2) / 2)
    return filters


@lru_cache(maxsize=2)
def stages(shape: tuple[int, int]) -> tuple[Stage, ...]:
    result: list[Stage] = []
    for stage in range(SCALES + 1):
        stage_shape = shape[0] // spacing(stage), shape[1] // spacing(stage)
        radius = np.hypot(*_frequencies(stage_shape))
        lows = [np.ones(radius.shape)] + [_lowpass(radius, np.pi / 2**k) for k in range(3)]
        rings = [
            np.sqrt(np.maximum(lows[k] ** 2 - lows[k + 1] ** 2, 0)).astype("f4") for k in range(3)
        ]
        first = min(stage, 1)
        angles = result[0].angles if stage == 1 else _angles(stage_shape)
        result.append(
            Stage(stage_shape, angles, rings[first], rings[first + 1] if stage < SCALES else None)
        )
    return tuple(result)


def _rows(count: int, full: int) -> Array:
    """Return where the rows of a smaller spectrum lie in the full one."""
    return np.r_[: count // 2, full - count // 2 : full]


def part_of(spectrum: Array, stage: Stage) -> Array:
    """Cut a stage's frequencies from a half spectrum, which subsamples without aliasing."""
    height, width = stage.shape
    return spectrum[_rows(height, len(spectrum)), : width // 2 + 1]


def _bands(part: Array, stage: Stage, orientation: int) -> tuple[Floats, Floats | None]:
    oriented = part * stage.angles[orientation]
    band = fft.irfft2(oriented * stage.ring, stage.shape, norm="forward", overwrite_x=True)
    if stage.parent_ring is None:
        return band, None
    # On this stage's grid, the parent comes out interpolated.
    parent = fft.irfft2(oriented * stage.parent_ring, stage.shape, norm="forward", overwrite_x=True)
    return band, parent


def subbands(plane: Floats) -> Iterator[tuple[int, int, Floats, Floats | None]]:
    """Yield the stage, orientation, coefficients and parent of each band."""
    spectrum = fft.rfft2(plane, norm="forward")
    for index, stage in enumerate(stages(plane.shape)):
        part = part_of(spectrum, stage)
        for orientation in range(ORIENTATIONS):
            yield index, orientation, *_bands(part, stage, orientation)


def rebuild(plane: Floats, change: Callable[[int, int, Floats, Floats | None], Floats]) -> Floats:
    """Rebuild a plane from ``change(stage, orientation, band, parent)`` and its lowpass band."""
    spectrum = fft.rfft2(plane, norm="forward")
    lowpass = _lowpass(np.hypot(*_frequencies(plane.shape)), np.pi / 2**SCALES)
    total = spectrum * (lowpass**2).astype(np.float32)

    def one_band(index: int, stage: Stage, part: Array, orientation: int) -> Array:
        changed = change(index, orientation, *_bands(part, stage, orientation))
        return fft.rfft2(changed, norm="forward") * stage.angles[orientation].conj()

    for index, stage in enumerate(stages(plane.shape)):
        run = partial(one_band, index, stage, part_of(spectrum, stage))
        bands = sum(parallel_map(run, range(ORIENTATIONS)))
        total[_rows(stage.shape[0], len(total)), : stage.shape[1] // 2 + 1] += bands * stage.ring
    return fft.irfft2(total, plane.shape, norm="forward")
