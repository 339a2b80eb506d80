"""A record in words, for the methods section of a paper."""

from dataclasses import fields
from typing import Any

from napari_scs.denoising.methods import METHODS as DENOISING_METHODS
from napari_scs.inpainting.methods import METHODS as INPAINTING_METHODS
from napari_scs.provenance.history import Record, rounds
from napari_scs.settings.denoising import DenoiseSettings
from napari_scs.settings.inpainting import InpaintSettings

_OPENINGS = {
    "denoising": "Images were denoised",
    "inpainting": "Masked pixels were filled in",
    "error": "The standard error of each denoised pixel was estimated",
}
_NOISE_SOURCES = {
    "estimated": "The noise was estimated from the image.",
    "background": "The noise was measured in a background region.",
    "given": "The noise model was given.",
}
# By option and value.
_SENTENCES: dict[tuple[str, object], str] = {
    ("impulses", True): "Hot pixels and other outliers were filled in.",
    ("correlated", False): "The noise was taken to be independent from pixel to pixel.",
    ("correlated", True): "The noise was taken to be spatially correlated.",
    ("mosaic", True): "The image was treated as a Bayer mosaic.",
    ("grain", True): "Simulated noise was added to the filled pixels.",
    ("texture", True): "Wide holes were given texture copied from elsewhere in the image.",
    ("saturated", True): "The fill was kept at or above the recorded values.",
}


def methods_text(record: Record) -> str:
    """Return sentences for a paper's methods section, from the record of a saved result.

    They give the version and the settings of every round, oldest first. An image that napari-scs
    did not make gives an empty string.
    """
    return " ".join(filter(None, map(_round, rounds(record))))


def _round(record: Record) -> str:
    if "channels" in record:
        texts = [methods_text(channel) for channel in record["channels"]]
        if len(set(texts)) == 1:
            return texts[0] and f"{texts[0]} Each channel was treated separately."
        return " ".join(
            f"Channel {number}: {text or 'Left as it was.'}" for number, text in enumerate(texts, 1)
        )
    if (operation := record.get("operation")) not in _OPENINGS:
        return ""
    inpainted = operation == "inpainting"
    methods = INPAINTING_METHODS if inpainted else DENOISING_METHODS
    options = dict(record.get("options", {}))
    method, basis = options.pop("method", ""), options.pop("basis", None)
    named = [
        methods[method].label if method in methods else method,
        f"{options.pop('quality', 'balanced')} quality",
    ]
    if basis:
        named.append(f'basis "{basis["name"] if isinstance(basis, dict) else basis}"')
    sentences = []
    if not inpainted:
        named.append(f"strength {_numbers(options.pop('strength', 1))}")
        sentences += _of_denoising(options, record.get("noise_source"))
    if options.pop("channel_axis", None) is not None:
        sentences.append("Each channel was treated separately.")
    if (depth := options.pop("depth_axis", None)) is not None:
        along = "z and time" if isinstance(depth, list | tuple) else "the stack"
        motion = ", following motion" if options.get("align") else ""
        sentences.append(f"Neighbouring planes along {along} were used together{motion}.")
    # Any option that has no sentence is still named, so that no setting goes unreported.
    for field in fields(InpaintSettings if inpainted else DenoiseSettings):
        value = options.get(field.name, field.default)
        if value == field.default or isinstance(value, dict) or field.name == "rgb":
            continue
        if isinstance(value, bool) and (field.name, value) in _SENTENCES:
            sentences.append(_SENTENCES[field.name, value])
        else:
            named.append(f"{field.name}={value}")
    version = record.get("version", "")
    opening = f"{_OPENINGS[operation]} with napari-scs {version} ({', '.join(named)})."
    return " ".join([opening, *sentences])


def _of_denoising(options: dict[str, Any], noise_source: str | None) -> list[str]:
    """Take the options that only denoising has out of ``options``, and put them in words."""
    sentences = []
    if (sigma := options.pop("sigma", None)) is not None:
        sentences.append(
            f"The noise was taken as white and Gaussian, of standard deviation {_numbers(sigma)}."
        )
    elif noise_source in _NOISE_SOURCES:
        sentences.append(_NOISE_SOURCES[noise_source])
    if grain := options.pop("grain", 0):
        sentences.append(f"Of what was removed, {100 * grain:g}% was put back.")
    if "mask" in options:
        sentences.append("Masked pixels were filled in first.")
    return sentences


def _numbers(value: Any) -> str:
    if not isinstance(value, list | tuple):
        return f"{value:g}"
    return " / ".join(map(_numbers, value)) + " by channel" * (len(value) > 1)
