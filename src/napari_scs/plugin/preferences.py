"""What a widget remembers from one run of napari to the next, in a file beside napari's own."""

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from napari.settings import get_settings

from napari_scs.atomic import atomic_path


def preferences_folder() -> Path | None:
    """Return ``None`` if napari keeps no settings either, as with an empty ``NAPARI_CONFIG``."""
    path = get_settings().config_path
    return Path(path).parent / "napari-scs" if isinstance(path, str | Path) else None


def read_preferences(widget: str) -> dict[str, Any]:
    """A file that is missing or damaged gives the defaults."""
    if (folder := preferences_folder()) is not None:
        with suppress(OSError, ValueError):
            values = json.loads((folder / f"{widget}.json").read_bytes())
            return values if isinstance(values, dict) else {}
    return {}


def write_preferences(widget: str, values: Mapping[str, Any]) -> None:
    if (folder := preferences_folder()) is not None:
        # A home folder that is full or read-only must not stop the work.
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            with atomic_path(folder / f"{widget}.json") as scratch:
                scratch.write_text(json.dumps(values, indent=1), encoding="ascii")
