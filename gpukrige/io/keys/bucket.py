"""Object storage. zarr's store for fsspec reads and writes, and this adds what that does not guarantee.

The methods of a file system whose names begin with an underscore are fsspec's documented coroutines.
"""

import asyncio
import errno
import glob
import os
import pickle
import time
import weakref
from contextlib import suppress
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import Any

from zarr.core.sync import sync  # The store belongs to zarr's event loop, which has no public door.
from zarr.storage import FsspecStore

from gpukrige.io.keys.given import GivenStore

_REMOVED_AT_ONCE = 64
_CLOUDS = {"s3", "gs", "abfs"}  # These have buckets, and can write an object only if it is new.
_PAUSES = (0.05, 0.2, 0.5, 1.0, 3.0)  # seconds, while another conditional write of the key is under way


class Bucket(GivenStore):
    def __init__(self, store: FsspecStore) -> None:
        super().__init__(store)
        self._files, self._root = store.fs, store.path
        self.protocols = {store.fs.protocol} if isinstance(store.fs.protocol, str) else set(store.fs.protocol)

    def names(self, folder: str) -> list[str]:
        """zarr's listing takes Azure's prefixes for folders, and keeps the slash that some services add."""
        path = f"{self._root}/{folder}".rstrip("/")
        self.forget_listings()
        with suppress(FileNotFoundError):
            entries = (PurePosixPath(each.strip("/")) for each in sync(self._files._ls(path, detail=False)))
            return [entry.name for entry in entries if entry.parent == PurePosixPath(path.strip("/"))]
        return []

    def is_missing(self) -> bool:
        """Whether the service says that there is no such bucket. It may refuse to say."""
        files, bucket = self._files, self._root.partition("/")[0]

        async def look() -> None:
            try:
                await files._info(bucket)
            except FileNotFoundError:  # Older versions of s3fs say so of an empty bucket too.
                await files._ls(bucket)

        if self.protocols & _CLOUDS:
            try:
                sync(look())
            except Exception as error:
                return isinstance(error, FileNotFoundError)
        return False

    def put(self, key: str, content: bytes, *, once: bool) -> None:
        """zarr's `set_if_not_exists` looks first and writes then, so two parts could win."""
        if not (once and self.protocols & _CLOUDS and self._created(key, content)):
            self.forget_listings()
            super().put(key, content, once=once)

    def _created(self, key: str, content: bytes) -> bool:
        """Write a key unless it is there. False if the service has no conditional writes."""
        for pause in (*_PAUSES, None):
            try:
                sync(self._files._pipe_file(f"{self._root}/{key}", content, mode="create"))
                break
            except OSError as error:
                if self.read(key) is not None:
                    break
                if error.errno == errno.ENOSYS:
                    return False
                if pause is None or isinstance(error, FileNotFoundError | PermissionError):
                    raise
                time.sleep(pause)
        return True

    def size(self, key: str) -> int | None:
        with suppress(FileNotFoundError):
            return int(sync(self._files._info(f"{self._root}/{key}"))["size"] or 0)
        return None

    def upload(self, key: str, file: Path) -> None:
        """The services send a large file in parts, and show it only when all have arrived."""
        sync(self._files._put_file(str(file), f"{self._root}/{key}"))

    def remove(self, key: str) -> None:
        """zarr's removal is fsspec's, which takes a path for a pattern and passes over what it is denied."""
        files, path = self._files, f"{self._root}/{key}"

        async def remaining() -> list[str]:
            self.forget_listings()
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

        sync(removed())


@lru_cache(maxsize=16)
def opened_bucket(url: str, options: bytes, process: int) -> Bucket:
    """Once in each process, on a file system of its own."""
    own = {"skip_instance_cache": True, "use_listings_cache": False}
    store = FsspecStore.from_url(url, pickle.loads(options) | own)
    bucket = Bucket(store)
    if "s3" in bucket.protocols:
        weakref.finalize(bucket, _disconnect, store.fs, process)
    return bucket


def _disconnect(files: Any, process: int) -> None:
    """s3fs leaves the session of an asynchronous file system to its owner."""

    async def close() -> None:
        if files._s3 is not None:
            await files._s3creator.__aexit__(None, None, None)

    if process == os.getpid():
        with suppress(Exception):  # Nothing is lost if it stays open.
            sync(close(), timeout=1)
