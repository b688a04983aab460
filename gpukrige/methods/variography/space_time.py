"""The empirical variogram by distance and time lag."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from gpukrige.checks import Floats, Integers, numbers, positive, whole
from gpukrige.errors import KrigingError, warn
from gpukrige.methods.variography.common import described, prepared
from gpukrige.space.samples.samples import Samples
from gpukrige.targets.at_samples import Drift
from gpukrige.variogram.empirical.lags import read_edges
from gpukrige.variogram.space_time.records import Records

USUAL_LAGS = 6
_MOST_LAGS = 1000
_PAIRS_AT_ONCE = 2**18
_SPAN_IN_STEPS = 60  # Records that each have their own time get lags of the whole span over this.


def space_time_variogram(
    samples: Samples,
    *,
    time_lags: int | ArrayLike = USUAL_LAGS,
    cutoff: float | None = None,
    width: float | None = None,
    bins: int | ArrayLike | None = None,
    trend: int = 0,
    drift: Drift = (),
    transform: str | None = None,
    max_pairs: float = 5e7,
    seed: int = 0,
) -> xr.Dataset:
    """Half the mean squared difference between records, by their distance and their time lag.

    Args:
        samples: A stack, or records that each have a time.
        time_lags: The lags, in days for dates, or how many steps to take beyond 0. Each pair counts for
            the nearest lag, up to half an interval beyond the last.
        cutoff, width, bins, trend, drift, transform: As for `empirical_variogram`. One trend and one
            transform serve all times.
        max_pairs: With more pairs within the last time lag, use a random subset of the records, and warn.
        seed: Picks that subset.

    Returns:
        `semivariance`, `pairs`, and the pairs' mean `distance` and `interval`, on (`time_lag`, `lag`). The
        first bin of distance holds the pairs at one place. A cell without pairs is NaN.

    >>> stack = gk.Samples([0, 10], [[1, 2, 4], [3, 3, 5]])
    >>> gk.space_time_variogram(stack, time_lags=1, bins=[0, 10]).semivariance.values.round(3)
    array([[  nan, 1.   ],
           [1.125, 1.875]])
    """
    samples, attrs = prepared(Records.of(samples).samples, trend, drift, transform)
    records = Records.of(samples)
    data, times = records.observed(trend, drift)
    edges = read_edges(cutoff, width, bins, data.extent or 1.0) + data.slack
    lags = _read_lags(time_lags, records)
    ends = np.append((lags[1:] + lags[:-1]) / 2, lags[-1] + (lags[-1] - lags[-2]) / 2)
    order = _thinned(np.argsort(times, kind="stable"), times, ends[-1], max_pairs, seed)
    points, values, noise, times = (
        data.points[order].T,
        data.residuals[order, 0],
        data.noise[order],
        times[order],
    )

    shape = (len(lags), len(edges))
    totals = np.zeros((4, shape[0] * shape[1]))
    for first, second in _pairs(times, ends[-1]):
        distance = np.sqrt(sum((axis[first] - axis[second]) ** 2 for axis in points))
        at_one_place = distance <= samples.frame.tolerance
        kept = at_one_place | ((distance > edges[0]) & (distance <= edges[-1]))
        first, second, distance = first[kept], second[kept], distance[kept]
        interval = times[second] - times[first]
        column = np.where(at_one_place[kept], 0, np.searchsorted(edges, distance))
        cell = np.searchsorted(ends[:-1], interval) * shape[1] + column
        halves = ((values[first] - values[second]) ** 2 - noise[first] - noise[second]) / 2
        for total, terms in zip(totals, (None, halves, distance, interval), strict=True):
            total += np.bincount(cell, terms, len(total))

    pairs = totals[0].reshape(shape)
    if not pairs.any():
        raise KrigingError("No pair of records falls in a bin. Raise the cutoff or the time lags.")
    means = totals[1:].reshape(3, *shape) / np.where(pairs > 0, pairs, np.nan)
    columns = dict(zip(("semivariance", "distance", "interval"), means, strict=True))
    edges = edges - data.slack
    result = xr.Dataset(
        {
            name: (("time_lag", "lag"), array)
            for name, array in (columns | {"pairs": pairs.astype(int)}).items()
        },
        coords={
            "time_lag": lags,
            "lower": ("lag", np.r_[0, edges[:-1]]),
            "upper": ("lag", np.r_[0, edges[1:]]),
        },
        attrs=attrs | {"cutoff": edges[-1]},
    )
    return described(result, data, samples)


def _read_lags(time_lags: int | ArrayLike, records: Records) -> Floats:
    if np.ndim(time_lags) == 0:
        step = records.step
        if records.stations.max() + 1 > len(records) / 2:
            step = max(step, float(f"{np.ptp(records.times) / _SPAN_IN_STEPS:.1g}"))
        lags = step * np.arange(min(whole(time_lags, "time_lags"), _MOST_LAGS) + 1)
    else:
        lags = np.union1d(numbers(time_lags, "time_lags"), 0.0)
    if not 2 <= len(lags) <= _MOST_LAGS or lags[0] < 0 or not np.isfinite(lags).all():
        raise KrigingError(f"time_lags must be 1 to {_MOST_LAGS - 1} positive lags, as in [1, 2, 7].")
    return lags.astype(np.float64)


def _partners(times: Floats, longest: float) -> Integers:
    """How many later records are within the longest lag of each. The times ascend."""
    return np.searchsorted(times, times + longest, side="right") - np.arange(1, len(times) + 1)


def _thinned(order: Integers, times: Floats, longest: float, max_pairs: float, seed: int) -> Integers:
    random = np.random.default_rng(whole(seed, "seed", 0))
    pairs = _partners(times[order], longest).sum()
    if max_pairs == np.inf or pairs <= positive(max_pairs, "max_pairs"):
        return order
    kept = max(2, int(len(order) * np.sqrt(max_pairs / pairs)))
    warn(
        f"{pairs:.2g} pairs lie within the last time lag, so {kept:,} of the {len(order):,} records were "
        f"drawn at random (seed {seed}). Take fewer time lags or raise max_pairs to use them all."
    )
    return order[np.sort(random.choice(len(order), kept, replace=False))]


def _pairs(times: Floats, longest: float) -> Iterator[tuple[Integers, Integers]]:
    partners = _partners(times, longest)
    before = np.cumsum(partners) - partners
    for rows in np.split(np.arange(len(times)), np.flatnonzero(np.diff(before // _PAIRS_AT_ONCE)) + 1):
        first = np.repeat(rows, partners[rows])
        yield first, first + 1 + np.arange(len(first)) - (before[first] - before[rows[0]])
