"""Writing so that nothing partial ever stands under the final name."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import IO


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def check_folder(target: Path) -> None:
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {target}: there is no folder {target.parent}.")


def start_flush(file: IO[bytes], first: int = 0, size: int = 0) -> None:
    """Send some bytes, or all, on their way to the disk, so that the last flush has less to do."""
    if hasattr(os, "posix_fadvise"):
        os.posix_fadvise(file.fileno(), first, size, os.POSIX_FADV_DONTNEED)


def _beside(target: Path, suffix: str) -> Path:
    return target.with_name(f"{target.name[:80]}.{uuid.uuid4().hex[:8]}{suffix}")


def move_into_place(folder: Path, target: Path) -> None:
    """Rename a file or folder. A folder cannot replace another, so the old one is moved aside."""
    old = target.rename(_beside(target, ".old")) if target.exists() else None
    folder.rename(target)
    if old is not None:
        remove(old)


@contextmanager
def scratch_folder(target: Path) -> Iterator[Path]:
    """Yield a new folder on the disk of ``target``, and remove it afterwards."""
    folder = _beside(target.with_name(f".{target.name}"), ".partial")
    folder.mkdir()
    try:
        yield folder
    finally:
        remove(folder)


@contextmanager
def atomic_path(path: str | PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path for a file, which takes the real name if all goes well."""
    target = Path(path)
    check_folder(target)
    scratch = _beside(target, ".partial")
    try:
        yield scratch
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)
