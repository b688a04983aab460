"""Picking rows by their cells."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from gpukrige.checks import Integers
from gpukrige.errors import KrigingError
from gpukrige.readers.notation import parse_number, tidy
from gpukrige.readers.options import as_list
from gpukrige.readers.table import Table
from gpukrige.space.names.columns import find_column, listed

Where = Mapping[str, object] | str | Sequence[str]


def conditions(where: Where | None) -> dict[str, list[object]]:
    """The cells that are wanted in each column."""
    if isinstance(where, Mapping):
        return {str(name): as_list(cells) or [cells] for name, cells in where.items()}
    wanted: dict[str, list[object]] = {}
    for name, equals, cell in (str(entry).partition("=") for entry in as_list(where)):
        if not equals:
            raise KrigingError(f"where cannot be {name!r}. Give a column and a cell, as in parameter=pm10.")
        wanted.setdefault(name.strip(), []).append(cell)
    return wanted


def selected(table: Table, where: Mapping[str, Sequence[object]]) -> tuple[Table, Integers]:
    """The rows that meet all the conditions, and their positions."""
    keep = np.ones(len(table.frame), dtype=bool)
    for name, wanted in where.items():
        codes, cells = table.distinct(name := find_column(table.names, name))
        present = {code: _text(cells[code]) for code in np.unique(codes[keep])}
        keep &= np.isin(codes, [code for cell in wanted for code in _matches(_text(cell), present, name)])
    return replace(table, frame=table.frame[keep].copy()), np.flatnonzero(keep)


def _text(cell: object) -> str:
    return tidy(cell).removesuffix(" 00:00:00")


def _matches(wanted: str, present: Mapping[int, str], name: str) -> list[int]:
    """Case counts only where it tells cells apart, as Co from CO."""
    for form in (str, str.casefold, lambda text: parse_number(text.replace(",", "."), ".")):
        codes = [code for code, text in present.items() if form(text) == form(wanted)]
        if codes and form(wanted) is not None:
            return codes
    raise KrigingError(f"No row has {wanted!r} in {name!r}. Choose from {listed(present.values(), 30)}.")
