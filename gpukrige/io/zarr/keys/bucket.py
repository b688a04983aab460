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
from typing import Any, TypeVar

from fsspec.asyn import get_loop, sync
from zarr.buffer import default_buffer_prototype
from zarr.storage import FsspecStore

T = TypeVar("T")

_REMOVED_AT_ONCE = 64


class Bucket:
    def __init__(self, url: str, options: bytes) -> None:
        # A file system belongs to one event loop, so it is not shared with zarr's. Other parts write too, so
        # listings are not cached.
        own = {"skip_instance_cache": True, "use_listings_cache": False}
        self._store = FsspecStore.from_url(url, pickle.loads(options) | own)
        self._on_s3 = "s3" in self._store.fs.protocol
        if self._on_s3:
            weakref.finalize(self, _disconnect, self._store.fs, os.getpid())

    def read(self, key: str) -> bytes | None:
        found = _wait(lambda: self._store.get(key, default_buffer_prototype()))
        return None if found is None else found.to_bytes()

    def names(self, folder: str) -> list[str]:
        async def listed() -> list[str]:
            with suppress(FileNotFoundError):
                return [name async for name in self._store.list_dir(folder) if name]
            return []

        return _wait(listed)

    def write(self, key: str, content: bytes, guard: Callable[[], None], *, once: bool = False) -> None:
        store = self._store
        value = default_buffer_prototype().buffer.from_bytes(content)

        async def exclusive() -> None:
            try:
                if self._on_s3:  # `set_if_not_exists` looks first and writes then, so two parts could win.
                    await store.fs._pipe_file(f"{store.path}/{key}", content, mode="create")
                else:
                    await store.set_if_not_exists(key, value)
            except OSError:  # It is there, or the service has no conditional writes.
                if not await store.exists(key):
                    await store.set(key, value)

        guard()
        _wait(exclusive if once else lambda: store.set(key, value))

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
