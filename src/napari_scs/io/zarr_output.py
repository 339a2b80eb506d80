"""The order of an OME-Zarr's axes, for the viewer."""

from napari_scs.io.writers.zarr_metadata import file_order

__all__ = ["file_order"]
