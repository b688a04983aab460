"""Which columns hold the values and the third coordinate."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

from pyproj import CRS

from gpukrige.errors import KrigingError, notice
from gpukrige.readers.dates import looks_like_a_date
from gpukrige.readers.table import PROBE_ROWS, Table
from gpukrige.space.crs import is_geographic
from gpukrige.space.names.columns import axis_of, listed, plain_name, z_columns
from gpukrige.space.names.pairs import paired_axes

_NO_MEASUREMENT = re.compile(
    r"(f|g|object|station|site|sample|point|well|hole|ogcf)?(id|no|nr|number|code|name)|station|site|sample|"
    r"well|(bore|drill)?hole|[bd]hid|index|row|#|unnamed:\d+|date|time|datetime|timestamp|year|month|day|hour"
)
_ROCK = re.compile("lith|rock|facies|formation|geol|gestein|uscs", re.IGNORECASE)
_DATED = re.compile(
    r"\D*((1[89]|2[01])\d\d([-/._]?\d\d?){0,2}|(\d\d?[-/.]){2}\d\d(\d\d)?|\d\d?[-/]\d{4})([ T][\d:]+Z?)?"
)
_MONTH_NAMED = re.compile(r"(\d\d?[- ])?[A-Z][a-z]{2,8}[- ]\d\d(\d\d)?")


def find_values(table: Table, axes: Sequence[str], taken: Collection[str], categorical: bool) -> list[str]:
    """The one column that can be the measurement, or else those that are named by their dates."""
    free = [name for name in table.names if name not in (*taken, *table.axes, table.vertical)]
    names = [name for name in free if not _NO_MEASUREMENT.fullmatch(plain_name(name)) and not axis_of(name)]
    names = [name for name in names if table.headerless or name != "1"]  # the unnamed index of pandas and R
    numeric = [name for name in names if table.holds_numbers(name)]
    dated = [name for name in names if _is_a_date(name)]
    stems = {re.sub(r"[A-Z][a-z]{2,8}\b|[\W\d]", "", name) for name in dated}  # without months and figures
    if len(dated) > 1 and len(stems) == 1 and not categorical:
        return dated
    words = [name for name in names if name not in numeric]
    if words and len(numeric) == 1 and z_columns(numeric):
        rocks = [name for name in words if _ROCK.search(name)]
        if categorical:
            names = rocks or words
        elif rocks or table.frame.head(PROBE_ROWS).duplicated(axes).mean() > 0.5:
            raise KrigingError(
                f"{numeric[0]!r} of {table.source} seems to lead down holes. Give {(rocks or words)[0]!r} as "
                f"value and set categorical, or to map the heights, give {numeric[0]!r} as value."
            )
    names = names if categorical else numeric or names
    names = [name for name in names if plain_name(name) == "value"] or names
    names = [name for name in names if name != table.spare_z] or names
    if len(names) > 1:
        raise KrigingError(f"Several columns could be the value: {listed(names, 30)}. Name one as value.")
    if not names:
        raise KrigingError(f"{table.source} has no column of values among {listed(table.names)}. Name one.")
    return names


def _is_a_date(name: str) -> bool:
    """Whether it is a date or a year, after any letters such as the X that R puts first."""
    return bool(_DATED.fullmatch(name) or (looks_like_a_date(name) and _MONTH_NAMED.fullmatch(name)))


def find_third_axis(
    table: Table, axes: Sequence[str], taken: Collection[str], crs: CRS | None, named: bool
) -> list[str]:
    """A column called z that has no other use, where it can serve as a coordinate.

    Where the caller has not `named` x and y, it may have their prefix or suffix.
    """
    if table.vertical and table.vertical not in taken:
        return [table.vertical]
    alike = [pair.z for pair in paired_axes(table.names) if pair.z and pair.x == axes[0] and not named]
    heights = z_columns(table.names) or alike
    names = [name for name in heights if name not in taken and table.holds_numbers(name)]
    if table.spare_z and table.spare_z not in taken:
        notice(f"Left out the points' heights. To work in 3-D, give {table.spare_z!r} as z.")
    elif len(names) == 1 and len(axes) == 2:
        if not is_geographic(crs) and table.frame[names[0]].nunique() > 1:
            notice(f"Took {names[0]!r} as the third coordinate. To work in 2-D, set z to 'none'.")
            return names
        notice(f"Left out {names[0]!r} as a third coordinate, since it is constant or goes with lon/lat.")
    return []


def check_roles(table: Table, axes: list[str], values: list[str], time: str | None, taken: list[str]) -> None:
    unused = [name for name in table.names if name not in taken] if len(axes) == 1 and not table.axes else []
    if spare := list(filter(table.holds_numbers, unused)):
        doubt = f"Cannot tell whether one of {listed(spare)} is the y coordinate"
        raise KrigingError(f"{doubt}. Name it as y or, for samples along a line, name {axes[0]!r} as x.")
    if twice := [name for name, uses in Counter([*axes, *values, time]).items() if uses > 1]:
        raise KrigingError(f"Column {twice[0]!r} is used twice among x, y, z, value and time. Name another.")
