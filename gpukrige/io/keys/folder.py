"""The keys of a store as the files of a local folder."""

import os
import shutil
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

from gpukrige.durable import make_folders, sync, write_whole

_ATTEMPTS = 4  # Another run may remove a draft or a folder, or add one, at any time.


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path

    def read(self, key: str) -> bytes | None:
        try:
            return (self.path / key).read_bytes()
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def names(self, folder: str) -> list[str]:
        try:
            return os.listdir(self.path / folder)
        except (FileNotFoundError, NotADirectoryError):
            return []

    def write(self, key: str, content: bytes, guard: Callable[[], None], *, once: bool = False) -> None:
        self.write_together({key: content}, guard, once=once)

    def write_together(
        self, contents: Mapping[str, bytes], guard: Callable[[], None], *, once: bool = False
    ) -> None:
        """The guard is asked once the drafts exist. Whoever erases the store later erases those too."""
        files = {self.path / key: content for key, content in contents.items()}
        for left in reversed(range(_ATTEMPTS)):
            try:
                if missing := {file.parent for file in files if not file.parent.is_dir()}:
                    guard()  # so that an erased store gets no folders
                    make_folders(missing)
                return write_whole(files, once=once, guard=guard)
            except FileNotFoundError:
                if not left:
                    raise

    def remove(self, key: str) -> None:
        place = self.path / key
        for _ in range(_ATTEMPTS - 1):
            with suppress(OSError):
                _remove(place)
        _remove(place)
        with suppress(FileNotFoundError):
            sync(place.parent)


def _remove(place: Path) -> None:
    if place.is_dir() and not place.is_symlink():
        shutil.rmtree(place)
    else:
        place.unlink(missing_ok=True)
