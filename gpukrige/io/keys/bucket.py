"""The keys of a store as objects under a URL, through zarr's store for fsspec.

The methods of a file system whose names begin with an underscore are fsspec's documented coroutines.
"""

import asyncio
import glob
import os
import pickle
import weakref
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import Any, TypeVar

from fsspec.asyn import get_loop, sync
from zarr.buffer import default_buffer_prototype
from zarr.storage import FsspecStore

T = TypeVar("T")

_REMOVED_AT_ONCE = 64
_CLOUDS = {"s3", "gs", "abfs"}  # These have buckets, and can write an object only if it is new.


class Bucket:
    def __init__(self, url: str, options: bytes) -> None:
        # A file system belongs to one event loop, so it is not shared with zarr's. Other parts write too, so
        # listings are not cached.
        own = {"skip_instance_cache": True, "use_listings_cache": False}
        self._store = FsspecStore.from_url(url, pickle.loads(options) | own)
        protocol = self._store.fs.protocol
        protocols = {protocol} if isinstance(protocol, str) else set(protocol)
        self._is_cloud = bool(protocols & _CLOUDS)
        if "s3" in protocols:
            weakref.finalize(self, _disconnect, self._store.fs, os.getpid())

    def read(self, key: str) -> bytes | None:
        found = _wait(lambda: self._store.get(key, default_buffer_prototype()))
        return None if found is None else found.to_bytes()

    def names(self, folder: str) -> list[str]:
        """Azure lists by prefix, and the services differ in whether a folder's name ends in a slash."""
        path = f"{self._store.path}/{folder}".strip("/")
        with suppress(FileNotFoundError):
            prefix = f"{self._store.path}/{folder}".rstrip("/")
            listed = _wait(lambda: self._store.fs._ls(prefix, detail=False))
            entries = (PurePosixPath(entry.strip("/")) for entry in listed)
            return [entry.name for entry in entries if entry.parent == PurePosixPath(path)]
        return []

    def is_missing(self) -> bool:
        """Whether the service says that there is no such bucket. It may refuse to say."""
        files, bucket = self._store.fs, self._store.path.partition("/")[0]

        async def look() -> None:
            try:
                await files._info(bucket)
            except FileNotFoundError:  # Older versions of s3fs say so of an empty bucket too.
                await files._ls(bucket)

        if self._is_cloud:
            try:
                _wait(look)
            except Exception as error:
                return isinstance(error, FileNotFoundError)
        return False

    def write(self, key: str, content: bytes, guard: Callable[[], None], *, once: bool = False) -> None:
        store = self._store
        value = default_buffer_prototype().buffer.from_bytes(content)

        async def exclusive() -> None:
            try:
                # `set_if_not_exists` looks first and writes then, so two parts could win.
                if self._is_cloud:
                    await store.fs._pipe_file(f"{store.path}/{key}", content, mode="create")
                else:
                    await store.set_if_not_exists(key, value)
            except OSError:  # It is there, or the service has no conditional writes.
                if not await store.exists(key):
                    await store.set(key, value)

        guard()
        _wait(exclusive if once else lambda: store.set(key, value))

    def size(self, key: str) -> int | None:
        with suppress(FileNotFoundError):
            return int(_wait(lambda: self._store.fs._info(f"{self._store.path}/{key}"))["size"] or 0)
        return None

    def upload(self, key: str, file: Path) -> None:
        """The services send a large file in parts, and show it only when all have arrived."""
        _wait(lambda: self._store.fs._put_file(str(file), f"{self._store.path}/{key}"))

    def remove(self, key: str) -> None:
        """fsspec's bulk removal takes a path for a pattern, and passes over what it is denied."""
        files, path = self._store.fs, f"{self._store.path}/{key}"

        async def remaining() -> list[str]:
            return [name for name in await files._find(path) if f"{name}/".startswith(f"{path}/")]

        async def removed() -> None:
            if not any(map(glob.has_magic, [path, *await remaining()])):
                with suppress(FileNotFoundError):
                    await files._rm(path, recursive=True)
            names = await remaining()
            for start in range(0, len(names), _REMOVED_AT_ONCE):
                await asyncio.gather(*map(remove_one, names[start : start + _REMOVED_AT_ONCE]))
            if kept := set(names) & set(await remaining() if names else ()):
                raise PermissionError(f"{min(kept)} was not deleted")

        async def remove_one(name: str) -> None:
            with suppress(FileNotFoundError):
                await files._rm_file(name)

        _wait(removed)


@lru_cache(maxsize=16)
def opened_bucket(url: str, options: bytes, process: int) -> Bucket:
    """Once in each process."""
    return Bucket(url, options)


def _wait(operation: Callable[[], Awaitable[T]]) -> T:
    return sync(get_loop(), operation)


def _disconnect(files: Any, process: int) -> None:
    """s3fs leaves the session of an asynchronous file system to its owner."""

    async def close() -> None:
        if files._s3 is not None:
            await files._s3creator.__aexit__(None, None, None)

    if process == os.getpid():
        with suppress(Exception):  # Nothing is lost if it stays open.
            sync(get_loop(), close, timeout=1)
