"""Text whose columns are told by their place in the line, so that a cell may hold blanks or be empty."""

import io
import re
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from gpukrige.readers.header import Row, TableLayout
from gpukrige.readers.notation import is_gap, is_number

Columns = list[list[str]]

_GLUE = "\x02"


def as_fixed_width(
    lines: Sequence[str], rows: Sequence[Row], layout: TableLayout
) -> tuple[list[Row], TableLayout] | None:
    """The rows cut by place, if they line up and blanks have cut them into unlike `rows`."""
    data = [row for row in rows if row.line >= layout.start and row.numbers and not row.commented]
    texts = [lines[row.line - 1].rstrip().expandtabs() for row in data]
    is_even = all(len(row.cells) == layout.width for row in data)
    is_plain = is_even and not any(map(_is_mixed, zip(*(row.cells for row in data), strict=True)))
    if is_plain or not any("  " in text.strip() for text in texts):
        return None
    texts = list(map(_glued, texts))
    columns, names = _cut(texts), layout.header
    heads = [
        row.line for row in rows if row.line < layout.start and row.filled and row.line not in layout.skipped
    ]
    if layout.header and heads:
        header = re.sub("^#", " ", lines[heads[0] - 1].rstrip().expandtabs())
        names, columns = _named(header, texts, columns)
    hides_numbers = any(sum(map(is_number, cell.split())) > 1 for column in columns for cell in set(column))
    if hides_numbers or sum(map(_is_numeric, columns)) < 2 or (is_even and any(map(_is_mixed, columns))):
        return None
    cut = dict(zip((row.line for row in data), map(list, zip(*columns, strict=True)), strict=True))
    rows = [Row(row.line, cut.get(row.line, row.cells)) for row in rows]
    return rows, replace(layout, header=names, width=len(columns))


def _glued(text: str) -> str:
    """Words that one blank parts are one cell."""
    words = text.split(" ")
    is_word = [bool(word) and not is_number(word) and not is_gap(word) for word in words]
    joints = [_GLUE if is_word[at - 1] and is_word[at] else " " for at in range(1, len(words))]
    return "".join(word + joint for word, joint in zip(words, [*joints, ""], strict=True))


def _cut(texts: Sequence[str]) -> Columns:
    frame = pd.read_fwf(
        io.StringIO("\n".join(texts)), header=None, infer_nrows=len(texts), dtype=str, na_filter=False
    )
    return [[cell.replace(_GLUE, " ") for cell in frame[at]] for at in frame]


def _is_numeric(column: Sequence[str]) -> bool:
    return any(column) and all(is_number(cell) or is_gap(cell) for cell in set(column))


def _is_mixed(column: Sequence[str]) -> bool:
    return not _is_numeric(column) and any(map(is_number, set(column)))


def _named(header: str, texts: Sequence[str], columns: Columns) -> tuple[list[str], Columns]:
    """Each name stands above its column, or else there are as many names as columns."""
    together = _cut([header, *texts])
    names, below = [column[0] for column in together], [column[1:] for column in together]
    numeric = [(name, column) for name, column in zip(names, below, strict=True) if _is_numeric(column)]
    is_above = all(name for name, _ in numeric) and len(numeric) == sum(map(_is_numeric, columns))
    if not is_above or not all(map(any, below)):
        for counted in (header.split(), re.split(r"\s{2,}", header.strip())):
            if len(counted) == len(columns):
                return counted, columns
    return (names, below) if is_above else ([], [])
