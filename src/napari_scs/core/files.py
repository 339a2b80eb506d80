"""Writing so that nothing partial ever stands under the final name."""

import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


@contextmanager
def atomic_path(path: str | PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path for a file or folder, which takes the real name if all goes well."""
    target = Path(path)
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {target}: there is no folder {target.parent}.")
    scratch = target.with_name(f"{target.name[:80]}.{uuid.uuid4().hex[:8]}.partial")
    try:
        yield scratch
        if scratch.is_dir() and target.exists():
            # A folder cannot replace another in one step.
            old = target.rename(scratch.with_suffix(".old"))
            scratch.rename(target)
            _remove(old)
        else:
            scratch.replace(target)
    finally:
        _remove(scratch)
