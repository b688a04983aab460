"""The means of polygons, from those of their pieces. Strata are independent of each other."""

from dataclasses import replace

import numpy as np

from gpukrige.checks import Floats, Integers
from gpukrige.engine.system import Query, Solution
from gpukrige.predictors.averaged.nodes import (
    AtNodes,
    Means,
    at_nodes,
    of_areas,
    variance_of_sum,
    worst_status,
)
from gpukrige.predictors.predictor import Wrapper
from gpukrige.predictors.strata import Kriged, kriged_in
from gpukrige.targets.polygons import Pieces


class PolygonMeans(Wrapper):
    """Block kriging of each piece. Its queries are `Pieces`, and its solutions are by polygon."""

    works_on_gpu = False
    cost = 2**19  # which puts 256 small ones in a chunk

    def solve(self, query: Query, layers: Integers | None = None) -> Solution:
        assert isinstance(query, Pieces)
        found = self.inner.solve(query, layers)
        variance = None if found.variance is None else query.sums(query.shares**2 * found.variance)
        status = worst_status(found.status, query.starts)
        return Solution(query.sums(query.shares * found.prediction), variance, None, status)


class PolygonNodeMeans(PolygonMeans):
    """The mean of the map over each piece's nodes."""

    def solve(self, query: Query, layers: Integers | None = None) -> Solution:
        assert isinstance(query, Pieces)
        assert query.regions is not None
        found = at_nodes(self.inner, query.points, layers, variance=query.variance)
        spread = None
        if query.variance:
            orders = (each(kriged_in(self), query, found, layers) for each in (_first_order, _higher_orders))
            spread = query.sums(query.shares**2 * sum(orders))
        means = Means(*(query.sums(query.shares * query.regions.means(each)) for each in found.means))
        status = worst_status(worst_status(found.status, query.regions.starts[:-1]), query.starts)
        return of_areas(means, spread, status, self.transform and self.transform.at(layers))


def _first_order(kriged: Kriged, pieces: Pieces, found: AtNodes, layers: Integers | None) -> Floats:
    """It is a weighted sum of the stationary model's errors, so block kriging gives its variance."""
    regions = pieces.regions
    assert regions is not None
    variances = np.asarray(kriged.solve(pieces.points, layers).variance)
    slopes = np.nan_to_num(found.terms[:, 0] / np.sqrt(np.where(variances > 0, variances, np.inf)))
    spread = []
    for row, slope in enumerate(np.maximum(slopes, 1e-100)):
        total = regions.means(slope)
        weighted = replace(regions, weights=regions.weights * slope / total[regions.owners])
        layer = None if layers is None else layers[row : row + 1]
        solution = kriged.solve(replace(pieces, regions=weighted), layer)
        spread.append(total**2 * np.ravel(np.asarray(solution.variance)))
    return np.array(spread)


def _higher_orders(kriged: Kriged, pieces: Pieces, found: AtNodes, layers: Integers | None) -> Floats:
    regions = pieces.regions
    assert regions is not None
    spread = np.zeros((len(found.terms), len(pieces)))
    if found.terms.shape[1] == 1:
        return spread
    terms = found.terms * regions.weights
    for kriger, rows, inside in kriged.shares(pieces, layers):
        for nodes, starts, correlations in kriger.region_correlations(inside):
            own = np.add.reduceat(terms[:, :, None, nodes][rows], starts, axis=-1)
            spread[rows, regions.owners[nodes[0]]] += variance_of_sum(own, correlations[None], lowest=2)[:, 0]
    return spread
