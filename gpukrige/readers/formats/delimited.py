"""Delimited text, whose first lines show how it is written."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice, product
from pathlib import Path

import numpy as np
import pandas as pd

from gpukrige.errors import KrigingError, notice
from gpukrige.readers.formats.content import CODE_PAGES, STRAY_BYTES, Content
from gpukrige.readers.formats.fixed_width import as_fixed_width
from gpukrige.readers.formats.splitting import find_delimiter, geoeas_layout, parsed, split
from gpukrige.readers.header import Row, TableLayout, ends_in_summary, find_layout, frame_of, with_names
from gpukrige.readers.notation import NO_NUMBER, Evidence
from gpukrige.readers.options import RequestedColumns, TableOptions
from gpukrige.readers.table import PROBE_ROWS, Table, blank

_GAPS = sorted({case(word) for word, case in product(NO_NUMBER, (str.lower, str.upper, str.title))} | {"NaN"})
_DECLARED = re.compile(r'"?sep=([^"\n])"?[,;\s]*', re.IGNORECASE)  # by Excel
_QUOTED_NAME = re.compile(r'"([^"\n]*[\w)\]])?"')


def read_delimited(content: Content, options: TableOptions, requested: RequestedColumns) -> Table:
    options.allow("a text file", "delimiter", "encoding", "header_line")
    content = replace(content, encoding=options.encoding or content.find_encoding())
    name, lines = content.name, list(islice(content.lines(), PROBE_ROWS))
    if not any(line.strip() for line in lines):
        raise KrigingError(f"{name} is empty. Check that it was saved in full.")
    delimiter, layout, head = _sniff(lines, name, options, requested.names)
    evidence = Evidence.of({cell for row in head for cell in row.cells})
    usual_point = delimiter in ", "
    decimal = options.decimal or evidence.decimal or ("." if usual_point and not evidence.commas else None)
    frame = None
    if len(lines) == PROBE_ROWS and head and delimiter != decimal and delimiter.isascii():
        plain = _plain_columns(head, layout.width, decimal, requested.verbatim) if decimal else []
        padded = any(f"{delimiter} " in delimiter + line for line in lines[layout.start - 1 :])
        frame = _read_regular(
            content, delimiter, layout, plain, decimal=decimal or ".", skipinitialspace=padded
        )
    if frame is None:
        lines = list(content.lines())
        rows = list(split(lines, delimiter, name))
        if delimiter == " " and (aligned := as_fixed_width(lines, rows, layout)):
            rows, layout = aligned
            notice(f"Read the columns of {name} by their places in the line.")
        frame = frame_of(rows, layout, name, spaced=delimiter == " ")
    guessed = content.encoding in CODE_PAGES and not options.encoding
    if delimiter != "," or decimal == "," or guessed or not layout.header:
        traits = " with decimal commas" * (decimal == ",") + " without a header" * (not layout.header)
        notice(f"Read {name} as {content.encoding} text that {delimiter!r} separates{traits}.")
    table = Table(frame, name, options, "line", typed=False, headerless=not layout.header, units=layout.units)
    return replace(table, usual_point=usual_point, guessed_encoding=guessed, evidence=evidence)


def _sniff(
    lines: list[str], name: str, options: TableOptions, wanted: Sequence[str]
) -> tuple[str, TableLayout, list[Row]]:
    """The delimiter, the layout and the first rows of data."""
    delimiter, layout = options.delimiter, None
    if declared := _DECLARED.fullmatch(lines[0]):
        delimiter, lines = delimiter or declared[1], ["\n", *lines[1:]]
    geoeas = geoeas_layout(lines, wanted) if options.header_line is None else None
    if geoeas is not None and delimiter in (None, geoeas[1]):
        layout, delimiter = geoeas
    delimiter = delimiter or find_delimiter(lines, wanted)
    rows = list(split(lines, delimiter, name))
    layout = layout or find_layout(rows, wanted, options.header_line, spaced=delimiter == " ")
    head = [row for row in rows if row.line >= layout.start and row.filled and not row.commented]
    # R writes quoted row names, and no name for their column.
    wider = all(len(row.cells) == layout.width + 1 and row.cells[-1] for row in head)
    if layout.header and wider and all(lines[row.line - 1].startswith('"') for row in head):
        layout = TableLayout(["", *layout.header], layout.start, layout.width + 1, layout.skipped)
    return delimiter, layout, head


def _plain_columns(head: Sequence[Row], width: int, decimal: str, verbatim: bool) -> list[int]:
    """The columns that begin with numbers that can be read in only one way."""
    number = re.compile(rf"[+-]?\d+([{decimal}]\d*)?([eE][+-]?\d+)?")
    columns = zip(*(row.cells for row in head if len(row.cells) == width), strict=True)
    known = [set(cells).difference(_GAPS) for cells in columns]
    plain = [at for at, cells in enumerate(known) if cells and all(map(number.fullmatch, cells))]
    return [at for at in plain if not verbatim or decimal in "".join(known[at])]


def _read_regular(
    content: Content, delimiter: str, layout: TableLayout, plain: list[int], **options: object
) -> pd.DataFrame | None:
    """A long table whose `plain` columns are numbers at once. None if some rows need a closer look."""
    types = dict.fromkeys(range(layout.width), str) | dict.fromkeys(plain, np.float64)
    typing = {"dtype": types, "na_values": dict.fromkeys(plain, _GAPS), "encoding_errors": STRAY_BYTES}
    with content.text() as stream, warnings.catch_warnings(action="ignore"):
        above = "".join(islice(stream, layout.start - 1))
        # pandas reads a path on several threads, but it miscounts bare returns and stray quotes.
        countable = stream.newlines in (None, "\n", "\r\n") and '"' not in _QUOTED_NAME.sub("", above)
        by_path = countable and isinstance(content.data, Path)
        source, skipped = (content.data, layout.start - 1) if by_path else (stream, 0)
        try:
            frame = parsed(
                source, delimiter, skiprows=skipped, encoding=content.encoding, **typing, **options
            )
        except ValueError:
            return _read_regular(content, delimiter, layout, [], **options) if plain else None
    frame.index += layout.start
    if has_gaps := blank(frame.iloc[:, -1]).any():
        frame = frame[~frame.apply(blank).all(axis=1)]
    if frame.empty or frame.shape[1] != layout.width or _holds_other_rows(frame, layout):
        return None
    if has_gaps and blank(frame.iloc[:, -1]).any():  # pandas pads a short row silently
        with content.text() as stream:
            count = sum(piece.count(delimiter) for piece in iter(lambda: stream.read(2**22), ""))
        if delimiter == " " or count - above.count(delimiter) != len(frame) * (layout.width - 1):
            return None
    return with_names(frame, layout, content.name)


def _holds_other_rows(frame: pd.DataFrame, layout: TableLayout) -> bool:
    """Whether it has comments, a repeated header, rows that are caught in a stray quote, or a footer."""
    for at in frame.select_dtypes(exclude="number"):
        cells = frame[at].dropna().unique().tolist()
        has_header = layout.header and layout.header[at] and layout.header[at] in cells
        has_comment = at == 0 and any(Row(0, [cell]).commented for cell in cells)
        if has_header or has_comment or re.search("[\r\n]", "".join(cells)):
            return True
    last = [Row(0, cells) for cells in frame.tail(5).astype(object).fillna("").to_numpy().tolist()]
    return not last[-1].numbers or ends_in_summary(last)
