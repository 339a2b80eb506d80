"""Principal and independent components of mean-free patches, one patch a row."""

from dataclasses import dataclass

import numpy as np

from napari_scs.bases.atoms import squared
from napari_scs.bases.basis import Basis, from_atoms
from napari_scs.core.blocks import Array
from napari_scs.core.jit import kernel
from napari_scs.learning.dictionary import draw_patches, finished
from napari_scs.learning.report import LearningWarning, Report
from napari_scs.learning.task import LearningTask
from napari_scs.notes import warn

# Two directions count as the same when their cosine is within this of 1.
_TOLERANCE = 1e-4
# A few nearly Gaussian components never stop turning among themselves. So it is enough if the mean
# change is this small, or if one component in this many is left.
_MEAN_TOLERANCE, _ONE_IN = _TOLERANCE / 10, 10
# The share of a new direction's overlap with earlier ones that Filipović and Kopriva remove.
_QUASI_ORTHOGONAL = 0.5
# An axis with less than this share of all variance holds only rounding.
_EMPTY_AXIS = 1e-9
# The entries of a mean-free axis sum to 0, and those of the constant one to the patch's side.
_MEAN_FREE = 0.5
# Dividing by less signal than this share of the noise would leave little but amplified noise.
_LEAST_SIGNAL = 0.5


def principal_axes(patches: Array, noise: Array | None) -> tuple[Array, Array]:
    """Return the signal's variances and axes (rows), largest first, for those that hold any.

    ``noise`` is the covariance of the noise in the patches.
    """
    covariance = patches.T.astype(float) @ patches / len(patches)
    variances, axes = np.linalg.eigh(covariance if noise is None else covariance - noise)
    variances, axes = variances[::-1], axes.T[::-1]
    floor = _EMPTY_AXIS * covariance.trace()
    real = (np.abs(axes.sum(axis=1)) < _MEAN_FREE) & (
        ((axes @ covariance) * axes).sum(axis=1) > floor
    )
    if noise is not None:
        variances = np.maximum(variances, _LEAST_SIGNAL * ((axes @ noise) * axes).sum(axis=1))
    return variances[real], axes[real]


def orthogonalised(rows: Array) -> Array:
    """Return the nearest matrix with orthonormal rows, or columns if it has more rows."""
    left, _, right = np.linalg.svd(rows, full_matrices=False)
    return left @ right


@dataclass(frozen=True)
class Unmixing:
    filters: Array
    atoms: Array
    iterations: int
    converged: bool


def fast_ica(
    patches: Array,
    count: int,
    *,
    sequential: bool,
    scale: float,
    noise: Array | None,
    iterations: int,
    rng: np.random.Generator,
    report: Report,
) -> Unmixing:
    """Run FastICA with ``tanh(scale * u)``. Components have unit variance.

    More components than dimensions are found one by one, quasi-orthogonally. With ``noise``, the
    whitening and the fixed-point step are corrected for it, as in Hyvärinen's noisy FastICA (1999).
    """
    variances, axes = (part[:count] for part in principal_axes(patches, noise))
    whiten, colour = axes / np.sqrt(variances)[:, None], axes * np.sqrt(variances)[:, None]
    white = (patches @ whiten.T).astype(np.float32)
    covariance = np.eye(len(axes)) if noise is None else white.T.astype(float) @ white / len(white)

    def step(directions: Array) -> Array:
        squashed = white @ (scale * directions.T).astype(np.float32)
        np.tanh(squashed, out=squashed)
        slopes = scale * (1 - np.einsum("ij,ij->j", squashed, squashed) / len(white))
        return squashed.T @ white / len(white) - slopes[:, None] * (directions @ covariance)

    directions = rng.standard_normal((count, len(axes)))
    if not sequential and count <= len(axes):
        directions = orthogonalised(directions)
        converged, done = False, 0
        while done < iterations and not converged:
            directions, change = _settle(directions, orthogonalised(step(directions)))
            converged, done = (
                bool(change.mean() < _MEAN_TOLERANCE or change.max() < _TOLERANCE),
                done + 1,
            )
            report(done, iterations, lambda found=directions: found @ colour)  # type: ignore[misc]
    else:
        share = 1 if count <= len(axes) else _QUASI_ORTHOGONAL
        done = unsettled = 0
        for index in range(count):
            earlier, direction = directions[:index], directions[index : index + 1]
            direction = _apart(direction, earlier, share)
            for turn in range(1, iterations + 1):
                direction, change = _settle(direction, _apart(step(direction), earlier, share))
                done = max(done, turn)
                if change[0] < _TOLERANCE:
                    break
            else:
                unsettled += 1
            directions[index] = direction[0]
            report(index + 1, count, lambda found=directions[: index + 1]: found @ colour)  # type: ignore[misc]
        converged = unsettled <= count // _ONE_IN
    return Unmixing(directions @ whiten, directions @ colour, done, converged)


def _settle(old: Array, new: Array) -> tuple[Array, Array]:
    return new, 1 - np.abs((old * new).sum(axis=1))


def _apart(direction: Array, earlier: Array, share: float) -> Array:
    """Take away a share of the overlap with each earlier direction, equation (9), and normalise."""
    if share == 1:
        direction = direction - direction @ earlier.T @ earlier
    else:
        direction = _one_by_one(direction[0].copy(), np.ascontiguousarray(earlier), share)[None]
    return direction / np.linalg.norm(direction)


@kernel
def _one_by_one(direction: Array, earlier: Array, share: float) -> Array:
    # All at once, the overlaps with an overcomplete set would add up to more than the direction.
    for index in range(len(earlier)):
        direction -= share * np.dot(direction, earlier[index]) * earlier[index]
    return direction


def learn_pca(task: LearningTask) -> Basis:
    patches, noise = draw_patches(task, task.patch_size)
    axes = principal_axes(patches, noise)[1][: task.settings.n_atoms]
    task.report(1, 1, axes.copy)
    return finished(from_atoms("pca", "pca", axes), {}, patches, noise)


def learn_ica(task: LearningTask) -> Basis:
    settings, (patches, noise) = task.settings, draw_patches(task, task.patch_size)
    dimensions = len(principal_axes(patches, noise)[0])
    count = settings.n_atoms or dimensions
    # One direction of a complete basis is the mean, which is never shrunk.
    count = dimensions if count == task.patch_size**2 else count
    sequential, scale = bool(settings.sequential), float(settings.tanh_scale or 1)
    found = fast_ica(
        patches,
        count,
        sequential=sequential,
        scale=scale,
        noise=noise,
        iterations=task.iterations,
        rng=task.rng,
        report=task.report,
    )
    if not found.converged:
        warn(LearningWarning(f"FastICA did not converge in {task.iterations} iterations."))
    overcomplete = count > dimensions
    orthogonal = not overcomplete if settings.orthogonalise is None else settings.orthogonalise
    order = np.argsort(-np.linalg.norm(found.atoms, axis=1))
    if orthogonal:
        basis = from_atoms("ica", "ica", orthogonalised(found.filters[order]))
    elif overcomplete:
        basis = from_atoms("ica", "ica", found.atoms[order])
    else:
        basis = Basis("ica", "ica", squared(found.atoms[order]), squared(found.filters[order]))
    info = {
        "sequential": sequential or overcomplete,
        "tanh_scale": scale,
        "orthogonalised": bool(orthogonal),
        "iterations": found.iterations,
        "converged": found.converged,
    }
    return finished(basis, info, patches, noise)
