"""A restoration in three steps, so that only the first and the last need the viewer's thread."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Image

from napari_scs.api.inpaint import NOTHING_TO_FILL, filled_pixels, has_nothing_to_fill
from napari_scs.denoising.operation import Denoising
from napari_scs.layers.canvas import Canvas
from napari_scs.layers.geometry import look, placement
from napari_scs.layers.lazy_data import every_nth, level_steps, live_levels
from napari_scs.layers.live_view import keep_live
from napari_scs.layers.meaning import file_of
from napari_scs.layers.record import KEY
from napari_scs.noise.model import as_document
from napari_scs.parallel.progress import Progress
from napari_scs.tiling.job import Job
from napari_scs.tiling.lazy import as_dask

# Planes larger than this may not fit in a texture.
_LARGEST_IN_MEMORY_PLANE = 8192


@dataclass(frozen=True, eq=False)
class Request:
    """All that is needed from the layers, taken at one moment."""

    plan: Callable[[Progress | None], Job]
    sources: list[Any]
    keywords: dict[str, Any]
    record: dict[str, Any]

    @classmethod
    def of(
        cls,
        layer: Image,
        suffix: str,
        plan: Callable[[Progress | None], Job],
        record: dict[str, Any],
    ) -> "Request":
        sources = list(layer.data) if layer.multiscale else [layer.data]
        keywords = {"name": f"{layer.name} {suffix}", **placement(layer), **look(layer)}
        return cls(plan, sources, keywords, record | {"file": file_of(layer)})

    def keywords_for(self, job: Job) -> dict[str, Any]:
        record = self.record | {"operation": job.name}
        if isinstance(job.operation, Denoising):
            record["noise"] = str(job.operation.noise)
            record["noise_model"] = as_document(job.operation.noise)
        else:
            record["filled"] = filled_pixels(job)
            if has_nothing_to_fill(job):
                record["note"] = NOTHING_TO_FILL
        return self.keywords | {"metadata": {KEY: record}}

    def run(self, progress: Progress | None = None) -> "Result":
        """Compute the result of a source in memory, and set up that of a lazy one."""
        job = self.plan(progress)
        keywords = self.keywords_for(job)
        if not isinstance(self.sources[0], np.ndarray):
            canvas = Canvas(job, self.sources)
            levels = live_levels(as_dask(job), canvas, multiscale=len(self.sources) > 1)
            return Result(levels, keywords, job, canvas)
        pixels = job.compute(progress=progress)
        large = len(self.sources) > 1 and max(job.axes.extent) > _LARGEST_IN_MEMORY_PLANE
        steps = level_steps(job, multiscale=True)[1:] if large else []
        return Result(
            [pixels, *(every_nth(pixels, job, step) for step in steps)], keywords, job, None
        )


@dataclass(frozen=True, eq=False)
class Result:
    levels: list[Any]
    keywords: dict[str, Any]
    job: Job
    canvas: Canvas | None

    @property
    def data(self) -> Any:
        return self.levels if len(self.levels) > 1 else self.levels[0]

    def add_to(self, viewer: Any) -> Image:
        if self.canvas is not None:
            keep_live(viewer, self.canvas)
        # napari's cache would hold on to the source's chunks for nothing.
        layer = Image(self.data, multiscale=len(self.levels) > 1, cache=False, **self.keywords)
        viewer.add_layer(layer)
        return layer
