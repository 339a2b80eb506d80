"""Writing NPY and MRC, which are a header and then one array."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from napari_scs.io.raw_array import RawTarget
from napari_scs.io.readers.contents import reader_module
from napari_scs.io.stored import StoredImage
from napari_scs.io.units import converted
from napari_scs.io.writers.targets import Reordered, check_room, fill, only
from napari_scs.parallel.progress import Progress

MRC = (".mrc", ".mrcs")
_MRC_TYPES = ("int8", "uint8", "int16", "uint16", "float16", "float32")


def write_npy(path: Path, images: Sequence[StoredImage], progress: Progress | None) -> None:
    image = only(images, ".npy")
    shape, dtype = tuple(map(int, image.data.shape)), image.data.dtype
    check_room(path, images)
    with path.open("wb") as file:
        header = {"descr": dtype.str, "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
        offset = file.tell()
    fill(images, [RawTarget(path, offset, shape, dtype)], progress)


def write_mrc(path: Path, images: Sequence[StoredImage], progress: Progress | None) -> None:
    mrcfile, image = reader_module("mrcfile", "MRC"), only(images, ".mrc")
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

    def in_angstroms(lengths: dict[str, float]) -> tuple[float, ...]:
        return tuple(
            converted(lengths.get(a, 0), image.units.get(a), "angstrom") or 0 for a in "XYZ"
        )

    with mrcfile.new_mmap(path, shape, mrcfile.utils.mode_from_dtype(image.data.dtype)) as file:
        if len(axes) == 3 and "Z" not in axes:
            file.set_image_stack()
        file.voxel_size = in_angstroms(dict(image.spacing))
        file.header.origin = in_angstroms(dict(image.origin))
        target = RawTarget(path, file.header.nbytes, shape, file.data.dtype)
    fill(images, [Reordered(target, order)], progress)
