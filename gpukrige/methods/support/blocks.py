"""Blocks under a transform."""

from dataclasses import replace

import numpy as np

from gpukrige.checks import Integers
from gpukrige.engine.system import Query, Status
from gpukrige.lazy.job import Arrays
from gpukrige.methods.pipeline.partition import Partition
from gpukrige.methods.pipeline.query import off_the_samples, query_of_some
from gpukrige.methods.support.pointwise import Means, Pointwise, variance_of_sum

MOST_NODES = 4096  # of a block, whose correlations then take 130 MB

_PAIRS_AT_ONCE = 2**20  # of nodes
_VALUES_AT_ONCE = 2**19  # nodes times layers


def block_means(method: Pointwise, query: Query, layers: Integers | None) -> Arrays:
    assert query.nodes is not None
    assert isinstance(method.stationary, Partition)
    pool = method.stationary.pool
    size = query.nodes.shape[1]
    shape = (pool.values.shape[1] if layers is None else len(layers), len(query))
    means, spread = np.full((len(Means._fields), *shape), np.nan), np.full(shape, np.nan)
    status = np.full(shape, Status.MASKED, dtype=np.uint8)
    active = query.active_indices
    step = max(min(_PAIRS_AT_ONCE // size**2, _VALUES_AT_ONCE // (size * shape[0])), 1)
    for start in range(0, len(active), step):
        chosen = active[start : start + step]
        blocks = query_of_some(query, chosen)
        places = (blocks.coords.T[:, None] + np.asarray(blocks.nodes)).reshape(len(chosen) * size, -1)
        nodes = query_of_some(replace(blocks, nodes=None), np.repeat(np.arange(len(chosen)), size))
        found = method.at(replace(nodes, places=off_the_samples(places.T, pool.frame)), layers)

        by_block = (len(chosen), size)
        means[:, :, chosen] = np.reshape(found.means, (*means.shape[:2], *by_block)).mean(axis=3)
        status[:, chosen] = worst_status(found.status, np.arange(len(chosen)) * size)
        if method.variance:
            terms = found.terms.reshape(*found.terms.shape[:2], *by_block) / size
            for kriger, rows, inside in method.stationary.shares(blocks, layers):
                correlations = kriger.block_correlations(blocks.subset(inside))
                own = terms[rows][:, :, inside]
                spread[np.ix_(rows, chosen[inside])] = variance_of_sum(own, correlations)
    return method.outputs(Means(*means), spread, status, layers)


def worst_status(status: np.ndarray, starts: Integers) -> np.ndarray:
    """Of each run along the last axis. Any failure is worse than a regularisation."""
    failed = (status != Status.SOLVED) & (status != Status.REGULARISED)
    failure = np.maximum.reduceat(status * failed, starts, axis=-1)
    return np.where(failure > 0, failure, np.maximum.reduceat(status, starts, axis=-1))
