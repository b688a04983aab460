"""Blocks under a transform."""

from dataclasses import replace

import numpy as np

from gpukrige.checks import Integers
from gpukrige.engine.system import Query, Solution, Status
from gpukrige.predictors.averaged.nodes import Means, at_nodes, of_areas, variance_of_sum, worst_status
from gpukrige.predictors.predictor import Wrapper
from gpukrige.predictors.strata import kriged_in
from gpukrige.targets.query import off_the_samples, query_of_some

MOST_NODES = 4096  # of a block, whose correlations then take 130 MB

_PAIRS_AT_ONCE = 2**20  # of nodes
_VALUES_AT_ONCE = 2**19  # nodes times layers


class BlockNodeMeans(Wrapper):
    """The mean of the map over each block's nodes."""

    works_on_gpu = False

    def solve(self, query: Query, layers: Integers | None = None) -> Solution:
        assert query.nodes is not None
        kriged = kriged_in(self)
        size = query.nodes.shape[1]
        shape = (kriged.samples.values.shape[1] if layers is None else len(layers), len(query))
        means, spread = np.full((len(Means._fields), *shape), np.nan), np.full(shape, np.nan)
        status = np.full(shape, Status.MASKED, dtype=np.uint8)
        active = query.active_indices
        step = max(min(_PAIRS_AT_ONCE // size**2, _VALUES_AT_ONCE // (size * shape[0])), 1)
        for start in range(0, len(active), step):
            chosen = active[start : start + step]
            blocks = query_of_some(query, chosen)
            places = (blocks.coords.T[:, None] + np.asarray(blocks.nodes)).reshape(len(chosen) * size, -1)
            nodes = query_of_some(replace(blocks, nodes=None), np.repeat(np.arange(len(chosen)), size))
            nodes = replace(nodes, places=off_the_samples(places.T, kriged.samples.frame))
            found = at_nodes(self.inner, nodes, layers, variance=query.variance)

            by_block = (len(chosen), size)
            means[:, :, chosen] = np.reshape(found.means, (*means.shape[:2], *by_block)).mean(axis=3)
            status[:, chosen] = worst_status(found.status, np.arange(len(chosen)) * size)
            terms = found.terms.reshape(*found.terms.shape[:2], *by_block) / size
            for kriger, rows, own in kriged.shares(blocks, layers) if query.variance else ():
                inside = own.active_indices
                correlations = kriger.block_correlations(blocks.subset(inside))
                variances = variance_of_sum(terms[rows][:, :, inside], correlations)
                spread[np.ix_(rows, chosen[inside])] = variances
        transform = self.transform and self.transform.at(layers)
        return of_areas(Means(*means), spread if query.variance else None, status, transform)
