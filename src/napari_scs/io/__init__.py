"""Reading and writing image files with their axes and calibration."""

from napari_scs.io.reading import read_image, read_images
from napari_scs.io.stored import StoredImage
from napari_scs.io.writing import SUFFIXES, write_image, write_images

__all__ = ["SUFFIXES", "StoredImage", "read_image", "read_images", "write_image", "write_images"]
