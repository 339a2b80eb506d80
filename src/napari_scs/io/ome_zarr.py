"""The first image of an OME-Zarr, for the viewer."""

from pathlib import Path

from napari_scs.io.readers.formats import is_zarr
from napari_scs.io.readers.ome_zarr import Pyramid, read_pyramids

__all__ = ["is_zarr", "read_zarr"]


def read_zarr(path: Path) -> Pyramid:
    return read_pyramids(path)[0]
