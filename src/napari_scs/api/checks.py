"""Checks that the public functions share."""

from collections.abc import Callable, Collection
from operator import index
from os import PathLike
from typing import Any, TypeAlias

import numpy as np

from napari_scs.bases.basis import Basis
from napari_scs.bases.catalogue import load_basis
from napari_scs.parallel.progress import Progress
from napari_scs.tiling.axes import Axes
from napari_scs.tiling.job import Job
from napari_scs.tiling.masks import AlignedMask
from napari_scs.tiling.sources import Source

BasisLike: TypeAlias = Basis | str | PathLike[str]


def as_source(array: Any) -> Source:
    """Leave lazy arrays lazy, and make the rest NumPy arrays."""
    if hasattr(array, "dims") and hasattr(array, "data"):  # xarray
        array = array.data
    if isinstance(array, np.ma.MaskedArray):
        raise TypeError("Masked arrays are not supported: pass array.data, and mask=array.mask.")
    lazy = isinstance(getattr(array, "dtype", None), np.dtype) and hasattr(array, "__getitem__")
    return array if lazy and not isinstance(array, np.ndarray | np.generic) else np.asarray(array)


def checked_image(
    image: Any, rgb: bool | None, channel_axis: int | None, depth_axis: int | None
) -> tuple[Source, Axes]:
    source = as_source(image)
    shape = tuple(source.shape)
    if source.dtype.kind not in "iuf":
        raise TypeError(
            f"The image must hold integers or real numbers, but its dtype is {source.dtype}."
        )
    if np.isnan(shape).any():
        raise ValueError(
            f"The image's shape {shape} is not known: call compute_chunk_sizes() first."
        )
    if len(shape) < 2 or 0 in shape:
        raise ValueError(
            f"The image must have two or more axes and some pixels, but its shape is {shape}."
        )
    return source, Axes.of(shape, rgb, channel_axis, depth_axis)


def checked_mask(mask: Any, axes: Axes, name: str = "mask") -> AlignedMask | None:
    if mask is None:
        return None
    source = as_source(mask)
    if source.dtype.kind not in "biuf":
        raise TypeError(
            f"The {name} must hold booleans or numbers, but its dtype is {source.dtype}."
        )
    return AlignedMask(source, axes, name)


def with_defaults(function: Callable[..., Any], options: dict[str, Any]) -> dict[str, Any]:
    """Complete the keywords of a public function, whose signature alone holds the defaults."""
    defaults = function.__kwdefaults__ or {}
    if unknown := options.keys() - defaults.keys():
        raise TypeError(f"{function.__name__} has no option {' or '.join(sorted(unknown))}.")
    return defaults | options


def roles_in(options: dict[str, Any]) -> dict[str, Any]:
    """Pick the keywords that say what the axes are."""
    return {name: options.get(name) for name in ("rgb", "channel_axis", "depth_axis")}


def choice(name: str, value: Any, allowed: Collection[str]) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}, not {value!r}.")
    return value


def whole_number(name: str, value: Any, allowed: range) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if index(value) not in allowed:
        raise ValueError(f"{name} must be from {allowed[0]} to {allowed[-1]}, not {value}.")
    return index(value)


def checked_basis(basis: BasisLike | None) -> Basis | None:
    if basis is None or isinstance(basis, Basis):
        return basis
    if not isinstance(basis, str | PathLike):
        raise TypeError(f"basis must be a Basis, a name or a path, not {type(basis).__name__}.")
    return load_basis(basis)


def deliver(job: Job, image: Any, progress: Progress | None) -> Any:
    """Compute the result of an image in memory, and return that of any other lazily."""
    if isinstance(as_source(image), np.ndarray):
        return job.compute(progress=progress)
    from napari_scs.tiling.lazy import as_dask

    return as_dask(job)
