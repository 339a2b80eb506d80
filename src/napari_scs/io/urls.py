"""Telling addresses on the web from paths."""

import re
from dataclasses import dataclass
from os import PathLike
from pathlib import Path, PurePosixPath
from urllib.parse import unquote, urlsplit


@dataclass(frozen=True)
class Url:
    text: str

    def __str__(self) -> str:
        return self.text

    @property
    def scheme(self) -> str:
        return urlsplit(self.text).scheme

    @property
    def name(self) -> str:
        """The zarr's own name, also where the address goes on to an image inside it."""
        parts = urlsplit(self.text)
        names = PurePosixPath(unquote(f"{parts.netloc}/{parts.path}")).parts
        start = max((at for at, name in enumerate(names) if name.endswith(".zarr")), default=-1)
        name = "-".join(name.removesuffix(".zarr") for name in names[start:])
        return re.sub(r"[\\/:]", "-", name) + ".zarr"

    def joined(self, key: str) -> str:
        base, mark, query = self.text.partition("?")
        return f"{base.rstrip('/')}/{key}{mark}{query}"


def location(path: str | PathLike[str] | Url) -> Path | Url:
    """Tell an address from a path."""
    if isinstance(path, Url):
        return path
    if isinstance(path, str) and (scheme := re.match(r"([A-Za-z][A-Za-z0-9+]+)://", path)):
        return Url(scheme[1].lower() + path[scheme.end(1) :])
    return Path(path)


def local_path(path: str | PathLike[str]) -> Path:
    """Return the path of an output."""
    if isinstance(place := location(path), Url):
        raise ValueError(f"Cannot write {path}: write to a file or folder, and upload that.")
    return place
