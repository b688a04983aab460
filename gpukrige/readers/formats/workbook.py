"""Excel and OpenDocument workbooks."""

import datetime
from collections.abc import Sequence
from typing import Any

from gpukrige.errors import FileError, KrigingError, notice, require, suggestion
from gpukrige.readers.formats.content import Content
from gpukrige.readers.header import Row, find_layout, frame_of, names_coordinates
from gpukrige.readers.options import TableOptions
from gpukrige.readers.table import PROBE_ROWS, Table
from gpukrige.space.names.columns import listed


def read_workbook(content: Content, options: TableOptions, wanted: Sequence[str]) -> Table:
    options.allow("a workbook", "sheet", "header_line")
    calamine = require("python_calamine", "tables", "Reading a workbook")
    try:
        with content.open() as stream:
            book = calamine.CalamineWorkbook.from_filelike(stream)
        names = book.sheet_names if options.sheet is None else [_named_sheet(book.sheet_names, options.sheet)]
        sheets = {name: _rows(book.get_sheet_by_name(name)) for name in names}
    except calamine.CalamineError as error:
        raise FileError(f"Cannot read {content.name} as a workbook ({error}). Save it again.") from error
    name = _sheet_with_table(sheets, wanted, content.name)
    rows, source = sheets[name], f"sheet {name!r} of {content.name}"
    layout = find_layout(rows[:PROBE_ROWS], wanted, options.header_line, spaced=False)
    frame = frame_of(rows, layout, source)
    frame = frame.mask(frame == "").infer_objects()
    return Table(frame, source, options, headerless=not layout.header, usual_point=False, units=layout.units)


def _named_sheet(names: list[str], sheet: str | int) -> str:
    """A sheet by its name, or else by its position from 1."""
    choices = {str(at): name for at, name in enumerate(names, 1)} | {name.casefold(): name for name in names}
    if str(sheet).casefold() not in choices:
        raise KrigingError(f"There is no sheet {sheet!r}. {suggestion(sheet, names)}")
    return choices[str(sheet).casefold()]


def _rows(sheet: Any) -> list[Row]:
    rows = sheet.to_python(skip_empty_area=False) if sheet.height else []
    return [Row(line, [_cell(cell) for cell in cells]) for line, cells in enumerate(rows, 1)]


def _cell(cell: Any) -> Any:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53:
        return int(cell)
    if type(cell) is datetime.date:
        return datetime.datetime.combine(cell, datetime.time())
    return cell.strip() if isinstance(cell, str) else cell


def _sheet_with_table(sheets: dict[str, list[Row]], wanted: Sequence[str], source: str) -> str:
    heads = {name: rows[:100] for name, rows in sheets.items() if any(row.numbers for row in rows[:100])}
    named = [name for name, rows in heads.items() if any(names_coordinates(row, wanted) for row in rows)]
    found = named or list(heads) or list(sheets)[:1]
    if len(found) != 1:
        raise KrigingError(f"{source} has tables on the sheets {listed(found)}. Name one as sheet.")
    if len(sheets) > 1:
        notice(f"Read sheet {found[0]!r}, the only one of {source} with coordinates.")
    return found[0]
