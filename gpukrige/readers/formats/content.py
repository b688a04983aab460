"""The bytes of a file: unpacking them, and reading them as lines of text."""

import bz2
import gzip
import io
import json
import lzma
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from gpukrige.errors import KrigingError

MAX_LINE = 1_000_000  # characters
_PACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
LEGACY_ENCODINGS = ("cp1252", "latin-1")


@dataclass(frozen=True)
class Content:
    """A file on disk, or bytes that came from a stream or an archive."""

    name: str
    data: Path | bytes

    def open(self) -> BinaryIO:
        return self.data.open("rb") if isinstance(self.data, Path) else io.BytesIO(self.data)

    def read(self, size: int = -1) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    def members(self) -> list[str]:
        """The files in a ZIP archive; none in anything else."""
        if self.read(4) != b"PK\x03\x04":
            return []
        with self.open() as stream, zipfile.ZipFile(stream) as archive:
            return [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]

    def unpacked(self) -> "Content":
        """What a compressed file, or an archive of one file, holds."""
        start = self.read(10)
        for magic, unpack in _PACKERS.items():
            if start.startswith(magic):
                with self.open() as stream, unpack(stream) as unpacked:
                    return Content(self.name, unpacked.read())
        if len(members := self.members()) == 1:
            with self.open() as stream, zipfile.ZipFile(stream) as archive:
                return Content(self.name, archive.read(members[0]))
        return self

    def encodings(self) -> list[str]:
        """The encodings to try, in order."""
        encoding = json.detect_encoding(self.read(4))  # which of the UTFs it is, with a mark or without
        return [encoding, *LEGACY_ENCODINGS] if encoding == "utf-8" else [encoding]

    def text(self, encoding: str) -> io.TextIOWrapper:
        return io.TextIOWrapper(self.open(), encoding=encoding)

    def lines(self, encoding: str) -> Iterator[str]:
        """Lines of any ending, as they are needed."""
        with self.text(encoding) as stream:
            for number, line in enumerate(iter(lambda: stream.readline(MAX_LINE + 1), ""), 1):
                if "\0" in line:
                    raise KrigingError(
                        f"Line {number} of {self.name} is not text. Save the table as CSV, Excel or Parquet, "
                        "or set encoding."
                    )
                if len(line) > MAX_LINE:
                    raise KrigingError(
                        f"Line {number} of {self.name} is longer than {MAX_LINE:,} characters. "
                        "Put each sample on a line of its own."
                    )
                yield line.strip("\ufeff\x1a")
