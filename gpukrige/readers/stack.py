"""Turning a long table, with a row for each station and time, into a stack."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gpukrige.checks import Floats, Integers
from gpukrige.errors import KrigingError, notice, warn
from gpukrige.readers.dates import looks_like_a_date, read_times
from gpukrige.readers.table import Table
from gpukrige.space.samples.kinds import merged_rows

MAX_STACK = 10**9  # stations × layers
_SPARSE = 0.05  # of its entries


class Stack:
    """The station and the layer of each row. A station is a place."""

    def __init__(self, table: Table, time: str, coords: Sequence[Floats]) -> None:
        self.table = table
        layers, self.times = read_times(table, time)
        placed = (layers >= 0) & np.logical_and.reduce([np.isfinite(axis) for axis in coords])
        if not placed.any():
            raise KrigingError(f"No row of {table.source} has both a place and a time. Check those columns.")
        if not placed.all():
            warn(f"Dropped {np.count_nonzero(~placed):,} of {len(placed):,} rows without a place or a time.")
        self.rows: Integers = np.flatnonzero(placed)
        self.layer = layers[placed]
        places = pd.DataFrame({at: axis[placed] for at, axis in enumerate(coords)})
        self.station = places.groupby(list(places), sort=False).ngroup().to_numpy()
        self.first_rows: Integers = self.rows[np.unique(self.station, return_index=True)[1]]
        self.entries = len(self.first_rows) * len(self.times)

    def as_records(self, wish: bool | str) -> bool:
        """Whether the rows stay records. They must if a stack would be too large."""
        if self.entries > MAX_STACK and not wish:
            notice(f"A stack would have {self.entries:,} entries, so each row is a record with its own time.")
        sparse = len(self.rows) < _SPARSE * self.entries
        return self.entries > MAX_STACK or (sparse if wish == "auto" else bool(wish))

    def values(
        self, column: Floats, kind: dict[str, Floats], period: float | None, duplicates: str
    ) -> tuple[Floats, dict[str, Floats]]:
        """(stations, layers), with NaN where a station has no value; and the columns of their `kind`."""
        known = np.isfinite(column[self.rows])
        rows = self.rows[known]
        group, cells = pd.factorize((self.station * len(self.times) + self.layer)[known])
        if not rows.size:
            raise KrigingError(f"No row of {self.table.source} has a value. Check that column for gaps.")
        if not known.all():
            notice(f"{np.count_nonzero(~known):,} rows have no value, and are gaps in their layers.")
        values, kind = column[rows], {name: each[rows] for name, each in kind.items()}
        if len(cells) < len(rows):
            repeats = self.table.frame.index[rows[pd.Index(group).duplicated()]]
            first = f"first in {self.table.row_word} {repeats[0]}"
            found = f"{len(repeats):,} rows of {self.table.source} repeat a place and time, {first}"
            if duplicates == "error":
                raise KrigingError(f"{found}. Remove the duplicates, or set duplicates to 'mean' or 'first'.")
            warn(f"{found}. Merged the duplicates by taking the {duplicates}.")
            values, kind = merged_rows(values, kind, period, group, averaged=duplicates == "mean")
        stack = np.full((1 + len(kind), len(self.first_rows), len(self.times)), np.nan)
        stack.reshape(len(stack), -1)[:, cells] = [values, *kind.values()]
        return stack[0], dict(zip(kind, stack[1:], strict=True))

    def by_station(self, column: Any, name: str, *, may_change: bool = False) -> NDArray[Any]:
        """One entry for each station; or (stations, layers), of numbers that may and do change with time."""
        entries = pd.Series(np.asarray(column)[self.rows])
        first = entries.groupby(self.station).first().to_numpy()
        changed = np.zeros(len(column), dtype=bool)
        changed[self.rows] = entries.notna() & (entries != first[self.station])
        if changed.any() and may_change:
            cells = entries.groupby(self.station * len(self.times) + self.layer).mean()
            table = np.full((len(first), len(self.times)), np.nan)
            table.flat[cells.index.to_numpy()] = cells.to_numpy()
            return table
        if changed.any():
            fault = f"{self.table.cite(name, changed)}, and something else at that place before"
            raise KrigingError(f"{fault}. Make it the same at all times, or pick one time with where.")
        return first


def layer_labels(table: Table, names: Sequence[str], dated: bool) -> NDArray[Any]:
    """The names of a wide stack's columns, as dates or numbers if all are. `dated` ones may have a prefix."""
    prefixes = {re.split(r"\d", name)[0] for name in names}
    prefix = (
        prefixes.pop() if dated and len(prefixes) == 1 and not looks_like_a_date(f"{min(prefixes)}1") else ""
    )
    labels = [name.removeprefix(prefix).replace("_", "-") if dated else name for name in names]
    if table.headerless or not (
        dated or table.options.date_format or all(name[0].isdigit() for name in names)
    ):
        return np.array(names)
    header = pd.DataFrame({"header": labels}, index=[table.names.index(name) + 1 for name in names])
    try:
        layers, times = read_times(Table(header, table.source, table.options, row_word="column"), "header")
    except KrigingError as error:
        warn(f"Kept the layers' names as text. {error}")
        return np.array(names)
    return times[layers]
