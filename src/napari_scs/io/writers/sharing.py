"""Checking that a cluster's workers see the same files as this process."""

import time
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from napari_scs.io.stored import StoredImage
from napari_scs.io.writers.fingerprint import files_behind
from napari_scs.tiling.sources import is_dask

# In seconds. A network drive may show a new file to other machines a little later.
_PATIENCE, _PAUSE = 3.0, 0.1


def check_shared(client: Any, images: Sequence[StoredImage], output: Path | None) -> None:
    """Refuse before any work. A worker that joins later is caught by `FolderStore`."""
    inputs = {path for image in images if is_dask(image.data) for path in files_behind(image.data)}
    _check_seen(client, sorted(inputs), "the input {}")
    if output is not None:
        # The folder alone proves nothing: every machine has a /tmp of its own.
        probe = output.with_name(f".{uuid.uuid4().hex}.partial")
        probe.touch()
        try:
            _check_seen(client, [probe], "the output's folder {.parent}")
        finally:
            probe.unlink()


def _check_seen(client: Any, paths: list[Path], what: str) -> None:
    unseen = {worker: path for worker, path in client.run(_first_unseen, paths).items() if path}
    if unseen:
        worker = min(unseen)
        others = f" and {len(unseen) - 1} more" * (len(unseen) > 1)
        raise OSError(
            f"The worker {worker}{others} cannot see {what.format(unseen[worker])}. Use a disk "
            "that all machines share, under the same path."
        )


def _first_unseen(paths: list[Path]) -> Path | None:
    deadline = time.monotonic() + _PATIENCE
    for path in paths:
        while not path.exists():
            if time.monotonic() > deadline:
                return path
            time.sleep(_PAUSE)
    return None
