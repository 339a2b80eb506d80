"""The temporary layer over one source: its result, what that removes, or its error."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image
from napari.utils.events import disconnect_events

from napari_scs.display.canvas import Canvas
from napari_scs.display.preview import PREVIEW_KEY, opaque, preview_pyramid, removed_by
from napari_scs.display.pyramid import Pyramid
from napari_scs.geometry import LOOK, PLACEMENT, TONES, copy_tones, look, placement
from napari_scs.layers.lineage import is_opaque, place_above, versions_of
from napari_scs.layers.results import Template
from napari_scs.planning.plan import Plan
from napari_scs.tiling.job import Job

# What was removed is shown out to this many deviations, which nearly all noise stays within.
_REMOVED_RANGE = 4
_FOLLOWED = (*LOOK, *PLACEMENT, "affine", "name")


@dataclass(frozen=True, eq=False)
class Picture:
    """What the temporary layer is to show next. It is made beside the window."""

    job: Job
    template: Template
    # "preview", "removed" or "error".
    view: str = "preview"
    # The display settings that differ from the source's.
    look: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of_removed(cls, plan: Plan, template: Template, among: int) -> "Picture":
        """``among`` counts the layers on show, whose greys must not add up to white."""
        limit = _REMOVED_RANGE * _deviation(plan)
        tones = {"contrast_limits": (-limit, (2 * among - 1) * limit), "gamma": 1}
        return cls(removed_by(plan.job, limit), template, "removed", tones)

    @classmethod
    def of_error(cls, plan: Plan, template: Template, among: int) -> "Picture":
        """The scale ends at the noise's deviation: the error of a pixel that was left as it is."""
        limit = _deviation(plan)
        tones: dict[str, Any] = {"contrast_limits": (0, limit), "gamma": 1}
        if among == 1 and not template.keywords["rgb"]:
            tones["colormap"] = "magma"
        return cls(opaque(plan.job, limit), template, "error", tones)

    @property
    def kind(self) -> tuple[object, ...]:
        """Pictures that agree in this can use one layer."""
        job = self.job
        return id(self.template.stand_ins[0]), self.view, self.look, job.dtype, job.axes

    @cached_property
    def pyramid(self) -> Pyramid:
        """The data of a new layer. For a large image it takes a while to set up."""
        template, blank = self.template, self.view != "preview"
        return preview_pyramid(
            self.job, template.stand_ins, multiscale=template.multiscale, blank=blank
        )


def _deviation(plan: Plan) -> float:
    return max(channel.sigma for channel in plan.noise.channels) or 1


class Preview:
    def __init__(self, viewer: ViewerModel, source: Image) -> None:
        self._viewer, self._source = viewer, source
        self.layer: Image | None = None
        # The versions of the image that were on show before.
        self.covered: list[Image] = []
        # The picture that the layer was made for.
        self._first: Picture | None = None
        self._comparing = self._split = self._hidden = False

    @property
    def notes(self) -> tuple[Warning, ...]:
        return self._first.pyramid.notes if self._first else ()

    def prepare(self, picture: Picture) -> None:
        """Do the slow part of `show`, on any thread."""
        if self._canvas_for(picture) is None:
            _ = picture.pyramid

    def show(self, picture: Picture, *, hidden: bool) -> None:
        """``hidden`` is for a channel that the user has switched off."""
        if canvas := self._canvas_for(picture):
            canvas.replace_job(picture.job)
            return
        self.close()
        viewer, source, self._first, self._hidden = self._viewer, self._source, picture, hidden
        self.covered = [layer for layer in versions_of(viewer.layers, source) if layer.visible]
        keywords = self._keywords(picture) | {"metadata": {PREVIEW_KEY: True}}
        self.layer = layer = picture.pyramid.layer_for(viewer, keywords)
        for name in _FOLLOWED:
            source.events[name].connect(self._on_source_event)
        for name in TONES if picture.view == "preview" else ():
            layer.events[name].connect(self._on_tones_event)
        viewer.layers.insert(place_above(viewer, source), layer)
        self._set_visibility()

    def arrange(self, *, comparing: bool, split: bool) -> None:
        """Show the source in place of the layer, or beside it, or not at all."""
        if (comparing, split) != (self._comparing, self._split):
            self._comparing, self._split = comparing, split
            self._set_visibility()

    def close(self, *, remove: bool = True) -> None:
        layer, self.layer, self._first = self.layer, None, None
        if layer is None:
            return
        disconnect_events(self._source.events, self)
        disconnect_events(layer.events, self)
        covered, self.covered = self.covered, []
        for version in {self._source, *covered}:
            if version in self._viewer.layers:
                _set_visible(version, version in covered)
                if version is not self._source and version.rgb == self._source.rgb:
                    copy_tones(self._source, version)
        if remove and layer in self._viewer.layers:
            self._viewer.layers.remove(layer)

    def _keywords(self, picture: Picture) -> dict[str, Any]:
        source = self._source
        name = f"{source.name} {picture.view}"
        return {"name": name, **placement(source), **look(source), **picture.look}

    def _on_source_event(self, event: Any) -> None:
        if self._first is None or self.layer is None or event.type in self._first.look:
            return
        if event.type in TONES and self._first.view == "preview":
            copy_tones(self._source, self.layer)
        elif event.type in (keywords := self._keywords(self._first)):
            setattr(self.layer, event.type, keywords[event.type])
            self._set_visibility()

    def _on_tones_event(self, event: Any) -> None:
        """The result takes its contrast from the source."""
        copy_tones(event.source, self._source)

    def _set_visibility(self) -> None:
        if self.layer is None:
            return
        _set_visible(self.layer, not self._comparing and not self._hidden)
        # napari can reset the contrast only of a visible layer, so a covered source stays so.
        stays = self._source in self.covered and is_opaque(self._source) and self._source.ndim == 2
        shown = (self._comparing or self._split or stays) and not self._hidden
        for version in {self._source, *self.covered}:
            _set_visible(version, version is self._source and shown)

    def _canvas_for(self, picture: Picture) -> Canvas | None:
        first = self._first
        return first.pyramid.canvas if first and first.kind == picture.kind else None


def _set_visible(layer: Image, visible: bool) -> None:
    """napari reads a layer anew each time that it is told to show it."""
    if layer.visible != visible:
        layer.visible = visible
