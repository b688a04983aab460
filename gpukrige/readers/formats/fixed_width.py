"""Text whose columns are told by their place in the line, so that a cell may hold blanks or be empty."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from gpukrige.readers.header import Row, TableLayout
from gpukrige.readers.notation import is_gap, is_number

Span = tuple[int, int]

_RULE = re.compile(r"\s*[-=]{2,}(\s+[-=]+)+\s*")


def as_fixed_width(
    lines: Sequence[str], rows: Sequence[Row], layout: TableLayout
) -> tuple[list[Row], TableLayout] | None:
    """The rows cut by place, if they line up and blanks have cut them into `rows` of several lengths."""
    data = [row for row in rows if row.line >= layout.start and row.numbers and not row.commented]
    if all(len(row.cells) == layout.width for row in data):
        return None
    texts = [lines[row.line - 1].rstrip().expandtabs() for row in data]
    if not any("  " in text.strip() for text in texts):
        return None
    spans = _filled_spans(texts)
    numeric = [all(is_number(cell) or is_gap(cell) for cell in _cells_in(texts, span)) for span in spans]
    above = [row.line for row in rows if row.line < layout.start and row.filled]
    heads = [lines[line - 1].rstrip().expandtabs() for line in above if line not in layout.skipped]
    rules = [lines[line - 1] for line in above if _RULE.fullmatch(lines[line - 1])]

    columns: tuple[list[Span], list[str]] | None
    if not layout.header or not heads:
        columns = _joined(spans, numeric, texts, 0), []
    elif rules:
        columns = _by_rule(heads[0], rules[-1], spans, numeric, texts)
    else:
        columns = _by_place(heads[0], spans, numeric)
    if columns is None or sum(numeric) < 2 or _hides_numbers(texts, columns[0]):
        return None
    spans, names = columns
    cut = {
        row.line: [text[start:stop].strip() for start, stop in spans]
        for row, text in zip(data, texts, strict=True)
    }
    rows = [Row(row.line, cut.get(row.line, row.cells)) for row in rows]
    return rows, replace(layout, header=names, width=len(spans))


def _filled_spans(texts: Sequence[str]) -> list[Span]:
    """The runs of places where some line has something."""
    filled = np.zeros(max(map(len, texts)) + 2, dtype=bool)
    for start, stop in {word.span() for text in texts for word in re.finditer(r"\S+", text)}:
        filled[start + 1 : stop + 1] = True
    edges = np.flatnonzero(np.diff(filled)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def _cells_in(texts: Sequence[str], span: Span) -> set[str]:
    return {text[span[0] : span[1]].strip() for text in texts}


def _hides_numbers(texts: Sequence[str], spans: Sequence[Span]) -> bool:
    """Whether some cell is several numbers, as where lines do not line up."""
    cells = (cell.split() for span in spans for cell in _cells_in(texts, span))
    return any(len(words) > 1 and all(map(is_number, words)) for words in cells)


def _joined(spans: list[Span], numeric: list[bool], texts: Sequence[str], count: int) -> list[Span]:
    """Join words that one blank parts in every line, down to `count` columns; the rarest words first."""
    joints = [at for at in range(1, len(spans)) if spans[at][0] - spans[at - 1][1] == 1]
    joints = [at for at in joints if not numeric[at - 1] and not numeric[at]]
    joints.sort(key=lambda at: sum(bool(text[slice(*spans[at])].strip()) for text in texts))
    return _without(spans, joints[: max(len(spans) - count, 0)])


def _without(spans: list[Span], joints: Sequence[int]) -> list[Span]:
    """Each of `joints` is joined to the span before it."""
    joined: list[Span] = []
    for at, span in enumerate(spans):
        joined.append((joined.pop()[0], span[1]) if at in joints else span)
    return joined


def _by_rule(
    header: str, rule: str, spans: list[Span], numeric: list[bool], texts: Sequence[str]
) -> tuple[list[Span], list[str]] | None:
    """A rule of dashes counts the columns and parts their names, but the data need not lie under it."""
    dashes = [match.span() for match in re.finditer(r"\S+", rule.expandtabs())]
    names = header.split()
    if len(names) != len(dashes):
        starts = [0, *(start for start, _ in dashes[1:]), len(header)]
        names = [header[start:stop].strip() for start, stop in pairwise(starts)]
    joined = _joined(spans, numeric, texts, len(names))
    return (joined, names) if len(joined) == len(names) else _by_place(header, spans, numeric)


def _by_place(header: str, spans: list[Span], numeric: list[bool]) -> tuple[list[Span], list[str]] | None:
    """Each word of the header names the column beneath it, or else goes on with the name before it."""
    names: list[list[str]] = [[] for _ in spans]
    last, end = None, 0
    for word in re.finditer(r"\S+", header.replace("#", " ", 1) if header.startswith("#") else header):
        overlaps = [min(word.end(), stop) - max(word.start(), start) for start, stop in spans]
        if max(overlaps) > 0 or last is None or word.start() - end > 1:
            last = int(np.argmax(overlaps))
        names[last].append(word[0])
        end = word.end()
    unnamed = [at for at, words in enumerate(names) if not words]
    if any(at == 0 or numeric[at - 1] for at in unnamed):
        return None
    if any(numeric[at] and spans[at][0] - spans[at - 1][1] > 1 for at in unnamed):
        return None
    return _without(spans, unnamed), [" ".join(words) for words in names if words]
