"""A path, a URL or a zarr Store as a place for keys and bytes. Credentials stay in here."""

import os
import pickle
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore, ObjectStore

from gpukrige.errors import FileError, KrigingError, MissingFileError, require
from gpukrige.io.failures import write_failure
from gpukrige.io.keys.bucket import Bucket, opened_bucket
from gpukrige.io.keys.folder import Folder
from gpukrige.io.keys.given import GivenStore, is_in_memory
from gpukrige.space.rasters.files import store_address
from gpukrige.space.sources import PathLike, is_url, shown

StoreLike: TypeAlias = PathLike | Store
Keys: TypeAlias = Folder | GivenStore

T = TypeVar("T")

_SECRET_OPTION = re.compile("key|secret|token|pass|credential|auth|connection_string", re.IGNORECASE)
_SERVICES = {
    ("s3://", "s3a://"): ("s3fs", "s3", "S3"),
    ("gs://", "gcs://"): ("gcsfs", "gcs", "Google Cloud Storage"),
    ("az://", "abfs://", "abfss://"): ("adlfs", "azure", "Azure's storage"),
}


def _unguarded() -> None:
    pass


class Location:
    """Each key is written whole or not at all. It pickles, and opens its store once in each process."""

    def __init__(self, store: StoreLike, storage_options: Mapping[str, object] | None = None) -> None:
        if not isinstance(storage_options, Mapping | None):
            raise KrigingError("storage_options must be a dict of options for the file system.")
        self._options = dict(storage_options or {})
        self._given: GivenStore | None = None
        self.path: Path | None = None
        self.href: str | None = None
        """The path or URL by which another program can open it, if it has one."""
        self.is_shared = True
        """Whether what another process writes through a copy of this reaches the same place."""
        self.holds_only_nodes = False
        self.read_only = isinstance(store, Store) and store.read_only
        if type(store) is LocalStore:  # A folder is written with more care than zarr takes.
            store = store.root
        if isinstance(store, Store):
            self._take_store(store)
        else:
            self._take_address(store)

    def _take_store(self, store: Store) -> None:
        if self._options:
            raise KrigingError("A zarr Store has its own settings. Leave out storage_options.")
        if not (store.supports_deletes and store.supports_listing):
            raise KrigingError(
                f"A {type(store).__name__} cannot both list and delete its keys. Write to another store, and "
                "copy the result."
            )
        self._given = Bucket(store) if type(store) is FsspecStore else GivenStore(store)
        self.name = type(store).__name__
        self.address = store_address(store) or f"{self.name}://{id(store)}"
        self.holds_only_nodes = self._given.holds_only_nodes
        self.is_shared = isinstance(store, FsspecStore | ObjectStore) and not is_in_memory(store)
        self.href = None if is_in_memory(store) else store_address(store)

    def _take_address(self, store: object) -> None:
        if not isinstance(store, str | os.PathLike) or store == "":
            given = "empty text" if store == "" else f"a {type(store).__name__}"
            raise KrigingError(
                f"A store is a path or a URL such as 's3://bucket/map.zarr', or a zarr Store, not {given}."
            )
        text = str(os.fspath(store)).removeprefix("file://")
        if self._options and not is_url(text):
            raise KrigingError(f"Storage options are for URLs, and {text} is a local path. Leave them out.")
        self.name = shown(text)
        self.path = None if is_url(text) else Path(text).expanduser().resolve()
        self.address = self.href = str(self.path or text.rstrip("/"))
        for protocols, (module, extra, service) in _SERVICES.items():
            if text.startswith(protocols):
                require(module, extra, f"Using {service}")

    def opened(self, opener: Callable[[Store], T]) -> T:
        """Call a function on a zarr Store that reads this place."""

        def with_store(keys: Keys) -> T:
            return opener(LocalStore(keys.path, read_only=True) if isinstance(keys, Folder) else keys.store)

        return self._call("read", with_store)

    def __repr__(self) -> str:
        return self.name

    def read(self, key: str) -> bytes | None:
        return self._call("read", lambda keys: keys.read(key))

    def names(self, folder: str = "") -> list[str]:
        return self._call("read", lambda keys: keys.names(folder))

    def write(self, contents: Mapping[str, bytes], guard: Callable[[], None] = _unguarded) -> None:
        """Write keys in their order. `guard` is called before each, and may raise to stop it."""

        def in_turn(keys: Keys) -> None:
            for key, content in contents.items():
                keys.write(key, content, guard)

        self._call("write", in_turn)

    def write_together(self, contents: Mapping[str, bytes], guard: Callable[[], None]) -> None:
        """Write keys in any order."""
        self._call("write", lambda keys: keys.write_together(contents, guard))

    def write_once(self, key: str, content: bytes) -> None:
        """Write a key unless it is there, in one step wherever the file system can."""
        self._call("write", lambda keys: keys.write(key, content, _unguarded, once=True))

    def check_bucket(self) -> None:
        if self._call("read", lambda _: self._bucket().is_missing()):
            raise MissingFileError(f"The bucket of {self.name} does not exist. Create it, or check the URL.")

    def size(self, key: str) -> int | None:
        """The bytes of an object under a URL, or None if there is none."""
        return self._call("read", lambda _: self._bucket().size(key))

    def upload(self, key: str, file: Path) -> None:
        """Copy a file of any size to an object under a URL."""
        self._call("write", lambda _: self._bucket().upload(key, file))

    def _bucket(self) -> Bucket:
        return opened_bucket(self.address, pickle.dumps(self._options), os.getpid())

    def remove(self, key: str) -> None:
        """Remove a key, or a folder and all in it."""
        self._call("delete from", lambda keys: keys.remove(key))

    def _call(self, verb: str, operation: Callable[[Keys], T]) -> T:
        try:
            if self.path is not None:
                return operation(Folder(self.path))
            return operation(self._given or self._bucket())
        except KrigingError:
            raise
        except Exception as error:  # Each file system has its own exceptions, and few are OSErrors.
            if self.path is not None and isinstance(error, OSError):
                raise write_failure(self.name, error, verb=verb, resumable=True) from error
            cause = f"{type(error).__name__}: {error}"
        for secret in _secrets(self._options):
            cause = cause.replace(secret, "***")
        suspects = "the store" if self._given else "the URL, the credentials and the storage options"
        raise FileError(
            f"Cannot {verb} {self.name} ({cause}). Check {suspects}. A Zarr store keeps its finished chunks."
        )


def _secrets(options: Mapping[str, Any]) -> Iterator[str]:
    for name, value in options.items():
        if isinstance(value, Mapping):
            yield from _secrets(value)
        elif isinstance(value, str) and value and _SECRET_OPTION.search(name):
            yield value
