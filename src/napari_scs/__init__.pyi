from .api.denoise import denoise
from .api.error import estimate_error
from .api.impulses import find_impulses
from .api.inpaint import inpaint
from .api.learn import learn_basis
from .api.noise import estimate_noise
from .bases.basis import Basis
from .bases.catalogue import load_basis
from .learning.report import LearningWarning
from .noise.channel import NoiseWarning
from .noise.model import NoiseModel
from .parallel.progress import Cancelled
from .provenance.methods_text import methods_text
from .settings.file import load_settings, save_settings

__all__ = [
    "Basis",
    "Cancelled",
    "LearningWarning",
    "NoiseModel",
    "NoiseWarning",
    "denoise",
    "estimate_error",
    "estimate_noise",
    "find_impulses",
    "inpaint",
    "learn_basis",
    "load_basis",
    "load_settings",
    "methods_text",
    "save_settings",
]
