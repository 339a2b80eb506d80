"""The preview's layer, and what it hides."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image

from napari_scs.display.canvas import Canvas
from napari_scs.display.preview import PREVIEW_KEY, preview_pyramid, removed_by
from napari_scs.display.pyramid import Pyramid
from napari_scs.layers.results import Template
from napari_scs.planning.plan import Plan
from napari_scs.tiling.job import Job

# What was removed is shown out to this many deviations, which nearly all noise stays within.
_REMOVED_RANGE = 4


@dataclass(frozen=True, eq=False)
class Frame:
    """What the preview is to show next. It is made beside the window."""

    source: Image
    job: Job
    template: Template
    keywords: Mapping[str, Any]
    # Frames that agree in this can use one layer.
    kind: tuple[object, ...]

    @classmethod
    def of(cls, source: Image, plan: Plan, template: Template, *, removed: bool) -> "Frame":
        job, keywords = plan.job, {**template.keywords, "metadata": {PREVIEW_KEY: True}}
        keywords["name"] = f"{source.name} {'removed' if removed else 'preview'}"
        if removed:
            limit = _REMOVED_RANGE * max(channel.sigma for channel in plan.noise.channels) or 1
            job = removed_by(job, limit)
            keywords |= {"contrast_limits": (-limit, limit), "gamma": 1}
        kind = source, id(template.stand_ins[0]), removed, job.dtype
        return cls(source, job, template, keywords, kind)

    @cached_property
    def pyramid(self) -> Pyramid:
        """The data of a new layer. For a large image it takes a while to set up."""
        template = self.template
        return preview_pyramid(self.job, template.stand_ins, multiscale=template.multiscale)


class Preview:
    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self.layer: Image | None = None
        # The frame that the layer was made for.
        self._first: Frame | None = None
        self._hidden: Image | None = None

    @property
    def notes(self) -> tuple[Warning, ...]:
        return self._first.pyramid.notes if self._first else ()

    def prepare(self, frame: Frame) -> None:
        """Do the slow part of `show`, on any thread."""
        if self._canvas_for(frame) is None:
            _ = frame.pyramid

    def show(self, frame: Frame) -> None:
        if canvas := self._canvas_for(frame):
            canvas.replace_job(frame.job)
            return
        self.close()
        selected = list(self._viewer.layers.selection)
        self._first, self.layer = frame, frame.pyramid.add_to(self._viewer, frame.keywords)
        self._viewer.layers.selection = selected
        # An additive layer does not cover what lies under it.
        if frame.source.blending == "additive" and frame.source.visible:
            self._hidden, frame.source.visible = frame.source, False

    def compare(self, show_source: bool) -> None:
        if self.layer is not None:
            self.layer.visible = not show_source
        if self._hidden is not None:
            self._hidden.visible = show_source

    def close(self) -> None:
        layer, self.layer, self._first = self.layer, None, None
        if self._hidden is not None:
            self._hidden.visible, self._hidden = True, None
        if layer is not None and layer in self._viewer.layers:
            self._viewer.layers.remove(layer)

    def _canvas_for(self, frame: Frame) -> Canvas | None:
        first = self._first
        return first.pyramid.canvas if first and first.kind == frame.kind else None
