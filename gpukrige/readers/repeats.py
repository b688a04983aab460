"""Why rows share a place: they are the levels of a cast, several substances, or several times."""

import re
import shlex
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from gpukrige.checks import Floats
from gpukrige.errors import KrigingError, notice, quietly
from gpukrige.readers.dates import read_times
from gpukrige.readers.notation import is_gap, tidy
from gpukrige.readers.table import Table, blank
from gpukrige.space.names.columns import is_height, listed, plain_name, spelling
from gpukrige.space.names.units import split_header

_ROLES = ("z", "time", "words", "numbers")
_PROBED_ROWS = 20_000
_TELLS_APART = 0.9  # the share of rows that must be distinct with a column
_EXPLAINED = 0.5  # the share of the variance at a place, by which classes are other quantities
_DOWN_A_HOLE = re.compile(
    r".*(depth|elev|alt|height|tiefe|h(oe|ö)he).*|from|to|mid|top|bottom|rl|pres(sure)?"
)
_TIME = re.compile(r".*(date|datum).*|(.*[^ei]|)time.*|year|month|week|day|hour|jahr|season")
_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}.*")
_SUBSTANCE = re.compile(
    r"(air)?(param(eter)?|parm|analyte|characteristic|pollutant|polluant|determinand|substance|constituent|"
    r"contaminant|variable|komponente|schadstoff)(name|code|cd|id|label)?"
)
_UNITS = re.compile(r"(result|value|measure)*/?(measure)?(units?(ofmeasure(ment)?)?|uom|einheit)(code|name)?")


def _role(table: Table, name: str) -> str | None:
    column = table.frame[name].head(_PROBED_ROWS)
    if column.dtype.kind == "O" and not all(map(pd.api.types.is_scalar, column.head())):
        return None
    if (is_height(name) or _DOWN_A_HOLE.fullmatch(plain_name(name))) and table.holds_numbers(name):
        return "z"
    if column.dtype.kind == "M" or _TIME.fullmatch(plain_name(name)) or _DATE.fullmatch(str(column.iloc[0])):
        return "time"
    return "numbers" if table.holds_numbers(name) else "words"


def fill_casts(table: Table, axes: Sequence[str]) -> None:
    """Where only the first row of a cast has its position, and all before that, the rest get the same."""
    frame = table.frame
    if len(axes) < 2 or blank(frame[axes[0]].head(_PROBED_ROWS)).mean() < 0.5:
        return
    gaps = frame.apply(blank)
    follows = gaps.loc[:, : max(axes, key=table.names.index)].all(axis=1)
    carried = gaps.columns[gaps[follows].all()]
    if not follows.iloc[0] and any(_role(table, name) == "z" for name in gaps.columns.difference(carried)):
        heads = np.maximum.accumulate(np.where(follows, 0, np.arange(len(frame))))
        frame[carried] = frame[carried].iloc[heads].set_axis(frame.index)
        notice(f"{follows.sum():,} rows have no position, and take that of the first row of their cast.")


def names_quantities(name: str) -> bool:
    return bool(_SUBSTANCE.fullmatch(plain_name(name)) or _UNITS.fullmatch(plain_name(name)))


def units_in_rows(table: Table, value: str) -> str | None:
    """The column that states each value's units."""
    own = re.escape(plain_name(value))
    for name in table.names:
        if _UNITS.fullmatch(re.sub(f"^{own}", "", plain_name(name))) and _role(table, name) == "words":
            cells = table.frame[name].head(_PROBED_ROWS).dropna().unique()
            # A geological unit is no unit of measure.
            if any("/" in str(cell) or split_header(f"a ({str(cell).lower()})")[1] for cell in cells):
                return name
    return None


def check_one_quantity(
    table: Table, axes: list[str], value: str, values: Floats, apart: list[str], taken: Collection[str]
) -> None:
    """Refuse a long table that would average several quantities. The columns `apart` keep rows apart."""
    roles = {name: _role(table, name) for name in table.names if name not in taken}
    units = units_in_rows(table, value)
    named = [name for name in roles if roles[name] and _SUBSTANCE.fullmatch(plain_name(name))]
    named += [units] if units in roles else []
    if not named and "words" not in roles.values():
        return
    rows = table.frame.assign(**{value: values})[np.isfinite(values)]
    # The probe takes whole places, since a table may be sorted by substance.
    probe = rows[rows[axes[0]].isin(rows[axes[0]].head(_PROBED_ROWS // 10))]
    probe = probe.assign(**{value: probe[value].rank()})
    if probe.duplicated(axes).any() and probe.groupby(axes)[value].nunique().max() == 1:
        return  # The value is the place's own, such as its height.
    occasions = axes + apart + [name for name in roles if roles[name] in ("z", "time")]
    for name in named + [
        name for name in roles if roles[name] == "words" and _explains(probe, name, value, occasions)
    ]:
        for cells in rows[name].groupby([rows[key] for key in apart] or np.zeros(len(rows))).unique():
            kinds = {spelling(cell).replace("μ", "u"): tidy(cell) for cell in cells if not is_gap(cell)}
            if len(kinds) > 1:
                raise KrigingError(
                    f"Column {name!r} of {table.source} shows that {value!r} holds several quantities: "
                    f"{listed(kinds.values())}. {_pick(name, min(kinds.values()))}, or pool several."
                )


def _pick(name: str, cell: object) -> str:
    return f"Pick one with where (--where {shlex.quote(f'{name}={cell}')})"


def _explains(rows: pd.DataFrame, name: str, value: str, occasions: list[str]) -> bool:
    """Whether the classes of a column make most of the differences at one place, depth and time."""
    repeats = rows.duplicated(occasions, keep=False).sum()
    if 2 * repeats < len(rows) or 5 * rows[name].nunique() > repeats:
        return False
    differences = rows[value] - rows.groupby(occasions, dropna=False)[value].transform("mean")
    explained = differences.groupby(rows[name]).transform("mean")
    return (explained**2).sum() > _EXPLAINED * (differences**2).sum()


def hint_for_repeats(table: Table, keys: list[str], taken: Collection[str], free: list[str]) -> str | None:
    """`keys` were taken to identify a sample. Of z and time, only the `free` can still be given."""
    frame = table.frame.head(_PROBED_ROWS)
    if 2 * frame.duplicated(keys).sum() < len(frame):
        return None
    # A measurement or an identifier would tell the rows apart too, but has more values than this.
    most = min(1.5 * frame.groupby(keys, dropna=False).size().max(), len(frame) / 3)
    roles = {name: _role(table, name) for name in table.names if name not in taken}
    for role, name in ((role, name) for role in _ROLES for name in roles if roles[name] == role):
        tells_apart = frame.duplicated([*keys, name]).mean() <= 1 - _TELLS_APART
        if tells_apart and (role in ("z", "time") or frame[name].nunique() <= most):
            option = "z" if role == "z" else "time"
            works = option in free and (role == "z" or _gives_layers(table, name))
            giving = f"Give it as {option} (--{option} {shlex.quote(name)})"
            remedy = giving if works else _pick(name, frame[name].dropna().iloc[0])
            return f"Most rows repeat a place, and the unused column {name!r} tells them apart. {remedy}."
    return None


def _gives_layers(table: Table, name: str) -> bool:
    try:
        with quietly():
            return bool(read_times(table, name))
    except KrigingError as error:
        return "Set date_format" in str(error)  # That message then gives the next step.
