"""The means of polygons, from those of their pieces. Strata are independent of each other."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from gpukrige.checks import Floats, Integers
from gpukrige.engine.system import Solution, Status
from gpukrige.lazy.job import Arrays
from gpukrige.methods.pipeline.partition import Partition
from gpukrige.methods.support.blocks import worst_status
from gpukrige.methods.support.pieces import Pieces
from gpukrige.methods.support.pointwise import AtNodes, Means, Pointwise, variance_of_sum


class _Totals:
    """Results by polygon, each (layers, polygons). A polygon without a piece stays masked."""

    def __init__(self, shape: tuple[int, int], means: int) -> None:
        self.means = np.full((means, *shape), np.nan)
        self.variance = np.full(shape, np.nan)
        self.status = np.full(shape, Status.MASKED, dtype=np.uint8)

    def add(
        self, pieces: Pieces, means: Iterable[Floats], variance: Floats | None, status: np.ndarray
    ) -> None:
        polygons, starts = np.unique(pieces.polygons, return_index=True)
        for total, mean in zip(self.means, means, strict=True):
            total[:, polygons] = np.add.reduceat(pieces.shares * mean, starts, axis=-1)
        if variance is not None:
            self.variance[:, polygons] = np.add.reduceat(pieces.shares**2 * variance, starts, axis=-1)
        self.status[:, polygons] = worst_status(status, starts)


def linear_means(
    method: Pointwise,
    every: Iterable[Pieces],
    shape: tuple[int, int],
    layers: Integers | None,
    names: list[str],
) -> Arrays:
    """Block kriging of each piece. `names` are those of the covariates."""
    totals = _Totals(shape, 1 + len(names))
    for pieces in every:
        solution = method.predictor.solve(replace(pieces.query, variance=method.variance), layers)
        means = [solution.prediction, *(pieces.query.covariates[name] for name in names)]
        totals.add(pieces, means, solution.variance, solution.status)
    prediction, *covariates = totals.means
    solution = Solution(prediction, totals.variance if method.variance else None, None, totals.status)
    return method.finish(solution, dict(zip(names, covariates, strict=True)), layers)


def pointwise_means(
    method: Pointwise, every: Iterable[Pieces], shape: tuple[int, int], layers: Integers | None
) -> Arrays:
    """The mean of the map over each piece's nodes."""
    totals = _Totals(shape, len(Means._fields))
    for pieces in every:
        regions = pieces.query.regions
        assert regions is not None
        found = method.at(pieces.nodes, layers)
        spread = None
        if method.variance:
            spread = _first_order(method, pieces, found, layers)
            spread += _higher_orders(method, pieces, found, layers)
        status = worst_status(found.status, regions.starts[:-1])
        totals.add(pieces, map(regions.means, found.means), spread, status)
    return method.outputs(Means(*totals.means), totals.variance, totals.status, layers)


def _first_order(method: Pointwise, pieces: Pieces, found: AtNodes, layers: Integers | None) -> Floats:
    """It is a weighted sum of the stationary model's errors, so block kriging gives its variance."""
    regions = pieces.query.regions
    assert regions is not None
    variances = np.asarray(method.stationary.solve(pieces.nodes, layers).variance)
    slopes = np.nan_to_num(found.terms[:, 0] / np.sqrt(np.where(variances > 0, variances, np.inf)))
    spread = []
    for row, slope in enumerate(np.maximum(slopes, 1e-100)):
        total = regions.means(slope)
        weighted = replace(regions, weights=regions.weights * slope / total[regions.owners])
        layer = None if layers is None else layers[row : row + 1]
        solution = method.stationary.solve(replace(pieces.query, regions=weighted), layer)
        spread.append(total**2 * np.ravel(np.asarray(solution.variance)))
    return np.array(spread)


def _higher_orders(method: Pointwise, pieces: Pieces, found: AtNodes, layers: Integers | None) -> Floats:
    """They die away over short lags, so a large polygon's are summed within compact groups of nodes."""
    regions = pieces.query.regions
    assert regions is not None
    assert isinstance(method.stationary, Partition)
    spread = np.zeros((len(found.terms), len(pieces.query)))
    if found.terms.shape[1] == 1:
        return spread
    terms = found.terms * regions.weights
    for kriger, rows, inside in method.stationary.shares(pieces.query, layers):
        active = np.isin(np.arange(len(pieces.query)), inside)
        for nodes, correlations in kriger.region_correlations(replace(pieces.query, active=active)):
            own = terms[:, :, None, nodes][rows]
            spread[rows, regions.owners[nodes[0]]] += variance_of_sum(own, correlations[None], lowest=2)[:, 0]
    return spread
