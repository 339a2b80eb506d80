"""Denoise and inpaint images with learned sparse bases."""

# Names load on first use, so that napari finds the plugin without importing numba.
import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
