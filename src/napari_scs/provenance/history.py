"""The records of earlier rounds, which follow the pixels from file to file."""

from collections.abc import Mapping
from typing import Any, TypeAlias

# How a result was made, in plain values. docs/formats.md describes it.
Record: TypeAlias = Mapping[str, Any]


def rounds(record: Record) -> list[dict[str, Any]]:
    """Return a record's rounds, oldest first, each without those before it."""
    # "filled" names a file beside this one, and says nothing of a round.
    latest = {key: value for key, value in record.items() if key not in ("earlier", "filled")}
    return [dict(entry) for entry in (*_earlier(record), latest) if entry]


def _earlier(record: Record) -> list[Record]:
    """A record that a user gave may have anything under this key."""
    earlier = record.get("earlier", [])
    entries = earlier if isinstance(earlier, list | tuple) else [earlier]
    return [entry if isinstance(entry, Mapping) else {"note": entry} for entry in entries]


def with_earlier(record: Record, source: Record) -> dict[str, Any]:
    """Return a result's record, with that of the image it was made from under ``earlier``."""
    before, known = rounds(source), _earlier(record)
    if record == source or known[: len(before)] == before:
        return dict(record)
    return {**record, "earlier": before + known}


def has_filled_pixels(record: Record) -> bool:
    """Tell whether any round, in any channel, filled pixels in."""
    return any(
        entry.get("operation") == "inpainting"
        or (entry.get("operation") == "denoising" and "mask" in entry.get("options", ()))
        or any(has_filled_pixels(c) for c in _listed(entry.get("channels")))
        for entry in rounds(record)
    )


def _listed(channels: Any) -> list[Record]:
    return [c for c in channels if isinstance(c, Mapping)] if isinstance(channels, list) else []
