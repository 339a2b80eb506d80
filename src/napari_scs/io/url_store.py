"""Zarr on a web server or in an S3 bucket, as public archives hold it."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Iterable
from typing import Any
from urllib.parse import unquote

import fsspec
from zarr.abc.store import (
    ByteRequest,
    OffsetByteRequest,
    RangeByteRequest,
    Store,
    SuffixByteRequest,
)
from zarr.core.buffer import Buffer, BufferPrototype

from napari_scs.io.urls import Url

_SCHEMES = ("http", "https", "s3")
# In seconds: the pause before each further try, and how long a server may stay silent.
PAUSES, _PATIENCE = (0.5, 2.0, 6.0), 60
# A timeout and "too many requests". Any other status from 400 to 499 would only come again.
_PASSING = (408, 429)
_METADATA = ("zarr.json", ".zgroup", ".zarray", ".zattrs", ".zmetadata")


class UrlStore(Store):
    """A read-only store that tries again. Only a server's "not found" means an empty chunk."""

    supports_writes: bool = False
    supports_deletes: bool = False
    supports_listing: bool = True

    def __init__(self, url: Url) -> None:
        super().__init__(read_only=True)
        self.url = url
        self._files = _file_system(url)

    def __reduce__(self) -> tuple[Any, ...]:
        return UrlStore, (self.url,)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, UrlStore) and other.url == self.url

    def __str__(self) -> str:
        return str(self.url)

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        content = await asyncio.to_thread(self.fetch, key, byte_range)
        return None if content is None else prototype.buffer.from_bytes(content)

    def fetch(self, key: str, byte_range: ByteRequest | None = None) -> bytes | None:
        start = end = None
        if isinstance(byte_range, RangeByteRequest):
            start, end = byte_range.start, byte_range.end
        elif isinstance(byte_range, SuffixByteRequest):
            start = -byte_range.suffix
        try:
            content = self._tried(self._files.cat_file, key, start=start, end=end)
        except FileNotFoundError:
            return None
        except PermissionError:
            # A bucket that may not be listed answers so for each kind of metadata that it lacks.
            if key.endswith(_METADATA):
                return None
            raise
        if isinstance(byte_range, OffsetByteRequest):
            return content[byte_range.offset :]
        # Some servers ignore a range, and send the whole file.
        is_exact = start is None or len(content) == (end or 0) - start
        return content if is_exact else content[start:end]

    def _tried(self, request: Callable[..., Any], key: str, **options: Any) -> Any:
        address, pauses = self.url.joined(key), iter(PAUSES)
        while True:
            try:
                return request(address, **options)
            except FileNotFoundError:
                raise
            except Exception as error:  # each client has errors of its own
                status = getattr(error, "status", None) or 0
                cause = f"the server answered {status}" if status else str(error) or repr(error)
                if isinstance(error, PermissionError) or status in (401, 403):
                    raise PermissionError(f"Access to {address} is denied: {cause}") from error
                if 400 <= status < 500 and status not in _PASSING:
                    raise OSError(f"Cannot fetch {address}: {cause}") from error
                if (pause := next(pauses, None)) is None:
                    tries = len(PAUSES) + 1
                    raise OSError(f"Cannot fetch {address} in {tries} tries: {cause}") from error
                time.sleep(pause)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return await asyncio.gather(*(self.get(key, prototype, part) for key, part in key_ranges))

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread(self.fetch, key) is not None

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        folder = f"{prefix.rstrip('/')}/".lstrip("/")
        try:
            found = await asyncio.to_thread(self._tried, self._files.ls, folder, detail=False)
        except (FileNotFoundError, PermissionError):
            # Most web servers list nothing.
            return
        for name in sorted({unquote(entry).rstrip("/").rpartition("/")[2] for entry in found}):
            yield name

    def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        raise OSError(f"The chunks of {self.url} cannot be listed.")

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()

    async def delete(self, key: str) -> None:
        self._check_writable()


def _file_system(url: Url) -> Any:
    if url.scheme not in _SCHEMES:
        raise ValueError(f"only addresses of {', '.join(_SCHEMES)} are read: use its https address")
    if url.scheme != "s3":
        from aiohttp import ClientTimeout

        timeout = ClientTimeout(sock_connect=_PATIENCE, sock_read=_PATIENCE)
        return fsspec.filesystem("http", client_kwargs={"timeout": timeout, "trust_env": True})
    # Public buckets need no credentials, and none are looked for unless fsspec is set up to.
    # Concurrency within one chunk would cost a request for its size first.
    options = {"anon": True, "max_concurrency": 1} | fsspec.config.conf.get("s3", {})
    try:
        return fsspec.filesystem("s3", **options)
    except ImportError as error:
        raise ImportError('S3 needs the package s3fs: pip install "napari-scs[s3]"') from error
