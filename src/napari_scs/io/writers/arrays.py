"""Writing NPY and MRC, which are a header and then one array."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from napari_scs.io.raw_array import RawTarget
from napari_scs.io.readers.contents import reader_module
from napari_scs.io.stored import StoredImage
from napari_scs.io.units import converted
from napari_scs.io.writers.targets import Reordered, check_room, fill, single_image
from napari_scs.parallel.progress import Progress

MRC = (".mrc", ".mrcs")
_MRC_TYPES = ("int8", "uint8", "int16", "uint16", "float16", "float32")
# Those of single volumes. The others mark stacks.
_SPACE_GROUPS = range(1, 231)


def write_npy(path: Path, images: Sequence[StoredImage], progress: Progress | None) -> None:
    image = single_image(images, ".npy")
    shape, dtype = tuple(map(int, image.data.shape)), image.data.dtype
    check_room(path, images)
    with path.open("wb") as file:
        header = {"descr": dtype.str, "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
        offset = file.tell()
    fill(images, [RawTarget(path, offset, shape, dtype)], progress)


def write_mrc(path: Path, images: Sequence[StoredImage], progress: Progress | None) -> None:
    mrcfile, image = reader_module("mrcfile", "MRC"), single_image(images, ".mrc")
    axes = "".join(sorted(image.axes, key="ZYX".find))
    if (
        {*axes} & {*"CS"}
        or len(axes) > 3 + ("Z" in axes)
        or image.data.dtype.name not in _MRC_TYPES
    ):
        raise ValueError(
            f"An MRC file holds one grey stack or volumes of {', '.join(_MRC_TYPES)}, but this "
            f"image is {image.axes} of {image.data.dtype}. Write a .tif or a .zarr."
        )
    order = tuple(image.axes.index(letter) for letter in axes)
    shape = tuple(int(image.data.shape[axis]) for axis in order)
    check_room(path, images)

    # mrcfile would map the whole file, so it is given one voxel, and then the true shape.
    with mrcfile.new(path) as file:
        file.set_data(np.zeros([1] * len(shape), image.data.dtype.newbyteorder("=")))
        if len(axes) == 3 and "Z" not in axes:
            file.set_image_stack()
        file.reset_header_stats()
        _describe_map(file.header, image, shape, is_volume="Z" in axes)
        target = RawTarget(path, file.header.nbytes, shape, file.data.dtype)
    fill(images, [Reordered(target, order)], progress)


def _describe_map(
    header: Any, image: StoredImage, shape: tuple[int, ...], *, is_volume: bool
) -> None:
    def in_angstroms(lengths: Mapping[str, float]) -> list[float]:
        return [converted(lengths.get(a, 0), image.units.get(a), "angstrom") or 0 for a in "XYZ"]

    header.nx, header.ny, header.nz = shape[-1], shape[-2], math.prod(shape[:-2])
    sampling: tuple[int, ...] = shape[-1], shape[-2], shape[-3] if is_volume else 1
    origin = in_angstroms(image.origin)
    if (cell := image.cell) is not None:
        # Many programs leave the angles at 0.
        header.cellb = tuple(angle or 90 for angle in cell.angles)
        kept = [at for at, axis in enumerate("XYZ") if axis in image.axes]
        # An image that has been moved since is placed by its new origin alone.
        if np.allclose(np.take(origin, kept), np.take(cell.image_origin, kept)):
            header.nxstart, header.nystart, header.nzstart = cell.start
            origin = list(cell.header_origin)
        if is_volume and len(shape) == 3 and cell.space_group in _SPACE_GROUPS:
            header.ispg = cell.space_group
            sampling = cell.sampling if min(cell.sampling) > 0 else sampling
    header.mx, header.my, header.mz = sampling
    header.cella = tuple(np.multiply(in_angstroms(image.spacing), sampling))
    header.origin = tuple(origin)
