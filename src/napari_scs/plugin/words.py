"""Numbers, axes, noise and reports, as the widgets put them."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from napari_scs.batch.files import AlikePlanes
from napari_scs.batch.folders import Outcome, Report
from napari_scs.io.stored import SCANNED_AXES, SEPARATE_AXES
from napari_scs.noise.channel import ChannelNoise
from napari_scs.noise.model import NoiseModel
from napari_scs.noise.stains import colour_name
from napari_scs.tiling.axis_names import DEPTH_WORDS

_ORDINALS = ("first", "second", "third", "fourth", "fifth")
# Neighbours that are correlated by more than this look blotchy.
_BLOTCHY = 0.25
_NOTABLE_PATTERN = 0.1


def number(value: float) -> str:
    """Return a whole number or two digits, and never an exponent."""
    if abs(value) >= 10:
        return f"{value:,.0f}"
    return np.format_float_positional(value, precision=2, fractional=False, trim="-")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(names: Sequence[str]) -> str:
    *first, last = names
    return f"{', '.join(first)} and {last}" if first else last


def axis_in_words(letter: str, label: str, length: int, slider: int | None) -> str:
    """``slider`` counts the viewer's sliders from 0, and is ``None`` for an axis on screen."""
    if letter == "C":
        return f"channels ({length})"
    if letter in DEPTH_WORDS:
        name, noun = DEPTH_WORDS[letter]
    elif known := (SCANNED_AXES | SEPARATE_AXES).get(letter):
        name, noun = known, "step"
    elif slider is None:
        name, noun = "the last axis", "value"
    elif len(label) > 1 and not label.removeprefix("axis ").lstrip("-").isdecimal():
        name, noun = label, "plane"
    else:
        name = f"{_ORDINALS[slider]} slider" if slider < len(_ORDINALS) else f"slider {slider + 1}"
        noun = "plane"
    return f"{name} ({counted(length, noun)})"


def with_error(value: float, error: float) -> str:
    """Return a value to as many places as two digits of its error have."""
    if not np.isfinite([value, error]).all() or error <= 0:
        return f"{value:.6g} ± {error:g}"
    places = max(1 - math.floor(math.log10(error)), 0)
    return f"{value:.{places}f} ± {error:.{places}f}"


def notes_in_words(notes: Sequence[tuple[str, Sequence[Warning]]]) -> str:
    """Give each note once, after the names of the layers that it is about."""
    return " ".join(
        f"{listed(names)}: {' '.join(texts)}"
        for names, texts in _by_subjects((name, map(str, texts)) for name, texts in notes).items()
    )


def _by_subjects(remarks: Iterable[tuple[str, Iterable[str]]]) -> dict[tuple[str, ...], list[str]]:
    subjects: dict[str, list[str]] = {}
    for name, texts in remarks:
        for text in dict.fromkeys(texts):
            subjects.setdefault(text, []).append(name)
    grouped: dict[tuple[str, ...], list[str]] = {}
    for text, names in subjects.items():
        grouped.setdefault(tuple(names), []).append(text)
    return grouped


def noise_in_words(found: Sequence[tuple[str, NoiseModel]]) -> str:
    """Say what noise each named layer has."""
    lines = []
    for name, model in found:
        if len(channels := model.channels) == 1:
            lines.append(f"{name}: {channel_in_words(channels[0])}")
        else:
            sigmas = [channel.sigma for channel in channels]
            ends = f"±{number(min(sigmas))} to ±{number(max(sigmas))}"
            remarks = dict.fromkeys(text for channel in channels for text in _remarks(channel))
            lines.append(
                " ".join([f"{name}: Noise of {ends} in {len(channels)} channels.", *remarks])
            )
    return "\n".join(lines)


def noise_in_brief(noise: ChannelNoise) -> str:
    """Return a cell of the table of channels."""
    if noise.is_silent:
        return "none found"
    curve = noise.curves[0]
    kind = "even" if curve.is_constant else "photon" if curve.is_line else "varying"
    return f"±{number(noise.sigma)} {kind}"


def remarks_in_words(channels: Sequence[tuple[str, ChannelNoise]]) -> str:
    """Say what the table of channels has no room for, each thing once."""
    grouped = _by_subjects((name, _remarks(noise)) for name, noise in channels)
    return "\n".join(
        f"Noise of {'all channels' if len(names) == len(channels) > 1 else listed(names)}: "
        + " ".join(texts)
        for names, texts in grouped.items()
    )


def channel_in_words(noise: ChannelNoise) -> str:
    if noise.is_silent:
        return "No noise was found, so it is left as it is."
    if noise.stains:
        return " ".join(
            f"{colour_name(stain.colour).capitalize()} stain: {channel_in_words(stain.noise)}"
            for stain in noise.stains
        )
    curve, size = noise.curves[0], f"about ±{number(noise.sigma)}"
    typical = f"{size} at a brightness of {number(noise.typical)}"
    if curve.is_constant:
        first = f"Noise of {size}, the same in dark and bright parts."
    elif curve.is_line:
        first = f"Photon noise of {typical}, and more in brighter parts."
    else:
        first = f"Noise of {typical}, changing with brightness."
    return " ".join([first, *_remarks(noise)])


def _remarks(noise: ChannelNoise) -> list[str]:
    spectrum, series, sentences = noise.spectra[0], noise.series, []
    if noise.is_uneven:
        sentences.append("It is stronger in some places or planes, and is followed there.")
    if spectrum.rows or spectrum.columns:
        sentences.append("It has stripes, which count as noise too.")
    if len(spectrum.power) > 1 and max(spectrum.correlation) > _BLOTCHY:
        sentences.append("It is blotchy, and harder to tell from detail: check Removed.")
    if series and series.correlation:
        sentences.append("Neighbouring planes share it, as after averaging or interpolation.")
    if series and (share := series.pattern_share(noise)) > _NOTABLE_PATTERN:
        sentences.append(f"About {share:.0%} of it is the sensor's fixed pattern.")
    if series and (series.motion or series.stretch):
        moves = {"moves": series.motion, "stretches": series.stretch}
        parts = [f"{verb} by about {number(pixels)}" for verb, pixels in moves.items() if pixels]
        sentences.append(f"The scene {listed(parts)} pixels a plane, which is followed.")
    return sentences


def report_in_words(report: Report, folder: Path | None = None) -> str:
    """Name the file by its path from ``folder``, if it is in there."""
    path = report.path
    name = path.relative_to(folder) if folder and path.is_relative_to(folder) else path.name
    if report.outcome is Outcome.WRITTEN and report.output is not None:
        renamed = f" as {report.output.name}" * (report.output.name != path.name)
        what = f"written{renamed}" + f", {report.images} images" * (report.images > 1) + "."
    elif report.exists:
        what = "not written: its result exists already. More options can replace it."
    else:
        what = f"{report.outcome.value}: {report.reason.replace(str(path), path.name).rstrip('.')}."
    notes = (_note_in_words(note).removeprefix(f"{path}: ") for note in report.notes)
    return " ".join([f"{name}: {what}", *notes])


def _note_in_words(note: Warning) -> str:
    if not isinstance(note, AlikePlanes):
        return str(note)
    names = (DEPTH_WORDS[axis][0] if axis in DEPTH_WORDS else "its stack" for axis in note.letter)
    advice = f'try "Use planes along" {listed([*dict.fromkeys(names)])}'
    return f"{note.where}: Its planes are alike: {advice}."
