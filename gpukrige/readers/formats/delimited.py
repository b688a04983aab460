"""Delimited text, whose first lines show how it is written."""

from collections.abc import Sequence
from itertools import islice

from gpukrige.errors import KrigingError, notice
from gpukrige.readers.formats.bulk import BulkReader
from gpukrige.readers.formats.content import LEGACY_ENCODINGS, Content
from gpukrige.readers.formats.fixed_width import as_fixed_width
from gpukrige.readers.formats.splitting import declared_delimiter, find_delimiter, geoeas_layout, split
from gpukrige.readers.header import Row, TableLayout, find_layout, frame_of
from gpukrige.readers.notation import Evidence
from gpukrige.readers.options import DELIMITERS, RequestedColumns, TableOptions
from gpukrige.readers.table import PROBE_ROWS, Table


def read_delimited(content: Content, options: TableOptions, requested: RequestedColumns) -> Table:
    options.allow("a text file", "delimiter", "encoding", "header_line")
    encodings = [options.encoding] if options.encoding else content.encodings()
    for encoding in encodings:
        try:
            return _read_as(encoding, content, options, requested)
        except UnicodeError:
            continue
    raise KrigingError(
        f"{content.name} is not valid {encodings[0]}. Set encoding to the one it was saved in."
    )


def _read_as(encoding: str, content: Content, options: TableOptions, requested: RequestedColumns) -> Table:
    name = content.name
    lines = list(islice(content.lines(encoding), PROBE_ROWS))
    if not any(line.strip() for line in lines):
        raise KrigingError(f"{name} is empty. Check that it was saved in full.")
    delimiter, layout, head = _sniff(lines, name, options, requested.names)
    evidence = Evidence.of({cell for row in head for cell in row.cells})
    usual_point = delimiter in ", "
    frame = None
    if len(lines) == PROBE_ROWS:
        decimal = options.decimal or evidence.decimal
        if decimal is None and usual_point and not evidence.commas:
            decimal = "."
        padded = any(f"{delimiter} " in delimiter + line for line in lines[layout.start - 1 :])
        reader = BulkReader(content, encoding, delimiter, decimal, padded, layout, head)
        frame = reader.read(requested.verbatim)
    if frame is None:
        rows = list(split(content.lines(encoding), delimiter, name))
        if delimiter == " " and (aligned := as_fixed_width(list(content.lines(encoding)), rows, layout)):
            rows, layout = aligned
            notice(f"Read the columns of {name} by their places in the line.")
        frame = frame_of(rows, layout, name, spaced=delimiter == " ")
    guessed = encoding if encoding in LEGACY_ENCODINGS and not options.encoding else None
    word = next((word for word, mark in DELIMITERS.items() if mark == delimiter), repr(delimiter))
    traits = []
    if delimiter != ",":
        traits.append(f"{word}-separated")
    if (options.decimal or evidence.decimal) == ",":
        traits.append("with decimal commas")
    if not layout.header:
        traits.append("without a header")
    if traits or guessed:
        notice(f"Read {name} as {', '.join([f'{encoding} text', *traits])}.")
    return Table(
        frame,
        name,
        options,
        row_word="line",
        typed=False,
        headerless=not layout.header,
        usual_point=usual_point,
        guessed_encoding=guessed,
        evidence=evidence,
        units=layout.units,
    )


def _sniff(
    lines: list[str], name: str, options: TableOptions, wanted: Sequence[str]
) -> tuple[str, TableLayout, list[Row]]:
    """The delimiter, the layout and the first rows of data."""
    declared = declared_delimiter(lines[0])
    if declared:
        lines = ["\n", *lines[1:]]
    delimiter = options.delimiter or declared
    layout = None
    geoeas = geoeas_layout(lines, wanted) if options.header_line is None else None
    if geoeas is not None and delimiter in (None, geoeas[1]):
        layout, delimiter = geoeas
    elif delimiter is None:
        delimiter = find_delimiter(lines, wanted)
    rows = list(split(lines, delimiter, name))
    if layout is None:
        layout = find_layout(rows, wanted, options.header_line, spaced=delimiter == " ")
    head = [row for row in rows if row.line >= layout.start and row.filled and not row.commented]
    # R writes quoted row names, and no name for their column.
    wider = all(len(row.cells) == layout.width + 1 and row.cells[-1] for row in head)
    if layout.header and wider and all(lines[row.line - 1].startswith('"') for row in head):
        layout = TableLayout(["", *layout.header], layout.start, layout.width + 1, layout.skipped)
    return delimiter, layout, head
