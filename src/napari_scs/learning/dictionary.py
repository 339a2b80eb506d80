"""From training planes to a PCA, ICA or K-SVD basis with the statistics of its codes."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_scs.bases.atoms import centred, flat, squared
from napari_scs.bases.basis import Basis, from_atoms
from napari_scs.core.blocks import Array
from napari_scs.core.covariance import component_levels, patch_covariance
from napari_scs.denoising.scs import code_statistics
from napari_scs.learning.ica import fast_ica, orthogonalised, principal_axes
from napari_scs.learning.ksvd import k_svd
from napari_scs.learning.patches import PatchPool, Training
from napari_scs.learning.report import LearningWarning, Report


@dataclass(frozen=True)
class Settings:
    method: str
    patch_size: int
    n_atoms: int | None
    n_patches: int
    iterations: int
    sequential: bool
    tanh_scale: float
    orthogonalise: bool | None
    sparsity: int | None


def learn_dictionary(
    images: Sequence[Training], settings: Settings, rng: np.random.Generator, report: Report
) -> Basis:
    patches, noise = draw_patches(images, settings, rng)
    if settings.method == "ksvd":
        basis, found = _ksvd(patches, noise, settings, rng, report)
    elif settings.method == "ica":
        basis, found = _ica(patches, noise, settings, rng, report)
    else:
        axes = principal_axes(patches, noise)[1][: settings.n_atoms]
        basis, found = from_atoms("pca", "pca", axes), {}
        report(1, 1, axes.copy)
    return with_statistics(
        replace(basis, info={"n_patches": len(patches), **found}), patches, noise
    )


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


def draw_patches(
    images: Sequence[Training], settings: Settings, rng: np.random.Generator
) -> tuple[Array, Array | None]:
    """Return mean-free patches of the images at unit variance, and their noise's covariance."""
    size = settings.patch_size
    pools = [PatchPool(image.planes, size) for image in images]
    available, needed = sum(map(len, pools)), 4 * max(size * size, settings.n_atoms or 0)
    count = min(available, settings.n_patches)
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
        variance = max(values.var(dtype=float) - noise[0, 0], 0.1 * noise[0, 0])
        drawn.append(centred(values / np.float32(np.sqrt(variance))))
        noises.append(share * centred(centred(noise).T) / variance)
    if not drawn:
        raise ValueError("The images are constant: there is nothing to learn from.")
    patches = np.concatenate(drawn)
    return patches, np.sum(noises, axis=0) / len(patches) if images[0].noise else None


def _ica(
    patches: Array,
    noise: Array | None,
    settings: Settings,
    rng: np.random.Generator,
    report: Report,
) -> tuple[Basis, dict[str, Any]]:
    dimensions = len(principal_axes(patches, noise)[0])
    count = settings.n_atoms or dimensions
    # One direction of a complete basis is the mean, which is never shrunk.
    count = dimensions if count == settings.patch_size**2 else count
    found = fast_ica(
        patches,
        count,
        sequential=settings.sequential,
        scale=settings.tanh_scale,
        noise=noise,
        iterations=settings.iterations,
        rng=rng,
        report=report,
    )
    if not found.converged:
        message = f"FastICA did not converge in {settings.iterations} iterations."
        warnings.warn(message, LearningWarning, stacklevel=4)
    overcomplete = count > dimensions
    orthogonal = not overcomplete if settings.orthogonalise is None else settings.orthogonalise
    order = np.argsort(-np.linalg.norm(found.atoms, axis=1))
    if orthogonal:
        basis = from_atoms("ica", "ica", orthogonalised(found.filters[order]))
    elif overcomplete:
        basis = from_atoms("ica", "ica", found.atoms[order])
    else:
        basis = Basis("ica", "ica", squared(found.atoms[order]), squared(found.filters[order]))
    return basis, {
        "sequential": settings.sequential or overcomplete,
        "tanh_scale": settings.tanh_scale,
        "orthogonalised": orthogonal,
        "iterations": found.iterations,
        "converged": found.converged,
    }


def _ksvd(
    patches: Array,
    noise: Array | None,
    settings: Settings,
    rng: np.random.Generator,
    report: Report,
) -> tuple[Basis, dict[str, Any]]:
    pixels = settings.patch_size**2
    count = settings.n_atoms or pixels
    # The 40 of 256 of Filipović and Kopriva, in proportion.
    sparsity = min(settings.sparsity or max(round(pixels * 40 / 256), 1), count)
    error = 0.0 if noise is None else 1.15**2 * float(noise.trace())
    atoms = k_svd(
        patches,
        count,
        sparsity=sparsity,
        error=error,
        iterations=settings.iterations,
        rng=rng,
        report=report,
    )
    return from_atoms("ksvd", "ksvd", atoms), {
        "sparsity": sparsity,
        "iterations": settings.iterations,
    }
