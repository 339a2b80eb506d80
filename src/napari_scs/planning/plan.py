"""What planning a restoration gives."""

from dataclasses import dataclass

from napari_scs.noise.model import NoiseModel
from napari_scs.provenance.model import Provenance
from napari_scs.tiling.job import Job


@dataclass(frozen=True, eq=False)
class Plan:
    job: Job
    provenance: Provenance
    # What `napari_scs.notes.warn` was told meanwhile. Whoever runs the plan passes it on.
    notes: tuple[Warning, ...]

    @property
    def noise(self) -> NoiseModel:
        """The noise that a plan for denoising removes."""
        assert self.provenance.noise is not None
        return self.provenance.noise
