"""A path or URL as a place for keys and bytes, through zarr's own stores. Credentials stay in here."""

import os
import pickle
import re
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

from fsspec.asyn import get_loop, sync
from zarr.abc.store import Store
from zarr.buffer import default_buffer_prototype
from zarr.storage import FsspecStore, LocalStore

from gpukrige.errors import KrigingError, require
from gpukrige.io.failures import write_failure
from gpukrige.io.paths import is_url, shown, without_url_secrets
from gpukrige.space.sources import PathLike

T = TypeVar("T")

_SECRET_OPTION = re.compile("key|secret|token|pass|credential|auth|connection_string", re.IGNORECASE)


class Location:
    """Each key is written whole or not at all. It pickles, and opens its store once in each process."""

    def __init__(self, store: PathLike, storage_options: Mapping[str, object] | None = None) -> None:
        if not isinstance(store, str | os.PathLike) or store == "":
            given = "empty" if store == "" else f"a {type(store).__name__}"
            raise KrigingError(f"A store is a path or a URL such as 's3://bucket/map.zarr'; this is {given}.")
        if not isinstance(storage_options, Mapping | None):
            raise KrigingError("storage_options must be a dict of options for the file system.")
        text = str(os.fspath(store)).removeprefix("file://")
        if storage_options and not is_url(text):
            raise KrigingError(f"Storage options are for URLs, and {text} is a local path. Leave them out.")
        self.name = shown(text)
        self.path = None if is_url(text) else Path(text).expanduser().resolve()
        self._address = str(self.path or text.rstrip("/"))
        self._options = dict(storage_options or {})
        if text.startswith(("s3://", "s3a://")):
            require("s3fs", "s3", "A store on S3")

    def __repr__(self) -> str:
        return self.name

    def holds(self, store: Store) -> bool:
        """Whether one of zarr's stores lies here."""
        if isinstance(store, LocalStore):
            return self.path is not None and store.root.resolve().is_relative_to(self.path)
        if not isinstance(store, FsspecStore):
            return False
        own_folder = self._address.partition("://")[2].strip("/") + "/"
        store_folder = store.path.strip("/") + "/"
        return store_folder.startswith(own_folder)

    def read(self, key: str) -> bytes | None:
        if self.path is not None and not self.path.is_dir():  # opening a LocalStore would create it
            return None
        found = self._call("read", lambda store: store.get(key, default_buffer_prototype()))
        return None if found is None else found.to_bytes()

    def names(self, folder: str = "") -> list[str]:
        async def listed(store: Store) -> list[str]:
            with suppress(FileNotFoundError):
                return [name async for name in store.list_dir(folder) if name]
            return []

        return self._call("read", listed)

    def write(self, contents: Mapping[str, Any]) -> None:
        """Write keys in their order."""

        async def in_turn(store: Store) -> None:
            for key, content in contents.items():
                await store.set(key, default_buffer_prototype().buffer.from_bytes(content))

        self._call("write", in_turn)

    def write_once(self, key: str, content: bytes) -> None:
        """Write a key unless it is there, in one step wherever the file system can."""
        value = default_buffer_prototype().buffer.from_bytes(content)

        async def exclusive(store: Store) -> None:
            try:
                if isinstance(store, FsspecStore) and "s3" in store.fs.protocol:
                    # zarr's `set_if_not_exists` looks first and writes then, so two parts could both win.
                    # `_pipe_file` is fsspec's name for the coroutine of `pipe_file`. The blocking form would
                    # need a second file system, whose session has no public way to be closed.
                    await store.fs._pipe_file(f"{store.path}/{key}", content, mode="create")
                else:
                    await store.set_if_not_exists(key, value)
            except OSError:  # It is there, or the file system has no hard links or conditional writes.
                if not await store.exists(key):
                    await store.set(key, value)

        self._call("write", exclusive)

    def remove(self, key: str) -> None:
        """Remove a key, or a folder and all in it."""

        async def removed(store: Store) -> None:
            if self.path is not None and (self.path / key).is_symlink():
                (self.path / key).unlink()
            with suppress(FileNotFoundError):
                if self.path is None:
                    await store.delete_dir(key)
                else:
                    await store.delete(key)

        self._call("write", removed)

    def _call(self, verb: str, operation: Callable[[Store], Awaitable[T]]) -> T:
        try:
            store = _store(self._address, pickle.dumps(self._options), os.getpid())
            return sync(get_loop(), operation, store)
        except Exception as error:  # Each file system has its own exceptions, and few are OSErrors.
            if self.path is not None and isinstance(error, OSError):
                raise write_failure(self.name, error, verb=verb, resumable=True) from error
            cause = without_url_secrets(f"{type(error).__name__}: {error}")
        for secret in _secrets(self._options):
            cause = cause.replace(secret, "***")
        raise KrigingError(
            f"Cannot {verb} {self.name} ({cause}). Check the URL, the credentials and the storage options. "
            "What is stored already can be resumed."
        )


@lru_cache(maxsize=16)
def _store(address: str, options: bytes, process: int) -> Store:
    if not is_url(address):
        return LocalStore(address)
    # A file system belongs to one event loop, so it is not shared with zarr's. Other parts write too, so
    # listings are not cached.
    own = {"skip_instance_cache": True, "use_listings_cache": False}
    return FsspecStore.from_url(address, pickle.loads(options) | own)


def _secrets(options: Mapping[str, Any]) -> Iterator[str]:
    for name, value in options.items():
        if isinstance(value, Mapping):
            yield from _secrets(value)
        elif isinstance(value, str) and value and _SECRET_OPTION.search(name):
            yield value
