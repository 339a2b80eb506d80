"""Setting up a denoising method for a noise model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

from napari_scs.bases.basis import Basis
from napari_scs.bases.catalogue import shipped
from napari_scs.core.blocks import Denoiser, Floats
from napari_scs.core.cascade import Cascade
from napari_scs.denoising.context.denoiser import ContextDenoiser
from napari_scs.denoising.context.views import Views
from napari_scs.denoising.depth import AcrossDepth, DepthWindows
from napari_scs.noise.spectrum import Spectrum

METHODS = ("context", "scs", "gsm", "omp")
QUALITIES = ("fast", "balanced", "best")
_DEPTH_STEPS = {"fast": 6, "balanced": 4, "best": 2}


@dataclass(frozen=True)
class Method:
    name: str
    quality: str
    basis: Basis | None
    shrinkage: str = "auto"
    estimator: str | None = None
    normalise: bool = False

    def denoiser(
        self, noises: tuple[Spectrum, ...], planes: int, sample: Callable[[], Sequence[Floats]]
    ) -> Denoiser:
        """Set up for an image of ``planes`` in depth. ``sample`` gives stabilised components."""
        if self.name == "context":
            inner = self._context(noises, planes)
        else:
            inner = self._from_papers(noises, sample)
            inner = AcrossDepth(inner) if planes > 1 else inner
        return DepthWindows(inner, planes, _DEPTH_STEPS[self.quality]) if planes > 1 else inner

    def _context(self, noises: tuple[Spectrum, ...], planes: int) -> Denoiser:
        basis = self.basis or shipped("context-depth" if planes > 1 else f"context-{self.quality}")
        assert basis.cascade is not None
        upright = context_denoiser(basis.cascade, noises)
        if self.quality != "best" or planes > 1:
            return upright
        transposed = tuple(noise.transposed() for noise in noises)
        return Views(upright, context_denoiser(basis.cascade, transposed))

    def _from_papers(
        self, noises: tuple[Spectrum, ...], sample: Callable[[], Sequence[Floats]]
    ) -> Denoiser:
        # Imported late, to keep SciPy's larger modules out of the default method's start-up.
        from napari_scs.denoising.gsm.denoiser import GsmDenoiser
        from napari_scs.denoising.omp import pursuit_denoiser
        from napari_scs.denoising.scs import sparse_code_shrinkage

        if self.name == "gsm":
            return GsmDenoiser.fit(noises, sample())
        if self.name == "omp":
            return pursuit_denoiser(self.basis or shipped("ksvd"), noises, self.quality)
        return sparse_code_shrinkage(
            self.basis or shipped("ica"),
            noises,
            sample(),
            shrinkage=self.shrinkage,
            estimator=self.estimator,
            normalise=self.normalise,
        )


@lru_cache(maxsize=16)
def context_denoiser(cascade: Cascade, noises: tuple[Spectrum, ...]) -> ContextDenoiser:
    return ContextDenoiser.for_noise(cascade, noises)
