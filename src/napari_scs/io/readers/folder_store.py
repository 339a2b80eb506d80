"""A zarr's folder on a disk that a cluster's worker may not have."""

from pathlib import Path
from typing import Any

from zarr.core.buffer import Buffer
from zarr.storage import LocalStore

from napari_scs.io.readers.formats import is_zarr


class FolderStore(LocalStore):
    """Where its folder is absent, zarr's own store reads zeros."""

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Buffer | None:
        content = await super().get(key, prototype, byte_range)
        if content is None:
            check_present(self.root)
        return content


def check_present(folder: Path) -> None:
    if not is_zarr(folder):
        raise OSError(f"The zarr {folder} is gone, or is on a disk that a worker does not share.")
