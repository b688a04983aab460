"""What kind of measurement the values are: within limits, censored, counted, or angles."""

import math
import re
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpukrige.checks import Floats, Integers, numbers, positive
from gpukrige.errors import KrigingError, notice
from gpukrige.space.samples.coincident import group_first, group_mean

Bounds = tuple[float | None, float | None]

BESIDE_VALUES = ("censored", "exposure", "trials")
"""The columns that have the shape of the values. Samples have one at most."""

_DIRECTION = re.compile(
    r"direction|azimuth|bearing|aspect|heading|richtung|(^|[\W_])w?dir\b|^wd\b", re.IGNORECASE
)
_TURNS = {r"deg(rees?)?([ _]?(true|north|T|N))?|°|grad": 360.0, r"rad(ians?)?": 2 * math.pi}


def as_bounds(bounds: Any, values: Floats | None) -> Bounds | None:
    if bounds is None:
        return None
    try:
        low, high = (None if end is None or math.isinf(end) else float(end) for end in bounds)
    except (TypeError, ValueError):
        raise KrigingError(f"bounds cannot be {bounds!r}. Give two, such as (0, 100) or (0, None).") from None
    least, most = -np.inf if low is None else low, np.inf if high is None else high
    if not least < most:
        raise KrigingError(f"bounds cannot be {bounds!r}. Give the lower one first.")
    if values is not None and (outside := values[(values < least) | (values > most)]).size:
        raise KrigingError(
            f"{outside.size:,} values lie outside the bounds {bounds!r}, such as {outside[0]:.6g}. "
            "Correct them, or widen the bounds."
        )
    return low, high


def as_period(period: float | bool | None, name: str | None, units: str | None) -> float | None:
    if period is not None:
        return positive(period, "period") if period else None
    for pattern, turn in _TURNS.items():
        if _DIRECTION.search(name or "") and re.fullmatch(pattern, units or "", re.IGNORECASE):
            notice(f"Took {name!r} for angles, with a period of {turn:.6g}. If it is none, set period to 0.")
            return turn
    return None


def with_kind(values: Floats | None, **given: ArrayLike | None) -> dict[str, Floats | None]:
    """The values, and the one of `BESIDE_VALUES` that is given. Counts become rates."""
    given = {name: column for name, column in given.items() if column is not None}
    if not given:
        return {"values": values}
    if len(given) > 1 or values is None:
        raise KrigingError(f"Give {' or '.join(given)} alone, beside values that are numbers.")
    ((name, source),) = given.items()
    column = numbers(source, name)
    try:
        column = np.broadcast_to(column.T, values.T.shape).T.copy()
    except ValueError:
        raise KrigingError(f"{name} has shape {column.shape}. Give one for each sample or value.") from None
    if name == "censored":
        if np.asarray(source).dtype == bool or not np.isin(column[~np.isnan(values)], (-1, 0, 1)).all():
            raise KrigingError("censored must be -1 where the truth is below, 1 where above, and else 0.")
        column = np.where(np.isnan(values), 0.0, column)
        return {"values": values, name: column if column.any() else None}
    if (column < 0).any() or (values < 0).any():
        raise KrigingError(f"A count or its {name} is negative. If that means no data, make it NaN.")
    most = column if name == "trials" else np.where(column == 0, 0, np.inf)
    if (over := values > most).any():
        raise KrigingError(
            f"A count of {values[over][0]:g} has {name} of only {column[over][0]:g}. Check both."
        )
    rates = values / np.where(np.isfinite(column) & (column > 0), column, np.nan)
    return {"values": rates, name: np.where(np.isnan(rates), 0.0, column)}


def merged_counts(rates: Floats, sizes: Floats, group: Integers) -> tuple[Floats, Floats]:
    """The counts at one place add up, and so do their exposures or trials."""
    counts, totals = np.zeros((2, group.max() + 1, *rates.shape[1:]))
    np.add.at(counts, group, np.nan_to_num(rates) * sizes)
    np.add.at(totals, group, sizes)
    return counts / np.where(totals > 0, totals, np.nan), totals


def merged_limits(values: Floats, sides: Floats, group: Integers) -> tuple[Floats, Floats]:
    """Exact values come before limits, and of several limits the tightest stands."""
    merged = group_mean(np.where(sides == 0, values, np.nan), group)
    side_of = np.zeros_like(merged)
    for side in (-1, 1):
        tightest = np.full_like(merged, np.nan)
        np.fmax.at(tightest, group, np.where(sides == side, side * values, np.nan))
        taken = np.isnan(merged) & ~np.isnan(tightest)
        merged[taken], side_of[taken] = side * tightest[taken], side
    return merged, side_of


def merged_rows(
    values: Floats, kind: dict[str, Floats], period: float | None, group: Integers, *, averaged: bool
) -> tuple[Floats, dict[str, Floats]]:
    """For one layer's values as they were read, so with counts and not rates."""
    if not averaged:
        first = np.unique(group, return_index=True)[1]
        return values[first], {name: column[first] for name, column in kind.items()}
    if "censored" in kind:
        values, sides = merged_limits(values, kind["censored"], group)
        return values, {**kind, "censored": sides}
    if kind:
        sums = [np.bincount(group, column).astype(float) for column in (values, *kind.values())]
        return sums[0], dict(zip(kind, sums[1:], strict=True))
    if period:
        return group_mean(nearest_turn(values, group_first(values, group)[group], period), group) % period, {}
    return group_mean(values, group), {}


def nearest_turn(angles: Floats, near: Floats, period: float) -> Floats:
    """The same angles, each within half a period of `near`."""
    return near + (angles - near + period / 2) % period - period / 2
