"""The options of the public functions as types, so that an editor can offer them."""

from collections.abc import Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypedDict

from numpy.typing import DTypeLike

from napari_scs.bases.basis import Basis
from napari_scs.noise.model import NoiseModel
from napari_scs.parallel.progress import Progress

if TYPE_CHECKING:
    import dask.array
    import zarr

# What these give is lazy too.
LazyArray: TypeAlias = "dask.array.Array | zarr.Array[Any]"
LazyResult: TypeAlias = "dask.array.Array"

Quality: TypeAlias = Literal["fast", "balanced", "best"]
DenoisingMethod: TypeAlias = Literal["context", "scs", "gsm", "omp"]
InpaintingMethod: TypeAlias = Literal["iterated", "sl0", "omp"]
LearningMethod: TypeAlias = Literal["context", "ica", "ksvd", "pca"]
Estimator: TypeAlias = Literal["exact", "first_order"]
Shrinkage: TypeAlias = Literal[
    "auto",
    "laplace",
    "mild",
    "strong",
    "nig",
    "generalized_laplace",
    "gaussian_mixture",
    "empirical",
]


class _ForAnyImage(TypedDict, total=False):
    rgb: bool | None
    channel_axis: int | None
    progress: Progress | None


class ImpulseOptions(_ForAnyImage, total=False):
    depth_axis: int | None


class DenoiseOptions(_ForAnyImage, total=False):
    method: DenoisingMethod | None
    quality: Quality
    sigma: float | Sequence[float] | None
    noise: NoiseModel | str | PathLike[str] | None
    basis: Basis | str | PathLike[str] | None
    shrinkage: Shrinkage
    estimator: Estimator | None
    normalise: bool
    strength: float | Sequence[float]
    grain: float
    mask: Any
    dtype: DTypeLike | None
    depth_axis: int | tuple[int, int] | None
    align: bool
    impulses: bool
    correlated: bool | None
    mosaic: bool | None
    stains: bool
    outliers: bool
    padding: bool


class InpaintOptions(ImpulseOptions, total=False):
    method: InpaintingMethod | None
    quality: Quality
    basis: Basis | str | PathLike[str] | None
    grow: int
    grain: bool
    texture: bool
    texture_from: Any
    rng: int
    saturated: bool
