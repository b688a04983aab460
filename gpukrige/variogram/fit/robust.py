"""Keeping a few extreme values, or a few restless layers, from deciding the shape of a model."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from gpukrige.checks import Floats, Integers
from gpukrige.variogram.empirical.observations import Observations

_NEIGHBORS = 8
_FEWEST = 10  # values in a layer; the spread of fewer is too uncertain to call one of them extreme
_GROSS = 2.0  # a gross outlier lies this many times as far out as the fence
_UNLIKE_LAYERS = 2.0  # the ratio of standard deviations from which layers are brought to one size


@dataclass(frozen=True, eq=False)
class Tamed:
    data: Observations
    """With the extreme residuals pulled in."""
    outliers: Integers
    """The input rows of the gross outliers, the worst first."""


def tame(data: Observations) -> Tamed:
    """Pull in each value that lies far both from the bulk of the values and from its own neighbours.

    A high plateau or a wide peak is left as it is, because its samples agree with each other. Data
    without extreme values come back as the same object.
    """
    residuals = data.residuals
    worst = np.zeros(len(residuals))
    tree = None
    for layer in range(residuals.shape[1]):
        values = data.residuals[:, layer]
        low, centre, high = _fences(values)
        suspects = np.flatnonzero((values < low) | (values > high))
        if not len(suspects):
            continue
        tree = tree or KDTree(data.points, balanced_tree=False, compact_nodes=False)
        around = _level_around(tree, suspects, values, centre)
        floor = np.minimum(around, centre) - (centre - low)
        ceiling = np.maximum(around, centre) + (high - centre)
        kept = np.clip(values[suspects], floor, ceiling)
        reach = np.where(kept < values[suspects], high - centre, centre - low)
        worst[suspects] = np.maximum(worst[suspects], np.abs(values[suspects] - kept) / reach)
        if residuals is data.residuals:
            residuals = residuals.copy()
        residuals[suspects, layer] = kept
    if not worst.any():
        return Tamed(data, np.arange(0))
    gross = np.flatnonzero(worst > _GROSS - 1)
    gross = gross[np.argsort(-worst[gross], kind="stable")]
    return Tamed(replace(data, residuals=residuals), data.rows[gross])


def _fences(values: Floats) -> tuple[float, float, float]:
    """The median between two fences, which stand one standard deviation beyond a Gaussian's extremes.

    Each side takes its standard deviation from its own decile, so a skewed bulk is not cut into.
    """
    known = values[~np.isnan(values)]
    if len(known) < _FEWEST:
        return -np.inf, 0.0, np.inf
    lower, centre, upper = np.quantile(known[:: len(known) // 100_000 + 1], [0.1, 0.5, 0.9])
    if lower == upper:
        return -np.inf, centre, np.inf
    least = (upper - lower) / 2
    deviations = (1 - special.ndtri(0.5 / len(known))) / special.ndtri(0.9)
    below = deviations * max(centre - lower, least)
    above = deviations * max(upper - centre, least)
    return centre - below, centre, centre + above


def _level_around(tree: KDTree, suspects: Integers, values: Floats, default: float) -> Floats:
    """The median of each suspect's nearest neighbours."""
    nearest = tree.query(tree.data[suspects], range(2, _NEIGHBORS + 2))[1]
    return np.median(np.nan_to_num(values[nearest], nan=default), axis=1)


def telling_count(data: Observations) -> float:
    """About how many values carry the variance. A third of Gaussian ones do."""
    squares = (data.residuals / data.magnitude) ** 2
    return float(np.nansum(squares) ** 2 / np.nansum(squares**2))


def alike_in_size(data: Observations) -> Observations:
    """A stack whose layers all have its variance, so that each has the same say in the shape.

    Layers of similar size stay as they are, and so do those with an error variance, which has its own size.
    """
    if data.residuals.shape[1] == 1 or data.noise.any():
        return data
    counts = np.count_nonzero(~np.isnan(data.residuals), axis=0)
    deviations = np.sqrt(np.nansum(data.residuals**2, axis=0) / np.maximum(counts, 1))
    varying = deviations[deviations > 1e-12 * data.magnitude]
    if not len(varying) or varying.max() < _UNLIKE_LAYERS * varying.min():
        return data
    factors = np.sqrt(data.variance) / np.where(deviations >= varying.min(), deviations, np.inf)
    return replace(data, residuals=data.residuals * factors)
