"""Learning a basis."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from napari_scs.api.checks import (
    BasisLike,
    checked_basis,
    checked_image,
    checked_mask,
    choice,
    whole_number,
)
from napari_scs.api.noise import estimate_noise, given_noise
from napari_scs.bases.atoms import MOST_ATOMS, PATCH_SIZES, squared
from napari_scs.bases.basis import Basis, from_cascade
from napari_scs.bases.catalogue import shipped
from napari_scs.core.blocks import Array
from napari_scs.core.statistics import typical_intensity
from napari_scs.denoising.methods import QUALITIES
from napari_scs.learning.context.adaptation import adapt
from napari_scs.learning.dictionary import Settings, draw_patches, learn_dictionary, with_statistics
from napari_scs.learning.patches import Training
from napari_scs.learning.report import LearningWarning, Report
from napari_scs.noise.channel import ChannelNoise
from napari_scs.noise.model import NoiseModel, amount
from napari_scs.noise.stabiliser import Stabiliser, to_components
from napari_scs.parallel.progress import Progress, waiting
from napari_scs.tiling.sampling import read_region, read_sample, sample_boxes

METHODS = ("context", "ica", "ksvd", "pca")
USUAL_PATCH_SIZE, USUAL_PATCHES = 8, 18_000
_SAMPLE_PIXELS, _LEAST_PIXELS = 1 << 23, 1 << 17
USUAL_ITERATIONS = {"context": 1000, "ica": 500, "ksvd": 100, "pca": 1}
OWN_OPTIONS = {
    "context": {"start", "iterations"},
    "ica": {
        "patch_size",
        "n_atoms",
        "n_patches",
        "iterations",
        "sequential",
        "tanh_scale",
        "orthogonalise",
    },
    "ksvd": {"patch_size", "n_atoms", "n_patches", "iterations", "sparsity"},
    "pca": {"patch_size", "n_atoms", "n_patches"},
}


def learn_basis(
    images: Any,
    *,
    method: str = "context",
    noisy: bool = False,
    sigma: Any = None,
    noise: NoiseModel | str | None = None,
    patch_size: int | None = None,
    n_atoms: int | None = None,
    mask: Any = None,
    region: Any = None,
    rng: int | np.random.Generator | None = 0,
    n_patches: int | None = None,
    iterations: int | None = None,
    quality: str = "balanced",
    start: BasisLike | None = None,
    sequential: bool | None = None,
    tanh_scale: float | None = None,
    orthogonalise: bool | None = None,
    sparsity: int | None = None,
    name: str | None = None,
    rgb: bool | list[bool | None] | None = None,
    channel_axis: int | list[int | None] | None = None,
    depth_axis: int | list[int | None] | None = None,
    progress: Progress | None = None,
    on_atoms: Callable[[Array], None] | None = None,
) -> Basis:
    """Learn a basis from a bounded sample of one image or a list of them.

    Parameters
    ----------
    images
        An array or a list of arrays, in memory or lazy. Colour images give their luminance.
    method
        "context" adapts the default denoiser; "ica", "ksvd" and "pca" are the papers' bases.
    noisy
        Whether the images are themselves noisy. ``sigma`` or ``noise`` implies it; with neither,
        the noise is estimated.
    patch_size, n_atoms, n_patches
        Not for "context". By default 8, a complete basis, and 18,000. More atoms than pixels make
        an overcomplete basis.
    mask, region
        True where pixels are missing, and true where to learn. Each is one array for all images, or
        a list with an array or ``None`` for each.
    rng
        A seed or generator. The same seed gives the same basis.
    iterations
        By default 1,000 steps for "context", at most 500 for "ica", and 100 for "ksvd".
    quality, start
        For "context": start from the shipped basis of this quality, or from the basis ``start``.
    sequential, tanh_scale, orthogonalise
        For "ica": find components one by one; the ``a`` of ``tanh(a u)``, by default 1; and whether
        to orthogonalise, by default unless overcomplete. Inpainting does better without.
    sparsity
        For "ksvd": the atoms in each code. By default 40 for every 256 pixels.
    name
        What to call the basis.
    rgb, channel_axis, depth_axis, progress
        As for `denoise`. The first three may be lists, with an entry for each image.
    on_atoms
        Called now and then with the atoms so far.

    Warns
    -----
    LearningWarning
        If FastICA did not converge, or adapting did not help and the starting basis is returned.

    Examples
    --------
    >>> import napari_scs as scs, skimage.data
    >>> scs.learn_basis(skimage.data.camera(), method="pca", patch_size=4)
    <Basis "pca": pca, 15 atoms of 4 x 4>
    """
    given = {key for key, value in locals().items() if value is not None}
    choice("method", method, METHODS)
    if foreign := given & set().union(*OWN_OPTIONS.values()) - OWN_OPTIONS[method]:
        raise ValueError(f'method="{method}" does not take {" or ".join(sorted(foreign))}.')

    def number(key: str, value: int | None, allowed: range) -> int | None:
        return None if value is None else whole_number(key, value, allowed)

    settings = Settings(
        method=method,
        patch_size=number("patch_size", patch_size, PATCH_SIZES) or USUAL_PATCH_SIZE,
        n_atoms=number("n_atoms", n_atoms, range(1, MOST_ATOMS + 1)),
        n_patches=number("n_patches", n_patches, range(1, 1_000_001)) or USUAL_PATCHES,
        iterations=number("iterations", iterations, range(1, 1_000_001))
        or USUAL_ITERATIONS[method],
        sequential=bool(sequential),
        tanh_scale=1.0 if tanh_scale is None else amount("tanh_scale", tanh_scale),
        orthogonalise=None if orthogonalise is None else bool(orthogonalise),
        sparsity=number("sparsity", sparsity, range(1, MOST_ATOMS + 1)),
    )
    if not settings.tanh_scale:
        raise ValueError("tanh_scale must be above 0.")
    first = checked_basis(start) or shipped(f"context-{choice('quality', quality, QUALITIES)}")

    listed = list(images) if isinstance(images, list | tuple) else [images]
    if not listed:
        raise ValueError("There are no images to learn from.")
    noisy = noisy or sigma is not None or noise is not None
    training = []
    own = {
        "mask": mask,
        "region": region,
        "rgb": rgb,
        "channel_axis": channel_axis,
        "depth_axis": depth_axis,
    }
    columns = (_for_each(key, value, listed) for key, value in own.items())
    for image, own_mask, own_region, *roles in zip(listed, *columns, strict=True):
        source, axes = checked_image(image, *roles)
        missing, inside = checked_mask(own_mask, axes), checked_mask(own_region, axes, "region")
        model = given_noise(sigma, noise, axes)
        if noisy and model is None:
            model = estimate_noise(source, mask=missing, progress=waiting(progress), **axes.options)
        pixels = max(_SAMPLE_PIXELS // (len(listed) * axes.channels), _LEAST_PIXELS)
        for channel in range(axes.channels):
            if inside is None:
                sample = read_sample(
                    source, axes, sample_boxes(axes, channel, pixels), missing, waiting(progress)
                )
            else:
                sample = read_region(source, axes, channel, inside, missing, pixels)
            training += _prepared(sample, model.channels[channel] if model else None)
    if not training:
        raise ValueError(
            "There is nothing to learn from: the images are constant, wholly missing"
            + (" or free of noise." if noisy else " or empty.")
        )

    generator, report = np.random.default_rng(rng), _reporter(progress, on_atoms)
    if method == "context":
        basis = _adapted(first, training, settings.iterations, generator, report)
        shown = replace(settings, patch_size=basis.patch_size)
        basis = with_statistics(basis, *draw_patches(training, shown, generator))
    else:
        basis = learn_dictionary(training, settings, generator, report)
    seed = int(rng) if isinstance(rng, int | np.integer) else None
    info = {**basis.info, "noisy": bool(noisy), "images": len(listed), "seed": seed}
    return replace(basis, name=method if name is None else str(name), info=info)


def _for_each(name: str, value: Any, images: list[Any]) -> Sequence[Any]:
    if not isinstance(value, list | tuple):
        return [value] * len(images)
    if len(value) != len(images):
        raise ValueError(f"{name} lists {len(value)} entries, but there are {len(images)} images.")
    return value


def _prepared(sample: list[Array], noise: ChannelNoise | None) -> list[Training]:
    """Stabilise noisy blocks, and scale clean ones to unit variance. Constant ones are dropped."""
    values = np.concatenate([block[np.isfinite(block)] for block in sample])
    if not len(values) or values.min() == values.max() or (noise and noise.is_silent):
        return []
    colours = sample[0].shape[1]
    scale = NoiseModel.white(values.std(dtype=float) * np.sqrt(colours)).channels[0]
    curves, spectra = (noise or scale).for_components(colours)
    stabiliser = Stabiliser.of(curves, typical_intensity(sample))
    planes = [to_components(stabiliser.stabilise(block))[0, 0] for block in sample]
    return [Training(planes, spectra[0] if noise else None)]


def _reporter(progress: Progress | None, on_atoms: Callable[[Array], None] | None) -> Report:
    def report(done: int, total: int, atoms: Callable[[], Array]) -> None:
        if progress is not None:
            progress(done, total)
        if on_atoms is not None and (done == 1 or done % max(total // 50, 1) == 0):
            on_atoms(squared(atoms()))

    return report


def _adapted(
    start: Basis, training: list[Training], steps: int, rng: np.random.Generator, report: Report
) -> Basis:
    if start.cascade is None or start.cascade.fills_holes:
        raise ValueError(
            f"start must be a context basis for denoising, which {start.name!r} is not."
        )
    result = adapt(start.cascade, training, steps, rng, report)
    improved = result.gain > 0
    if not improved:
        message = (
            f"Learning did not improve on {start.name!r} for the parts kept aside, so it is kept."
        )
        warnings.warn(message, LearningWarning, stacklevel=3)
    info = {
        "start": start.name,
        "iterations": steps,
        "improved": improved,
        "gain_db": round(result.gain, 3),
    }
    return from_cascade("context", result.cascade if improved else start.cascade, info)
