"""Units of length and time, under the names that OME-Zarr gives them."""

import re
import unicodedata

_PREFIXES = {
    "yocto": ("y", 1e-24),
    "zepto": ("z", 1e-21),
    "atto": ("a", 1e-18),
    "femto": ("f", 1e-15),
    "pico": ("p", 1e-12),
    "nano": ("n", 1e-9),
    "micro": ("µ", 1e-6),
    "milli": ("m", 1e-3),
    "centi": ("c", 1e-2),
    "deci": ("d", 1e-1),
    "": ("", 1.0),
    "hecto": ("h", 1e2),
    "kilo": ("k", 1e3),
    "mega": ("M", 1e6),
    "giga": ("G", 1e9),
}
# OME-TIFF's symbol, and the size in metres or seconds.
LENGTHS = {f"{name}meter": (f"{sign}m", size) for name, (sign, size) in _PREFIXES.items()} | {
    "angstrom": ("Å", 1e-10),
    "inch": ("in", 0.0254),
    "foot": ("ft", 0.3048),
    "yard": ("yd", 0.9144),
    "mile": ("mi", 1609.344),
    "parsec": ("pc", 3.0857e16),
}
TIMES = {f"{name}second": (f"{sign}s", size) for name, (sign, size) in _PREFIXES.items()} | {
    "minute": ("min", 60.0),
    "hour": ("h", 3600.0),
    "day": ("d", 86400.0),
}
_UNITS = LENGTHS | TIMES
_FINEST_LIGHT_PIXEL = 2e-8
_NO_UNIT = {"", "none", "pixel", "px", "frame", "reference frame", "dimensionless", "unknown"}


def _plain(text: str) -> str:
    """Unicode has two signs for micro and two for angstrom."""
    return unicodedata.normalize("NFKC", text).replace("μ", "u").strip()


_SYMBOLS = {_plain(symbol): name for name, (symbol, _) in _UNITS.items()}
_WORDS = {name: name for name in _UNITS} | {
    "micron": "micrometer",
    "å": "angstrom",
    "a": "angstrom",
    "ångström": "angstrom",
    "inche": "inch",
    "feet": "foot",
    "sec": "second",
    "msec": "millisecond",
    "usec": "microsecond",
    "min": "minute",
    "hr": "hour",
}


def unit_name(spelling: object) -> str | None:
    """Return the name of a unit of length or time, and ``None`` for anything else."""
    text = _plain(str(spelling))
    word = text.lower().replace("metre", "meter").removesuffix("s")
    # Case tells a megametre from a millimetre, but files also shout "UM".
    return _SYMBOLS.get(text) or _SYMBOLS.get(text.lower()) or _WORDS.get(word)


def unit_of(spelling: object) -> str | None:
    """Return a unit's name, or its own text if it is another kind, or ``None`` for pixels."""
    text = str(spelling).strip()
    return unit_name(text) or (None if text.lower().removesuffix("s") in _NO_UNIT else text)


def unit_symbol(unit: str) -> str:
    return _UNITS[unit][0] if unit in _UNITS else unit


def converted(value: float, unit: str | None, into: str | None) -> float | None:
    """Return a length in another unit, if both are lengths."""
    if unit not in LENGTHS or into not in LENGTHS:
        return None
    # Rounding spares users a step of 489.9999999999999.
    return float(f"{value * LENGTHS[unit][1] / LENGTHS[into][1]:.14g}")


def handy_unit(metres: float) -> str:
    """Return the unit that a microscopist would give a pixel's size in."""
    return "micrometer" if abs(metres) >= _FINEST_LIGHT_PIXEL else "nanometer"


def imagej_escaped(text: str) -> str:
    """ImageJ's description is lines of ASCII, with Java's escapes for all else."""
    code = text.encode("utf-16-be", "replace").hex().upper()
    signs = (code[at : at + 4] for at in range(0, len(code), 4))
    return "".join(
        chr(int(sign, 16)) if "0020" <= sign < "007F" and sign != "005C" else f"\\u{sign}"
        for sign in signs
    )


def imagej_unescaped(text: object) -> str:
    halves = re.sub(r"\\u([0-9a-fA-F]{4})", lambda match: chr(int(match[1], 16)), str(text))
    return halves.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
