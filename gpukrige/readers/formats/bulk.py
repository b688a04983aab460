"""Reading long, regular text with pandas. Comments, footers and uneven rows are left to `frame_of`."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, product
from pathlib import Path

import numpy as np
import pandas as pd

from gpukrige.checks import Booleans
from gpukrige.readers.formats.content import Content
from gpukrige.readers.header import Row, TableLayout, is_summary, report_skipped, with_names
from gpukrige.readers.notation import NO_NUMBER

_GAPS = sorted({case(word) for word, case in product(NO_NUMBER, (str.lower, str.upper, str.title))} | {"NaN"})
_QUOTED_NAME = re.compile(r'"([^"\n]*[\w)\]])?"')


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
        try:
            with self.content.text(self.encoding) as stream, warnings.catch_warnings(action="ignore"):
                above = "".join(islice(stream, self.layout.start - 1))
                # pandas reads a path on several threads, but it miscounts bare returns and stray quotes.
                countable = stream.newlines in (None, "\n", "\r\n") and '"' not in _QUOTED_NAME.sub("", above)
                by_path = countable and isinstance(self.content.data, Path)
                return pd.read_csv(
                    self.content.data if by_path else stream,
                    sep=r"\s+" if self.delimiter == " " else self.delimiter,
                    header=None,
                    skiprows=self.layout.start - 1 if by_path else 0,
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

    def _rows_are_whole(self, rows: int) -> bool:
        """Whether empty last cells are all written out. pandas pads a short row silently."""
        with self.content.text(self.encoding) as stream:
            list(islice(stream, self.layout.start - 1))  # skips the lines above the data
            count = sum(piece.count(self.delimiter) for piece in iter(lambda: stream.read(1 << 22), ""))
        return self.delimiter != " " and count == rows * (self.layout.width - 1)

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


def _empty(column: pd.Series) -> Booleans:
    return np.isnan(column.to_numpy()) if column.dtype.kind == "f" else column.fillna("").eq("").to_numpy()
