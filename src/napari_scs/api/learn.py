"""Learning a basis."""

from collections.abc import Callable
from os import PathLike
from typing import Any, Literal

import numpy as np

from napari_scs.api.options import LearningMethod, Quality
from napari_scs.bases.basis import Basis
from napari_scs.core.blocks import Array
from napari_scs.noise.model import NoiseModel
from napari_scs.notes import issue
from napari_scs.parallel.progress import Progress
from napari_scs.planning.learning import learn
from napari_scs.settings.learning import LearnSettings


def learn_basis(
    images: Any,
    *,
    purpose: Literal["denoising", "inpainting"] = "denoising",
    method: LearningMethod = "context",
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
    quality: Quality = "balanced",
    start: Basis | str | PathLike[str] | None = None,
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
        An array or a list of arrays, in memory or lazy.
    purpose
        "denoising" or "inpainting". It picks the basis to start from, and the defaults of "ica".
    method
        "context" adapts the default basis, and keeps the result only if it does significantly
        better on parts of the images that were kept aside. "ica", "ksvd" and "pca" are the papers'
        bases, which learn from the luminance and seldom do as well as the default.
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
        to orthogonalise, by default unless overcomplete. For inpainting, the defaults are patches
        of 16, a scale of 5 and no orthogonalising.
    sparsity
        For "ksvd": the atoms in each code. By default 40 for every 256 pixels.
    name
        What to call the basis.
    depth_axis
        The time or z axis of noisy images. "context" then learns from each frame against its
        neighbours, which gains far more. The basis is still one for single planes.
    rgb, channel_axis, progress
        As for `denoise`. The axes, and ``rgb``, may be lists with an entry for each image.
    on_atoms
        Called now and then with the atoms so far.

    Warns
    -----
    LearningWarning
        If adapting did not help and the starting basis is returned, neighbouring planes could not
        be used, FastICA did not converge, or a basis for inpainting is one of the papers'.

    References
    ----------
    1. J. Lehtinen et al., "Noise2Noise: Learning image restoration without clean data", ICML 2018.
       For learning from neighbouring frames.
    2. A. Hyvärinen and E. Oja, "A fast fixed-point algorithm for independent component analysis",
       Neural Computation 9, 1483-1492, 1997. For "ica".
    3. M. Elad and M. Aharon, "Image denoising via sparse and redundant representations over
       learned dictionaries", IEEE Transactions on Image Processing 15, 3736-3745, 2006. For "ksvd".

    Examples
    --------
    >>> import napari_scs as scs, skimage.data
    >>> scs.learn_basis(skimage.data.camera(), method="pca", patch_size=4)
    <Basis "pca": pca, 15 atoms of 4 x 4>
    """
    settings = LearnSettings(
        purpose=purpose,
        method=method,
        noisy=noisy,
        sigma=sigma,
        noise=noise,
        patch_size=patch_size,
        n_atoms=n_atoms,
        mask=mask,
        region=region,
        rng=rng,
        n_patches=n_patches,
        iterations=iterations,
        quality=quality,
        start=start,
        sequential=sequential,
        tanh_scale=tanh_scale,
        orthogonalise=orthogonalise,
        sparsity=sparsity,
        name=name,
        rgb=rgb,
        channel_axis=channel_axis,
        depth_axis=depth_axis,
    )
    listed = images if isinstance(images, list | tuple) else [images]
    basis, notes = learn(listed, settings, progress, on_atoms)
    issue(notes)
    return basis
