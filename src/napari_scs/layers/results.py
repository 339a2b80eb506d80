"""A restoration's result, on its way to becoming a layer."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_scs.inpainting.filled import filled_pixels
from napari_scs.layers.canvas import Canvas
from napari_scs.layers.lazy_data import every_nth, level_steps, live_levels
from napari_scs.layers.live_view import keep_live
from napari_scs.parallel.progress import Progress
from napari_scs.planning.plan import Plan
from napari_scs.provenance.call import PROVENANCE_KEY, SUMMARY_KEY
from napari_scs.tiling.lazy import as_dask
from napari_scs.tiling.sources import Source

# Planes larger than this may not fit in a texture.
_LARGEST_IN_MEMORY_PLANE = 8192


def is_result(layer: Layer) -> bool:
    return SUMMARY_KEY in layer.metadata


@dataclass(frozen=True, eq=False)
class Template:
    """What a result takes over from its source layer."""

    # The source's pyramid, finest first.
    sources: list[Source]
    # For `Image`: the name, the placement and the look.
    keywords: Mapping[str, Any]
    file: str | None


@dataclass(frozen=True, eq=False)
class Result:
    plan: Plan
    template: Template
    levels: list[Any]
    # Draws a lazy result.
    canvas: Canvas | None

    @classmethod
    def of(cls, plan: Plan, template: Template, progress: Progress | None) -> "Result":
        """Compute the result of a source in memory, and set up that of a lazy one."""
        job, multiscale = plan.job, len(template.sources) > 1
        if not isinstance(template.sources[0], np.ndarray):
            canvas = Canvas(job, template.sources)
            levels = live_levels(as_dask(job, plan.provenance), canvas, multiscale=multiscale)
            return cls(plan, template, levels, canvas)
        pixels = job.compute(progress=progress)
        large = multiscale and max(job.axes.extent) > _LARGEST_IN_MEMORY_PLANE
        steps = level_steps(job, multiscale=True)[1:] if large else []
        return cls(
            plan, template, [pixels, *(every_nth(pixels, job, step) for step in steps)], None
        )

    def metadata(self, name: str) -> dict[str, Any]:
        """Return the metadata for a layer of this name."""
        provenance = self.plan.provenance
        summary = provenance.summary(name) | {"file": self.template.file}
        if provenance.operation == "inpainting":
            summary["filled"] = filled_pixels(self.plan.job)
        if self.plan.notes:
            summary["note"] = " ".join(map(str, self.plan.notes))
        return {SUMMARY_KEY: summary, PROVENANCE_KEY: provenance}

    def add_to(self, viewer: ViewerModel) -> Image:
        name = self.template.keywords["name"]
        keywords = {**self.template.keywords, "metadata": self.metadata(name)}
        layer = add_levels(viewer, self.levels, self.canvas, keywords)
        # napari numbers a name that is taken.
        if layer.name != name:
            layer.metadata.update(self.metadata(layer.name))
        return layer


def add_levels(
    viewer: ViewerModel, levels: list[Any], canvas: Canvas | None, keywords: Mapping[str, Any]
) -> Image:
    if canvas is not None:
        keep_live(viewer, canvas)
    multiscale = len(levels) > 1
    # napari's cache would hold on to the source's chunks for nothing.
    layer = Image(
        levels if multiscale else levels[0], multiscale=multiscale, cache=False, **keywords
    )
    viewer.add_layer(layer)
    return layer
