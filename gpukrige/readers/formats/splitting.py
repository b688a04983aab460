"""Splitting lines into cells, and finding the delimiter that does it."""

import io
import re
from collections.abc import Iterator, Sequence
from statistics import median_high
from typing import Any

import pandas as pd

from gpukrige.errors import KrigingError
from gpukrige.readers.header import Row, TableLayout, names_coordinates
from gpukrige.readers.notation import is_number, parse_angle
from gpukrige.readers.options import DELIMITERS
from gpukrige.space.names.columns import plain_name

_LINE_END = "\x01"  # a cell of its own
_LAST_LINE = '\x02"'  # closes a quotation that is still open


def parsed(source: Any, delimiter: str, **options: Any) -> Any:
    """pandas reads every line as a row, and no word as a gap. A space stands for any run of blanks."""
    plain = {"header": None, "keep_default_na": False, "skip_blank_lines": False, "compression": None}
    return pd.read_csv(source, sep=r"\s+" if delimiter == " " else delimiter, **plain | options)


def split(lines: Sequence[str], delimiter: str, source: str) -> Iterator[Row]:
    """Rows of trimmed cells. pandas would pad short rows without a trace, so it reads all as one column."""
    spaced, mark = delimiter == " ", delimiter if delimiter.isascii() else "\x03"
    lines = [line.replace("\t", " ").strip() if spaced else line.rstrip("\n") for line in lines]
    end, number, start = f"{mark}{_LINE_END}{mark}", 1, 0
    text = io.StringIO(end.join(["start", *lines, _LAST_LINE]).replace(delimiter, mark) + end)
    blanks = {"skip_blank_lines": spaced, "skipinitialspace": not spaced}
    table = parsed(text, "\x04", lineterminator=mark, dtype=object, na_filter=False, **blanks)
    every = table[0].tolist()[2:]
    for stop in (at for at, cell in enumerate(every) if cell == _LINE_END):
        cells, start = every[start:stop], stop + 1
        if breaks := "".join(cells).count(_LINE_END):
            cells = [cell.replace(end, "\n").removesuffix(_LAST_LINE[0]) for cell in cells]
            # A quoted cell may hold a line break, but not what look like whole rows.
            inner = (line for cell in cells if "\n" in cell for line in cell.split("\n"))
            if any(sum(map(is_number, line.split(mark))) >= 2 for line in inner):
                raise KrigingError(
                    f"Line {number} of {source} has a quotation mark that is not closed. Close it."
                )
        if number <= len(lines):
            yield Row(number, [cell.strip() for cell in cells])
        number += 1 + breaks


def find_delimiter(lines: Sequence[str], wanted: Sequence[str]) -> str:
    """The delimiter that makes the most convincing table of a file's first lines."""
    lines = [line for line in lines if line.strip()]
    lines = lines if len(lines) <= 60 else [*lines[:30], *lines[-30:]]
    return max(DELIMITERS.values(), key=lambda delimiter: _merit(lines, delimiter, wanted))


def _merit(lines: Sequence[str], delimiter: str, wanted: Sequence[str]) -> tuple[float, ...]:
    try:
        rows = list(split(lines, delimiter, ""))
    except KrigingError:  # a stray quotation mark
        return _merit([line.replace('"', "") for line in lines], delimiter, wanted)
    data = [row for row in rows if not row.commented and re.search(r"\d", "".join(row.cells))]
    data = data[len(data) // 2 :]
    if not data:
        return (0, any(names_coordinates(row, wanted) for row in rows))
    counts = [row.numbers + sum(parse_angle(cell) is not None for cell in row.cells) for row in data]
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
    are_names = all(name and not is_number(re.split(r"[\s,]", name)[0]) for name in names)
    if len(cells) != count or not is_number(cells[0]) or not are_names:
        return None
    return TableLayout(_undescribed(names, wanted), count + 3, count), delimiter


def _undescribed(lines: Sequence[str], wanted: Sequence[str]) -> list[str]:
    """A unit may follow a name after a tab or several spaces. Any words may follow one that is wanted."""
    names = [re.split(r"\s{2,}|\t", line)[0] for line in lines]
    firsts = [plain_name(name.split()[0]) for name in names]
    asked = {plain_name(name) for name in wanted if firsts.count(plain_name(name)) == 1}
    return [name.split()[0] if plain_name(name.split()[0]) in asked else name for name in names]
