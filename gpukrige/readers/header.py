"""Finding the header and the data among the rows of a text file or a worksheet."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from statistics import median_high, mode
from typing import Any, NamedTuple

import pandas as pd

from gpukrige.errors import KrigingError, notice, warn
from gpukrige.readers.notation import is_gap, is_number
from gpukrige.readers.table import column_names
from gpukrige.space.names.columns import axis_of, listed, plain_name
from gpukrige.space.names.pairs import paired_axes
from gpukrige.space.names.units import stated_units

_MOST_PAIRED = 2000  # names among which coordinates with a prefix or suffix are sought
_COMMENT = re.compile(r"\s*(#+(?!N/A|[A-Z/0]+[!?])|//|%|!|```)\s*")
_SUMMARY = re.compile(
    r"(grand |sub)?totals?|sum(me)?|gesamt|mean|average|median|min(imum)?|max(imum)?|count|variance"
    r"|std|std?\.? ?dev\.?|standard deviation"
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|[a-zµμ%°]+[23²³]?/.+|c?m|km|ft|pp[mbt]|%|°.?|deg(rees?)?(_\w+)?|met(er|re)s"
)


class Row(NamedTuple):
    line: int
    cells: list[Any]

    @property
    def filled(self) -> list[Any]:
        return [cell for cell in self.cells if cell != ""]

    @property
    def numbers(self) -> int:
        return sum(map(is_number, self.cells))

    @property
    def commented(self) -> bool:
        return bool(self.cells and _COMMENT.match(str(self.cells[0])))

    def uncommented(self, spaced: bool) -> "Row":
        first = _COMMENT.sub("", self.cells[0], count=1) if self.commented else self.cells[0]
        return Row(self.line, self.cells[1:] if spaced and not first else [first, *self.cells[1:]])

    def as_header(self, width: int, spaced: bool) -> "Row":
        """It is cut anew if it has a separator of its own, as from `numpy.savetxt`."""
        cells = self.uncommented(spaced).cells
        if self.numbers or not all(isinstance(cell, str) for cell in cells):
            return Row(self.line, cells)
        for mark in [*",;|\t", *([None] if len(cells) == 1 else [])]:
            parts = [part.strip() for part in " ".join(cells).split(mark)]
            is_miscut = len(cells) != width or all(cell.endswith(mark or " ") for cell in cells[:-1])
            if len(parts) == width > 1 and all(parts) and is_miscut:
                return Row(self.line, parts)
        if spaced:  # `zinc (ppm)` is one name
            cells = re.sub(r"\n(?=[(\[])", " ", "\n".join(cells)).split("\n")
        return Row(self.line, cells)


@dataclass
class TableLayout:
    header: list[Any]
    """Empty where the table has none."""
    start: int
    """The first line of data."""
    width: int
    skipped: list[int] = field(default_factory=list)
    """Lines of titles, comments and units."""
    units: dict[str, str | None] = field(default_factory=dict)
    """By column name, from a row of units under the header."""


def names_coordinates(row: Row, wanted: Sequence[str]) -> bool:
    """Whether a row holds two names of coordinates or of columns that the caller asked for."""
    words = [cell for cell in row.cells if isinstance(cell, str) and not is_number(cell)]
    asked = {plain_name(name) for name in wanted}
    axes = {kind[1] for word in words if (kind := axis_of(word))}
    known = len(axes) + len({plain_name(word) for word in words if not axis_of(word)} & asked)
    return known >= 2 or (len(words) <= _MOST_PAIRED and bool(paired_axes(words)))


def find_layout(rows: Sequence[Row], wanted: Sequence[str], line: int | None, spaced: bool) -> TableLayout:
    """From a table's first rows, and the header's `line` if it is known. `spaced` cells part at blanks."""
    rows = [row for row in rows if row.filled]
    data = [row for row in rows if row.numbers and not row.commented] or rows
    width = mode([len(row.cells) for row in data[len(data) // 2 :]] or [0])
    header, after = None, 0
    if line:
        header = next((row.as_header(width, spaced) for row in rows if row.line == line), None)
        if header is None:
            raise KrigingError(f"Line {line} holds no header. Set header_line to the line of the names.")
    elif line is None:
        header = _named_header(rows, wanted, width, spaced)
        if header is None and (first := _first_data(data, width)):
            header, after = _header_above(rows, first, spaced), first.line - 1
    after, names = header or (after, [])
    below = [row for row in rows if row.line > after]
    numeric = _numeric_places(data[-20:])
    start = next((row.line for row in below if not _is_annotation(row, numeric)), after + len(below) + 1)
    skipped = [row.line for row in rows if row.line < start and not (names and row.line == after)]
    notes = [row if row.cells[0] == "%" else row.uncommented(spaced) for row in below if row.line < start]
    cells = next((row.cells for row in notes if len(row.cells) == len(names) and _is_units(row)), [])
    units = dict(zip(column_names(names), map(_units_in_cell, cells), strict=False))
    return TableLayout(names, start, len(names) or width, skipped, units)


def _units_in_cell(cell: object) -> str | None:
    text = re.sub(r"^\(([^()]*)\)$|^\[(.*)\]$", r"\1\2", str(cell)).strip()
    return None if is_gap(text) or not text.strip("-") else stated_units(text)


def _named_header(rows: Sequence[Row], wanted: Sequence[str], width: int, spaced: bool) -> Row | None:
    """The row that names the coordinates; of several above the data, the last that is no comment."""
    found, is_plain = None, False
    for row in rows:
        bare = row.as_header(width, spaced)
        fits = len(bare.cells) == width and not is_plain
        may_be = fits if row.commented else not (found and _is_units(row))
        is_data = not row.commented and row.numbers >= 2
        if may_be and names_coordinates(bare, wanted):
            found, is_plain = bare, not row.commented
        elif found and is_data and len(row.cells) >= min(width, len(found.cells)):
            break
    return found


def _first_data(data: Sequence[Row], width: int) -> Row | None:
    """The first row that has about as many numbers as the later ones."""
    usual = median_high([row.numbers for row in data] or [0])
    for row in data if usual else ():
        is_filled = row.numbers >= min(usual, 2) or all(is_number(cell) or is_gap(cell) for cell in row.cells)
        if row.numbers >= usual or (len(row.cells) == width and is_filled):
            return row
    return None


def _header_above(rows: Sequence[Row], first: Row, spaced: bool) -> Row | None:
    """The nearest row above the data that could name its columns."""
    rows = [row for row in rows if row.line < first.line and not row.commented]
    rows = [row for row in rows if len(row.filled) >= min(first.numbers, 2)][-3:]
    if spaced:  # A title may have as many words as there are columns.
        rows = [row.as_header(0, spaced) for row in rows if not row.numbers]
        rows = [row for row in rows if 0 <= len(first.cells) - len(row.cells) <= 1]
    return next(reversed([row for row in rows if not _is_units(row)] or rows), None)


def _is_units(row: Row) -> bool:
    return 2 * sum(bool(_UNIT.fullmatch(str(cell).lower())) for cell in row.filled) > len(row.filled)


def _numeric_places(rows: Iterable[Row]) -> set[int]:
    return {at for row in rows if not row.commented for at, cell in enumerate(row.cells) if is_number(cell)}


def _is_annotation(row: Row, numeric: set[int]) -> bool:
    """A comment, or a row without a number that has words where numbers belong, such as units."""
    if row.commented and (0 in numeric or not row.numbers or len(row.cells) <= max(numeric, default=0)):
        return True
    if row.numbers:
        return False
    worded = any(at in numeric and not is_gap(cell) for at, cell in enumerate(row.cells))
    ruled = not any(str(cell).strip("-") for cell in row.cells)
    return worded or ruled or len(row.cells) <= min(numeric, default=-1)


def ends_in_summary(body: Sequence[Row]) -> bool:
    """A short label such as SD could name a station, unless it follows a plain summary."""
    labels = [str(row.filled[0]).lower().strip(": ") for row in body[-5:]]
    return any(map(_SUMMARY.fullmatch, labels if labels[-1] in ("sd", "se", "cv", "n") else labels[-1:]))


def frame_of(rows: Iterable[Row], layout: TableLayout, source: str, *, spaced: bool = False) -> pd.DataFrame:
    """The rows of data, indexed by line, without comments, repeated headers and a footer."""
    body = [row for row in rows if row.line >= layout.start and row.filled]
    numeric, skipped = _numeric_places(body[:50]), set()
    while len(body) > 1 and (_is_annotation(body[-1], numeric) or ends_in_summary(body)):
        skipped.add((last := body.pop()).line)
        if last.numbers and not last.commented:
            warn(f"Left out line {last.line} of {source}, which looks like a summary: {last.filled[0]!r}.")
    marked = [row for row in body if row.commented]
    # Where every row begins with the mark, as with stations #1, #2, ..., it is part of the names.
    named = {
        row.line for row in marked if len(row.cells) == layout.width and not _is_annotation(row, numeric)
    }
    if 0 < len(named) < len(body):
        warn(f"Line {min(named)} of {source} begins like a comment, but was read as data. Check it.")
    skipped |= {row.line for row in marked} - named
    skipped |= {row.line for row in body if row.cells == layout.header}
    body = [row for row in body if row.line not in skipped]
    _check_widths(body, layout, source, spaced)
    cells = [(row.cells + [""] * (layout.width - len(row.cells)))[: layout.width] for row in body]
    frame = pd.DataFrame(cells, index=[row.line for row in body], columns=range(layout.width), dtype=object)
    return with_names(frame, layout, source, skipped)


def with_names(
    frame: pd.DataFrame, layout: TableLayout, source: str, skipped: Iterable[int] = ()
) -> pd.DataFrame:
    """The frame under the layout's header, without columns that have neither a name nor content."""
    if lines := sorted([*layout.skipped, *skipped]):
        notice(f"Skipped titles, comments or units in {source}: line {listed(lines, 8, str)}.")
    labels = layout.header or [""] * layout.width
    frame.columns = pd.Index(column_names(labels))
    unnamed = [name for name, label in zip(frame.columns, labels, strict=True) if label == ""]
    empty = [name for name in unnamed if frame[name].dtype.kind == "O" and frame[name].eq("").all()]
    return frame.drop(columns=empty) if empty else frame


def _check_widths(body: Sequence[Row], layout: TableLayout, source: str, spaced: bool) -> None:
    named = max((at for at, cell in enumerate(layout.header, 1) if cell != ""), default=layout.width)
    uneven = [row for row in body if not named <= len(row.cells) <= layout.width]
    for row in uneven:
        text = f"Line {row.line} of {source} has {len(row.cells)} cells for {layout.width} columns"
        if spaced or any(cell != "" for cell in row.cells[layout.width :]):
            remedy = "Write NA in gaps, and quote" if spaced else "Quote"
            raise KrigingError(f"{text}. {remedy} the cells that hold the delimiter, or set delimiter.")
    if uneven and (len(uneven) < len(body) or len(row.cells) < named):
        warn(f"{text} ({len(uneven):,} such lines in all). Took its last cells as empty; check for a shift.")
