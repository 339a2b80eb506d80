"""The Denoise widget's settings, each channel's strength, and the noise that was found."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_scs.bases.basis import Basis
from napari_scs.batch.files import Batch
from napari_scs.denoising.methods import METHODS
from napari_scs.geometry import box_on_screen, displayed_axes, grid_shape
from napari_scs.layers.channels import image_of
from napari_scs.layers.lineage import family_of, source_of
from napari_scs.layers.metadata import origin_of
from napari_scs.layers.requests import Request, denoising_request
from napari_scs.layers.results import Result, operation_of
from napari_scs.noise.channel import NoiseWarning
from napari_scs.noise.model import NoiseModel
from napari_scs.parallel.progress import Progress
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
from napari_scs.plugin.models.restoring import RestoringModel
from napari_scs.settings.denoising import DenoiseSettings
from napari_scs.settings.methods import foreign_options
from napari_scs.tiling.axes import Box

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


class DenoisingOptions(RestoringModel[DenoiseSettings]):
    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__(viewer, DenoiseSettings(), METHODS)
        self.axes.offers_pairs = True
        self.noise = Observable(NoiseChoice())
        self.keep_type = Observable(False)
        # The strengths that are not the slider's, by a layer's family and the channel in it.
        self.strengths: Observable[dict[tuple[int, int | None], float]] = Observable({})
        self._found: WeakKeyDictionary[Image, FoundNoise] = WeakKeyDictionary()
        self._applying: dict[Image, tuple[NoiseChoice, tuple[object, ...]]] = {}
        self._by_image: dict[frozenset[Hashable], tuple[NoiseChoice, dict[str, Any]]] = {}
        self._slider: object = self.settings.value.strength
        self.is_photo = self.keeps_other_types = False
        self.settings.changed.connect(self._on_slider_moved)
        self.keep_type.changed.connect(self._on_keep_type_changed)
        for option in (self.noise, self.keep_type, self.strengths):
            option.changed.connect(self.changed)

    def stands_for(self, selected: Image) -> Image | None:
        """Another Apply is another try, and not a second round."""
        source = source_of(selected)
        is_ours = operation_of(selected) == "denoising"
        return self.stands_for(source) if is_ours and source in self.viewer.layers else selected

    def follow_layers(self, added: Layer | None) -> None:
        super().follow_layers(added)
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
        applying, self._applying = self._applying, {}
        for source, result in results:
            self._found[source] = found_by(result.plan, *applying[source])
        return super().add_results(results)

    def next_noise(self) -> Callable[[Progress | None], dict[Image, tuple[FoundNoise, Plan]]]:
        """Return the work that finds every channel's noise, ticked or not, for `keep_noise`."""
        self.chosen_source()
        layers = self.channel_layers()
        requests = [(layer, self.request_for(layer), self._noise_inputs(layer)) for layer in layers]

        def work(progress: Progress | None) -> dict[Image, tuple[FoundNoise, Plan]]:
            plans = [(layer, request.plan(progress), inputs) for layer, request, inputs in requests]
            return {layer: (found_by(plan, *inputs), plan) for layer, plan, inputs in plans}

        return work

    def keep_noise(self, found: dict[Image, tuple[FoundNoise, Plan]]) -> NoiseModel:
        """Return one model with all the channels."""
        self._found.update({layer: noise for layer, (noise, _) in found.items()})
        return NoiseModel(tuple(c for noise, _ in found.values() for c in noise.model.channels))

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

    def _preview_request(
        self, source: Image, *, rounded: bool
    ) -> tuple[Request, FoundNoise | None]:
        """Also return the estimate that it reuses, so that moving a slider estimates nothing."""
        known, (choice, inputs) = self._found.get(source), self._noise_inputs(source)
        settings = self.settings_for(source)
        settings = settings if rounded else replace(settings, dtype=None)
        is_current = known and (known.choice, known.inputs) == (choice, inputs)
        if known and is_current and choice.kind in ("estimate", "screen"):
            return self._request(source, replace(settings, noise=known.model), None), known
        return self._request(source, settings, self._noise_box(source)), None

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

    def _on_sources_changed(self) -> None:
        sources = self.sources.value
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
        super()._on_source_data(event)

    def _on_slider_moved(self) -> None:
        """The slider sets every channel."""
        before, self._slider = self._slider, self.settings.value.strength
        if before != self._slider:
            self.strengths.value = {}

    def _on_keep_type_changed(self) -> None:
        if not self.is_photo:
            self.keeps_other_types = self.keep_type.value


def _one_or_all(strengths: Sequence[float]) -> float | tuple[float, ...]:
    return strengths[0] if len(set(strengths)) == 1 else tuple(strengths)


def found_by(plan: Plan, choice: NoiseChoice, inputs: tuple[object, ...]) -> FoundNoise:
    notes = tuple(note for note in plan.notes if isinstance(note, NoiseWarning))
    return FoundNoise(plan.noise, choice, inputs, notes)
