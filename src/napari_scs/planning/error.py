"""Planning the error map of a denoising."""

from dataclasses import replace
from typing import Any

from napari_scs.bases.catalogue import noting_weights
from napari_scs.notes import collected_notes
from napari_scs.outliers.operation import Screened
from napari_scs.parallel.progress import Progress, waiting
from napari_scs.parallel.threads import one_blas_thread
from napari_scs.planning.denoising import result_dtype, settle
from napari_scs.planning.plan import Plan
from napari_scs.settings.denoising import DenoiseSettings
from napari_scs.tiling.job import Job
from napari_scs.uncertainty.operation import ErrorMapping
from napari_scs.uncertainty.probes import Probe, Probed

_PROBES = 2
# In noise deviations: faint enough to measure a derivative, and far above rounding.
_AMPLITUDE = 0.1


@noting_weights()
def plan_error(image: Any, settings: DenoiseSettings, progress: Progress | None = None) -> Plan:
    with one_blas_thread(), collected_notes() as notes:
        settled = settle(image, settings, waiting(progress))
    provenance = settled.provenance
    assert provenance.noise is not None
    noises, screened = provenance.noise.channels, Screened(settled.source, settled.screening)
    # Among sparse photons the typical pixel has no noise, and one photon sets the scale.
    amplitudes = tuple(_AMPLITUDE * (max(noise.sigma, noise.gain / 4) or 1) for noise in noises)
    images = [
        Probed(screened, Probe(settled.axes, noises, seed), amplitudes) for seed in range(_PROBES)
    ]
    plain = settled.operation_on(screened, grain=0)
    probed = tuple((image, settled.operation_on(image, grain=0, like=plain)) for image in images)
    operation = ErrorMapping(settled.screening, noises, plain, probed, float(settings.grain))
    job = Job(settled.source, settled.axes, operation, result_dtype(None, settled.source.dtype))
    return Plan(job, replace(provenance, operation="error"), tuple(notes))
