"""A zarr's folder on a disk that a cluster's worker may not have."""

from typing import Any

from zarr.core.buffer import Buffer
from zarr.storage import LocalStore

from napari_scs.io.readers.formats import is_zarr


class FolderStore(LocalStore):
    """Where its folder is absent, zarr's own store reads zeros, and writes into a new one."""

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Buffer | None:
        content = await super().get(key, prototype, byte_range)
        if content is None:
            self._check_present()
        return content

    async def set(self, key: str, value: Buffer) -> None:
        self._check_present()
        await super().set(key, value)

    def _check_present(self) -> None:
        if not is_zarr(self.root):
            raise OSError(
                f"The zarr {self.root} is gone, or is on a disk that a worker does not share."
            )
