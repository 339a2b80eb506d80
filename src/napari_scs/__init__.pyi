from .api.denoise import denoise
from .api.impulses import find_impulses
from .api.inpaint import inpaint
from .api.learn import learn_basis
from .api.noise import estimate_noise
from .core.basis import Basis
from .core.catalogue import load_basis
from .core.progress import Cancelled
from .noise.model import NoiseModel

__all__ = [
    "Basis",
    "Cancelled",
    "NoiseModel",
    "denoise",
    "estimate_noise",
    "find_impulses",
    "inpaint",
    "learn_basis",
    "load_basis",
]
