"""The horizontal coordinates of a table, and their CRS."""

import re
from collections.abc import Sequence

import numpy as np
from pyproj import CRS

from gpukrige.checks import Floats
from gpukrige.errors import KrigingError, notice, warn
from gpukrige.readers.notation import parse_angle
from gpukrige.readers.plausibility import check_axis_order, checked_numbers, some_places, without_origin
from gpukrige.readers.table import Table
from gpukrige.space.crs import LON_LAT, as_crs, crs_text, is_geographic, same_crs, says_no_crs
from gpukrige.space.names.columns import ColumnName, horizontal_columns, in_degrees, listed, plain_name
from gpukrige.space.sources import CRSLike

_PARTS = ("min(ute)?s?", "sec(ond)?s?", "hem(isphere)?|dir(ection)?|ns|ew")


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


def degree_parts(table: Table, name: str) -> list[str | None]:
    """The columns of the minutes, the seconds and the hemisphere that go with one of whole degrees."""
    stem = re.escape(re.sub("deg(rees?)?$", "", plain_name(name)))
    patterns = [re.compile(f"{stem}({ending})") for ending in _PARTS]
    parts = [
        next((each for each in table.names if form.fullmatch(plain_name(each))), None) for form in patterns
    ]
    # Without the word for degrees in the name, "lat_min" is rather the edge of a box.
    return parts if "deg" in plain_name(name) else [None, None, parts[2]]


def _with_angles(table: Table, name: str) -> str:
    """Turn a column's degrees, minutes and seconds into decimal degrees. Returns one such cell, if any."""
    codes, cells = table.distinct(name) if table.frame[name].dtype.kind == "O" else (None, [])
    angles = {cell: angle for cell in cells if (angle := parse_angle(str(cell))) is not None}
    if angles:
        table.frame[name] = np.array([angles.get(cell, cell) for cell in cells], dtype=object)[codes]
    return next(iter(angles), "")


def _coordinate(table: Table, name: str) -> Floats:
    values = checked_numbers(table, name, coordinate=True)
    *fractions, side = degree_parts(table, name)
    for place, part in enumerate(fractions if any(fractions) and not (values % 1 > 0).any() else (), 1):
        values = values + (np.copysign(table.numbers(part), values) / 60**place if part else 0)
    if side is None:
        return values
    return np.where(table.frame[side].astype(str).str.upper().str.match("[SW]"), -np.abs(values), values)


def read_places(
    table: Table, axes: Sequence[str], crs: CRSLike | None, named: bool
) -> tuple[list[Floats], CRS | None]:
    """`named` says that the caller chose the columns."""
    angles = [_with_angles(table, name) for name in axes[:2]]
    coords = [_coordinate(table, name) for name in axes[:2]]
    if len(axes) > 1:
        if re.search("[NS]", angles[0]):
            raise KrigingError(f"{axes[0]!r} holds latitudes, so give {axes[1]!r} as x and {axes[0]!r} as y.")
        coords[0] = without_origin(table, axes[0], *coords)
    found = None if says_no_crs(crs) else _find_crs(table, axes, coords, as_crs(crs), named, any(angles))
    if found is not None and len(axes) > 1:
        check_axis_order(axes, coords, found, named)
    return coords, found


def _find_crs(
    table: Table, axes: Sequence[str], coords: list[Floats], given: CRS | None, named: bool, are_angles: bool
) -> CRS | None:
    """The CRS that the caller gives, that the source states, or that the columns imply."""
    stated = table.crs if not table.axes or list(axes[:2]) == table.axes[:2] else None
    if given is None and (stated is not None or len(axes) < 2):
        return stated
    reaches = [np.abs(axis).max(initial=0) for axis in some_places(coords)]
    are_small, columns = not max(reaches) > 360, f"{listed(axes[:2])} of {table.source}"
    if given is not None:
        remedy = "Leave out crs, which describes the table; the grid may have another."
        # GeoJSON claims lon/lat by default, whatever it holds.
        if not same_crs(given, stated) and (not is_geographic(stated) or are_small):
            raise KrigingError(
                f"{table.source} says that it is in {crs_text(stated)}, not {crs_text(given)}. {remedy}"
            )
        if in_degrees(axes) and not given.is_geographic and are_small:
            raise KrigingError(f"{columns} hold degrees, and {crs_text(given)} is projected. {remedy}")
        return given
    has_affixes = not named and are_small and in_degrees(axes, with_affixes=True)
    if not (in_degrees(axes) or are_angles or has_affixes):
        _hint_at_degrees(axes, coords)
        return None
    if min(reaches) > 90 or max(reaches) > 720:
        raise KrigingError(
            f"{columns} are named as longitude and latitude, but reach {max(reaches):,.10g}. Give the CRS "
            "that they are in, or set crs to 'none' (--crs none) for planar numbers."
        )
    notice(f"Took {columns} as degrees in {LON_LAT}.")
    return as_crs(LON_LAT)


def _hint_at_degrees(axes: Sequence[str], coords: Sequence[Floats]) -> None:
    """A local grid of such small numbers begins near its origin, and is often in whole units."""
    (x, y), swap = some_places(coords), ""
    if x.size and np.abs(y).max() > 90:
        x, y, swap = y, x, f", give {axes[1]!r} as x and {axes[0]!r} as y"
    if not x.size or x.min() < -180 or x.max() > 360 or np.abs(y).max() > 90:
        return
    hint = (
        f"{axes[0]!r} and {axes[1]!r} look like degrees, but have no CRS, so they are taken as planar. If "
        f"they are degrees{swap}, set crs to {LON_LAT}; if not, 'none' silences this."
    )
    away = any(np.abs(axis).min() > np.ptp(axis) / 2 for axis in (x, y))
    worldwide = np.ptp(x) > 180 and y.min() < 0 < y.max()
    if in_degrees(axes, with_affixes=True):
        warn(hint)
    elif (away or worldwide) and (x % 1 != 0).any() and (y % 1 != 0).any():
        notice(hint)
