"""When most rows repeat a place, finding the unused column that tells them apart."""

import re
from collections.abc import Collection, Sequence

import pandas as pd

from gpukrige.readers.table import Table
from gpukrige.space.names.columns import is_height, plain_name

_PROBED_ROWS = 20_000
_TELLS_APART = 0.9  # the share of rows that must be distinct with it
_DOWN_A_HOLE = re.compile(
    r".*(depth|elev|alt|height|tiefe|h(oe|ö)he).*|from|to|mid|top|bottom|rl|pres(sure)?"
)
_TIME = re.compile(r".*(date|time|datum).*|year|month|week|day|hour|jahr|season")
_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}.*")


def hint_for_repeats(table: Table, keys: Sequence[str], taken: Collection[str]) -> str | None:
    """`keys` are the columns that were taken to identify a sample, and `taken` all that have a use."""
    frame = table.frame.head(_PROBED_ROWS)
    if 2 * frame.duplicated(keys).sum() < len(frame):
        return None
    roles = {name: _role(frame[name], name) for name in table.names if name not in taken}
    for wanted in ("z", "time", "layer"):
        for name in (name for name, role in roles.items() if role == wanted):
            if frame.duplicated([*keys, name]).mean() <= 1 - _TELLS_APART:
                return _hint(name, wanted)
    return None


def _role(column: pd.Series, name: str) -> str | None:
    """Any other measurement or identifier would tell the rows apart too, but has many more values."""
    if column.dtype.kind == "O" and not all(map(pd.api.types.is_scalar, column.head())):
        return None
    if is_height(name) or _DOWN_A_HOLE.fullmatch(plain_name(name)):
        return "z"
    if column.dtype.kind == "M" or _TIME.fullmatch(plain_name(name)) or _DATE.fullmatch(str(column.iloc[0])):
        return "time"
    return "layer" if 3 * column.nunique() <= len(column) else None


def _hint(name: str, role: str) -> str:
    as_z = f"for 3-D samples, give it as z (--z {name!r})"
    as_time = f"for a layer at each of its values, give it as time (--time {name!r})"
    remedy = as_time if role == "time" else f"{as_z}; {as_time}"
    return f"Most rows repeat a place, and the unused column {name!r} tells them apart: {remedy}."
