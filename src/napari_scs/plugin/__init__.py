"""What napari loads: widgets, a reader for bases, and samples."""
