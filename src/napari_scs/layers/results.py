"""A restoration's result, on its way to becoming a layer."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_scs.display.canvas import Canvas
from napari_scs.display.pyramid import Pyramid, computed_pyramid, lazy_pyramid
from napari_scs.inpainting.filled import filled_pixels
from napari_scs.layers.metadata import ORIGIN_KEY, Origin
from napari_scs.notes import in_one_line
from napari_scs.parallel.progress import Progress
from napari_scs.planning.plan import Plan
from napari_scs.provenance.call import PROVENANCE_KEY, SUMMARY_KEY
from napari_scs.tiling.lazy import as_dask
from napari_scs.tiling.sources import Source


def is_result(layer: Layer) -> bool:
    return SUMMARY_KEY in layer.metadata


@dataclass(frozen=True, eq=False)
class Template:
    """What a result takes over from its source layer."""

    lazy: bool
    multiscale: bool
    # What is drawn where the result is not computed: the source's pyramid, finest first.
    stand_ins: Sequence[Source]
    # For `Image`: the name, the placement and the look.
    keywords: Mapping[str, Any]
    origin: Origin


@dataclass(frozen=True, eq=False)
class Result:
    plan: Plan
    template: Template
    pyramid: Pyramid

    @classmethod
    def of(cls, plan: Plan, template: Template, progress: Progress | None) -> "Result":
        """Compute the result of a source in memory, and set up that of a lazy one."""
        job, multiscale = plan.job, template.multiscale
        if template.lazy:
            exact, canvas = as_dask(job, plan.provenance), Canvas(job, template.stand_ins)
            return cls(plan, template, lazy_pyramid(exact, canvas, multiscale=multiscale))
        pixels = job.compute(progress=progress)
        return cls(plan, template, computed_pyramid(pixels, job, multiscale=multiscale))

    @property
    def notes(self) -> tuple[Warning, ...]:
        return self.plan.notes + self.pyramid.notes

    def metadata(self, name: str) -> dict[str, Any]:
        """Return the metadata for a layer of this name."""
        provenance = self.plan.provenance
        summary = provenance.summary(name) | {"file": self.template.origin.path}
        if provenance.operation == "inpainting":
            summary["filled"] = filled_pixels(self.plan.job)
        if self.notes:
            summary["note"] = in_one_line(self.notes)
        return {SUMMARY_KEY: summary, PROVENANCE_KEY: provenance, ORIGIN_KEY: self.template.origin}

    def add_to(self, viewer: ViewerModel) -> Image:
        name = self.template.keywords["name"]
        keywords = {**self.template.keywords, "metadata": self.metadata(name)}
        layer = self.pyramid.add_to(viewer, keywords)
        # napari numbers a name that is taken.
        if layer.name != name:
            layer.metadata.update(self.metadata(layer.name))
        return layer
