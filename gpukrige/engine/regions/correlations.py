"""The correlations between the kriging errors at the nodes of a block or a region.

In the letters of `system`, the errors at two places have the covariance C − y·y′ + rᵀG⁻¹r′. The nugget counts
in a node's variance and in no covariance, not even with itself, since it averages out over any area.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpukrige.checks import Floats, Integers
from gpukrige.engine.batched import Factored, factor_systems, target_sides
from gpukrige.engine.patches.blend import cover_of, with_members
from gpukrige.engine.patches.boxes import within_root
from gpukrige.engine.regions.means import factoring
from gpukrige.engine.regions.members import MOST_SAMPLES, members_of_regions, nearest_in_full
from gpukrige.engine.sites import Sites, covariances_between
from gpukrige.engine.solver import Solver
from gpukrige.engine.system import UNSTABLE, Query, System

MOST_NODES = 1024  # of a region that are taken together
_SCREENING = 32  # samples about a node
_AT_ONCE = 2**19  # numbers in a working array


def block_correlations(solver: Solver, system: System, query: Query) -> Floats:
    """(m, nodes, nodes) for blocks that are all active. Patches are blended as they are at the centre."""
    assert query.nodes is not None
    nodes = query.coords.T[:, None] + query.nodes
    external = np.empty((len(query), 0)) if query.external is None else query.external.T
    features = np.concatenate([nodes, np.repeat(external[:, None], nodes.shape[1], axis=1)], axis=2)
    total = np.zeros((*nodes.shape[:2], nodes.shape[1]))
    shares = np.zeros(len(query))
    for factored, real, blocks, bumps in _systems(solver, system, query):
        step = max(_AT_ONCE // (real.size * nodes.shape[1]), 1)
        for start in range(0, blocks.shape[1], step):
            some, share = blocks[:, start : start + step], bumps[:, start : start + step]
            found = _error_covariances(solver, system, factored, real, features[some])
            total[some] += share[:, :, None, None] * found
            shares[some] += share
    return _correlations(system, total / np.where(shares > 0, shares, 1.0)[:, None, None])


class Correlated(NamedTuple):
    """Runs of a region's nodes, and the correlations between the runs."""

    nodes: Integers
    starts: Integers
    correlations: Floats


def region_correlations(solver: Solver, system: System, query: Query) -> Iterator[Correlated]:
    """Those within compact groups of each active region's nodes, and then those between the groups."""
    regions = query.regions
    assert regions is not None
    members = members_of_regions(solver.picker, system, query)
    factor = factoring(solver, system)
    features = np.hstack([regions.nodes, regions.external])

    def correlations(nodes: Integers, samples: Integers) -> Floats:
        real = np.ones((1, len(samples)), dtype=bool)
        found = _error_covariances(solver, system, factor(samples)[0], real, features[None, None, nodes])
        return _correlations(system, found[0, 0])

    group, smooth = np.zeros(len(features), dtype=np.int64), np.zeros(len(features))
    for region in query.active_indices[members.reached[query.active_indices]]:
        own = regions.nodes_of(region)
        parts = list(members.parts(own, MOST_NODES))
        for number, (nodes, samples) in enumerate(parts):
            within = correlations(nodes, samples)
            group[nodes], smooth[nodes] = number, np.diagonal(within)
            yield Correlated(nodes, np.arange(len(nodes)), within)
        if len(parts) > 1:
            leaders, nodes, starts = _thinned(regions.nodes, own)
            samples = np.unique(np.concatenate([each for _, each in parts]))
            between = correlations(leaders, _screening(system, samples, regions.nodes[leaders]))
            # Fewer samples leave more of the continuous part unknown than all of them do.
            scale = np.sqrt(np.clip(smooth[leaders] / np.maximum(np.diagonal(between), 1e-300), 0, 1))
            apart = group[leaders, None] != group[leaders]
            yield Correlated(nodes, starts, between * np.outer(scale, scale) * apart)


