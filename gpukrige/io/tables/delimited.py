"""Delimited text. The first lines show how it is written; pandas reads the rest where that is regular."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gpukrige.errors import KrigingError, notice
from gpukrige.io.tables.content import LEGACY_ENCODINGS, Content
from gpukrige.io.tables.layout import (
    Layout,
    Row,
    find_layout,
    frame_of,
    is_summary,
    report_skipped,
    with_names,
)
from gpukrige.io.tables.notation import NO_NUMBER, Evidence
from gpukrige.io.tables.options import DELIMITERS, TableOptions
from gpukrige.io.tables.splitting import declared_delimiter, find_delimiter, geoeas_layout, split
from gpukrige.io.tables.table import PROBE_ROWS, Table

_GAPS = sorted({case(word) for word, case in product(NO_NUMBER, (str.lower, str.upper, str.title))} | {"NaN"})


def read_delimited(content: Content, options: TableOptions, wanted: Sequence[str], verbatim: bool) -> Table:
    """`verbatim` keeps the text of whole numbers, which may be names such as 007."""
    options.allow("a text file", "delimiter", "encoding", "header_line")
    encodings = [options.encoding] if options.encoding else content.encodings()
    for encoding in encodings:
        try:
            return _Text(content, encoding, options).table(wanted, verbatim)
        except UnicodeError:
            continue
    raise KrigingError(
        f"{content.name} is not valid {encodings[0]}. Set encoding to the one it was saved in."
    )


@dataclass
class _Text:
    content: Content
    encoding: str
    options: TableOptions

    def table(self, wanted: Sequence[str], verbatim: bool) -> Table:
        name = self.content.name
        lines = list(islice(self.content.lines(self.encoding), PROBE_ROWS))
        if not any(line.strip() for line in lines):
            raise KrigingError(f"{name} is empty. Check that it was saved in full.")
        delimiter, rows, layout = self._sniff(lines, wanted)
        head = [row for row in rows if row.line >= layout.start and not row.commented]
        evidence = Evidence.of({cell for row in head for cell in row.cells})
        usual_point = delimiter in ", "
        frame = None
        # pandas counts rows where the layout counts lines; they agree unless a title or name holds a break.
        if len(lines) == PROBE_ROWS and layout.start == 1 + sum(row.line < layout.start for row in rows):
            decimal = self.options.decimal or evidence.decimal
            decimal = decimal or ("." if usual_point and not evidence.commas else None)
            frame = self._in_bulk(layout, delimiter, decimal, _plain_columns(head, layout, decimal, verbatim))
        if frame is None:
            everything = split(self.content.lines(self.encoding), delimiter, name)
            frame = frame_of(everything, layout, name, spaced=delimiter == " ")
        guessed = self.encoding if self.encoding in LEGACY_ENCODINGS and not self.options.encoding else None
        word = next((word for word, mark in DELIMITERS.items() if mark == delimiter), repr(delimiter))
        traits = [f"{word}-separated"] * (delimiter != ",") + ["decimal commas"] * (evidence.decimal == ",")
        if traits or guessed:
            notice(f"Read {name} as {', '.join([self.encoding, *traits])}.")
        return Table(
            frame,
            name,
            self.options,
            row_word="line",
            typed=False,
            headerless=not layout.header,
            usual_point=usual_point,
            guessed_encoding=guessed,
            evidence=evidence,
        )

    def _sniff(self, lines: list[str], wanted: Sequence[str]) -> tuple[str, list[Row], Layout]:
        declared = declared_delimiter(lines[0])
        lines = ["\n", *lines[1:]] if declared else lines
        delimiter = self.options.delimiter or declared
        layout = (
            geoeas_layout(lines) if delimiter in (None, " ") and self.options.header_line is None else None
        )
        delimiter = " " if layout else delimiter or find_delimiter(lines, wanted)
        rows = list(split(lines, delimiter, self.content.name))
        layout = layout or find_layout(rows, wanted, self.options.header_line, spaced=delimiter == " ")
        # R writes quoted row names, and no name for their column.
        data = [row for row in rows if row.line >= layout.start and row.filled]
        if (
            layout.header
            and data
            and all(
                len(row.cells) == layout.width + 1 and row.cells[-1] and lines[row.line - 1].startswith('"')
                for row in data
            )
        ):
            layout = Layout(["", *layout.header], layout.start, layout.width + 1, layout.skipped)
        return delimiter, rows, layout

    def _in_bulk(
        self, layout: Layout, delimiter: str, decimal: str | None, plain: list[int]
    ) -> pd.DataFrame | None:
        """The whole file through pandas, or None where some row needs a closer look."""
        if not delimiter.isascii() or delimiter == decimal:
            return None
        frame = self._parse(layout, delimiter, decimal, plain)
        if frame is None and plain:
            frame = self._parse(layout, delimiter, decimal, [])
        if frame is None or frame.shape[1] != layout.width or is_summary(frame.iloc[-1]):
            return None
        frame.index = pd.RangeIndex(layout.start, layout.start + len(frame))
        if _empty(frame.iloc[:, -1]).any():
            frame = frame[~np.logical_and.reduce([_empty(frame[at]) for at in frame])]
            if _empty(frame.iloc[:, -1]).any() and not self._rows_are_whole(frame, layout, delimiter):
                return None
        for at in frame.select_dtypes(exclude="number"):
            cells = frame[at].unique().tolist()
            repeats_header = layout.header and layout.header[at] and layout.header[at] in cells
            if (
                repeats_header
                or "\n" in "".join(cells)
                or (at == 0 and any(Row(0, [c]).commented for c in cells))
            ):
                return None
        report_skipped(layout.skipped, self.content.name)
        return with_names(frame, layout)

    def _parse(self, layout: Layout, delimiter: str, decimal: str | None, plain: list[int]) -> Any:
        data = self.content.data
        try:
            with self.content.open() as stream, warnings.catch_warnings(action="ignore"):
                return pd.read_csv(
                    data if isinstance(data, Path) else stream,  # pandas may read a path on several threads
                    sep=r"\s+" if delimiter == " " else delimiter,
                    header=None,
                    skiprows=layout.start - 1,
                    dtype={at: np.float64 if at in plain else str for at in range(layout.width)},
                    decimal=decimal or ".",
                    na_values=dict.fromkeys(plain, _GAPS),
                    keep_default_na=False,
                    skip_blank_lines=False,
                    skipinitialspace=True,
                    encoding=self.encoding,
                    compression=None,
                )
        except UnicodeError:
            raise
        except ValueError:
            return None

    def _rows_are_whole(self, frame: pd.DataFrame, layout: Layout, delimiter: str) -> bool:
        """Whether empty last cells are all written out. pandas would pad a short row without a word."""
        if delimiter == " " or self.encoding not in ("utf-8", "utf-8-sig", *LEGACY_ENCODINGS):
            return False
        above = sum(
            line.count(delimiter) for line in islice(self.content.lines(self.encoding), layout.start - 1)
        )
        with self.content.open() as stream:
            count = sum(block.count(delimiter.encode()) for block in iter(lambda: stream.read(1 << 22), b""))
        return count - above == len(frame) * (layout.width - 1)


def _plain_columns(head: Sequence[Row], layout: Layout, decimal: str | None, verbatim: bool) -> list[int]:
    """The columns that begin with numbers that can be read in only one way."""
    if decimal is None:
        return []
    number = re.compile(rf"[+-]?\d+([{decimal}]\d*)?([eE][+-]?\d+)?")
    columns = zip(*(row.cells for row in head if len(row.cells) == layout.width), strict=True)
    return [
        at
        for at, cells in enumerate(columns)
        if (known := set(cells).difference(_GAPS))
        and all(map(number.fullmatch, known))
        and (not verbatim or any(decimal in cell for cell in known))
    ]


def _empty(column: pd.Series) -> np.ndarray:
    return np.isnan(column.to_numpy()) if column.dtype.kind == "f" else column.fillna("").eq("").to_numpy()
