"""The state of the Denoise widget: its options, and the views Preview, Removed and Error."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any
from weakref import WeakSet

from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_scs.geometry import finest
from napari_scs.layers.lineage import family_of, source_of
from napari_scs.layers.requests import settings_behind, template_of
from napari_scs.layers.results import Result, operation_of
from napari_scs.parallel.progress import Progress
from napari_scs.planning.denoising import plan_denoising
from napari_scs.planning.error import plan_error
from napari_scs.planning.plan import Plan
from napari_scs.plugin.models.denoising_options import DenoisingOptions, FoundNoise, found_by
from napari_scs.plugin.models.observable import Observable
from napari_scs.plugin.models.preview import Picture, Preview
from napari_scs.provenance.call import PROVENANCE_KEY
from napari_scs.provenance.model import Provenance
from napari_scs.tiling.job import Job, JobResult
from napari_scs.tiling.sources import Source


@dataclass(frozen=True, eq=False)
class Planned:
    source: Image
    picture: Picture
    notes: tuple[Warning, ...]
    # None for a picture of a result, whose noise was found when it was made.
    noise: FoundNoise | None
    # For the error map: the restored pixels, and the job that gives their errors.
    errors: tuple[Source, Job] | None


def plan_error_of(pixels: Any, provenance: Provenance, progress: Progress | None) -> Plan:
    return plan_error(pixels, settings_behind(provenance), progress)


class DenoisingModel(DenoisingOptions):
    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__(viewer)
        self.previewing = Observable(False)
        # Whether what is removed, or the error, is shown: of the preview, or else of the result.
        self.removed, self.error = Observable(False), Observable(False)
        self.previews: dict[Image, Preview] = {}
        self.errors: dict[Image, tuple[Source, Job]] = {}
        # Results whose source has been given other pixels since.
        self._outdated: WeakSet[Image] = WeakSet()
        # For each source, the result that Removed or Error is shown for.
        self._inspected: dict[Image, Image] = {}
        # Closed previews, whose layers could not be removed at once.
        self._leftovers: list[Image] = []
        self.previewing.changed.connect(self._on_previewing_changed)
        self.removed.changed.connect(self._on_removed_changed)
        self.error.changed.connect(self._on_error_changed)
        for state in (self.settings, self.sources, self.data_version, self.strengths):
            state.changed.connect(self._stop_inspecting)
        for view in (self.previewing, self.removed, self.error):
            view.changed.connect(self.changed)
        self.follow_layers(None)

    @property
    def wants_preview(self) -> bool:
        return bool(self.sources.value if self.previewing.value else self._inspected)

    def follow_selection(self) -> None:
        super().follow_selection()
        self._check_inspected()

    def follow_layers(self, added: Layer | None) -> None:
        layers = self.viewer.layers
        for source, preview in list(self.previews.items()):
            if source not in layers or (preview.layer and preview.layer not in layers):
                self.previewing.value = False
                self._stop_inspecting()
        super().follow_layers(added)
        self._check_inspected()

    def add_results(self, results: Sequence[tuple[Image, Result]]) -> list[Image]:
        if any(source in self.previews for source, _ in results):
            self.previewing.value = False
            self._stop_inspecting()
        return super().add_results(results)

    def chosen_results(self) -> list[Image]:
        if self.previewing.value:
            raise ValueError("The preview is not a result yet: press Apply first.")
        return super().chosen_results()

    def denoised(self) -> dict[Image, Image]:
        """Return the result of each source that has been denoised."""
        results = ((source, self._result_of(source)) for source in self.sources.value)
        return {
            source: result
            for source, result in results
            if result is not None and result is not source and operation_of(result) == "denoising"
        }

    def next_preview(self) -> Callable[[Progress | None], list[Planned]]:
        """Return the work that plans the temporary layers, for `show_preview`."""
        sources = self.chosen_sources() if self.previewing.value else [*self._inspected]
        self._stop_comparing()
        shown = len(sources) - len(self._hidden_channels(sources))
        works = [self._planning(source, shown) for source in sources]
        return lambda progress: [work(progress) for work in works]

    def show_preview(self, planned: Sequence[Planned]) -> dict[Image, tuple[Warning, ...]]:
        """Show each source's picture, and return the notes on them."""
        self._stop_comparing()
        self.split.release()
        hidden = self._hidden_channels([item.source for item in planned])
        self.errors = {item.source: item.errors for item in planned if item.errors}
        with self.arranging():
            for item in planned:
                if item.noise is not None:
                    self._found[item.source] = item.noise
                self._carry_tones(item.source)
                self.previews[item.source].show(item.picture, hidden=item.source in hidden)
        return {item.source: item.notes + self.previews[item.source].notes for item in planned}

    def close_previews(self, but: Sequence[Image] = ()) -> None:
        layers, self.errors = self.viewer.layers, {}
        for source in [source for source in self.previews if source not in but]:
            preview = self.previews.pop(source)
            # napari may be deleting the whole selection, and fails if one of it has gone.
            waits = source not in layers and preview.layer in layers.selection
            self._leftovers += [preview.layer] if waits and preview.layer else []
            preview.close(remove=not waits)

    def remove_leftovers(self) -> None:
        while self._leftovers:
            if (layer := self._leftovers.pop()) in self.viewer.layers:
                self.viewer.layers.remove(layer)

    def made_by(self, result: Image) -> Provenance:
        if result in self._outdated or PROVENANCE_KEY not in result.metadata:
            raise ValueError(f"The source of {result.name} has changed since: press Apply again.")
        return result.metadata[PROVENANCE_KEY]

    def _planning(self, source: Image, among: int) -> Callable[[Progress | None], Planned]:
        removed, error, pixels = self.removed.value, self.error.value, finest(source)
        result, inputs = self._inspected.get(source), self._noise_inputs(source)
        planner: Callable[[Progress | None], Plan]
        if result is not None:
            settings, known = settings_behind(self.made_by(result)), None
            template = template_of(source, "denoised")
            planner = partial(plan_denoising, pixels, settings)
        else:
            request, known = self._preview_request(source, rounded=not removed)
            planner, template = request.plan, request.template
        restored = None if result is None else finest(result)
        preview = self.previews.setdefault(source, Preview(self.viewer, source))

        def work(progress: Progress | None) -> Planned:
            plan, errors = planner(progress), None
            notes = (known.notes if known else ()) + plan.notes
            picture = Picture(plan.job, template)
            if removed:
                picture = Picture.of_removed(plan, template, among)
            elif error:
                error_plan = plan_error_of(pixels, plan.provenance, progress)
                notes += error_plan.notes
                picture = Picture.of_error(error_plan, template, among)
                errors = JobResult(plan.job) if restored is None else restored, error_plan.job
            preview.prepare(picture)
            noise = known or found_by(plan, *inputs)
            return Planned(source, picture, notes, noise if result is None else None, errors)

        return work

    def _is_shown(self, layer: Image) -> bool:
        for source, preview in self.previews.items():
            if preview.layer is not None and family_of(source) == family_of(layer):
                return layer in preview.covered
        return bool(layer.visible)

    def _on_sources_changed(self) -> None:
        self.close_previews(but=self.sources.value)
        super()._on_sources_changed()

    def _on_source_data(self, event: Any) -> None:
        self._outdated.update(layer for layer in self.images() if source_of(layer) is event.source)
        super()._on_source_data(event)

    def _on_previewing_changed(self) -> None:
        self._stop_comparing()
        self._inspected = {}
        if not self.previewing.value:
            self._stop_inspecting()
        elif (sources := self.sources.value) and not self.viewer.layers.selection <= set(sources):
            # napari's controls act on the selection, and the preview follows the source.
            self.select(sources)

    def _on_removed_changed(self) -> None:
        if self.removed.value:
            self.error.value = False
        self._on_view_changed()

    def _on_error_changed(self) -> None:
        if self.error.value:
            self.removed.value = False
        self._on_view_changed()

    def _on_view_changed(self) -> None:
        self._stop_comparing()
        self.errors = {}
        if not self.previewing.value:
            self._inspected = self.denoised() if self.removed.value or self.error.value else {}
            if not self._inspected:
                self.close_previews()

    def _check_inspected(self) -> None:
        if self._inspected and not self._arranging and self._inspected != self.denoised():
            self._stop_inspecting()

    def _stop_inspecting(self) -> None:
        """Removed and Error end with the preview, or when the result is no longer the subject."""
        if not self.previewing.value:
            self._inspected = {}
            self.close_previews()
            self.removed.value = self.error.value = False

    def _swap_for_sources(self, comparing: bool) -> None:
        if not self.previews:
            super()._swap_for_sources(comparing)
        self._arrange_previews()

    def _update_split(self) -> None:
        shown = [(source, p.layer) for source, p in self.previews.items() if p.layer is not None]
        if not shown:
            super()._update_split()
        else:
            self.split.show_previews(shown if self.split.on.value else [])
        self._arrange_previews()

    def _arrange_previews(self) -> None:
        for preview in self.previews.values():
            preview.arrange(comparing=self.comparing.value, split=self.split.on.value)
