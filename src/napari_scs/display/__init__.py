"""Drawing a lazy result in napari without computing more than is looked at."""
