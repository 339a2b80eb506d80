"""Noticing that a file is no longer the one that was opened."""

import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

_GLIMPSE_BYTES = 4096


@dataclass(frozen=True)
class Stamp:
    """A file as it was at one moment. It is the same on every machine that shares the file."""

    path: Path
    size: int
    modified: int
    # A checksum of the start, middle and end, since some file systems' clocks are coarse.
    glimpse: int

    @classmethod
    def of(cls, path: Path) -> "Stamp":
        with path.open("rb", buffering=0) as file:
            status, glimpse = os.fstat(file.fileno()), 0
            for start in (0, status.st_size // 2, max(status.st_size - _GLIMPSE_BYTES, 0)):
                file.seek(start)
                glimpse = zlib.crc32(file.read(_GLIMPSE_BYTES), glimpse)
        return cls(path.absolute(), status.st_size, status.st_mtime_ns, glimpse)

    @contextmanager
    def unchanged(self) -> Iterator[None]:
        """Guard a read. It is checked afterwards, so that a change during it counts too."""
        try:
            yield
        except Exception as error:  # each decoder has errors of its own
            self._check()
            if isinstance(error, OSError | MemoryError):
                raise
            raise ValueError(f"Cannot read the pixels of {self.path}: {error}") from error
        self._check()

    def _check(self) -> None:
        if not self.path.exists() or Stamp.of(self.path) != self:
            raise OSError(
                f"{self.path} has been changed, replaced or removed since it was opened. "
                "Open it again."
            )
