"""What the learners share: patches to learn from, and the statistics of their codes."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from napari_scs.bases.atoms import centred, flat
from napari_scs.bases.basis import Basis
from napari_scs.core.blocks import Array
from napari_scs.core.covariance import component_levels, patch_covariance
from napari_scs.denoising.scs import code_statistics
from napari_scs.learning.patches import PatchPool
from napari_scs.learning.task import LearningTask
from napari_scs.settings.learning import USUAL_PATCHES

# With fewer patches than this for each pixel or atom, a basis fits the sample and not the image.
_PATCHES_AN_UNKNOWN = 4
# An image that seems to be all noise is given this share of the noise's variance as its signal.
_LEAST_SIGNAL = 0.1


def finished(
    basis: Basis, found: Mapping[str, object], patches: Array, noise: Array | None
) -> Basis:
    """Give a basis of these patches its statistics, and what learning found."""
    info = {"n_patches": len(patches), **found}
    return with_statistics(replace(basis, info=info), patches, noise)


def with_statistics(basis: Basis, patches: Array, noise: Array | None) -> Basis:
    filters = flat(basis.filters)
    levels = 0.0 if noise is None else component_levels(filters, noise)
    patch_noise = 0.0 if noise is None else float(np.sqrt(noise.diagonal().mean()))
    return replace(
        basis,
        statistics=code_statistics(patches, filters, levels).astype(np.float32),
        normalised_statistics=code_statistics(patches, filters, levels, patch_noise).astype(
            np.float32
        ),
    )


def draw_patches(task: LearningTask, size: int) -> tuple[Array, Array | None]:
    """Return mean-free patches of the images at unit variance, and their noise's covariance."""
    images, settings, rng = task.images, task.settings, task.rng
    pools = [PatchPool(image.planes, size) for image in images]
    available, needed = (
        sum(map(len, pools)),
        _PATCHES_AN_UNKNOWN * max(size * size, settings.n_atoms or 0),
    )
    count = min(available, settings.n_patches or USUAL_PATCHES)
    if count < needed:
        raise ValueError(
            f"Too few patches: there are {count} complete ones of {size} x {size}, and learning "
            f"needs {needed}. Use more images, a larger region or a smaller patch_size."
        )
    drawn, noises = [], []
    shares = np.diff(np.cumsum([0, *map(len, pools)]) * count // available)
    for image, pool, share in zip(images, pools, shares, strict=True):
        values = pool.draw(share, rng).reshape(share, -1) if share else np.zeros((1, 1))
        if not centred(values).any():
            continue
        noise = patch_covariance(image.noise, size) if image.noise else np.zeros((size**2, size**2))
        variance = max(values.var(dtype=float) - noise[0, 0], _LEAST_SIGNAL * noise[0, 0])
        drawn.append(centred(values / np.float32(np.sqrt(variance))))
        noises.append(share * centred(centred(noise).T) / variance)
    if not drawn:
        raise ValueError("The images are constant: there is nothing to learn from.")
    patches = np.concatenate(drawn)
    return patches, np.sum(noises, axis=0) / len(patches) if images[0].noise else None
