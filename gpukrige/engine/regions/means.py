"""The mean over a region, as block kriging with weighted nodes. It is array code for the host.

A region's error is a signed measure: its nodes with their weights, minus its samples with theirs. The
covariance of two errors is the double sum of C over their measures. A region that is solved in parts adds
that for each two parts that share samples. The errors of the others are taken as uncorrelated.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from gpukrige.arrays import counted_out
from gpukrige.checks import Floats, Integers
from gpukrige.engine.batched import Factored, factor_systems, krige, sample_sites
from gpukrige.engine.regions.lattice import lattice_excess
from gpukrige.engine.regions.members import members_of_regions
from gpukrige.engine.sites import Sites, covariances_between
from gpukrige.engine.solver import Solver
from gpukrige.engine.system import UNSTABLE, Query, Regions, Solution, Status, System

_KEPT_FACTORS = 8

Factoring = Callable[[Integers], tuple[Factored, int]]


class Part(NamedTuple):
    share: float
    area: Sites
    samples: Integers
    weights: Floats
    variance: float
    status: int


def factoring(solver: Solver, system: System) -> Factoring:
    """Gives the factors of some samples and their status. Regions in a row often have the same."""

    def factor(samples: Integers) -> tuple[Factored, int]:
        factored = factor_systems(solver, system, samples[None])
        if factored.status[0] != UNSTABLE:
            return factored, int(factored.status[0])
        factored = factor_systems(solver, system.regularised(), samples[None])
        return factored, Status.REGULARISED if factored.status[0] == Status.SOLVED else Status.SINGULAR

    if system.takes_all:
        return lambda samples: system.derived.get("factor for regions", lambda: factor(samples))
    cached = lru_cache(_KEPT_FACTORS)(lambda key: factor(np.frombuffer(key, np.int64)))
    return lambda samples: cached(samples.astype(np.int64).tobytes())


def solve_regions(solver: Solver, system: System, query: Query) -> Solution:
    regions = query.regions
    assert regions is not None
    solution = Solution.empty(system.values.shape[1], query)
    solution.assign(slice(None), np.nan, np.nan, np.nan, Status.MASKED)
    members = members_of_regions(solver.picker, system, query)
    factor = factoring(solver, system)
    excess = lattice_excess(system.covariance, regions)
    for region in query.active_indices:
        if not members.reached[region]:
            solution.status[region] = Status.TOO_FEW_SAMPLES
            continue
        parts = [
            _solve_part(solver, system, regions, nodes, samples, factor)
            for nodes, samples in members.parts(regions.nodes_of(region))
        ]
        solution.status[region] = status = max(part.status for part in parts)
        if status == Status.SINGULAR:
            continue
        estimates = (part.share * part.weights @ system.values[part.samples] for part in parts)
        solution.prediction[:, region] = system.mean + sum(estimates)
        if solution.variance is not None:
            solution.variance[region] = max(_variance(solver, system, parts) - excess[region], 0.0)
    return solution


def _solve_part(
    solver: Solver, system: System, regions: Regions, chosen: Integers, samples: Integers, factor: Factoring
) -> Part:
    factored, status = factor(samples)
    share = regions.weights[chosen].sum()
    nodes = np.hstack([regions.nodes[chosen], regions.external[chosen]])
    shares = regions.weights[chosen] / share
    area, points = Sites.of_region(nodes, shares), Sites(nodes[None], np.zeros((1, len(nodes)), np.int64))
    whitened, variance, _ = krige(solver, system, factored, area, np.ones((1, len(samples))))
    weights = solver.solve_lower(factored.lower, whitened, transposed=True).ravel()
    within = shares @ covariances_between(solver, system.covariance, points, area, factored.levels)
    at_a_point = factored.levels @ system.covariance.sills[:, 0, 0]
    return Part(share, area, samples, weights, (variance + within - at_a_point).item(), status)


def _variance(solver: Solver, system: System, parts: list[Part]) -> float:
    variance = sum(part.share**2 * part.variance for part in parts)
    for first, second in _sharing_samples(parts):
        variance += 2 * first.share * second.share * _error_covariance(solver, system, first, second)
    return variance


def _sharing_samples(parts: list[Part]) -> Iterator[tuple[Part, Part]]:
    if len(parts) < 2:
        return
    from scipy import sparse

    owners, _ = counted_out(np.array([len(part.samples) for part in parts]))
    samples = np.concatenate([part.samples for part in parts])
    takes = sparse.csr_array((np.ones(len(samples)), (owners, samples)))
    for first, second in zip(*sparse.triu(takes @ takes.T, 1).nonzero(), strict=True):
        yield parts[first], parts[second]


def _error_covariance(solver: Solver, system: System, first: Part, second: Part) -> float:
    levels = np.ones((1, len(system.covariance.sills)))  # any serves: without a sill, each measure sums to 0

    def measure(part: Part) -> list[tuple[Sites, Floats]]:
        return [(part.area, np.ones(1)), (sample_sites(solver, system, part.samples[None]), -part.weights)]

    total = 0.0
    for (rows, left), (columns, right) in product(measure(first), measure(second)):
        between = covariances_between(solver, system.covariance, rows, columns, levels)[0]
        total += float(left @ between @ right)
    shared, mine, theirs = np.intersect1d(first.samples, second.samples, return_indices=True)
    return total + float((first.weights[mine] * second.weights[theirs]) @ system.diagonal[shared])
