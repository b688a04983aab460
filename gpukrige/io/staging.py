"""A file appears under its name whole or not at all, on a disk or in object storage."""

import json
import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import Any

from gpukrige.durable import sync
from gpukrige.errors import FileError, KrigingError
from gpukrige.io.failures import write_failure
from gpukrige.io.keys.location import Location
from gpukrige.io.paths import check_folder, check_switch
from gpukrige.space.sources import GEOTIFF_SUFFIXES, PathLike, is_url, shown

SIDECAR = ".aux.xml"
_SIDECARS = (SIDECAR, ".ovr", ".msk")  # GDAL would show an old file's with the new one.


class OutputFile:
    """One file that is to be written."""

    def __init__(self, place: PathLike, storage_options: Mapping[str, object] | None = None) -> None:
        text = os.fspath(place).removeprefix("file://")
        self.name = shown(text)
        self.path = None if is_url(text) else Path(text).expanduser()
        self._key = PurePosixPath(self.name).name
        if self.path is None:
            folder = text.partition("?")[0].rpartition("/")[0]
            if not is_url(folder):
                raise KrigingError(
                    f"{self.name} names no bucket. Give a URL such as 's3://bucket/{self._key}'."
                )
            self._folder = Location(folder, storage_options)
        elif storage_options:
            raise KrigingError(f"storage_options is for URLs, and {text} is a local path. Leave it out.")

    @property
    def draft_folder(self) -> Path:
        """The disk that must have room for the file."""
        return Path(tempfile.gettempdir()) if self.path is None else self.path.resolve().parent

    def check(self, *, overwrite: bool) -> None:
        check_switch(overwrite, "overwrite")
        if self.path is None:
            self._folder.check_bucket()
            exists = self._folder.size(self._key) is not None
        else:
            check_folder(self.path.parent, self.name)
            exists = os.path.exists(self.path)
            if exists and not self.path.is_file():
                raise KrigingError(f"{self.name} is there and is not a file. Choose another name.")
        if exists and not overwrite:
            raise KrigingError(
                f"{self.name} exists. Replace it with --overwrite (overwrite=True), or choose another name."
            )

    def record(self) -> dict[str, Any]:
        """What it holds now, if that is a JSON object. By this a job knows a small file for its own."""
        content = None
        if self.path is None:
            content = self._folder.read(self._key)
        elif self.path.is_file():
            with suppress(OSError):
                content = self.path.read_bytes()
        with suppress(ValueError, RecursionError):
            if isinstance(record := json.loads(content or b""), dict):
                return record
        return {}

    def href_of(self, output: PathLike) -> str:
        """How it names an output. A local one is named from its own folder, so the two can move together."""
        text = os.fspath(output).removeprefix("file://")
        if is_url(text):
            return shown(text).rstrip("/")
        place = Path(text).expanduser().resolve()
        if self.path is None:
            return place.as_posix()
        return Path(os.path.relpath(place, self.path.resolve().parent)).as_posix()

    @contextmanager
    def staged(self, *, overwrite: bool) -> Iterator[Path]:
        """A path in a scratch folder. What is written there takes the file's place at the end."""
        self.check(overwrite=overwrite)
        name = self._key if self.path is None else self.path.resolve().name
        with file_errors(self.name):
            self.draft_folder.mkdir(parents=True, exist_ok=True)
            scratch = tempfile.TemporaryDirectory(".partial", f".{name[:100]}.", self.draft_folder)
        with scratch as folder:
            draft = Path(folder, name)
            yield draft
            sidecars = _SIDECARS if draft.suffix.lower() in GEOTIFF_SUFFIXES else ()
            if self.path is None:
                with _keeping(draft):
                    self.check(overwrite=overwrite)
                    self._upload(draft, sidecars)
                return
            self.check(overwrite=overwrite)
            with file_errors(self.name):
                _rename(draft, self.path.resolve(), sidecars)

    def _upload(self, draft: Path, sidecars: tuple[str, ...]) -> None:
        self._folder.upload(self._key, draft)
        if self._folder.size(self._key) != draft.stat().st_size:
            raise FileError(f"{self.name} has another size than was sent to it.")
        for suffix in sidecars:
            beside = draft.with_name(draft.name + suffix)
            if beside.exists():
                self._folder.upload(beside.name, beside)
            elif self._folder.size(beside.name) is not None:
                self._folder.remove(beside.name)


@contextmanager
def _keeping(draft: Path) -> Iterator[None]:
    """A finished file that cannot be uploaded is not thrown away."""
    try:
        yield
    except KrigingError as error:
        folder = Path(tempfile.mkdtemp(prefix="gpukrige-"))
        for file in draft.parent.iterdir():
            file.rename(folder / file.name)
        raise type(error)(f"{error} The finished file is kept as {folder / draft.name}.") from error


def _rename(draft: Path, final: Path, sidecars: tuple[str, ...]) -> None:
    sync(draft)
    draft.replace(final)
    for suffix in sidecars:
        new, old = (path.with_name(path.name + suffix) for path in (draft, final))
        if new.exists():
            sync(new)
            new.replace(old)
        else:
            old.unlink(missing_ok=True)
    sync(final.parent)


@contextmanager
def file_errors(path: object) -> Iterator[None]:
    """Turn a file library's failure into one that names the file. Nothing is solved inside."""
    try:
        yield
    except Exception as error:  # GDAL's and NetCDF's errors have no public base.
        raise write_failure(path, error) from error
