"""Naming a result for how it differs from the others that were made from the same source."""

import re
from collections.abc import Collection, Mapping, Sequence
from itertools import count
from typing import Any

from napari.layers import Image

from napari_scs.layers.results import Result, operation_of
from napari_scs.provenance.call import SUMMARY_KEY

SUFFIXES = {"denoising": "denoised", "inpainting": "inpainted"}
# What is said of an option when it is set, and when it is not.
_EITHER = {
    "depth_axis": ("with planes", "plane by plane"),
    "channel_axis": ("by channel", "no channels"),
    "noise": ("given noise", "estimated noise"),
    "background_layer": ("noise of the background", "estimated noise"),
    "texture_layer": ("texture region", "texture nearby"),
    "impulses": ("hot pixels removed", "hot pixels kept"),
    "align": ("motion followed", "motion not followed"),
    "invert": ("mask inverted", "mask not inverted"),
}
_UNSET = {"sigma": "estimated noise", "correlated": "any noise", "dtype": "float"}
_BARE = ("quality", "method", "basis", "dtype")


def result_name(
    source: Image, result: Result, siblings: Sequence[Image], taken: Collection[str]
) -> str:
    provenance = result.plan.provenance
    operation, suffix = provenance.operation, SUFFIXES[provenance.operation]
    stem, remarks = str(source.name), []
    if operation_of(source) == operation:
        stem = re.sub(rf" {suffix}( \(.*\))?$", "", stem)
        before = sum(earlier.operation == operation for earlier in result.template.earlier)
        remarks.append(f"round {before + 1}")
    others = [layer.metadata[SUMMARY_KEY].get("options", {}) for layer in siblings]
    remarks += _differences(provenance.summary("")["options"], others)

    def numbered(attempt: int) -> str:
        inside = ", ".join(remarks + [f"take {attempt}"] * (attempt > 1))
        return f"{stem} {suffix}" + f" ({inside})" * bool(inside)

    return next(name for name in map(numbered, count(1)) if name not in taken)


def _differences(options: Mapping[str, Any], others: Sequence[Mapping[str, Any]]) -> list[str]:
    names = dict.fromkeys(name for listed in (options, *others) for name in listed)
    differing = [n for n in names if any(other.get(n) != options.get(n) for other in others)]
    words = dict.fromkeys(_in_words(name, options.get(name)) for name in differing)
    if {"sigma", "noise", "background_layer"} & options.keys():
        words.pop("estimated noise", None)
    return list(words)


def _in_words(name: str, value: Any) -> str:
    if name in _EITHER:
        return _EITHER[name][value is None or value is False]
    if value is None:
        return _UNSET.get(name, f"default {name}")
    if name == "correlated":
        return "grain as noise" if value else "independent noise"
    if isinstance(value, bool):
        return name if value else f"no {name}"
    if name == "rng":
        return f"try {value + 1}"
    values = value if isinstance(value, list) else [value]
    text = "/".join(f"{item:g}" if isinstance(item, float) else str(item) for item in values)
    return text if name in _BARE else f"{name} {text}"
