"""The state of the Denoise widget."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary, WeakSet

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_scs.bases.basis import Basis
from napari_scs.batch.files import Batch
from napari_scs.denoising.methods import METHODS
from napari_scs.geometry import box_on_screen, displayed_axes, finest, grid_shape
from napari_scs.layers.channels import image_of
from napari_scs.layers.lineage import family_of, source_of
from napari_scs.layers.metadata import origin_of
from napari_scs.layers.requests import Request, denoising_request, settings_behind, template_of
from napari_scs.layers.results import Result, operation_of
from napari_scs.noise.channel import NoiseWarning
from napari_scs.noise.model import NoiseModel
from napari_scs.parallel.progress import Progress
from napari_scs.planning.denoising import plan_denoising
from napari_scs.planning.error import plan_error
from napari_scs.planning.plan import Plan
from napari_scs.plugin.models.base import kept_or_first
from napari_scs.plugin.models.channels import (
    MOST_LISTED_CHANNELS,
    Channel,
    are_one_file,
    channels_in_file,
)
from napari_scs.plugin.models.noise_choice import NoiseChoice
from napari_scs.plugin.models.observable import Observable
from napari_scs.plugin.models.preview import Picture, Preview
from napari_scs.plugin.models.restoring import RestoringModel
from napari_scs.provenance.call import PROVENANCE_KEY
from napari_scs.provenance.model import Provenance
from napari_scs.settings.denoising import DenoiseSettings
from napari_scs.settings.methods import foreign_options
from napari_scs.tiling.axes import Box
from napari_scs.tiling.job import Job, JobResult
from napari_scs.tiling.sources import Source

# The options that the estimate of the noise depends on.
_ESTIMATE_INPUTS = (
    *("channel_axis", "depth_axis", "align", "impulses"),
    *("correlated", "mosaic", "stains", "outliers", "padding"),
)
# These overrule a guess about one image, and do not hold for the next.
_GUESSES = ("mosaic", "stains", "padding")
# The side, in pixels, of the smallest part of an image whose noise can be measured.
_SMALLEST_PART = 32


@dataclass(frozen=True)
class FoundNoise:
    model: NoiseModel
    # The choice that it came of, and the values of `_ESTIMATE_INPUTS`.
    choice: NoiseChoice
    inputs: tuple[object, ...]
    notes: tuple[Warning, ...]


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


class DenoisingModel(RestoringModel[DenoiseSettings]):
    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__(viewer, DenoiseSettings(), METHODS)
        self.axes.offers_pairs = True
        self.noise = Observable(NoiseChoice())
        self.keep_type = Observable(False)
        # The strengths that are not the slider's, by a layer's family and the channel in it.
        self.strengths: Observable[dict[tuple[int, int | None], float]] = Observable({})
        self.previewing = Observable(False)
        # Whether what is removed, or the error, is shown: of the preview, or else of the result.
        self.removed, self.error = Observable(False), Observable(False)
        self.previews: dict[Image, Preview] = {}
        self.errors: dict[Image, tuple[Source, Job]] = {}
        self._found: WeakKeyDictionary[Image, FoundNoise] = WeakKeyDictionary()
        self._applying: dict[Image, tuple[NoiseChoice, tuple[object, ...]]] = {}
        self._by_image: dict[frozenset[Hashable], tuple[NoiseChoice, dict[str, Any]]] = {}
        # Results whose source has been given other pixels since.
        self._outdated: WeakSet[Image] = WeakSet()
        self._inspected: dict[Image, Image] = {}
        self._leftovers: list[Image] = []
        self._slider: object = self.settings.value.strength
        self.is_photo = self.keeps_other_types = False
        self.previewing.changed.connect(self._on_previewing_changed)
        self.removed.changed.connect(self._on_removed_changed)
        self.error.changed.connect(self._on_error_changed)
        self.settings.changed.connect(self._on_slider_moved)
        self.keep_type.changed.connect(self._on_keep_type_changed)
        options = self.noise, self.keep_type, self.strengths
        for state in (self.settings, self.sources, self.data_version, self.strengths):
            state.changed.connect(self._stop_inspecting)
        for option in (*options, self.previewing, self.removed, self.error):
            option.changed.connect(self.changed)
        self.follow_layers(None)

    @property
    def wants_preview(self) -> bool:
        return bool(self.sources.value if self.previewing.value else self._inspected)

    def stands_for(self, selected: Image) -> Image | None:
        """Another Apply is another try, and not a second round."""
        source = source_of(selected)
        is_ours = operation_of(selected) == "denoising"
        return self.stands_for(source) if is_ours and source in self.viewer.layers else selected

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
        background = kept_or_first(self.noise.value.background, self.masks())
        self.noise.value = replace(self.noise.value, background=background)

    def strength_of(self, channel: Channel) -> float:
        usual = self.settings.value.strengths[0]
        return self.strengths.value.get((family_of(channel.layer), channel.index), usual)

    def set_strength(self, channel: Channel, strength: float) -> None:
        key = family_of(channel.layer), channel.index
        self.strengths.value = self.strengths.value | {key: strength}

    def found_noise(self) -> dict[Image, FoundNoise]:
        """Return the noise of the sources for which it is known."""
        return {layer: self._found[layer] for layer in self.sources.value if layer in self._found}

    def take_noise_from_screen(self, canvas: tuple[int, int] | None) -> None:
        """``canvas`` is the canvas's height and width, if there is a window."""
        source, dims = self.chosen_source(), self.viewer.dims
        plane = [source.ndim - 2, source.ndim - 1]
        if (
            canvas is None
            or dims.ndisplay != 2
            or displayed_axes(self.viewer, source.ndim) != plane
        ):
            raise ValueError("To take the noise from the screen, show the image's plane in 2D.")
        box = list(box_on_screen(self.viewer, source, canvas))
        for axis, length in enumerate(grid_shape(source)):
            if box[axis].stop - box[axis].start < min(
                _SMALLEST_PART if axis in plane else 1, length
            ):
                raise ValueError(
                    f"Too little of {source.name} is on screen to measure its noise: show at least "
                    f"{_SMALLEST_PART} x {_SMALLEST_PART} pixels."
                )
            if axis in plane:
                # An even corner keeps the colours of a mosaic in their places.
                box[axis] = slice(box[axis].start // 2 * 2, box[axis].stop)
        self.noise.value = replace(self.noise.value, kind="screen", box=tuple(box))

    def settings_for(self, source: Image) -> DenoiseSettings:
        settings, rows = self._shared_settings(source), self.channels()
        strengths = [self.strength_of(row) for row in rows if row.layer is source]
        settings = replace(settings, strength=_one_or_all(strengths or settings.strengths))
        if self.noise.value.kind == "file" and (model := self._saved_noise_of(source)):
            return replace(settings, noise=model)
        return settings

    def request_for(self, source: Image) -> Request:
        return self._request(source, self.settings_for(source), self._noise_box(source))

    def settings_for_files(self) -> DenoiseSettings:
        if self.noise.value.kind in ("background", "screen"):
            raise ValueError(
                "Noise that is measured on a part belongs to one image. For other files, press "
                "Save noise and choose that saved model under Noise, or let it be estimated."
            )
        source, layers = self.chosen_source(), self.channel_layers()
        # It raises for a saved model that does not suit.
        strengths = {layer: self.settings_for(layer).strengths for layer in self.sources.value}
        settings = self._shared_settings(source)
        if are_one_file(layers):
            by_number = {
                origin_of(layer).channel: strengths.get(layer, (0,))[0] for layer in layers
            }
            numbers = range(max(channels_in_file(source), len(layers)))
            listed = [by_number.get(number, settings.strengths[0]) for number in numbers]
            return replace(settings, strength=_one_or_all(listed))
        if len(set(strengths.values())) > 1:
            raise ValueError(
                "These layers have different strengths, and are not known to be the channels of "
                "one file. Open the file with this plugin's reader, or give them one strength."
            )
        return replace(settings, strength=_one_or_all(strengths[source]))

    def batch(self) -> Batch:
        settings, choices = replace(self.settings_for_files(), dtype=None), self.axes.for_files()
        return Batch(settings=settings, choices=choices, keep_type=self.keep_type.value)

    def next_results(self) -> Callable[[Progress | None], list[tuple[Image, Result]]]:
        self._applying = {source: self._noise_inputs(source) for source in self.sources.value}
        return super().next_results()

    def add_results(self, results: Sequence[tuple[Image, Result]]) -> list[Image]:
        if any(source in self.previews for source, _ in results):
            self.previewing.value = False
            self._stop_inspecting()
        applying, self._applying = self._applying, {}
        for source, result in results:
            self._found[source] = _found_by(result.plan, *applying[source])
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

    def next_noise(self) -> Callable[[Progress | None], dict[Image, tuple[FoundNoise, Plan]]]:
        """Return the work that finds every channel's noise, ticked or not, for `keep_noise`."""
        self.chosen_source()
        layers = self.channel_layers()
        requests = [(layer, self.request_for(layer), self._noise_inputs(layer)) for layer in layers]

        def work(progress: Progress | None) -> dict[Image, tuple[FoundNoise, Plan]]:
            plans = [(layer, request.plan(progress), inputs) for layer, request, inputs in requests]
            return {layer: (_found_by(plan, *inputs), plan) for layer, plan, inputs in plans}

        return work

    def keep_noise(self, found: dict[Image, tuple[FoundNoise, Plan]]) -> NoiseModel:
        """Return one model with all the channels."""
        self._found.update({layer: noise for layer, (noise, _) in found.items()})
        return NoiseModel(tuple(c for noise, _ in found.values() for c in noise.model.channels))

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

    def _shared_settings(self, source: Image) -> DenoiseSettings:
        """Return the settings that count. Those of other methods wait for their turn."""
        settings, choice = self._settings_for(source), self.noise.value
        idle = foreign_options(METHODS, settings.method)
        idle |= set() if choice.is_measured else {"correlated"}
        idle |= set() if settings.depth_axis is not None else {"align"}
        dtype = np.dtype(source.dtype).name if self.keep_type.value else None
        return choice.applied_to(replace(settings.without(idle), dtype=dtype))

    def _saved_noise_of(self, source: Image) -> NoiseModel | None:
        """Return a layer's share of the saved model, or ``None`` if it takes the whole."""
        channels, layers = self.noise.value.saved_model().channels, self.channel_layers()
        axis, number = self.axes.applied_to(source).channel_axis, origin_of(source).channel
        if is_of_file := number is not None:
            count = channels_in_file(source)
        elif isinstance(axis, int) or len(layers) == 1:
            count = source.data.shape[axis] if isinstance(axis, int) else 1
        else:
            # Layers that are merely selected together may well be images of one channel.
            number, count = layers.index(source), len(layers) if len(channels) > 1 else 1
        is_alone = is_of_file and len(self.sources.value) == 1
        if len(channels) == 1 and (count == 1 or is_alone or not channels[0].measured):
            return None
        if len(channels) != count:
            raise ValueError(
                f"{self.noise.value.file.name} holds the noise of {len(channels)} "
                f"channel{'s' * (len(channels) > 1)}, and this image has {count}. "
                "Use Save noise on an image with the same channels."
            )
        return None if number is None else NoiseModel(channels[number : number + 1])

    def _noise_box(self, source: Image) -> Box | None:
        choice = self.noise.value
        if choice.kind != "screen":
            return None
        shape = grid_shape(source)
        if choice.box is None or shape != grid_shape(self.chosen_source()):
            raise ValueError(f"Select {source.name} alone, and press From screen.")
        if len(choice.box) != len(shape) or any(np.greater([s.stop for s in choice.box], shape)):
            raise ValueError("The image has changed: press From screen again.")
        return choice.box

    def _noise_inputs(self, source: Image) -> tuple[NoiseChoice, tuple[object, ...]]:
        settings, choice = self.axes.applied_to(source), self.noise.value
        # Any new layer of marks becomes the background, also while none is in use.
        choice = choice if choice.kind == "background" else replace(choice, background=None)
        return choice, tuple(getattr(settings, name) for name in _ESTIMATE_INPUTS)

    def _planning(self, source: Image, among: int) -> Callable[[Progress | None], Planned]:
        removed, error, pixels = self.removed.value, self.error.value, finest(source)
        result, inputs = self._inspected.get(source), self._noise_inputs(source)
        known = self._found.get(source)
        planner: Callable[[Progress | None], Plan]
        if result is not None:
            settings, known = settings_behind(self.made_by(result)), None
            template = template_of(source, "denoised")
            planner = partial(plan_denoising, pixels, settings)
        else:
            # Moving a slider need not estimate the noise again.
            holds = known is not None and (known.choice, known.inputs) == inputs
            known = known if holds and inputs[0].kind in ("estimate", "screen") else None
            settings = self.settings_for(source)
            settings = replace(settings, noise=known.model) if known else settings
            settings = replace(settings, dtype=None) if removed else settings
            request = self._request(source, settings, None if known else self._noise_box(source))
            planner, template = request.plan, request.template
        restored = None if result is None else finest(result)
        preview = self.previews.setdefault(source, Preview(self.viewer, source))

        def work(progress: Progress | None) -> Planned:
            plan, errors = planner(progress), None
            notes, picture = (
                (known.notes if known else ()) + plan.notes,
                Picture(plan.job, template),
            )
            if removed:
                picture = Picture.of_removed(plan, template, among)
            elif error:
                error_plan = plan_error_of(pixels, plan.provenance, progress)
                notes, picture = (
                    notes + error_plan.notes,
                    Picture.of_error(error_plan, template, among),
                )
                errors = JobResult(plan.job) if restored is None else restored, error_plan.job
            preview.prepare(picture)
            noise = known or _found_by(plan, *inputs)
            return Planned(source, picture, notes, noise if result is None else None, errors)

        return work

    def _request(self, source: Image, settings: DenoiseSettings, box: Box | None) -> Request:
        background = self.noise.value.background_layer()
        return denoising_request(
            self.viewer, source, settings, background_layer=background, noise_box=box
        )

    def _take_settings(self, settings: DenoiseSettings, path: Path) -> None:
        source, layers, strengths = self.chosen_source(), self.channel_layers(), settings.strengths
        keys: list[tuple[int, int | None]] = [(family_of(layer), None) for layer in layers]
        if len(layers) == 1 and isinstance(axis := settings.channel_axis, int):
            keys = [(family_of(source), index) for index in range(source.data.shape[axis])]
        if len(strengths) not in (1, len(keys)) or len(strengths) > MOST_LISTED_CHANNELS:
            raise ValueError(
                f"The settings have a strength for each of {len(strengths)} channels, which do not "
                f"match the {len(keys)} of this image."
            )
        if settings.dtype is not None and np.dtype(settings.dtype) != source.dtype:
            raise ValueError(
                f"The settings round to {np.dtype(settings.dtype)}, and the widget can only keep "
                f"the image's type, {source.dtype}."
            )
        self.noise.value = self.noise.value.taken_from(settings, path.absolute())
        self.keep_type.value = settings.dtype is not None
        self.settings.value = replace(
            settings, strength=max(strengths), sigma=None, noise=None, dtype=None
        )
        self.strengths.value = dict(zip(keys, strengths, strict=True)) if len(strengths) > 1 else {}

    def _suits(self, basis: Basis) -> bool:
        return basis.cascade is None or not basis.cascade.fills_holes

    def _is_shown(self, layer: Image) -> bool:
        for source, preview in self.previews.items():
            if preview.layer is not None and family_of(source) == family_of(layer):
                return layer in preview.covered
        return bool(layer.visible)

    def _on_sources_changed(self) -> None:
        sources = self.sources.value
        self.close_previews(but=sources)
        super()._on_sources_changed()
        # Photos are saved as integers, and napari takes floating-point colour to run from 0 to 1.
        is_photo = all(layer.rgb and np.dtype(layer.dtype).kind == "u" for layer in sources)
        if sources and is_photo != self.is_photo:
            self.is_photo = is_photo
            self.keep_type.value = is_photo or self.keeps_other_types

    def _on_other_image(self, before: frozenset[Hashable]) -> None:
        """Put aside what belongs to the last image, and take up what belongs to this one."""
        super()._on_other_image(before)
        if not before:
            return
        choice, settings = self.noise.value, self.settings.value
        self._by_image[before] = choice, {name: getattr(settings, name) for name in _GUESSES}
        present = set(map(image_of, self.images()))
        self._by_image = {key: kept for key, kept in self._by_image.items() if key <= present}
        # A camera is likely to have taken the next image too.
        usual = replace(choice, kind="camera" if choice.kind == "camera" else "estimate", box=None)
        self.noise.value, guesses = self._by_image.get(self._images, (usual, {}))
        # "Raw data" is said of an instrument, but "all noise" of one specimen.
        correlated = False if settings.correlated is False else None
        self.settings.value = replace(settings.without(_GUESSES), correlated=correlated, **guesses)

    def _on_source_data(self, event: Any) -> None:
        self._found.pop(event.source, None)
        self._outdated.update(layer for layer in self.images() if source_of(layer) is event.source)
        super()._on_source_data(event)

    def _on_slider_moved(self) -> None:
        """The slider sets every channel."""
        before, self._slider = self._slider, self.settings.value.strength
        if before != self._slider:
            self.strengths.value = {}

    def _on_keep_type_changed(self) -> None:
        if not self.is_photo:
            self.keeps_other_types = self.keep_type.value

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


def _one_or_all(strengths: Sequence[float]) -> float | tuple[float, ...]:
    return strengths[0] if len(set(strengths)) == 1 else tuple(strengths)


def _found_by(plan: Plan, choice: NoiseChoice, inputs: tuple[object, ...]) -> FoundNoise:
    notes = tuple(note for note in plan.notes if isinstance(note, NoiseWarning))
    return FoundNoise(plan.noise, choice, inputs, notes)
