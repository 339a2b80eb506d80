"""What napari loads: widgets, readers, and samples."""
