"""Reading long, regular text with pandas. What it might misread is left to the row-by-row reader."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, product
from pathlib import Path

import numpy as np
import pandas as pd

from gpukrige.checks import Booleans
from gpukrige.readers.formats.content import LEGACY_ENCODINGS, Content
from gpukrige.readers.header import Row, TableLayout, is_summary, report_skipped, with_names
from gpukrige.readers.notation import NO_NUMBER

_GAPS = sorted({case(word) for word, case in product(NO_NUMBER, (str.lower, str.upper, str.title))} | {"NaN"})


@dataclass
class BulkReader:
    content: Content
    encoding: str
    delimiter: str
    decimal: str | None
    """None where the first rows leave it open, so that all columns are read as text."""
    padded: bool
    """Spaces follow the delimiter. Skipping them slows pandas, so it is asked to only then."""
    layout: TableLayout
    head: Sequence[Row]
    """The first rows of data."""

    def read(self, verbatim: bool) -> pd.DataFrame | None:
        """The rows indexed by line, or None where some of them need a closer look."""
        if not self.head or not self.delimiter.isascii() or self.delimiter == self.decimal:
            return None
        plain = self._plain_columns(verbatim)
        frame = self._parse(plain)
        if frame is None and plain:
            frame = self._parse([])
        if frame is None or frame.shape[1] != self.layout.width:
            return None
        frame.index = pd.RangeIndex(self.layout.start, self.layout.start + len(frame))
        if not self._agrees(frame, self.head[0]):
            return None
        if _empty(frame.iloc[:, -1]).any():
            frame = frame[~np.logical_and.reduce([_empty(frame[at]) for at in frame])]
            if frame.empty or (_empty(frame.iloc[:, -1]).any() and not self._rows_are_whole(len(frame))):
                return None
        last = [Row(0, cells) for cells in frame.tail(5).to_numpy(dtype=object).tolist()]
        if (
            not last[-1].numbers
            or any(is_summary(row.cells) for row in last)
            or self._holds_other_rows(frame)
        ):
            return None
        report_skipped(self.layout.skipped, self.content.name)
        return with_names(frame, self.layout)

    def _plain_columns(self, verbatim: bool) -> list[int]:
        """The columns that begin with numbers that can be read in only one way."""
        if self.decimal is None:
            return []
        number = re.compile(rf"[+-]?\d+([{self.decimal}]\d*)?([eE][+-]?\d+)?")
        columns = zip(*(row.cells for row in self.head if len(row.cells) == self.layout.width), strict=True)
        plain = []
        for at, cells in enumerate(columns):
            known = set(cells).difference(_GAPS)
            if not known or not all(map(number.fullmatch, known)):
                continue
            if not verbatim or any(self.decimal in cell for cell in known):
                plain.append(at)
        return plain

    def _parse(self, plain: list[int]) -> pd.DataFrame | None:
        data = self.content.data
        try:
            with self.content.open() as stream, warnings.catch_warnings(action="ignore"):
                return pd.read_csv(
                    data if isinstance(data, Path) else stream,  # pandas may read a path on several threads
                    sep=r"\s+" if self.delimiter == " " else self.delimiter,
                    header=None,
                    skiprows=self.layout.start - 1,
                    dtype=dict.fromkeys(range(self.layout.width), str) | dict.fromkeys(plain, np.float64),
                    decimal=self.decimal or ".",
                    na_values=dict.fromkeys(plain, _GAPS),
                    keep_default_na=False,
                    skip_blank_lines=False,
                    skipinitialspace=self.padded,
                    encoding=self.encoding,
                    compression=None,
                )
        except UnicodeError:
            raise
        except ValueError:
            return None

    def _agrees(self, frame: pd.DataFrame, row: Row) -> bool:
        """Whether pandas began at the right line. It counts quoted breaks and bare returns its own way."""
        if row.line not in frame.index:
            return False
        pairs = zip(frame.loc[row.line], row.cells, strict=False)
        return all(_same_cell(found, text) for found, text in pairs)

    def _rows_are_whole(self, rows: int) -> bool:
        """Whether empty last cells are all written out. pandas pads a short row silently."""
        if self.delimiter == " " or self.encoding not in ("utf-8", "utf-8-sig", *LEGACY_ENCODINGS):
            return False
        above = "".join(islice(self.content.lines(self.encoding), self.layout.start - 1))
        with self.content.open() as stream:
            pieces = iter(lambda: stream.read(1 << 22), b"")
            count = sum(piece.count(self.delimiter.encode()) for piece in pieces)
        return count - above.count(self.delimiter) == rows * (self.layout.width - 1)

    def _holds_other_rows(self, frame: pd.DataFrame) -> bool:
        """Whether the text columns show comments, a repeated header, or rows caught in a stray quote."""
        for at in frame.select_dtypes(exclude="number"):
            cells = frame[at].dropna().unique().tolist()
            name = self.layout.header[at] if self.layout.header else ""
            if (name and name in cells) or re.search("[\r\n]", "".join(cells)):
                return True
            if at == 0 and any(Row(0, [cell]).commented for cell in cells):
                return True
        return False


def _same_cell(found: str | float, text: str) -> bool:
    """Whether what pandas read is the cell that has this text."""
    if isinstance(found, str):
        return found.strip() == text
    if text in _GAPS:
        return True
    number = pd.to_numeric(text.replace(",", "."), errors="coerce")
    return bool(np.isclose(found, number, rtol=1e-12, atol=0))


def _empty(column: pd.Series) -> Booleans:
    return np.isnan(column.to_numpy()) if column.dtype.kind == "f" else column.fillna("").eq("").to_numpy()
