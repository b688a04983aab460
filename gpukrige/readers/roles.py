"""Which columns hold the coordinates and the value, and in which CRS."""

import re
from collections.abc import Collection, Sequence

import numpy as np
from pyproj import CRS

from gpukrige.checks import Floats
from gpukrige.errors import KrigingError, notice, warn
from gpukrige.readers.table import Table
from gpukrige.space.crs import LON_LAT, as_crs, crs_text, is_geographic, same_crs, says_no_crs
from gpukrige.space.names.columns import (
    ColumnName,
    axis_of,
    horizontal_columns,
    in_degrees,
    listed,
    plain_name,
    z_columns,
)
from gpukrige.space.names.pairs import paired_axes
from gpukrige.space.sources import CRSLike

_NO_MEASUREMENT = re.compile(
    r"(f|g|object|station|site|sample|point|well|hole|ogcf)?(id|no|nr|number|code|name)|station|site|sample|"
    r"well|index|row|#|unnamed:\d+|date|time|datetime|timestamp|year|month|day|hour"
)


def find_horizontal(table: Table, x: ColumnName | None, y: ColumnName | None, count: int) -> list[str]:
    """The x and y columns. In a table without a header, they are the first `count` where that is plain."""
    if table.axes and x is None and y is None:
        return table.axes[:2]
    if not table.headerless or x is not None:
        return horizontal_columns(table.names, x, y)
    names = [name for name in table.names if table.holds_numbers(name)]
    counting = len(names) > 2 and len(table.frame) > 3 and (np.diff(table.numbers(names[0])) == 1).all()
    if y is not None or not names or len(names) > 3 or counting:
        raise KrigingError(
            f"{table.source} has no header, and {len(names)} columns of numbers. Give x, y and value as "
            "column numbers from 1, or set header_line."
        )
    return names[:count]


def find_value(table: Table, taken: Collection[str], categorical: bool) -> str:
    """The one column that can be the measurement."""
    free = [name for name in table.names if name not in taken]
    names = [name for name in free if not _NO_MEASUREMENT.fullmatch(plain_name(name)) and not axis_of(name)]
    names = [name for name in names if table.headerless or name != "1"]  # the unnamed index of pandas and R
    if not categorical:
        names = [name for name in names if table.holds_numbers(name)] or names
    names = [name for name in names if plain_name(name) == "value"] or names
    names = [name for name in names if name != table.spare_z] or names
    if len(names) > 1:
        raise KrigingError(f"Several columns could be the value: {listed(names, 30)}. Name one as value.")
    if not names:
        raise KrigingError(
            f"{table.source} has no column of values among {listed(table.names)}. Name one as value."
        )
    return names[0]


def find_third_axis(
    table: Table, axes: Sequence[str], taken: Collection[str], crs: CRS | None, named: bool
) -> list[str]:
    """A column called z that has no other use, where it can serve as a coordinate.

    Where the caller has not `named` x and y, it may have their prefix or suffix.
    """
    if len(table.axes) == 3:
        return table.axes[2:]
    alike = [pair.z for pair in paired_axes(table.names) if pair.z and pair.x == axes[0] and not named]
    heights = z_columns(table.names) or alike
    names = [name for name in heights if name not in taken and table.holds_numbers(name)]
    if table.spare_z and table.spare_z not in taken:
        notice(f"Left out the points' heights. To work in 3-D, give {table.spare_z!r} as z.")
    elif len(names) == 1 and len(axes) == 2:
        if not is_geographic(crs) and table.frame[names[0]].nunique() > 1:
            notice(f"Took {names[0]!r} as the third coordinate. To work in 2-D, set z to 'none'.")
            return names
        notice(
            f"Left out {names[0]!r}, which is constant or goes with lon/lat, and so is no third coordinate."
        )
    return []


def find_crs(
    table: Table, axes: Sequence[str], coords: Sequence[Floats], crs: CRSLike | None, named: bool
) -> CRS | None:
    """The CRS that the caller gives, that the source states, or that the columns' names imply."""
    if says_no_crs(crs):
        return None
    given = as_crs(crs)
    stated = table.crs if not table.axes or list(axes[:2]) == table.axes[:2] else None
    if given is not None:
        # GeoJSON claims lon/lat by default, whatever it holds.
        if not same_crs(given, stated) and (not is_geographic(stated) or _could_be_degrees(coords)):
            raise KrigingError(
                f"{table.source} says that it is in {crs_text(stated)}, and crs says {crs_text(given)}. "
                "Leave out crs, which describes the table; the grid may have another."
            )
        if in_degrees(axes) and not given.is_geographic and _could_be_degrees(coords):
            raise KrigingError(
                f"{listed(axes[:2])} of {table.source} hold degrees, and {crs_text(given)} is projected. "
                "Leave out crs, which describes the table; the grid may have another."
            )
        return given
    if stated is not None or len(axes) < 2:
        return stated
    if in_degrees(axes) or (not named and in_degrees(axes, with_affixes=True) and _could_be_degrees(coords)):
        if min(np.fmax.reduce(np.abs(axis)) for axis in coords[:2]) > 90 or _reach(coords) > 720:
            raise KrigingError(
                f"{listed(axes[:2])} of {table.source} are named as longitude and latitude, but reach "
                f"{_reach(coords):,.10g}. Give the CRS that they are in, or set crs to 'none' (--crs none) "
                "for planar numbers."
            )
        notice(f"Took {axes[0]!r} and {axes[1]!r} of {table.source} as degrees in {LON_LAT}.")
        return as_crs(LON_LAT)
    _hint_at_degrees(axes, coords)
    return None


def _reach(coords: Sequence[Floats]) -> float:
    return float(max(np.fmax.reduce(np.abs(axis)) for axis in coords[:2]))


def _hint_at_degrees(axes: Sequence[str], coords: Sequence[Floats]) -> None:
    """A local grid of such small numbers begins near its origin, and is often in whole units."""
    x, y = (axis[:: len(axis) // 10_000 + 1] for axis in coords[:2])
    x, y = (axis[np.isfinite(x) & np.isfinite(y)] for axis in (x, y))
    if not x.size or x.min() < -180 or x.max() > 360 or np.abs(y).max() > 90:
        return
    hint = (
        f"{axes[0]!r} and {axes[1]!r} look like degrees, but have no CRS, so they are taken as planar. If "
        f"they are longitude and latitude, set crs to {LON_LAT}; if not, 'none' silences this."
    )
    away = any(np.abs(axis).min() > np.ptp(axis) / 2 for axis in (x, y))
    worldwide = np.ptp(x) > 180 and y.min() < 0 < y.max()
    if in_degrees(axes, with_affixes=True):
        warn(hint)
    elif (away or worldwide) and (x % 1 != 0).any() and (y % 1 != 0).any():
        notice(hint)


def _could_be_degrees(coords: Sequence[Floats]) -> bool:
    return not any((np.abs(axis) > 360).any() for axis in coords[:2])
