"""The empirical variogram and its relatives, by bins of distance and direction."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from gpukrige.checks import Floats, Integers, one_of
from gpukrige.errors import KrigingError
from gpukrige.methods.variography.common import described, prepared
from gpukrige.space.frame import Frame
from gpukrige.space.samples.coincident import leaders
from gpukrige.space.samples.samples import Samples
from gpukrige.targets.at_samples import Drift
from gpukrige.variogram.empirical.lags import TOLERANCE, read_directions, read_edges
from gpukrige.variogram.empirical.medians import group_medians
from gpukrige.variogram.empirical.observations import Observations, observe, observe_together
from gpukrige.variogram.empirical.pair_arrays import DIFFERENCES, PRODUCTS, ROOTS
from gpukrige.variogram.empirical.pairs import PairWalk, thinned

EstimatorName = Literal["matheron", "cressie", "dowd", "covariogram", "correlogram"]
QUANTITIES = {
    "matheron": "semivariance",
    "cressie": "semivariance",
    "dowd": "semivariance",
    "covariogram": "covariance",
    "correlogram": "correlation",
}
MAX_PAIRS = 1e10
MAX_SLOW_PAIRS = 2e8


def empirical_variogram(
    samples: Samples,
    *,
    cutoff: float | None = None,
    width: float | None = None,
    bins: int | ArrayLike | None = None,
    azimuth: ArrayLike | None = None,
    dip: ArrayLike = 0.0,
    tolerance: float = TOLERANCE,
    bandwidth: float | None = None,
    estimator: EstimatorName = "matheron",
    other: Samples | None = None,
    trend: int = 0,
    drift: Drift = (),
    transform: str | None = None,
    max_pairs: float | None = None,
    seed: int = 0,
    within_groups: bool = False,
) -> xr.Dataset:
    """Half the mean squared difference between samples, by their distance.

    The layers of a stack are pooled, each about its own mean or trend. The samples' `error_variance` is
    subtracted, so the result describes the signal.

    Args:
        cutoff: The longest distance. By default a third of the diagonal of the samples' bounding box.
        width: The width of a bin. By default there are 15 bins.
        bins: The number of bins, or their edges. A bin is (lower, upper].
        azimuth: One direction or several, in degrees clockwise from north. By default all count as one.
        dip: Degrees by which each direction points upward (3-D).
        tolerance: The largest angle between a pair and the direction.
        bandwidth: The largest distance between a lag and the direction's line.
        estimator: "matheron"; "cressie" or "dowd", which resist outliers; "covariogram" or "correlogram".
        other: A second variable, for the cross-variogram, cross-covariogram or cross-correlogram.
        trend: Remove a polynomial of this degree, 1 or 2, by least squares.
        drift: Remove these covariates in the same way: names of the samples' own, or rasters by name.
        transform: "log", "box-cox", "box-cox(0.5)", "normal-score" or "rank". The estimates are then those
            of the transformed values, as `Kriging` needs them under that transform.
        max_pairs: With more pairs than this, use a random subset of the samples, and warn. By default
            10¹⁰, or 2 × 10⁸ for "dowd" and for lon/lat with a height.
        seed: Picks that subset.
        within_groups: Pair only the samples of one group, as for a downhole variogram. The default cutoff is
            then a third of the median group's extent.

    Returns:
        `distance` (the mean of the bin's pairs), `pairs`, and `semivariance`, `covariance` or
        `correlation`, on `lag`, or on (`azimuth`, `lag`) for a list of directions. Bins that have no pair
        in any direction are left out.

    >>> samples = gk.Samples([0, 1, 2, 3], [1, 3, 2, 6])
    >>> gk.empirical_variogram(samples, cutoff=3, width=1).to_pandas()[["distance", "semivariance", "pairs"]]
    ... # doctest: +NORMALIZE_WHITESPACE
         distance  semivariance  pairs
    lag
    0         1.0           3.5      3
    1         2.0           2.5      2
    2         3.0          12.5      1
    """
    samples, attrs = prepared(samples, trend, drift, transform)
    if within_groups and other is not None:
        raise KrigingError("within_groups is for one variable. Leave out that, or other.")
    other = None if other is None else prepared(other, trend, drift, transform)[0]
    quantity = QUANTITIES[one_of(estimator, QUANTITIES, "estimator")]
    if other is None:
        data = observe(samples, trend=trend, drift=drift)
        variance = data.variance - data.noise.mean()
    else:
        both = observe_together([samples, other], trend=trend, drift=drift)
        data = _side_by_side(both[0], both[1], samples.frame.tolerance, estimator)
        variance = np.sqrt(np.prod([max(each.variance - each.noise.mean(), 0) for each in both]))
    if quantity == "correlation" and not variance > 0:
        raise KrigingError("The values do not vary, so they have no correlation. Use the covariogram.")
    groups = _groups_of(data, samples) if within_groups else None
    edges = read_edges(cutoff, width, bins, data.extent if groups is None else _usual_extent(data, groups))
    if groups is not None:
        data = _moved_apart(data, groups, edges[-1])
    directions = read_directions(azimuth, dip, tolerance, bandwidth, data.ndim)
    if max_pairs is None:
        slow = estimator == "dowd" or data.points.shape[1] > 3
        max_pairs = MAX_SLOW_PAIRS if slow else MAX_PAIRS
    data = thinned(data, edges[-1], max_pairs, seed)

    walk = PairWalk(data, edges, directions)
    with np.errstate(invalid="ignore", divide="ignore"):
        distance, values, pairs = _estimate(walk, data, estimator, cross=other is not None)
    if not pairs.any():
        raise KrigingError(
            f"No pair of samples falls in a bin up to {edges[-1]:.6g}. Raise the cutoff"
            + (" or the tolerance." if len(directions) else ".")
        )
    if quantity == "correlation":
        values = values / variance
    columns = {"distance": distance, quantity: values, "pairs": pairs}
    result = xr.Dataset(
        {name: (("azimuth", "lag"), column) for name, column in columns.items()},
        coords={"lower": ("lag", edges[:-1]), "upper": ("lag", edges[1:])},
        attrs=attrs | {"estimator": estimator, "cutoff": edges[-1]},
    ).isel(lag=pairs.any(axis=0))
    if other is not None:
        result.attrs["other"] = other.name or "other"
    if len(directions):
        result = result.assign_coords(azimuth=directions.azimuths, dip=("azimuth", directions.dips))
        result.attrs |= {"tolerance": directions.tolerance, "bandwidth": directions.bandwidth}
    several = np.asarray(azimuth).ndim > 0 or np.ndim(dip) > 0
    result = described(result, data, samples, other)
    return result if several else result.isel(azimuth=0)


def _groups_of(data: Observations, samples: Samples) -> Integers:
    if samples.groups is None:
        raise KrigingError(
            "within_groups needs samples that have groups. Give each one's hole or line as groups."
        )
    return samples.group_codes[pd.Index(samples.rows).get_indexer(pd.Index(data.rows))]


def _usual_extent(data: Observations, groups: Integers) -> float:
    by_group = pd.DataFrame(data.points).groupby(groups)
    extents = np.linalg.norm(by_group.max() - by_group.min(), axis=1)
    if not extents.any():
        raise KrigingError("No group has two samples. Check the groups, or leave out within_groups.")
    return float(np.median(extents[extents > 0]))


def _moved_apart(data: Observations, groups: Integers, cutoff: float) -> Observations:
    """Each group moves as a whole, until no other is within the cutoff."""
    points = data.points.copy()
    points[:, 0] += groups * 2 * (data.extent + cutoff)
    return replace(data, points=points, slack=data.slack + 4 * float(np.spacing(np.abs(points).max())))


def _estimate(
    walk: PairWalk, data: Observations, estimator: str, cross: bool
) -> tuple[Floats, Floats, Integers]:
    """The mean distance, the estimate and the number of pairs, each on (direction, bin).

    The constants of the robust estimators are those of Cressie and Hawkins (1980) and of Dowd (1984).
    """
    a = b = data.residuals
    if cross:
        a, b = np.hsplit(data.residuals, 2)
    if QUANTITIES[estimator] != "semivariance":
        count, lengths, total = walk.sums(PRODUCTS, a, b)
        pairs = count.astype(np.int64)
        if not cross:
            pairs //= 2  # each pair gave a product in both orders
        return lengths / count, total / count, pairs
    count, lengths, total = walk.sums(ROOTS if estimator == "cressie" else DIFFERENCES, a, b)
    pairs = count.astype(np.int64)
    if estimator == "cressie":
        doubled = (total / count) ** 4 / (0.457 + 0.494 / count)
    elif estimator == "dowd":
        medians = group_medians(lambda: _differences(walk, a), pairs.ravel())
        doubled = 2.198 * medians.reshape(walk.shape) ** 2
    else:
        doubled = total / count
    if data.noise.any():
        present = np.where(np.isnan(a), np.nan, 1.0)
        doubled -= walk.sums(PRODUCTS, present * data.noise[:, None], present)[2] / count
    return lengths / count, doubled / 2, pairs


def _differences(walk: PairWalk, values: Floats) -> Iterator[tuple[Integers, Floats]]:
    for first, second, direction, lag in walk.batches():
        slots = direction * walk.shape[1] + lag
        for layer in values.T:
            sizes = np.abs(layer[first] - layer[second])
            known = ~np.isnan(sizes)
            yield slots[known], sizes[known]


def _side_by_side(one: Observations, two: Observations, tolerance: float, estimator: str) -> Observations:
    """The places of both variables, with the layers of the first and then those of the second."""
    if estimator in ("cressie", "dowd"):
        raise KrigingError(f"The {estimator} estimator loses the sign of a cross-variogram. Use 'matheron'.")
    points = np.vstack([one.points, two.points])
    frame = Frame.around(points, None)
    leader = leaders(points, replace(frame, tolerance=max(tolerance, frame.tolerance)))
    kept, place = np.unique(np.arange(len(points)) if leader is None else leader, return_inverse=True)
    if estimator == "matheron" and len(points) - len(kept) < 2:
        raise KrigingError(
            "A cross-variogram needs both variables at the same places, and these share fewer than two. "
            "Use estimator='covariogram'."
        )
    layers = one.residuals.shape[1]
    residuals = np.full((len(kept), 2 * layers), np.nan)
    residuals[place[: len(one.points)], :layers] = one.residuals
    residuals[place[len(one.points) :], layers:] = two.residuals
    return replace(
        one,
        points=points[kept],
        residuals=residuals,
        design=np.zeros((len(kept), 0)),
        noise=np.zeros(len(kept)),
        rows=kept,
    )
