"""A row for each channel: whether it is restored and, for denoising, its strength and noise."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from magicgui.widgets import CheckBox, FloatSpinBox, Label
from qtpy.QtWidgets import QGridLayout, QLabel

from napari_scs.plugin.models.channels import Channel
from napari_scs.plugin.models.denoising import DenoisingModel
from napari_scs.plugin.models.restoring import RestoringModel
from napari_scs.plugin.widgets import controls, docking
from napari_scs.plugin.words import channel_in_words, noise_in_brief

_LONGEST_NAME = 14
_STRENGTH_WIDTH = "5.5em"


@dataclass(frozen=True)
class Row:
    tick: CheckBox
    strength: FloatSpinBox
    noise: Label

    @property
    def natives(self) -> list[Any]:
        return [self.tick.native, self.strength.native, self.noise.native]


class ChannelTable:
    def __init__(self, model: RestoringModel[Any]) -> None:
        self._model = model
        self._denoising = model if isinstance(model, DenoisingModel) else None
        self.rows: dict[Channel, Row] = {}
        self.box = controls.group("channels", [], labels=False)
        self._grid = QGridLayout()
        self._grid.setVerticalSpacing(2)
        self._grid.setColumnStretch(2, 1)
        self.box.native.layout().addLayout(self._grid)
        for column, title in enumerate(("Channel", "Strength", "Noise") if self._denoising else ()):
            self._grid.addWidget(QLabel(title), 0, column)

    def show_state(self) -> None:
        channels = self._model.channels()
        if self._denoising is None:
            channels = [channel for channel in channels if channel.index is None]
        if channels != list(self.rows):
            self._make_rows(channels)
        self.box.visible = bool(channels)
        found = self._denoising.found_noise() if self._denoising else {}
        for channel, row in self.rows.items():
            is_source = channel.layer in self._model.sources.value
            row.tick.text = controls.button_text(channel.name, _LONGEST_NAME)
            with row.tick.changed.blocked():
                row.tick.value = row.strength.enabled = is_source
            if self._denoising is not None:
                strength = self._denoising.strength_of(channel)
                with row.strength.changed.blocked():
                    row.strength.max = max(row.strength.max, strength)
                    row.strength.value = strength
            noises = found[channel.layer].model.channels if channel.layer in found else ()
            shown = noises[channel.index or 0 :][:1]
            row.noise.value = "".join(map(noise_in_brief, shown)) if is_source else "left as it is"
            row.noise.tooltip = "".join(controls.as_tooltip(channel_in_words(n)) for n in shown)

    def _make_rows(self, channels: list[Channel]) -> None:
        for row in self.rows.values():
            for native in row.natives:
                self._grid.removeWidget(native)
                native.hide()
                native.deleteLater()
        self.rows = {channel: self._row(channel) for channel in channels}
        for place, row in enumerate(self.rows.values()):
            if self._denoising is None:
                self._grid.addWidget(row.tick.native, *divmod(place, 2))
            else:
                for column, native in enumerate(row.natives):
                    self._grid.addWidget(native, place + 1, column)

    def _row(self, channel: Channel) -> Row:
        is_layer = channel.index is None
        about = "Untick to leave it as it is" if is_layer else "Strength 0 leaves it as it is"
        tick = CheckBox(
            enabled=is_layer, tooltip=controls.as_tooltip(f"{channel.layer.name}. {about}.")
        )
        strength = FloatSpinBox(min=0, max=2, step=0.05, tooltip="The strength for this channel")
        strength.native.setKeyboardTracking(False)
        strength.native.setStyleSheet(f"min-width: {_STRENGTH_WIDTH}; max-width: {_STRENGTH_WIDTH}")
        docking.pass_wheel_on(strength.native)
        tick.changed.connect(partial(self._on_ticked, channel))
        if self._denoising is not None:
            strength.changed.connect(partial(self._on_strength_set, channel))
        noise = controls.text_line("channel_noise", visible=None)
        noise.native.setWordWrap(False)
        return Row(tick, strength, noise)

    def _on_ticked(self, channel: Channel, ticked: bool) -> None:
        self._model.tick(channel.layer, ticked)
        # The model keeps the last channel ticked.
        self.show_state()

    def _on_strength_set(self, channel: Channel, strength: float) -> None:
        assert self._denoising is not None
        self._denoising.set_strength(channel, round(strength, 3))
