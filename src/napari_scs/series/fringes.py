"""Fringes that shift from plane to plane, as in raw structured illumination.

They differ between planes as noise does, and are too fine for a patch to tell them from it. In a
wide window they are a sharp peak of the spectrum.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from napari_scs.core.blocks import Array, Region, crop, working_dtype
from napari_scs.core.statistics import finite_mean
from napari_scs.series.frames import Frames
from napari_scs.series.scales import ramp
from napari_scs.tiling.axes import grown, within
from napari_scs.tiling.cache import ArrayCache

# The side of the windows, which overlap by half.
_WINDOW = 64
# Shading is taken off first, by a Gaussian of this many pixels.
_SHADING = 3
# A fringe is stronger where the scene is brighter. That is fitted in squares of this side.
_FITTED = 25
_REACH = _WINDOW + 6 * _SHADING + _FITTED
# In cycles a window. Coarser waves are the scene's, and denoising keeps them.
_COARSEST, _RING = 4, 4
# A peak counts between these multiples of its ring's median, over 3 x 3 frequencies.
_PEAK = 5, 9
# In the spectrum of a whole run, a fringe is this many times all that lies between two distances
# around it. Stripes and edges are ridges there.
_SHARP, _AROUND = 5, (4, 8)
# It shifts if the planes' mean has less than this share of its power.
_IN_MEAN = 0.3
_TRIED_PLANES, _TRIED_SIDE = 3, 128


@dataclass(frozen=True, eq=False)
class Fringes:
    """The fringes of a series, which go round the denoiser."""

    frames: Frames
    cache: ArrayCache

    def __call__(self, region: Region) -> Array:
        wide = grown(region, (0, _REACH, _REACH), self.frames.extent)
        area = tuple((part.start, part.stop) for part in wide[1:])

        def of_plane(at: int) -> Array:
            plane = self.frames.read((slice(at, at + 1), *wide[1:]))
            return _peaks(plane, wide[1].start, wide[2].start)

        planes = [
            self.cache.get_or_compute(("fringes", self.frames.key, at, area), partial(of_plane, at))
            for at in range(region[0].start, region[0].stop)
        ]
        return crop(np.concatenate(planes), within(region, wide))

    @property
    def rest(self) -> Frames:
        return replace(self.frames, read=lambda region: self.frames.read(region) - self(region))


def _peaks(block: Array, top: int = 0, left: int = 0) -> Array:
    """Return the sharp peaks of each plane's spectrum, of a block that starts at some pixel."""
    from scipy import fft

    block = block.astype(working_dtype(block.dtype), copy=False)
    size, step, (height, width) = _WINDOW, _WINDOW // 2, block.shape[2:]
    before = top % step + step, left % step + step
    ends = [
        (start, -(start + side) % step + step)
        for start, side in zip(before, (height, width), strict=True)
    ]
    wave = np.sin(np.pi * (np.arange(size) + 0.5) / size)
    taper = np.outer(wave, wave).astype(block.dtype)
    radii = size * np.hypot(fft.fftfreq(size)[:, None], fft.rfftfreq(size))
    rings = np.minimum(radii, step).astype(int) // _RING
    found = np.empty_like(block)
    for at in np.ndindex(block.shape[:2]):
        fine = _without_shading(block[at])
        plane = np.pad(fine, ends)
        windows = np.lib.stride_tricks.sliding_window_view(plane, taper.shape)[::step, ::step]
        codes = fft.rfft2(windows * taper)
        power = abs(codes).astype(float) ** 2
        usual = [np.median(power[..., rings == ring], axis=-1) for ring in range(rings.max() + 1)]
        power = (np.roll(power, 1, -2) + power + np.roll(power, -1, -2)) / 9
        power = np.pad(power, ((0, 0),) * 3 + ((1, 1),), "edge")
        power = power[..., :-2] + power[..., 1:-1] + power[..., 2:]
        ratios = power / (np.stack(usual, -1)[..., rings] + 1e-300) * (radii >= _COARSEST)
        codes *= ramp(ratios, *_PEAK)
        parts, total = fft.irfft2(codes, taper.shape) * taper, np.zeros_like(plane)
        for y, x in np.ndindex(parts.shape[:2]):
            total[y * step : y * step + size, x * step : x * step + size] += parts[y, x]
        found[at] = _modulated(total[before[0] :, before[1] :][:height, :width], fine, block[at])
    return found


def _modulated(fringes: Array, fine: Array, plane: Array) -> Array:
    """Give fringes the scene's detail, as far as the rest of the plane's fine part shows it."""
    from scipy import ndimage

    def around(values: Array) -> Array:
        return ndimage.uniform_filter(values, _FITTED)

    # In units of the fine part, so that fourth powers neither overflow nor vanish.
    unit = 2.0 ** np.frexp(abs(fine).max())[1]
    fringes, fine, plane = (values.astype(float) / unit for values in (fringes, fine, plane))
    rest = plane - fringes
    scene = np.where(np.isfinite(rest), rest, np.nan) - _without_shading(rest, _SHADING / 2)
    known = np.isfinite(scene)
    scene = np.where(known, scene, 0)
    level = around(scene) / around(known.astype(scene.dtype)).clip(1e-6)
    sidebands, left = fringes * (scene - level) * known, fine - fringes
    fit, energy = around(sidebands * left), around(sidebands**2)
    # A Wiener gain: the fit's square against what noise alone would give it.
    chance = energy * around(left**2) / _FITTED**2
    with np.errstate(invalid="ignore", divide="ignore"):
        factor = fit / energy * np.maximum(1 - chance / fit**2, 0)
    return unit * (
        fringes
        + np.where(energy > 1e-6 * around(fine**2) ** 2, np.nan_to_num(factor), 0) * sidebands
    )


def fringes_shift(runs: Iterable[Array]) -> bool:
    """Tell whether planes have fringes that their mean lacks. Those of a lattice stay put."""
    found = []
    for run in runs:
        top, left = (max(side - _TRIED_SIDE, 0) // 2 for side in run.shape[2:])
        middle = run[..., top:, left:]
        grey = middle[..., :_TRIED_SIDE, :_TRIED_SIDE].mean(axis=1, dtype=float)
        if min(grey.shape[1:]) > 4 * _AROUND[1]:
            mean = finite_mean(grey)
            found += [_has_fringe(plane, mean) for plane in grey[:: -(-len(run) // _TRIED_PLANES)]]
    return 2 * sum(found) > len(found)


def _has_fringe(plane: Array, mean: Array) -> bool:
    taper = np.outer(*map(np.hanning, plane.shape))
    change, staying = (
        abs(np.fft.fft2(_without_shading(part) * taper)) ** 2 for part in (plane - mean, mean)
    )
    y, x = np.unravel_index(np.where(staying < _IN_MEAN * change, change, 0).argmax(), plane.shape)
    down, along = np.mgrid[-_AROUND[1] : _AROUND[1] + 1, -_AROUND[1] : _AROUND[1] + 1]
    around = change[(y + down) % plane.shape[0], (x + along) % plane.shape[1]]
    return bool(change[y, x] > _SHARP * around[np.hypot(down, along) >= _AROUND[0]].max())


def _without_shading(plane: Array, width: float = _SHADING) -> Array:
    """Missing pixels become 0."""
    from scipy import ndimage

    known = np.isfinite(plane)
    plane = np.where(known, plane, 0)
    shading = ndimage.gaussian_filter(plane, width)
    if not known.all():
        shading /= ndimage.gaussian_filter(known.astype(plane.dtype), width).clip(1e-6)
    return (plane - shading) * known
