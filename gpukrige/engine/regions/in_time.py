"""The correlation between the kriging errors at one place and two times.

It is worked out exactly at a few places amid the records, and is taken to hold everywhere.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from gpukrige.checks import Floats
from gpukrige.engine.batched import sample_sites
from gpukrige.engine.sites import Sites, covariances_between
from gpukrige.engine.solver import Solver
from gpukrige.engine.system import Query, System

_PLACES = 8


class KrigingMiss(NamedTuple):
    """A target minus its samples."""

    target: Sites
    weights: Floats
    """(samples,)"""


def error_correlations(
    solver: Solver, system: System, weights: Callable[[Query], Floats], lags: Floats, nodes: Floats | None
) -> Floats:
    """At each lag from 0, for points or for blocks with these nodes (k, d). Time is the last axis."""
    random, time = np.random.default_rng(0), system.coords.shape[1] - 1
    features, times = np.hstack([system.coords, system.external]), system.coords[:, time]
    start = times[times <= max(np.median(times) - lags[-1] / 2, times.min())].max()
    covariances, sizes = np.zeros((2, len(lags)))
    for _ in range(_PLACES):
        place = random.dirichlet(np.ones(3)) @ features[random.integers(len(features), size=3)]
        places = np.tile(place, (len(lags), 1))
        places[:, time] = start + lags
        misses = [_miss_at(system, weights, each, nodes) for each in places]
        errors = np.sqrt(np.maximum([_covariance(solver, system, each, each) for each in misses], 0))
        covariances += [_covariance(solver, system, misses[0], each) for each in misses]
        sizes += errors[0] * errors
    return np.divide(covariances, sizes, out=np.ones(len(lags)), where=sizes > 0)


def _miss_at(
    system: System, weights: Callable[[Query], Floats], features: Floats, nodes: Floats | None
) -> KrigingMiss:
    place, external = np.split(features[:, None], [system.coords.shape[1]])
    query = Query(place, external if external.size else None, None if nodes is None else nodes[None])
    target = Sites(features[None, None], np.zeros((1, 1), dtype=np.int64))
    if nodes is not None:
        offsets = np.pad(nodes, [(0, 0), (0, len(external))])
        target = Sites.of_region(features + offsets, np.full(len(nodes), 1 / len(nodes)))
    return KrigingMiss(target, np.nan_to_num(weights(query)))


def _covariance(solver: Solver, system: System, first: KrigingMiss, second: KrigingMiss) -> float:
    levels = np.ones((1, len(system.covariance.sills)))  # any serves: without a sill, each measure sums to 0

    def measure(miss: KrigingMiss) -> list[tuple[Sites, Floats]]:
        used = np.flatnonzero(miss.weights)
        samples = [(sample_sites(solver, system, used[None]), -miss.weights[used])] if len(used) else []
        return [(miss.target, np.ones(1)), *samples]

    total = float((first.weights * second.weights) @ system.diagonal)
    for (rows, left), (columns, right) in product(measure(first), measure(second)):
        total += float(
            left @ covariances_between(solver, system.covariance, rows, columns, levels)[0] @ right
        )
    return total
