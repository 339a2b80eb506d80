"""The state of the Denoise widget."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_scs.bases.basis import Basis
from napari_scs.batch.files import Batch
from napari_scs.denoising.methods import METHODS
from napari_scs.layers.lineage import source_of
from napari_scs.layers.requests import Request, denoising_request
from napari_scs.layers.results import Result
from napari_scs.noise.model import NoiseModel
from napari_scs.parallel.progress import Progress
from napari_scs.plugin.models.base import kept_or_first
from napari_scs.plugin.models.noise_choice import NoiseChoice
from napari_scs.plugin.models.observable import Observable
from napari_scs.plugin.models.preview import Frame, Preview
from napari_scs.plugin.models.restoring import RestoringModel
from napari_scs.provenance.call import SUMMARY_KEY
from napari_scs.settings.denoising import DenoiseSettings
from napari_scs.settings.methods import foreign_options


@dataclass(frozen=True)
class Estimate:
    """The noise that the preview found. Moving a slider need not find it again."""

    # All that it depends on, or nothing if it was not estimated from the whole image.
    inputs: tuple[object, ...] | None
    noise: NoiseModel
    notes: tuple[Warning, ...]


Planned = tuple[Image, Frame, Estimate]


class DenoisingModel(RestoringModel[DenoiseSettings]):
    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__(viewer, DenoiseSettings(), METHODS)
        self.noise = Observable(NoiseChoice())
        self.keep_type = Observable(False)
        # The noise of each source, once something has found it.
        self.found_noise: Observable[dict[Image, NoiseModel]] = Observable({})
        # Whether there is a preview, and whether it shows what is removed.
        self.previewing, self.removed = Observable(False), Observable(False)
        self.previews: dict[Image, Preview] = {}
        self._estimates: dict[Image, Estimate] = {}
        self._was_photo = False
        self._leftovers: list[Image] = []
        self.previewing.changed.connect(self._on_previewing_changed)
        for each in (self.noise, self.keep_type, self.previewing, self.removed):
            each.changed.connect(self.changed)
        self.follow_layers(None)

    @property
    def wants_preview(self) -> bool:
        return self.previewing.value and bool(self.sources.value)

    def stands_for(self, selected: Image) -> Image | None:
        """Another Apply is another try, and not a second round."""
        source = source_of(selected)
        is_ours = selected.metadata.get(SUMMARY_KEY, {}).get("operation") == "denoising"
        return self.stands_for(source) if is_ours and source in self.viewer.layers else selected

    def follow_layers(self, added: Layer | None) -> None:
        layers = self.viewer.layers
        for source, preview in list(self.previews.items()):
            if source not in layers or (preview.layer and preview.layer not in layers):
                self.previewing.value = False
        super().follow_layers(added)
        background = kept_or_first(self.noise.value.background, self.masks())
        self.noise.value = replace(self.noise.value, background=background)

    def settings_for(self, source: Image) -> DenoiseSettings:
        """Return the settings that count. Those of other methods wait for their turn."""
        settings = self._settings_for(source)
        settings = settings.without(foreign_options(METHODS, settings.method))
        if self.keep_type.value:
            settings = replace(settings, dtype=np.dtype(source.dtype).name)
        return self.noise.value.applied_to(settings)

    def request_for(self, source: Image) -> Request:
        return self._request(source, self.settings_for(source))

    def batch(self) -> Batch:
        if self.noise.value.kind == "background":
            raise ValueError(
                "A background region belongs to one image. For a folder, press Save noise and "
                "choose that saved model under Noise, or let each file's noise be estimated."
            )
        settings = replace(self.settings_for(self.chosen_source()), dtype=None)
        choices = self.axes.for_files()
        return Batch(settings=settings, choices=choices, keep_type=self.keep_type.value)

    def add_results(self, results: Sequence[tuple[Image, Result]]) -> list[Image]:
        if any(source in self.previews for source, _ in results):
            self.previewing.value = False
        self.found_noise.value = {source: result.plan.noise for source, result in results}
        return super().add_results(results)

    def next_preview(self) -> Callable[[Progress | None], list[Planned]]:
        """Return the work that plans the preview, for `show_preview`."""
        self.carry_tones()
        works = [self._planning(source) for source in self.chosen_sources()]
        return lambda progress: [work(progress) for work in works]

    def show_preview(self, planned: Sequence[Planned]) -> list[Warning]:
        """Show each source's frame, and return the notes on them."""
        notes: list[Warning] = []
        with self.arranging():
            for source, frame, estimate in planned:
                self._estimates[source] = estimate
                self.previews[source].show(frame)
                notes += estimate.notes + self.previews[source].notes
        self.found_noise.value = {source: estimate.noise for source, _, estimate in planned}
        return notes

    def close_previews(self, but: Sequence[Image] = ()) -> None:
        layers = self.viewer.layers
        for source in [each for each in self.previews if each not in but]:
            preview = self.previews.pop(source)
            # napari may be deleting the whole selection, and fails if one of it has gone.
            waits = source not in layers and preview.layer in layers.selection
            self._leftovers += [preview.layer] if waits and preview.layer else []
            preview.close(remove=not waits)

    def remove_leftovers(self) -> None:
        while self._leftovers:
            if (layer := self._leftovers.pop()) in self.viewer.layers:
                self.viewer.layers.remove(layer)

    def _planning(self, source: Image) -> Callable[[Progress | None], Planned]:
        settings, removed = self.settings_for(source), self.removed.value
        inputs, known, among = None, None, len(self.sources.value)
        if self.noise.value.kind == "estimate":
            inputs = settings.impulses, settings.channel_axis, settings.depth_axis
            if (last := self._estimates.get(source)) and last.inputs == inputs:
                known, settings = last, replace(settings, noise=last.noise)
        request = self._request(source, replace(settings, dtype=None) if removed else settings)
        preview = self.previews.setdefault(source, Preview(self.viewer, source))

        def work(progress: Progress | None) -> Planned:
            plan = request.plan(progress)
            frame = Frame.of(plan, request.template, removed=removed, among=among)
            preview.prepare(frame)
            return source, frame, known or Estimate(inputs, plan.noise, plan.notes)

        return work

    def _request(self, source: Image, settings: DenoiseSettings) -> Request:
        background = self.noise.value.background_layer()
        return denoising_request(self.viewer, source, settings, background_layer=background)

    def _suits(self, basis: Basis) -> bool:
        return basis.cascade is None or not basis.cascade.fills_holes

    def _on_sources_changed(self) -> None:
        sources = self.sources.value
        self.close_previews(but=sources)
        self._estimates = {key: own for key, own in self._estimates.items() if key in sources}
        self.found_noise.value = {}
        super()._on_sources_changed()
        # Photos are saved as integers, and napari takes floating-point colour to run from 0 to 1.
        is_photo = all(each.rgb and np.dtype(each.dtype).kind == "u" for each in sources)
        if sources and is_photo != self._was_photo:
            self.keep_type.value = self._was_photo = is_photo

    def _on_source_data(self, event: Any) -> None:
        self._estimates.pop(event.source, None)
        self.found_noise.value = {}
        super()._on_source_data(event)

    def _on_previewing_changed(self) -> None:
        self._stop_comparing()
        if not self.previewing.value:
            self.close_previews()
            self.removed.value = False
        elif self.sources.value:
            # napari's controls act on the selection, and the preview follows the source.
            self.select(self.sources.value)

    def _on_comparing_changed(self) -> None:
        if not self.previews:
            super()._on_comparing_changed()
        for preview in self.previews.values():
            preview.compare(self.comparing.value)
