"""The state of the Denoise widget."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_scs.denoising.methods import METHODS
from napari_scs.geometry import finest
from napari_scs.layers.requests import Request, denoising_request
from napari_scs.layers.results import Result
from napari_scs.noise.model import NoiseModel
from napari_scs.parallel.progress import Progress
from napari_scs.plugin.models.base import kept_or_first
from napari_scs.plugin.models.noise_choice import NoiseChoice
from napari_scs.plugin.models.observable import Observable
from napari_scs.plugin.models.preview import Frame, Preview
from napari_scs.plugin.models.restoring import RestoringModel
from napari_scs.settings.denoising import DenoiseSettings
from napari_scs.settings.methods import foreign_options


@dataclass(frozen=True)
class Estimate:
    """The noise that the preview found. Moving a slider need not find it again."""

    # All that it depends on, or nothing if it was not estimated from the whole image.
    inputs: tuple[object, ...] | None
    noise: NoiseModel
    notes: tuple[Warning, ...]


class DenoisingModel(RestoringModel[DenoiseSettings]):
    def __init__(self, viewer: ViewerModel) -> None:
        self.noise = Observable(NoiseChoice())
        self.keep_type = Observable(False)
        # The noise of the source, once something has found it.
        self.found_noise: Observable[NoiseModel | None] = Observable(None)
        # Whether there is a preview, whether it shows what is removed, and whether it is hidden.
        self.previewing, self.removed, self.comparing = (Observable(False) for _ in range(3))
        super().__init__(viewer, DenoiseSettings())
        self.preview = Preview(self.viewer)
        self._estimate: Estimate | None = None
        for each in (self.noise, self.keep_type, self.previewing, self.removed):
            each.changed.connect(self.changed)
        self.changed.connect(self._on_changed)
        self.comparing.changed.connect(self._on_comparing_changed)
        self.follow_layers(None)

    @property
    def wants_preview(self) -> bool:
        return self.previewing.value and self.source.value is not None

    def follow_layers(self, added: Layer | None) -> None:
        if self.preview.layer is not None and self.preview.layer not in self.viewer.layers:
            self.previewing.value = False
        super().follow_layers(added)
        background = kept_or_first(self.noise.value.background, self.masks())
        self.noise.value = replace(self.noise.value, background=background)

    def chosen_settings(self) -> DenoiseSettings:
        """Return the settings that count. Those of other methods wait for their turn."""
        settings = self._with_basis()
        settings = settings.without(foreign_options(METHODS, settings.method))
        if self.keep_type.value:
            settings = replace(settings, dtype=np.dtype(self.chosen_source().dtype).name)
        return self.noise.value.applied_to(settings)

    def request(self) -> Request:
        return self._request(self.chosen_settings())

    def add_result(self, source: Image, result: Result) -> Image:
        self.previewing.value, self.found_noise.value = False, result.plan.noise
        return super().add_result(source, result)

    def next_preview(self) -> Callable[[Progress | None], tuple[Frame, Estimate]]:
        """Return the work that plans the preview, for `show_preview`."""
        source, settings, removed = self.chosen_source(), self.chosen_settings(), self.removed.value
        inputs, known = None, None
        if self.noise.value.kind == "estimate":
            axes = settings.channel_axis, settings.depth_axis
            inputs = source, id(finest(source)), settings.impulses, axes
            if self._estimate is not None and self._estimate.inputs == inputs:
                known, settings = self._estimate, replace(settings, noise=self._estimate.noise)
        request = self._request(replace(settings, dtype=None) if removed else settings)

        def work(progress: Progress | None) -> tuple[Frame, Estimate]:
            plan = request.plan(progress)
            frame = Frame.of(source, plan, request.template, removed=removed)
            self.preview.prepare(frame)
            return frame, known or Estimate(inputs, plan.noise, plan.notes)

        return work

    def show_preview(self, frame: Frame, estimate: Estimate) -> tuple[Warning, ...]:
        """Show a frame, and return the notes on it."""
        self._estimate, self.found_noise.value = estimate, estimate.noise
        self.preview.show(frame)
        return estimate.notes + self.preview.notes

    def _request(self, settings: DenoiseSettings) -> Request:
        source, background = self.chosen_source(), self.noise.value.background_layer()
        return denoising_request(self.viewer, source, settings, background_layer=background)

    def _on_source_changed(self) -> None:
        super()._on_source_changed()
        layer, self.found_noise.value = self.source.value, None
        # Photos are saved as 8 bits, and napari takes floating-point colour to run from 0 to 1.
        self.keep_type.value = layer is not None and layer.rgb and layer.dtype == np.uint8

    def _on_changed(self) -> None:
        self.comparing.value = False
        if not self.wants_preview:
            self.preview.close()

    def _on_comparing_changed(self) -> None:
        self.preview.compare(self.comparing.value)
