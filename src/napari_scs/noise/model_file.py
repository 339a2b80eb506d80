"""Noise models as JSON, which docs/formats.md describes."""

import json
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from napari_scs.atomic import atomic_path
from napari_scs.core.blocks import Array
from napari_scs.noise.channel import ChannelNoise, SeriesNoise, Stain
from napari_scs.noise.curve import VarianceCurve
from napari_scs.noise.spectrum import BINS, Spectrum

_FORMAT, _VERSION = "napari-scs noise model", 4
_MOST_BYTES = 1 << 25


def document(channels: tuple[ChannelNoise, ...], summary: str) -> dict[str, Any]:
    entries = tuple(map(asdict, channels))
    return {"format": _FORMAT, "version": _VERSION, "summary": summary, "channels": entries}


def write_document(content: dict[str, Any], path: str | PathLike[str]) -> None:
    with atomic_path(path) as scratch:
        scratch.write_text(json.dumps(content, indent=1), encoding="utf-8")


def read_channels(path: str | PathLike[str]) -> tuple[ChannelNoise, ...]:
    with Path(path).open("rb") as file:
        text = file.read(_MOST_BYTES + 1)
    try:
        if len(text) > _MOST_BYTES:
            raise ValueError(f"it is larger than {_MOST_BYTES >> 20} MB")
        # Only the summary is free text, so an editor's code page cannot change a number.
        return channels_in(json.loads(text.decode(json.detect_encoding(text), "replace")))
    except (LookupError, TypeError, ValueError, OverflowError, RecursionError) as error:
        reason = f"{error} is missing" if isinstance(error, KeyError) else error
        raise ValueError(f"Cannot read the noise model {path}: {reason}.") from error


def channels_in(content: Any) -> tuple[ChannelNoise, ...]:
    """Check and parse a document that has been read as JSON."""
    if not isinstance(content, dict) or content.get("format") != _FORMAT:
        raise ValueError("it is not a napari-scs noise model")
    if content["version"] not in range(1, _VERSION + 1):
        raise ValueError(
            f"it has format version {content['version']!r} and this release reads up to "
            f"{_VERSION}; upgrade napari-scs"
        )
    if not content["channels"]:
        raise ValueError("it has no channels")
    return tuple(map(_channel, content["channels"]))


def _numbers(
    entry: Any, name: str, ndim: int, *, signed: bool = False, most: float = 1e30
) -> Array:
    values = np.array(entry[name], float)
    if values.ndim != ndim or not (np.abs(values) < most).all():
        raise ValueError(f"{name} does not hold the numbers it should, each below {most:g}")
    if not signed and (values < 0).any():
        raise ValueError(f"{name} is negative")
    return values


def _channel(entry: Any) -> ChannelNoise:
    curves, spectra = tuple(map(_curve, entry["curves"])), tuple(map(_spectrum, entry["spectra"]))
    if len(curves) not in (1, 3) or len(spectra) not in (1, 3):
        raise ValueError("a channel needs one or three curves and spectra")
    points = (
        _numbers(entry, "measured", 2, signed=True, most=1e60).tolist() if entry["measured"] else []
    )
    typical = float(_numbers(entry, "typical", 0, signed=True))
    # Version 1 has none of the rest.
    drift = None if entry.get("drift") is None else float(_numbers(entry, "drift", 0, most=10))
    stains = tuple(map(_stain, entry.get("stains", ())))
    mosaic, caution = entry.get("mosaic", False), entry.get("caution", "")
    if not isinstance(mosaic, bool) or not isinstance(caution, str):
        raise ValueError("mosaic must be true or false, and caution must be text")
    measured = tuple((x, y) for x, y in points)
    # Nor has version 2 this.
    series = None if entry.get("series") is None else _series(entry["series"])
    return ChannelNoise(curves, spectra, typical, measured, drift, stains, mosaic, caution, series)


def _series(entry: Any) -> SeriesNoise:
    correlation = tuple(_numbers(entry, "correlation", 1, most=1.001).tolist())
    pattern = None if entry["pattern"] is None else _channel(entry["pattern"])
    if pattern and (pattern.series or pattern.stains):
        raise ValueError("a fixed pattern has no series or stains of its own")
    hot_pixels = float(_numbers(entry, "hot_pixels", 0, most=1))
    # Version 3 has no motion.
    moves = {
        name: float(_numbers(entry, name, 0)) for name in ("motion", "stretch") if name in entry
    }
    return SeriesNoise(correlation, pattern, hot_pixels, **moves)


def _stain(entry: Any) -> Stain:
    colour, noise = _numbers(entry, "colour", 1, most=2), _channel(entry["noise"])
    if len(colour) != 3 or len(noise.curves) > 1 or len(noise.spectra) > 1 or noise.stains:
        raise ValueError("a stain needs a colour of three numbers, and the noise of a grey image")
    return Stain(tuple(colour.tolist()), noise)


def _curve(entry: Any) -> VarianceCurve:
    intensities = _numbers(entry, "intensities", 1, signed=True)
    variances = _numbers(entry, "variances", 1, most=1e60)
    if not len(intensities) == len(variances) > 0 or (np.diff(intensities) <= 0).any():
        raise ValueError("a curve needs rising intensities, each with a variance")
    gain = float(_numbers(entry, "gain", 0))
    return VarianceCurve(tuple(intensities.tolist()), tuple(variances.tolist()), gain)


def _spectrum(entry: Any) -> Spectrum:
    power = _numbers(entry, "power", 2)
    if power.shape not in ((1, 1), (BINS, BINS)) or not ((power > 1e-12) & (power < 1e12)).all():
        raise ValueError(f"power must hold 1 x 1 or {BINS} x {BINS} positive numbers")
    stripes = (float(_numbers(entry, name, 0, most=1e12)) for name in ("rows", "columns"))
    return Spectrum.of(power, *stripes)
