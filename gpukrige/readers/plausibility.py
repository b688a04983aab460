"""Plausibility checks: codes for no data, points at (0, 0), and swapped coordinates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from gpukrige.checks import Floats
from gpukrige.errors import KrigingError, warn
from gpukrige.readers.options import KEEP
from gpukrige.readers.table import Table
from gpukrige.space.crs import crs_text
from gpukrige.space.names.columns import LATITUDE, LONGITUDE, axis_of

_NINES = [10**digits - 1 + tail for digits in range(2, 11) for tail in (0, 0.9, 0.99, 0.999, 0.25)]
_LIMITS = [-7777, -8888, -32768, -32767, 32767, 65535, -(2**31), -(2**31) + 1, 2**31 - 1]
_SMALL = [-1, -9, -9.9, -9.99]
_DIGITS = 3  # after the point, beyond which float32 blurs a code
_CODES = np.round([*_NINES, *(-code for code in _NINES), *_LIMITS, *_SMALL], _DIGITS)
_FILLS = (0.99e20, 0.99e30)  # Numbers beyond these are codes, if the rest are ten orders of magnitude below.
_POLAR = 70  # degrees of latitude
_KEEP = f"If such numbers are real, set nodata to {KEEP!r}."


def checked_numbers(table: Table, name: str, *, coordinate: bool = False) -> Floats:
    """A column's numbers, without the well-known codes for no data that lie far outside the rest."""
    values = table.numbers(name, coordinate=coordinate)
    ends = np.array([values.min(), values.max()])  # several times quicker than fmin
    ends = _rounded(np.array([np.fmin.reduce(values), np.fmax.reduce(values)]) if np.isnan(ends[0]) else ends)
    has_suspects = _stands_out(ends[np.isin(ends, _CODES)], values) or np.abs(ends).max() >= _FILLS[0]
    if table.options.keeps_codes or not has_suspects:
        return values
    sizes = np.where(np.isfinite(values), np.abs(values), np.nan)
    fills = (fill for fill in _FILLS if 0 <= np.max(sizes[sizes < fill], initial=-1) < 1e-10 * fill)
    codes = sizes >= next(fills, np.inf)
    suspects = np.isin(_rounded(values), _CODES[np.abs(_CODES) >= 999] if coordinate else _CODES)
    others = values[~np.isnan(sizes) & ~codes & ~suspects]
    for code in np.unique(values[suspects]) if others.size else ():
        rows = values == code
        apart = max(others.min() - code, code - others.max()) > np.ptp(others) and len(others) > 1
        alone = code < 0 <= others.min() and not coordinate
        if code < -10 or code > 0:
            codes |= rows & (apart or alone) & (not 0 < code < 100 or np.count_nonzero(rows) > 1)
        elif alone and not _continues(values, code, others):
            codes |= rows & apart
            if not apart:
                warn(f"{table.cite(name, rows)}, its only negative. If need be, set nodata to {code:.7g}.")
    if codes.any():
        warn(f"{table.cite(name, codes)}, a code for no data, so it is left out. {_KEEP}")
    return np.where(codes, np.nan, values)


def covariate_in(table: Table, name: str) -> Any:
    """Numbers, or a Categorical for words and for a column that is one."""
    cells = table.frame[name]
    are_classes = cells.dtype == "category" or (cells.dtype.kind == "O" and not table.holds_numbers(name))
    return pd.Categorical(table.classes(name)) if are_classes else checked_numbers(table, name)


def _stands_out(codes: Floats, values: Floats) -> bool:
    """Whether a code lies apart from some of the other values, as it must to lie apart from all."""
    some = values[:: len(values) // 10_000 + 1]
    some = some[(np.abs(some) < _FILLS[0]) & ~np.isin(_rounded(some), _CODES)]
    low, high = some.min(initial=np.inf), some.max(initial=-np.inf)
    return any(code < 0 <= low or max(low - code, code - high) >= high - low for code in codes)


def _rounded(values: Floats) -> Floats:
    return np.clip(values, -1e99, 1e99).round(_DIGITS)


def _continues(values: Floats, code: float, others: Floats) -> bool:
    """Whether a small code may as well be the lowest class, or the lowest of whole numbers that pass zero."""
    steps_down = code == -1 and (others % 1 == 0).all() and (values == code).sum() <= (others == 0).sum()
    return bool(steps_down or len(np.unique(others[:1000])) <= 2)


def without_origin(table: Table, name: str, x: Floats, y: Floats) -> Floats:
    """Exports write (0, 0) for an unknown place. There, x becomes a gap."""
    at_origin = x == 0
    at_origin[at_origin] = y[at_origin] == 0
    if not at_origin.any() or table.options.keeps_codes:
        return x
    others = np.column_stack([x, y])[~at_origin & np.isfinite(x) & np.isfinite(y)]
    if len(others) <= 2 or np.hypot(*others.T).min() <= 10 * np.ptp(others, axis=0).max():
        return x
    warn(f"{table.cite(name, at_origin)}, at (0, 0) and far from all others, so it is left out. {_KEEP}")
    return np.where(at_origin, np.nan, x)


def some_places(coords: Sequence[Floats]) -> Floats:
    """(axes, n) Enough of the complete ones to judge by."""
    some = np.array([axis[:: len(axis) // 10_000 + 1] for axis in coords])
    return some[:, np.isfinite(some).all(axis=0)]


def check_axis_order(axes: Sequence[str], coords: Sequence[Floats], crs: CRS, named: bool) -> None:
    """`named` says that the caller chose the columns."""
    remedy = f"give {axes[1]!r} as x and {axes[0]!r} as y"
    x, y = some_places(coords)
    if not x.size:
        return
    could_swap = crs.is_geographic and np.abs(x).max() <= 90
    if could_swap and 90 < np.abs(y).max() <= 360:
        fault = f"{axes[1]!r} reaches {y[np.abs(y).argmax()]:g}, which is no latitude"
        raise KrigingError(f"{fault}. If the two are swapped, {remedy}; if planar, set crs to 'none'.")
    could_swap = could_swap and np.abs(y).max() <= 90
    is_polar, would_be = (np.abs(lat).min() > _POLAR > np.abs(lon).max() for lon, lat in ((x, y), (y, x)))
    crossed = [axis_of(name) for name in axes[:2]] == [LATITUDE, LONGITUDE]
    if _share_inside(x, y, crs) < 0.1 and _share_inside(y, x, crs) > 0.9:
        cause = f"the points lie outside the area of {crs_text(crs)}, and would lie inside it"
    elif could_swap and not named and is_polar:
        cause = "every point would be polar"
    elif could_swap and crossed and not would_be:
        cause = "x is longitude, and y is latitude"
    else:
        return
    warn(f"{axes[0]!r} and {axes[1]!r} look swapped: {cause}. If they are, {remedy}.")


def _share_inside(x: Floats, y: Floats, crs: CRS) -> float:
    """The share of the points within two degrees of the area for which a CRS is meant."""
    area, geodetic = crs.area_of_use, crs.geodetic_crs
    if area is None or geodetic is None:
        return 1.0
    try:
        lon, lat = np.array(Transformer.from_crs(crs, geodetic, always_xy=True).transform(list(x), list(y)))
    except ProjError:
        return 1.0
    breadth = (area.east - area.west) % 360 or 360
    with np.errstate(invalid="ignore"):
        across = (lon - area.west + 2) % 360 <= breadth + 4
    return float(np.mean(across & (lat >= area.south - 2) & (lat <= area.north + 2)))
