"""The preview of one source: its layer, and what that hides."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image
from napari.utils.events import disconnect_events

from napari_scs.display.canvas import Canvas
from napari_scs.display.preview import PREVIEW_KEY, preview_pyramid, removed_by
from napari_scs.display.pyramid import Pyramid
from napari_scs.geometry import LOOK, PLACEMENT, look, placement
from napari_scs.layers.lineage import is_opaque, place_above, versions_of
from napari_scs.layers.results import Template
from napari_scs.planning.plan import Plan
from napari_scs.tiling.job import Job

# What was removed is shown out to this many deviations, which nearly all noise stays within.
_REMOVED_RANGE = 4
_FOLLOWED = (*LOOK, *PLACEMENT, "affine", "name")


@dataclass(frozen=True, eq=False)
class Frame:
    """What the preview is to show next. It is made beside the window."""

    job: Job
    template: Template
    suffix: str
    # Where its look is not the source's.
    own_look: Mapping[str, Any]
    # Frames that agree in this can use one layer.
    kind: tuple[object, ...]

    @classmethod
    def of(cls, plan: Plan, template: Template, *, removed: bool, among: int) -> "Frame":
        """``among`` counts the layers that are previewed, whose greys must not add up to white."""
        job, own_look = plan.job, {}
        if removed:
            limit = _REMOVED_RANGE * max(channel.sigma for channel in plan.noise.channels) or 1
            job = removed_by(job, limit)
            own_look = {"contrast_limits": (-limit, among * limit), "gamma": 1}
        kind = id(template.stand_ins[0]), removed, among, job.dtype, job.axes
        return cls(job, template, "removed" if removed else "preview", own_look, kind)

    @cached_property
    def pyramid(self) -> Pyramid:
        """The data of a new layer. For a large image it takes a while to set up."""
        template = self.template
        return preview_pyramid(self.job, template.stand_ins, multiscale=template.multiscale)


class Preview:
    def __init__(self, viewer: ViewerModel, source: Image) -> None:
        self._viewer, self._source = viewer, source
        self.layer: Image | None = None
        # The frame that the layer was made for.
        self._first: Frame | None = None
        # The versions of the image that were on show before.
        self._shown_before: list[Image] = []
        self._comparing = False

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
        viewer, source, self._first = self._viewer, self._source, frame
        self._shown_before = [each for each in versions_of(viewer.layers, source) if each.visible]
        keywords = self._keywords(frame) | {"metadata": {PREVIEW_KEY: True}}
        layer = frame.pyramid.layer_for(viewer, keywords)
        viewer.layers.insert(place_above(viewer, source), layer)
        self.layer = layer
        for name in _FOLLOWED:
            getattr(source.events, name).connect(self._on_source_event)
        self._set_visibility()

    def compare(self, show_source: bool) -> None:
        self._comparing = show_source
        self._set_visibility()

    def close(self, *, remove: bool = True) -> None:
        layer, self.layer, self._first = self.layer, None, None
        if layer is None:
            return
        disconnect_events(self._source.events, self)
        for each in {self._source, *self._shown_before}:
            if each in self._viewer.layers:
                _set_visible(each, each in self._shown_before)
        if remove and layer in self._viewer.layers:
            self._viewer.layers.remove(layer)

    def _keywords(self, frame: Frame) -> dict[str, Any]:
        source = self._source
        name = f"{source.name} {frame.suffix}"
        return {"name": name, **placement(source), **look(source), **frame.own_look}

    def _on_source_event(self, event: Any) -> None:
        if self._first is not None and self.layer is not None:
            if event.type in (keywords := self._keywords(self._first)):
                setattr(self.layer, event.type, keywords[event.type])
            self._set_visibility()

    def _set_visibility(self) -> None:
        if self.layer is None:
            return
        _set_visible(self.layer, not self._comparing)
        # napari can reset the contrast only of a visible layer, so a covered source stays so.
        stays = self._source in self._shown_before and is_opaque(self._source)
        stays = stays and self._source.ndim == 2
        for each in {self._source, *self._shown_before}:
            _set_visible(each, each is self._source and (self._comparing or stays))

    def _canvas_for(self, frame: Frame) -> Canvas | None:
        first = self._first
        return first.pyramid.canvas if first and first.kind == frame.kind else None


def _set_visible(layer: Image, visible: bool) -> None:
    """napari reads a layer anew each time that it is told to show it."""
    if layer.visible != visible:
        layer.visible = visible
