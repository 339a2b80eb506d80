"""Reading and writing image files with their axes and calibration."""

from napari_scs.io.files import SUFFIXES, read_image, write_image
from napari_scs.io.stored import StoredImage

__all__ = ["SUFFIXES", "StoredImage", "read_image", "write_image"]
