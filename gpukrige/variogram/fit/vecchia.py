"""Vecchia's approximation: the joint density as a product of small conditional ones.

The samples of each variable are put in a seeded random order and cut into levels, each three times as
dense as the one before. A level is split into compact clusters, and a cluster is conditioned on the
nearest samples that come before it. Beyond the budget each level keeps an even spread of its clusters,
so that every scale from the whole extent to the closest pairs stays in the product.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from gpukrige.checks import Floats, Integers
from gpukrige.variogram.empirical.clusters import clusters

CLUSTER = 32
GIVEN = 48
PAIRS_PER_GROUP = (CLUSTER + GIVEN) ** 2 // 2


def conditional_groups(points: Floats, variable: Integers, most: int) -> Iterator[tuple[Integers, Integers]]:
    """About `most` pairs of (samples given, samples explained)."""
    random = np.random.default_rng(0)
    # Shaking the points breaks a lattice's ties in a way that rounding, and so the units, cannot change.
    spacing = np.ptp(points, axis=0).max() / len(points) ** (1 / points.shape[1])
    points = points + 2e-3 * spacing * random.random(points.shape)
    # The densest variable comes first, so that a sparse one is explained by its close neighbours.
    members = [random.permutation(np.flatnonzero(variable == k)) for k in np.unique(variable)]
    members.sort(key=len, reverse=True)
    earlier: list[tuple[KDTree, Integers]] = []
    for rows in members:
        for start, stop, count in _levels(len(rows), most // len(members)):
            level = rows[start:stop]
            explained = [level[leaf] for leaf in clusters(points[level], CLUSTER, count)]
            known = np.concatenate([rows[:start], *explained])
            own = _tree(points, known)
            for cluster in explained:
                nearest = [_nearest(tree, them, points[cluster], len(them)) for tree, them in earlier]
                nearest.append(_nearest(own, known, points[cluster], start))
                yield _by_rank(np.stack(nearest, axis=1)), cluster
                start += len(cluster)
        if rows is not members[-1]:
            earlier.append((_tree(points, rows), rows))


def _levels(count: int, most: int) -> Iterator[tuple[int, int, int]]:
    """The start, stop and number of clusters of each level. Dense levels, which decide the map, get more."""
    stops = [count]
    while stops[0] > 2 * CLUSTER:
        stops.insert(0, stops[0] // 3)
    weights = np.array(stops) ** 0.3
    for level, (start, stop) in enumerate(zip([0, *stops], stops, strict=False)):
        available = math.ceil((stop - start) / CLUSTER)
        share = round(most * weights[level] / weights[level:].sum())
        taken = min(available, max(1, share))
        most -= taken
        yield start, stop, taken


def _tree(points: Floats, rows: Integers) -> KDTree:
    return KDTree(points[rows], balanced_tree=False, compact_nodes=False)


def _nearest(tree: KDTree, rows: Integers, targets: Floats, before: int) -> Integers:
    """(rank, target): the nearest of `rows[:before]`, padded with -1."""
    found = tree.query(targets, GIVEN + CLUSTER)[1]
    found = np.take_along_axis(found, np.argsort(found >= before, axis=1, kind="stable"), axis=1)
    return np.where(found < before, rows.take(found, mode="clip"), -1).T


def _by_rank(nearest: Integers) -> Integers:
    """Everyone's nearest sample, then everyone's second nearest, until there are enough."""
    queue = nearest[nearest >= 0]
    return queue[np.sort(np.unique(queue, return_index=True)[1])[:GIVEN]]
