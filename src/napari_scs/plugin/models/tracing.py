"""What the Denoise widget traces: which marks, along which axis, and against what."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer, Points
from napari.utils.events import disconnect_events
from psygnal import Signal

from napari_scs.core.blocks import Array
from napari_scs.display.napari_private import job_of
from napari_scs.geometry import PLACEMENT, current_index, finest
from napari_scs.layers.metadata import channel_axis_of
from napari_scs.layers.traces import Ruler, Trace, channel_names, region_means
from napari_scs.masks.regions import Marks, Region, regions_of
from napari_scs.notes import in_one_line
from napari_scs.parallel.progress import Progress, part_of, waiting
from napari_scs.planning.inputs import checked_image
from napari_scs.planning.plan import Plan
from napari_scs.plugin.models.base import kept_or_first
from napari_scs.plugin.models.channels import Channel
from napari_scs.plugin.models.denoising import DenoisingModel, plan_error_of
from napari_scs.plugin.models.observable import Observable
from napari_scs.settings.base import Axis

# What changes the regions of a layer of marks. Not every kind of layer has each.
_MARK_EVENTS = ("data", "paint", "labels_update", "selected_label", "edge_width", "affine")
# A new point is drawn this share of the image's width across. Its trace is that of one pixel.
_POINT_SHARE = 0.025


@dataclass(frozen=True, eq=False)
class Traced:
    traces: list[Trace]
    ruler: Ruler
    notes: list[str]


class _Known:
    """What has been worked out for one source, as long as only the marks change."""

    def __init__(self) -> None:
        self.plan: Plan | None = None
        self.error_plan: Plan | None = None
        self.means: dict[Hashable, Array] = {}


class Tracing:
    # The traces that were worked out last no longer hold.
    outdated = Signal()
    # The marks to trace may have changed. The traces of unchanged marks still hold.
    marks_changed = Signal()

    def __init__(self, model: DenoisingModel) -> None:
        self.model = model
        self.on = Observable(False)
        self.marks: Observable[Marks | None] = Observable(None)
        self.axis: Observable[int | None] = Observable(None)
        # Whether "after" is the result's layer, and not what the settings would give.
        self.of_result = Observable(False)
        self._known: dict[Image, _Known] = {}
        self._results: dict[Image, Image] = {}
        self._watched: list[Layer] = []
        # The active layer and the depth axis when last seen. Only a change of them is followed.
        self._active: Layer | None = None
        self._depth: int | None = None
        self._selected: set[int] = set()
        self._noise = model.noise.value
        self.on.changed.connect(self._on_switched)
        self.marks.changed.connect(self._on_marks_chosen)
        for state in (self.axis, self.of_result):
            state.changed.connect(self._forget)
        inputs = model.sources, model.data_version, model.settings, model.strengths, model.keep_type
        for setting in inputs:
            setting.changed.connect(self._on_settings_changed)
        model.noise.changed.connect(self._on_noise_changed)
        model.error.changed.connect(self._forget)
        model.layers_changed.connect(self._follow_layers)

    def mark_layers(self) -> list[Marks]:
        """Return them from the top of the list."""
        return [layer for layer in reversed(self.model.viewer.layers) if isinstance(layer, Marks)]

    def axis_choices(self) -> dict[int, str]:
        return self.model.axes.depth_choices()

    def results(self) -> dict[Image, Image]:
        """Return the result of each source, or nothing unless they all have one."""
        found = {source: result for result, source in self.model.comparable()}
        sources = self.model.sources.value
        return {source: found[source] for source in sources} if found.keys() >= set(sources) else {}

    def sliders(self) -> tuple[int, ...]:
        """Return the first source's index on screen."""
        return current_index(self.model.viewer, self.model.chosen_source())

    def add_points(self) -> None:
        """Add a layer in which each click marks a pixel."""
        source, viewer = self.model.chosen_source(), self.model.viewer
        size = max(_POINT_SHARE * max(finest(source).shape[source.ndim - 2 : source.ndim]), 2)
        look = {"size": size, "face_color": "transparent", "border_color": "yellow"}
        # In the plane alone, a point stays in sight in every frame.
        plane = Points(ndim=2, name="trace points", border_width=0.2, **look, **_in_plane(source))
        plane.text.color, plane.text.anchor = "yellow", "lower_right"
        plane.text.translation = [size / 2] * 2
        plane.events.data.connect(_number_points)
        with self.model.arranging([plane]):
            viewer.layers.append(plane)
        plane.mode, self.marks.value = "add", plane

    def next_traces(self) -> Callable[[Progress | None], Traced]:
        """Take what is needed from the layers, and return the work."""
        marks, axis, sources = self.marks.value, self.axis.value, self.model.chosen_sources()
        if marks is None or axis is None:
            raise ValueError("Add a Points, Shapes or Labels layer, and mark what to trace.")
        length = finest(sources[0]).shape[axis]
        notes, works = [], []
        ruler = Ruler.of(sources[0], axis)
        if isinstance(marks, Labels) and marks.ndim >= sources[0].ndim - axis:
            notes.append(f"Labels keep their outlines of {ruler.counts} {self.sliders()[axis]}.")
        for source in sources:
            # Axes are aligned at the last one, as napari does.
            at = axis + source.ndim - sources[0].ndim
            if at >= 0 and finest(source).shape[at] == length and Ruler.of(source, at) == ruler:
                works.append(self._work_for(source, marks, at))
            else:
                notes.append(f"{source.name} has other axes: select it alone to trace it.")

        def work(progress: Progress | None) -> Traced:
            done = [step(part_of(progress, at, len(works))) for at, step in enumerate(works)]
            distinct = dict.fromkeys([*notes, *(note for _, texts in done for note in texts)])
            return Traced([trace for traces, _ in done for trace in traces], ruler, [*distinct])

        return work

    def _work_for(
        self, source: Image, marks: Marks, axis: int
    ) -> Callable[[Progress | None], tuple[list[Trace], list[str]]]:
        channel = self.model.axes.applied_to(source).channel_axis
        channel = channel_axis_of(source) if isinstance(channel, Axis) else channel
        before, axes = checked_image(finest(source), source.rgb, channel, axis)
        free = [axis] if axes.channel is None else [axis, axes.channel]
        regions, notes = regions_of(self.model.viewer, source, marks, (axes.y, axes.x), free)
        whose = [Channel(source).name] * (len(self.model.sources.value) > 1)
        rows, known = channel_names(source, axes), self._known.setdefault(source, _Known())
        result = self._results.get(source) if self.of_result.value else None
        request = self.model.request_for(source) if result is None else None
        restored: Any = None if result is None else job_of(result) or finest(result)
        with_errors = self.model.error.value
        made_by = self.model.made_by(result) if with_errors and result is not None else None

        def work(progress: Progress | None) -> tuple[list[Trace], list[str]]:
            if new := [region for region in regions if _key(region) not in known.means]:
                if request is not None and known.plan is None:
                    known.plan = request.plan(waiting(progress))
                after = known.plan.job if known.plan else restored
                means = region_means(before, after, axes, new, progress)
                if with_errors:
                    if known.error_plan is None:
                        provenance = known.plan.provenance if known.plan else made_by
                        assert provenance is not None
                        known.error_plan = plan_error_of(before, provenance, waiting(progress))
                    errors = region_means(before, known.error_plan.job, axes, new, progress)
                    means = np.concatenate([means, errors[:, 1:]], axis=1)
                known.means |= dict(zip(map(_key, new), means, strict=True))
            traces = [
                Trace(", ".join(filter(None, [region.name, *whose, row])), *lines)
                for region in regions
                for row, *lines in zip(rows, *known.means[_key(region)], strict=True)
            ]
            planning = in_one_line(known.plan.notes if known.plan else ())
            empty = ", ".join(trace.name for trace in traces if np.isnan(trace.before).all())
            return traces, [*notes, planning, empty and f"No pixel has a value in {empty}."]

        return work

    def _on_switched(self) -> None:
        self._results, self._active = {}, None
        if self.on.value:
            self._choose_axis()
            self._follow_layers()
            self.of_result.value = bool(self._results) and not self.model.previewing.value
            if self.marks.value is None:
                self.add_points()
        self._watch()
        self._forget()

    def _on_settings_changed(self) -> None:
        if self.on.value:
            self._choose_axis()
            self.of_result.value = False
            self.on.value = self.axis.value is not None
            self._watch()
            self._forget()

    def _on_noise_changed(self) -> None:
        before, self._noise = self._noise, self.model.noise.value
        # A new layer of marks becomes the background region, also while none is in use.
        same = replace(before, background=self._noise.background) == self._noise
        if not same or self._noise.kind == "background":
            self._on_settings_changed()

    def _choose_axis(self) -> None:
        """Follow the depth axis when it is set. Without one, events are likeliest in time."""
        depth, choices = self.model.settings.value.depth_axis, self.axis_choices()
        depth = depth[0] if isinstance(depth, tuple) else depth
        if depth is not None and depth != self._depth:
            self.axis.value = depth
        elif self.axis.value not in choices:
            timed = (axis for axis in choices if self.model.axes.letters[axis] == "T")
            self.axis.value = (
                depth if depth is not None else next(timed, min(choices, default=None))
            )
        self._depth = depth

    def _follow_layers(self) -> None:
        if not self.on.value:
            return
        active, before = self.model.viewer.layers.selection.active, self._active
        self._active = active
        meant = active if active is not before and isinstance(active, Marks) else self.marks.value
        self.marks.value = kept_or_first(meant, self.mark_layers())
        if (results := self.results()) != self._results:
            self._results = results
            self.of_result.value = bool(results)
            self._watch()
            self._forget()

    def _on_marks_chosen(self) -> None:
        self._watch()
        self.marks_changed.emit()

    def _watch(self) -> None:
        for layer in self._watched:
            disconnect_events(layer.events, self)
        self._watched = []
        if not self.on.value:
            return
        moved = (*PLACEMENT, "affine")
        for source in self.model.sources.value:
            self._listen(source, moved, self._on_marks_event)
        for result in self._results.values():
            self._listen(result, ["data"], self._on_result_event)
        if (marks := self.marks.value) is not None:
            self._listen(marks, (*moved, *_MARK_EVENTS), self._on_marks_event)
            self._listen(marks, ["highlight"], self._on_highlight)

    def _listen(self, layer: Layer, events: Sequence[str], slot: Callable[[Any], None]) -> None:
        self._watched.append(layer)
        for name in events:
            if name in layer.events:
                layer.events[name].connect(slot)

    def _on_marks_event(self, event: Any) -> None:
        self.marks_changed.emit()

    def _on_highlight(self, event: Any) -> None:
        if (selected := set(event.source.selected_data)) != self._selected:
            self._selected = selected
            self.marks_changed.emit()

    def _on_result_event(self, event: Any) -> None:
        self._forget()

    def _forget(self) -> None:
        self._known = {}
        self.outdated.emit()


def _number_points(event: Any) -> None:
    """Show which trace is whose."""
    if event.action in ("added", "removed"):
        points = event.source
        points.text.string = [str(index + 1) for index in range(len(points.data))]
        points.refresh()


def _key(region: Region) -> Hashable:
    return str(region.box), region.outline


def _in_plane(image: Image) -> dict[str, Any]:
    """Return the keywords that give a layer of two axes the size of an image's pixels."""
    return {name: getattr(image, name)[-2:] for name in ("scale", "units")}
