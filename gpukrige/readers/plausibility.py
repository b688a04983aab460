"""Plausibility checks: codes for no data, points at (0, 0), and swapped coordinates."""

import re
from collections.abc import Sequence

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from gpukrige.checks import Floats
from gpukrige.errors import KrigingError, warn
from gpukrige.readers.table import Table
from gpukrige.space.crs import crs_text
from gpukrige.space.names.columns import LATITUDE, LONGITUDE, axis_of

_SENTINEL = re.compile(
    r"-?9{3,}(\.9+|\.25)?|-99(\.9+)?|-8888|-7777|-3276[78]|32767|65535|-2147483648|.*e\+([2-9]\d|\d{3})"
)
_SMALL_CODES = (-1, -9, -9.9, -9.99)
_ORDINARY, _FILL = 1e20, 1e30
_POLAR = 70  # degrees of latitude


def checked_numbers(table: Table, name: str, *, coordinate: bool = False) -> Floats:
    """A column's numbers, with a warning where an extreme looks like a code for no data."""
    values = table.numbers(name, coordinate=coordinate)
    extremes = _extremes(values)
    if max(map(abs, extremes)) >= _FILL:
        values = _without_fills(table, name, values)
        extremes = _extremes(values)
    for extreme in extremes:
        small = extreme in _SMALL_CODES and not coordinate
        if not small and not _SENTINEL.fullmatch(
            f"{extreme:.7g}" if abs(extreme) < 1e6 else f"{extreme:.10g}"
        ):
            continue
        if extreme == max(extremes) > 0 and _has_company(values[:1000], extreme):
            continue
        others = values[np.isfinite(values) & (values != extreme)]
        alone = extreme < 0 and (others >= 0).all()
        apart = others.size and np.abs(others - extreme).min() > np.ptp(others)
        if (alone and not _continues(values, extreme, others)) if small else (alone or apart):
            warn(
                f"{table.cite(name, values == extreme)}, which looks like a code for no data but was read as "
                f"a number. If it is one, set nodata to {extreme:.10g}."
            )
    return values


def _extremes(values: Floats) -> set[float]:
    low = values.min()  # several times quicker than fmin
    if np.isnan(low):
        return {float(np.fmin.reduce(values)), float(np.fmax.reduce(values))}
    return {float(low), float(values.max())}


def _has_company(some: Floats, highest: float) -> bool:
    """Whether a few values already show that the highest is no further from the rest than they spread."""
    others = some[np.isfinite(some) & (some != highest)]
    return bool(others.size and highest - others.max() <= np.ptp(others))


def _without_fills(table: Table, name: str, values: Floats) -> Floats:
    """A number such as 1E31 among ordinary ones is no measurement, and its square overflows a float32."""
    sizes = np.abs(values)
    fills = (sizes >= _FILL) & np.isfinite(values)
    ordinary = sizes[sizes < _FILL]
    if not fills.any() or not ordinary.size or ordinary.max() >= _ORDINARY:
        return values
    warn(
        f"{table.cite(name, fills)}, which looks like a code for no data and was taken as missing. To say "
        f"so, set nodata to {values[fills][0]:.10g}."
    )
    return np.where(fills, np.nan, values)


def _continues(values: Floats, code: float, others: Floats) -> bool:
    """Whether a small code may as well be the lowest class, or the lowest of whole numbers that pass zero."""
    if len(np.unique(others[:1000])) <= 2:
        return True
    steps_down = code == -1 and (others % 1 == 0).all()
    return bool(steps_down and np.count_nonzero(values == code) <= np.count_nonzero(others == 0))


def check_places(
    table: Table, axes: Sequence[str], coords: Sequence[Floats], crs: CRS | None, named: bool
) -> None:
    """Warn or raise where the coordinates look wrong. `named` says that the caller chose their columns."""
    if len(axes) < 2:
        return
    _check_origin(table, axes[0], coords[0], coords[1])
    if crs is not None:
        _check_axis_order(axes, coords, crs, named)


def _check_origin(table: Table, name: str, x: Floats, y: Floats) -> None:
    """Exports write (0, 0) for an unknown place."""
    at_origin = (x == 0) & (y == 0)
    if not at_origin.any():
        return
    others = np.column_stack([x, y])[~at_origin & np.isfinite(x) & np.isfinite(y)]
    if len(others) > 2 and np.hypot(*others.T).min() > 10 * np.ptp(others, axis=0).max():
        warn(
            f"{table.cite(name, at_origin)}, at (0, 0) and far from all other points. If that means an "
            "unknown place, empty those cells."
        )


def _check_axis_order(axes: Sequence[str], coords: Sequence[Floats], crs: CRS, named: bool) -> None:
    remedy = f"give {axes[1]!r} as x and {axes[0]!r} as y"
    step = len(coords[0]) // 1000 + 1
    x, y = coords[0][::step], coords[1][::step]
    known = np.isfinite(x) & np.isfinite(y)
    x, y = x[known], y[known]
    if not x.size:
        return
    could_swap = crs.is_geographic and np.abs(x).max() <= 90
    if could_swap and 90 < np.abs(y).max() <= 360:
        raise KrigingError(
            f"{axes[1]!r} reaches {y[np.abs(y).argmax()]:g}, which is no latitude. If longitude and latitude "
            f"are swapped, {remedy}; if they are planar numbers, set crs to 'none'."
        )
    could_swap = could_swap and np.abs(y).max() <= 90
    crossed = [axis_of(name) for name in axes[:2]] == [LATITUDE, LONGITUDE]
    if _share_inside(x, y, crs) < 0.1 and _share_inside(y, x, crs) > 0.9:
        cause = f"the points lie outside the area of {crs_text(crs)}, and would lie inside it"
    elif could_swap and not named and _polar(x, y):
        cause = "every point would be polar"
    elif could_swap and crossed and not _polar(y, x):
        cause = "x is longitude, and y is latitude"
    else:
        return
    warn(f"{axes[0]!r} and {axes[1]!r} look swapped: {cause}. If they are, {remedy}.")


def _polar(lon: Floats, lat: Floats) -> bool:
    return bool(np.abs(lat).min() > _POLAR > np.abs(lon).max())


def _share_inside(x: Floats, y: Floats, crs: CRS) -> float:
    """The share of the points within two degrees of the area for which a CRS is meant."""
    area = crs.area_of_use
    geodetic = crs.geodetic_crs
    if area is None or geodetic is None:
        return 1.0
    try:
        if crs.is_geographic:
            lon, lat = x, y
        else:
            lon, lat = Transformer.from_crs(crs, geodetic, always_xy=True).transform(x, y)
    except ProjError:
        return 1.0
    breadth = (area.east - area.west) % 360 or 360
    with np.errstate(invalid="ignore"):
        across = (lon - area.west + 2) % 360 <= breadth + 4
    return float(np.mean(across & (lat >= area.south - 2) & (lat <= area.north + 2)))
