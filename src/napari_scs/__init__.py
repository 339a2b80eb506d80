"""Denoise and inpaint images with learned sparse bases.

Public is what this package, `napari_scs.layers` and `napari_scs.io` list in ``__all__``. Every
other module is internal, and may change.
"""

# Names load on first use, so that napari finds the plugin without importing numba.
import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
