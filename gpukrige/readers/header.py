"""Finding the header and the data among the rows of a text file or a worksheet."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from gpukrige.errors import KrigingError, notice, warn
from gpukrige.readers.notation import is_gap, is_number
from gpukrige.readers.table import column_names
from gpukrige.space.names.columns import axis_of, plain_name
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
        first = _COMMENT.sub("", str(self.cells[0]), count=1)
        return Row(self.line, self.cells[1:] if spaced and not first else [first, *self.cells[1:]])

    def parted_otherwise(self, width: int) -> "Row":
        """The row cut anew, if it is a header with its own separator, as `numpy.savetxt` writes."""
        if self.numbers or not all(isinstance(cell, str) for cell in self.cells):
            return self
        text = " ".join(self.cells)
        separators = [*(mark for mark in ",;|\t" if mark in text), *([None] if len(self.cells) == 1 else [])]
        for separator in separators:
            cells = [cell.strip() for cell in text.split(separator)]
            if len(cells) == width and all(cells) and (len(self.cells) != width or self._ends_in(separator)):
                return Row(self.line, cells)
        return self

    def _ends_in(self, separator: str | None) -> bool:
        return separator is not None and all(cell.endswith(separator) for cell in self.cells[:-1])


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


def find_layout(
    rows: Sequence[Row], wanted: Sequence[str], header_line: int | None, spaced: bool
) -> TableLayout:
    """The layout, from a table's first rows. `spaced` says that runs of blanks separate the cells."""
    rows = [row for row in rows if row.filled]
    data = [row for row in rows if any(map(is_number, row.cells)) and not row.commented] or rows
    widths = Counter(len(row.cells) for row in data[len(data) // 2 :])
    width = widths.most_common(1)[0][0] if data else 0
    first = None
    if header_line is not None:
        header = _header_at(rows, header_line, spaced)
        header = header and header.parted_otherwise(width)
    else:
        header = _named_header(rows, wanted, width, spaced)
        if header is None:
            first = _first_data(data, width)
        if first is not None:
            header = _header_above([row for row in rows if row.line < first.line], first, spaced)

    if header is not None:
        after = header.line
        cells = _with_units_joined(header.cells) if spaced else header.cells
    else:
        after = 0 if first is None else first.line - 1
        cells = []
    below = [row for row in rows if row.line > after]
    numeric = {at for row in data[-20:] for at, cell in enumerate(row.cells) if is_number(cell)}
    start = next((row.line for row in below if not _is_annotation(row, numeric)), after + len(below) + 1)
    skipped = [row.line for row in rows if row.line < start and not (header and row.line == header.line)]
    units = _units_under(cells, [row for row in below if row.line < start], spaced)
    return TableLayout(cells, start, len(cells) or width, skipped, units)


def _units_under(header: list[Any], notes: Sequence[Row], spaced: bool) -> dict[str, str | None]:
    """The units of each column, from the rows between the header and the data."""
    for note in notes:
        row = note.uncommented(spaced) if note.commented and note.cells[0] != "%" else note
        if len(row.cells) == len(header) and _is_units(row):
            return dict(zip(column_names(header), map(_units_in_cell, row.cells), strict=True))
    return {}


def _units_in_cell(cell: object) -> str | None:
    text = str(cell).strip()
    if re.fullmatch(r"\([^()]*\)|\[.*\]", text):
        text = text[1:-1].strip()
    return None if is_gap(text) or not text.strip("-") else stated_units(text)


def _header_at(rows: Sequence[Row], line: int, spaced: bool) -> Row | None:
    """The header on the line that the caller gives. Line 0 means that there is none."""
    for row in rows:
        if row.line == line:
            return row.uncommented(spaced) if row.commented else row
    if line:
        raise KrigingError(f"Line {line} holds no header. Set header_line to the line of the names.")
    return None


def _named_header(rows: Sequence[Row], wanted: Sequence[str], width: int, spaced: bool) -> Row | None:
    """The row that names the coordinates; of several above the data, the last."""
    found = None
    for row in rows:
        if row.commented:
            bare = row.uncommented(spaced).parted_otherwise(width)
            fits = len(_with_units_joined(bare.cells) if spaced else bare.cells) == width
            plain_lines = {each.line for each in rows if not each.commented}
            has_plain_header = found is not None and found.line in plain_lines
            if fits and names_coordinates(bare, wanted) and not has_plain_header:
                found = bare
        elif names_coordinates(row.parted_otherwise(width), wanted) and not (found and _is_units(row)):
            found = row.parted_otherwise(width)
        elif found and row.numbers >= 2 and len(row.cells) >= min(width, len(found.cells)):
            break
    return found


def _first_data(data: Sequence[Row], width: int) -> Row | None:
    """The first row that has about as many numbers as the later ones."""
    usual = sorted(row.numbers for row in data)[len(data) // 2] if data else 0
    if not usual:
        return None
    for row in data:
        fits = len(row.cells) == width
        if fits and all(is_number(cell) or is_gap(cell) for cell in row.cells):
            return row
        if row.numbers >= min(usual, 2) and (fits or row.numbers >= usual):
            return row
    return None


def _header_above(above: Sequence[Row], first: Row, spaced: bool) -> Row | None:
    """The nearest row above the data that could name its columns."""
    rows = [row for row in above if not row.commented and len(row.filled) >= min(first.numbers, 2)][-3:]
    if spaced:
        rows = [row for row in rows if not row.numbers]  # a title may have as many words as there are columns
        rows = [row for row in rows if 0 <= len(first.cells) - len(_with_units_joined(row.cells)) <= 1]
    candidates = [row for row in rows if not _is_units(row)] or rows
    return candidates[-1] if candidates else None


def _is_units(row: Row) -> bool:
    return 2 * sum(bool(_UNIT.fullmatch(str(cell).lower())) for cell in row.filled) > len(row.filled)


def _with_units_joined(cells: list[Any]) -> list[Any]:
    """Names that were split at blanks, with `zinc (ppm)` put together again."""
    return [name.replace("\0", " ") for name in re.sub(r"\n(?=[(\[])", "\0", "\n".join(cells)).split("\n")]


def _is_annotation(row: Row, numeric: set[int]) -> bool:
    """A comment, or a row without a number that has words where numbers belong, such as units."""
    if row.commented and (0 in numeric or not row.numbers or len(row.cells) <= max(numeric, default=0)):
        return True
    if row.numbers:
        return False
    worded = any(at in numeric and not is_gap(cell) for at, cell in enumerate(row.cells))
    ruled = not any(str(cell).strip("-") for cell in row.cells)
    return worded or ruled or len(row.cells) <= min(numeric, default=-1)


def is_summary(cells: Iterable[Any]) -> bool:
    first = next((cell for cell in cells if cell != "" and cell == cell), "")
    return bool(_SUMMARY.fullmatch(str(first).lower().strip(": ")))


def _ends_in_summary(body: Sequence[Row]) -> bool:
    """A short label such as SD could name a station, unless it follows a plain summary."""
    short = str(body[-1].filled[0]).lower() in ("sd", "se", "cv", "n")
    return is_summary(body[-1].cells) or (short and any(is_summary(row.cells) for row in body[-5:]))


def frame_of(rows: Iterable[Row], layout: TableLayout, source: str, *, spaced: bool = False) -> pd.DataFrame:
    """The rows of data, indexed by line, without comments, repeated headers and a footer."""
    body = [row for row in rows if row.line >= layout.start and any(cell != "" for cell in row.cells)]
    probe = [row for row in body[:50] if not row.commented]
    numeric = {at for row in probe for at, cell in enumerate(row.cells) if is_number(cell)}
    skipped = set()
    while len(body) > 1 and (_is_annotation(body[-1], numeric) or _ends_in_summary(body)):
        last = body.pop()
        if last.numbers and not last.commented:
            warn(f"Left out line {last.line} of {source}, which looks like a summary: {last.filled[0]!r}.")
        else:
            skipped.add(last.line)
    marked = [row for row in body if row.commented]
    # Where every row begins with the mark, as with stations #1, #2, ..., it is part of the names.
    named = [row for row in marked if len(row.cells) == layout.width and not _is_annotation(row, numeric)]
    if named and len(named) < len(body):
        warn(
            f"Line {named[0].line} of {source} begins like a comment but was read as data. Delete it if it "
            "is none."
        )
    skipped |= {row.line for row in marked} - {row.line for row in named}
    skipped |= {row.line for row in body if row.cells == layout.header}
    body = [row for row in body if row.line not in skipped]
    report_skipped([*layout.skipped, *sorted(skipped)], source)
    _check_widths(body, layout, source, spaced)
    padding = [""] * layout.width
    cells = [
        row.cells if len(row.cells) == layout.width else (row.cells + padding)[: layout.width] for row in body
    ]
    frame = pd.DataFrame(cells, index=[row.line for row in body], columns=range(layout.width), dtype=object)
    return with_names(frame, layout)


def with_names(frame: pd.DataFrame, layout: TableLayout) -> pd.DataFrame:
    """The frame under the layout's header, without columns that have neither a name nor content."""
    labels = layout.header or [""] * layout.width
    frame.columns = pd.Index(column_names(labels))
    unnamed = [name for name, label in zip(frame.columns, labels, strict=True) if label == ""]
    empty = [name for name in unnamed if frame[name].dtype.kind == "O" and frame[name].eq("").all()]
    return frame.drop(columns=empty) if empty else frame


def report_skipped(lines: Sequence[int], source: str) -> None:
    if lines:
        shown = ", ".join(map(str, lines[:8]))
        if len(lines) > 8:
            shown += f" and {len(lines) - 8:,} more"
        notice(f"Skipped titles, comments or units in {source}: line {shown}.")


def _check_widths(body: Sequence[Row], layout: TableLayout, source: str, spaced: bool) -> None:
    named = max((at for at, cell in enumerate(layout.header, 1) if cell != ""), default=layout.width)
    short = [row for row in body if len(row.cells) < named]
    for row in body:
        if any(cell != "" for cell in row.cells[layout.width :]) or (spaced and len(row.cells) < named):
            remedy = (
                "Write NA in gaps and put quotes round text with spaces"
                if spaced
                else "Put quotes round cells that hold the delimiter, as decimal commas may"
            )
            raise KrigingError(
                f"Line {row.line} of {source} has {len(row.cells)} cells for {layout.width} columns. "
                f"{remedy}; or set delimiter or header_line."
            )
    wide = [row for row in body if len(row.cells) > layout.width]
    if wide and len(wide) < len(body):
        warn(
            f"Line {wide[0].line} of {source} has more cells than others, the last of them empty. Check it "
            "for a delimiter within a cell."
        )
    if short:
        warn(
            f"Line {short[0].line} of {source} has {len(short[0].cells)} cells for {named} columns "
            f"({len(short):,} such lines in all). Took the last columns as empty there."
        )
