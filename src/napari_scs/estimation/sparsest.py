"""The noise level of Hyvärinen et al., from the sparsest components of a basis."""

from collections.abc import Sequence

import numpy as np

from napari_scs.bases.atoms import centred, flat, unit_rows
from napari_scs.bases.basis import Basis
from napari_scs.core.blocks import Array
from napari_scs.core.patches import windows
from napari_scs.core.statistics import MOMENTS, typical_intensity
from napari_scs.noise.channel import ChannelNoise
from napari_scs.noise.curve import VarianceCurve


def from_sparsest_components(sample: Sequence[Array], basis: Basis) -> ChannelNoise:
    """Return white noise: the median absolute code of the sparsest eighth, over 0.6745."""
    size = basis.patch_size
    planes = [plane for block in sample for plane in block[0]]
    patches = windows(planes, size, 20_000).reshape(-1, size * size).astype(float)
    if not len(patches):
        raise ValueError(f"The image has no complete {size} x {size} patch to measure noise on.")
    filters = centred(flat(basis.filters).astype(float))
    medians = np.median(np.abs(centred(patches) @ unit_rows(filters).T), axis=0)
    if basis.statistics is None:
        sparseness = -medians
    else:
        # The density at zero, for a filter of unit length: how often the component is all noise.
        sparseness = basis.statistics[:, MOMENTS.index("peak")] * np.linalg.norm(filters, axis=1)
    sigma = medians[np.argsort(sparseness)[-max(basis.n_atoms // 8, 1) :]].mean() / 0.6745
    return ChannelNoise((VarianceCurve.line(0, sigma**2),), typical=typical_intensity(sample))
