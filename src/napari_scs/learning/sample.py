"""A sample of one channel, in the form in which a cascade meets it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_scs.core.blocks import Floats, Mask, whole
from napari_scs.core.cascade import Cascade
from napari_scs.core.gaps import fill_gaps
from napari_scs.denoising.context.denoiser import ContextDenoiser
from napari_scs.noise.map import NoiseMapper
from napari_scs.noise.spectrum import Spectrum


@dataclass(frozen=True, eq=False)
class ChannelSample:
    # Of components, with NaN where they are not to be used. Several planes are consecutive ones.
    blocks: Sequence[Floats]
    # For each component. Empty for a clean sample, which has unit variance.
    noises: tuple[Spectrum, ...] = ()
    # None if the noise is the same everywhere.
    mapper: NoiseMapper | None = None

    @property
    def is_series(self) -> bool:
        return len(self.blocks[0]) > 1

    def transposed(self) -> "ChannelSample":
        noises = tuple(noise.transposed() for noise in self.noises)
        blocks = [block.swapaxes(-1, -2) for block in self.blocks]
        return ChannelSample(blocks, noises, self.mapper and self.mapper.transposed())

    def denoiser(self, cascade: Cascade) -> ContextDenoiser:
        return ContextDenoiser.for_noise(cascade, self.noises, self.mapper)


def known_pixels(block: Floats) -> Mask:
    """Return the axes (plane, y, x)."""
    return np.asarray(np.isfinite(block).all(axis=1))


def without_gaps(block: Floats) -> Floats:
    return np.array([list(map(fill_gaps, plane)) for plane in block])


def denoised(denoiser: ContextDenoiser, plane: Floats) -> Floats:
    """Denoise the components of one plane."""
    return denoiser(plane[None], (0, 0, 0), whole(plane[None]))[0]
