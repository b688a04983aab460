"""The physical limits of the values: those that are given, or else those for which there is evidence."""

import re
from typing import NamedTuple

import numpy as np
from scipy import special

from gpukrige.checks import Floats
from gpukrige.model.transforms.curve import MASS
from gpukrige.space.samples.samples import Samples

_PERCENT = re.compile(r"(wt|vol|mass)?[ .-]?(%|percent|pct)", re.IGNORECASE)
_AMOUNT = re.compile(r"pp[mbt]v?|mm|K|‰|ph|ntu|psu|([mµμunk]?(g|mol|Bq|Gy|Sv|S)|t|mm)([/ ].+)?")
_AMOUNT_NAMED = re.compile(
    "rain|precip|snow|concentration|thickness|density|speed|biomass|grade", re.IGNORECASE
)
_INTERVAL_SCALE = re.compile(r"(°|deg(rees?)?[ _]?)[CF]|celsius|fahrenheit|dB.*", re.IGNORECASE)
_SIGNED_NAMED = re.compile(r"anomal|change|differen|trend|residual|\blog", re.IGNORECASE)
_CHANCE = 0.2  # that Gaussian values of this mean and spread would all have been positive
_SKEWED = 0.5
_FEWEST_TIED = 3
_MOST_JUDGED = 100_000
_ROUNDED_SUM = 0.011  # of the total, by which rounded parts may miss it
_FEWEST_SUMS = 5


class Limits(NamedTuple):
    low: float = -np.inf
    high: float = np.inf
    inferred: bool = True
    reason: str = ""


def limits_of(samples: Samples, total: float = 0.0) -> Limits:
    """`total` is the sum of the layers, if that is constant."""
    if samples.bounds is not None:
        low, high = samples.bounds
        limits = Limits(-np.inf if low is None else low, np.inf if high is None else high, inferred=False)
        return limits._replace(reason=f"The values lie from {limits.low:g} to {limits.high:g}, as was given.")
    if total:
        return Limits(0.0, np.inf, reason=f"The layers are parts of {total:.6g}, and keep that sum.")
    values = samples.columns[~np.isnan(samples.columns)]
    name, units = samples.name or "", samples.units or ""
    floor = _why_never_negative(values, name, units)
    ceiling, why = _ceiling(values, units if floor else "")
    reasons = [f"No value can be negative, since {floor}."] if floor else []
    reasons += [f"None can be above {ceiling:g}, since {why}."] if why else []
    reason = " ".join([*reasons, "To say otherwise, give bounds."]) if reasons else ""
    return Limits(0.0 if floor else -np.inf, ceiling, reason=reason)


def _is_a_pile(values: Floats, end: float) -> bool:
    return bool(np.count_nonzero(values == end) >= max(MASS * len(values), _FEWEST_TIED))


def _why_never_negative(values: Floats, name: str, units: str) -> str:
    if values.min() < 0:
        return ""
    if _is_a_pile(values, 0.0):
        return "many are exactly 0"
    if _INTERVAL_SCALE.fullmatch(units) or _SIGNED_NAMED.search(name):
        return ""
    if _AMOUNT.fullmatch(units) or _PERCENT.fullmatch(units):
        return f"their units are {units}"
    if _AMOUNT_NAMED.search(name):
        return f"they are of {name}"
    some = values[:: len(values) // _MOST_JUDGED + 1] / (values.max() or 1.0)
    mean, deviation = some.mean(), some.std()
    if not deviation:
        return "none is, and all are equal"
    if len(values) * special.log_ndtr(mean / deviation) < np.log(_CHANCE):
        return "their histogram stops short at 0"
    is_skewed = np.mean(((some - mean) / deviation) ** 3) > _SKEWED
    return "they are positive and skewed to the right" if is_skewed else ""


def _ceiling(values: Floats, units: str) -> tuple[float, str]:
    top = values.max()
    if top <= 100 and _PERCENT.fullmatch(units):
        return 100.0, "they are percentages"
    if top in (1, 100) and 0 <= values.min() < top and _is_a_pile(values, top):
        return float(top), "many are exactly that"
    return np.inf, ""


def constant_sum(samples: Samples) -> float:
    """That of a stack's layers, if they are parts of a whole, as sand, silt and clay are. Otherwise 0."""
    if samples.layer_count == 1 or any(column.ndim == 2 for column in samples.covariates.values()):
        return 0.0
    parts = samples.columns[:, ~np.isnan(samples.columns).any(axis=0)]
    if parts.shape[1] < _FEWEST_SUMS or parts.min() < 0:
        return 0.0
    sums = parts.sum(axis=0)
    total = float(np.median(sums))
    miss = np.quantile(np.abs(sums - total), 0.95)
    # Layers that are merely large and steady have a steady sum too, but it varies as much as they do.
    is_constant = miss <= _ROUNDED_SUM * total and 3 * miss < parts.std(axis=1).max()
    return float(f"{total:.10g}") if is_constant else 0.0
