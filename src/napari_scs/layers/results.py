"""A restoration's result, on its way to becoming a layer."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import psutil
from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_scs.display.canvas import Canvas
from napari_scs.display.pyramid import Pyramid, computed_pyramid, lazy_pyramid
from napari_scs.geometry import finest, finite_range, widen_slider
from napari_scs.inpainting.filled import filled_pixels
from napari_scs.layers.lineage import put_in_place, put_on_top
from napari_scs.layers.metadata import ORIGIN_KEY, Origin, described, origin_of, record_in_file
from napari_scs.notes import in_one_line
from napari_scs.parallel.progress import Progress
from napari_scs.planning.plan import Plan
from napari_scs.provenance.call import PROVENANCE_KEY, SUMMARY_KEY
from napari_scs.provenance.history import with_earlier
from napari_scs.provenance.model import Provenance
from napari_scs.tiling.job import Job
from napari_scs.tiling.lazy import as_dask
from napari_scs.tiling.masks import EitherMask
from napari_scs.tiling.sources import Source

# In a result's metadata: the `Provenance` of each round before, if its source was a result too.
EARLIER_KEY = "napari_scs_earlier"
# In the metadata of a Labels layer that marks the filled pixels of a file.
FILLED_KEY = "napari_scs_filled"
# The share of free memory that a result may take. napari and the tiles need the rest.
_MEMORY_SHARE = 0.5
_TOO_LARGE = "The result is too large for memory, so it is lazy: saving writes it straight to disk."


def is_result(layer: Layer) -> bool:
    return SUMMARY_KEY in layer.metadata


def operation_of(layer: Layer) -> str | None:
    """Return "denoising" or "inpainting" for a result."""
    return layer.metadata.get(SUMMARY_KEY, {}).get("operation")


def filled_of(layer: Image) -> Source | None:
    """Return the mask of the pixels that any round has filled, also before the layer was opened."""
    filled = layer.metadata.get(SUMMARY_KEY, {}).get("filled")
    if filled is None and not is_result(layer):
        filled = described(layer)[0].filled
    # A crop or a projection keeps a layer's metadata.
    return filled if filled is not None and filled.shape == finest(layer).shape else None


def record_of(layer: Image) -> Callable[[], dict[str, Any]]:
    """Return the call that gives a layer's record, with all earlier rounds. It may read a mask."""
    provenance, earlier = layer.metadata.get(PROVENANCE_KEY), layer.metadata.get(EARLIER_KEY)
    origin = origin_of(layer)

    def record() -> dict[str, Any]:
        latest = provenance.record() if provenance else {}
        if earlier:
            latest["earlier"] = [before.record() for before in earlier]
        return with_earlier(latest, record_in_file(origin))

    return record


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
    # What the source's contrast slider spans.
    slider: tuple[float, float]
    earlier: tuple[Provenance, ...]
    # The pixels that earlier rounds have filled.
    filled: Source | None


@dataclass(frozen=True, eq=False)
class Result:
    plan: Plan
    template: Template
    pyramid: Pyramid
    # The lowest and highest of its values, if they are known.
    value_range: tuple[float, float] | None = None

    @classmethod
    def of(cls, plan: Plan, template: Template, progress: Progress | None) -> "Result":
        """Compute the result of a source in memory, if it fits, and else set it up."""
        job, multiscale = plan.job, template.multiscale
        if not template.lazy and not _fits_in_memory(job):
            plan = replace(plan, notes=(*plan.notes, UserWarning(_TOO_LARGE)))
            template = replace(template, lazy=True)
        if template.lazy:
            exact, canvas = as_dask(job, plan.provenance), Canvas(job, template.stand_ins)
            return cls(plan, template, lazy_pyramid(exact, canvas, multiscale=multiscale))
        pixels = job.compute(progress=progress)
        pyramid = computed_pyramid(pixels, job, multiscale=multiscale)
        return cls(plan, template, pyramid, finite_range(pixels))

    @property
    def notes(self) -> tuple[Warning, ...]:
        return self.plan.notes + self.pyramid.notes

    def metadata(self, name: str) -> dict[str, Any]:
        """Return the metadata for a layer of this name."""
        provenance = self.plan.provenance
        summary = provenance.summary(name) | {"file": self.template.origin.path}
        filled = self.template.filled
        if provenance.operation == "inpainting":
            latest = filled_pixels(self.plan.job)
            filled = latest if filled is None else EitherMask(filled, latest)
        if filled is not None:
            summary["filled"] = filled
        if self.notes:
            summary["note"] = in_one_line(self.notes)
        return {
            SUMMARY_KEY: summary,
            PROVENANCE_KEY: provenance,
            ORIGIN_KEY: self.template.origin,
            EARLIER_KEY: self.template.earlier,
        }

    def add_to(self, viewer: ViewerModel, source: Image, *, in_place: bool = False) -> Image:
        name = self.template.keywords["name"]
        keywords = {**self.template.keywords, "metadata": self.metadata(name)}
        layer = self.pyramid.layer_for(viewer, keywords)
        widen_slider(layer, self.value_range or self.template.slider)
        (put_in_place if in_place else put_on_top)(viewer, source, layer)
        # napari numbers a name that is taken.
        if layer.name != name:
            layer.metadata.update(self.metadata(layer.name))
        return layer


def _fits_in_memory(job: Job) -> bool:
    needed = math.prod(job.axes.shape) * job.dtype.itemsize
    return bool(needed < _MEMORY_SHARE * psutil.virtual_memory().available)