def _thinned(places: Floats, nodes: Integers) -> tuple[Integers, Integers, Integers]:
    """Some nodes that stand for all, and the runs of those that are nearest to each."""
    from scipy.spatial import KDTree

    some = np.random.default_rng(0).permutation(nodes)[:MOST_NODES]
    nearest = KDTree(places[some]).query(places[nodes])[1]
    order = np.argsort(nearest, kind="stable")
    used, starts = np.unique(nearest[order], return_index=True)
    return some[used], nodes[order], starts


def _screening(system: System, samples: Integers, places: Floats) -> Integers:
    """As many samples as one system takes: the nearest to each place first, and then the next nearest."""
    from scipy.spatial import KDTree

    if system.takes_all or len(samples) <= MOST_SAMPLES:
        return samples
    by_rank = KDTree(system.coords[samples]).query(places, _SCREENING)[1].T.ravel()
    first = np.sort(np.unique(by_rank, return_index=True)[1])
    return samples[np.sort(by_rank[first[:MOST_SAMPLES]])]


def _systems(
    solver: Solver, system: System, query: Query
) -> Iterator[tuple[Factored, np.ndarray, Integers, Floats]]:
    """b factored systems, which of their rows are samples, and the blocks (b, t) and bumps of each."""
    if system.search is not None:
        neighbors = nearest_in_full(system, query.coords)[0]
        step = max(_AT_ONCE // neighbors.shape[1] ** 2, 1)
        for blocks in np.split(np.arange(len(query)), range(step, len(query), step)):
            factored = factor_systems(solver, system, neighbors[blocks])
            unstable = factored.status == UNSTABLE
            yield factored, neighbors[blocks] >= 0, blocks[:, None], 1.0 - unstable[:, None]
            if len(again := blocks[unstable]):
                factored = factor_systems(solver, system.regularised(), neighbors[again])
                yield factored, neighbors[again] >= 0, again[:, None], np.ones((len(again), 1))
        return
    factor = factoring(solver, system)
    if system.patches is None:
        everyone = np.arange(len(system.coords))
        yield factor(everyone)[0], everyone[None] >= 0, np.arange(len(query))[None], np.ones((1, len(query)))
        return
    places = within_root(system.patches.place(query.coords))
    for cover, members in with_members(solver.picker, system, cover_of(solver.picker, system, query)):
        for patch, samples in enumerate(members):
            blocks = cover.items[None, cover.starts[patch] : cover.stops[patch]]
            bumps = cover.boxes[patch : patch + 1].bumps(places[blocks])
            yield factor(samples)[0], samples[None] >= 0, blocks, bumps


def _error_covariances(
    solver: Solver, system: System, factored: Factored, real: np.ndarray, features: Floats
) -> Floats:
    """(b, t, n, n) for b systems, each with t groups of n nodes, whose features are (b, t, n, d + q)."""
    samples, anchor, levels, lower, drift, gram, _ = factored
    count, groups, size, width = features.shape
    targets = Sites.of_nodes(features.reshape(count, -1, width))
    c, f = target_sides(solver, system, targets, samples, anchor, levels)
    y = solver.solve_lower(lower, c * real[:, :, None])
    r = solver.solve_lower(gram, f - drift.swapaxes(1, 2) @ y)

    def products(sides: Floats) -> Floats:
        by_group = sides.reshape(count, sides.shape[1], groups, size).transpose(0, 2, 3, 1)
        return by_group @ by_group.swapaxes(2, 3)

    places = features[..., : system.covariance.axes]
    if np.allclose(places - places[:, :, :1], places[0, 0] - places[0, 0, 0], 0, system.covariance.tolerance):
        places = places[:, :1]  # as on a plane, where all blocks are alike
    nodes = Sites.of_nodes(places.reshape(-1, *places.shape[2:]))
    prior = covariances_between(solver, system.covariance, nodes, nodes, levels.repeat(places.shape[1], 0))
    return prior.reshape(count, -1, size, size) - products(y) + products(r)


def _correlations(system: System, covariances: Floats) -> Floats:
    variances = np.diagonal(covariances, axis1=-2, axis2=-1) + system.covariance.lost_in_areas
    deviations = np.sqrt(np.where(variances > 0, variances, np.inf))
    return np.clip(covariances / deviations[..., :, None] / deviations[..., None, :], -1, 1)
