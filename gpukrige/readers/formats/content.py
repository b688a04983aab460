"""The bytes of a file: unpacking them, and reading them as lines of text."""

import io
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from xopen import xopen

from gpukrige.errors import FileError, KrigingError

MAX_LINE = 1_000_000  # characters
ENCODING_BYTES = 2**23  # at the start of a file, which tell its encoding
CODE_PAGES = ("windows-1252", "latin-1")
STRAY_BYTES = "backslashreplace"  # so that words which differ in them stay apart


@dataclass(frozen=True)
class Content:
    """A file on disk, or bytes that came from a stream or an archive."""

    name: str
    data: Path | bytes
    encoding: str = "utf-8"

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
        if xopen(start := io.BytesIO(self.read(8)), "rb", threads=0) is not start:
            try:
                return Content(self.name, xopen(io.BytesIO(self.read()), "rb", threads=0).read())
            except Exception as error:  # Each decompressor has errors of its own.
                raise FileError(f"Cannot read {self.name} ({error}). Fetch it again.") from error
        if len(members := self.members()) == 1:
            with self.open() as stream, zipfile.ZipFile(stream) as archive:
                return Content(self.name, archive.read(members[0]))
        return self

    def find_encoding(self) -> str:
        from bs4.dammit import UnicodeDammit  # It is slow to import, and other formats do without it.

        with self.open() as stream:
            start = stream.read(ENCODING_BYTES) + stream.readline(MAX_LINE)
        start += bytes(-len(start) % 4)  # no letter of UTF-16 or UTF-32 is cut
        return UnicodeDammit(start, user_encodings=["utf-8", *CODE_PAGES]).original_encoding or "utf-8"

    def text(self) -> io.TextIOWrapper:
        return io.TextIOWrapper(self.open(), self.encoding, STRAY_BYTES)

    def lines(self) -> Iterator[str]:
        """Lines of any ending, as they are needed."""
        with self.text() as stream:
            for number, line in enumerate(iter(lambda: stream.readline(MAX_LINE + 1), ""), 1):
                place = f"Line {number} of {self.name}"
                if "\0" in line:
                    raise KrigingError(
                        f"{place} is not text. Save the table as CSV, or set encoding if it is UTF-16."
                    )
                if len(line) > MAX_LINE:
                    raise KrigingError(
                        f"{place} is longer than {MAX_LINE:,} characters. Give each sample a line."
                    )
                yield line.strip("\ufeff\x1a")
