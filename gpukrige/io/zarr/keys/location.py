"""A path or URL as a place for keys and bytes. Credentials stay in here."""

import os
import pickle
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from gpukrige.errors import KrigingError, require
from gpukrige.io.failures import write_failure
from gpukrige.io.zarr.keys.bucket import Bucket, opened_bucket
from gpukrige.io.zarr.keys.folder import Folder
from gpukrige.space.sources import PathLike, is_url, shown, without_url_secrets

T = TypeVar("T")

_SECRET_OPTION = re.compile("key|secret|token|pass|credential|auth|connection_string", re.IGNORECASE)


def _unguarded() -> None:
    pass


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
        self.address = str(self.path or text.rstrip("/"))
        self._options = dict(storage_options or {})
        if text.startswith(("s3://", "s3a://")):
            require("s3fs", "s3", "A store on S3")

    def __repr__(self) -> str:
        return self.name

    def read(self, key: str) -> bytes | None:
        return self._call("read", lambda keys: keys.read(key))

    def names(self, folder: str = "") -> list[str]:
        return self._call("read", lambda keys: keys.names(folder))

    def write(self, contents: Mapping[str, bytes], guard: Callable[[], None] = _unguarded) -> None:
        """Write keys in their order. `guard` is called before each, and may raise to stop it."""

        def in_turn(keys: Folder | Bucket) -> None:
            for key, content in contents.items():
                keys.write(key, content, guard)

        self._call("write", in_turn)

    def write_once(self, key: str, content: bytes) -> None:
        """Write a key unless it is there, in one step wherever the file system can."""
        self._call("write", lambda keys: keys.write(key, content, _unguarded, once=True))

    def remove(self, key: str) -> None:
        """Remove a key, or a folder and all in it."""
        self._call("delete from", lambda keys: keys.remove(key))

    def _call(self, verb: str, operation: Callable[[Folder | Bucket], T]) -> T:
        try:
            if self.path is not None:
                return operation(Folder(self.path))
            return operation(opened_bucket(self.address, pickle.dumps(self._options), os.getpid()))
        except KrigingError:
            raise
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


def _secrets(options: Mapping[str, Any]) -> Iterator[str]:
    for name, value in options.items():
        if isinstance(value, Mapping):
            yield from _secrets(value)
        elif isinstance(value, str) and value and _SECRET_OPTION.search(name):
            yield value
