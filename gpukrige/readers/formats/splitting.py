"""Splitting lines into cells, and finding the delimiter that does it."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from statistics import median_high

from gpukrige.errors import KrigingError
from gpukrige.readers.header import Row, TableLayout, names_coordinates
from gpukrige.readers.notation import is_number
from gpukrige.readers.options import DELIMITERS
from gpukrige.space.names.columns import plain_name

_DECLARED = re.compile(r'"?sep=([^"\n])"?[,;\s]*', re.IGNORECASE)


def split(lines: Iterable[str], delimiter: str, source: str) -> Iterator[Row]:
    """Rows of trimmed cells. A space as the delimiter stands for any run of blanks."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            # A quoted cell may hold a line break, but not what look like whole rows.
            if reader.line_num > line and any(_holds_rows(cell, delimiter) for cell in cells):
                raise csv.Error
            yield Row(line, [cell.strip() for cell in cells])
            line = reader.line_num + 1
    except csv.Error:
        raise KrigingError(
            f"Line {line} of {source} has a quotation mark that is not closed, or a cell of more than "
            f"{csv.field_size_limit():,} characters. Correct that line."
        ) from None


def _holds_rows(cell: str, delimiter: str) -> bool:
    return "\n" in cell and any(sum(map(is_number, line.split(delimiter))) >= 2 for line in cell.split("\n"))


def declared_delimiter(first_line: str) -> str | None:
    """The delimiter in Excel's `sep=` line."""
    declared = _DECLARED.fullmatch(first_line)
    return declared[1] if declared else None


def find_delimiter(lines: Sequence[str], wanted: Sequence[str]) -> str:
    """The delimiter that makes the most convincing table of a file's first lines."""
    lines = [line for line in lines if line.strip()]
    lines = lines if len(lines) <= 60 else [*lines[:30], *lines[-30:]]
    return max(DELIMITERS.values(), key=lambda delimiter: _merit(lines, delimiter, wanted))


def _merit(lines: Sequence[str], delimiter: str, wanted: Sequence[str]) -> tuple[float, ...]:
    try:
        rows = [row for line in lines for row in split([line], delimiter, "")]
    except KrigingError:
        return ()
    data = [row for row in rows if not row.commented and re.search(r"\d", "".join(row.cells))]
    data = data[len(data) // 2 :]
    if not data:
        return (0, any(names_coordinates(row, wanted) for row in rows))
    counts = [row.numbers for row in data]
    numbers = median_high(counts)
    headers = [row for row in rows if row.numbers < numbers and names_coordinates(row, wanted)]
    return (
        min(numbers, 2),
        bool(headers),
        len({len(row.cells) for row in data + headers[-1:]}) == 1,
        # Commas and spaces also occur within numbers and names; the other delimiters do not.
        delimiter not in ", " and len(data[0].cells) > 1,
        numbers,
        sum(counts) / sum(len(row.cells) for row in data),
    )


def geoeas_layout(lines: Sequence[str], wanted: Sequence[str]) -> tuple[TableLayout, str] | None:
    """GeoEAS (GSLIB) text has a title, the number of columns, and a name on each line."""
    declared = re.fullmatch(r"\s*([1-9]\d{0,3})([\s,][\d\s.,eE+-]*)?", lines[1]) if len(lines) > 3 else None
    if not declared:
        return None
    count = int(declared[1])
    names = [name.strip().rstrip(",") for name in lines[2 : 2 + count]]
    first = next((line for line in lines[2 + count :] if line.strip()), "")
    delimiter = "," if len(first.split(",")) == count > 1 else " "
    cells = first.split(None if delimiter == " " else delimiter)
    if len(cells) != count or not is_number(cells[0]):
        return None
    if any(not name or is_number(re.split(r"[\s,]", name)[0]) for name in names):
        return None
    return TableLayout(_undescribed(names, wanted), count + 3, count), delimiter


def _undescribed(lines: Sequence[str], wanted: Sequence[str]) -> list[str]:
    """A unit may follow a name after a tab or several spaces. Any words may follow one that is wanted."""
    names = [re.split(r"\s{2,}|\t", line)[0] for line in lines]
    firsts = [plain_name(name.split()[0]) for name in names]
    asked = {plain_name(name) for name in wanted}
    return [
        name.split()[0] if first in asked and firsts.count(first) == 1 else name
        for name, first in zip(names, firsts, strict=True)
    ]
