"""How far apart in height two shores must be, so that the line between them is as long as the way round."""

from typing import NamedTuple

import numpy as np

from gpukrige.checks import Floats, Integers
from gpukrige.space.barriers.mesh import ShoreMesh

_TRIED = np.linspace(0, 1, 17)  # places along a stretch of shore, of which the furthest is then refined
_SHORTEST = 1e-12  # of a way round
_LEVELS = np.array([0, 1, -1, 2, -2])  # of the bodies of water, in steps that part them


class Steps(NamedTuple):
    """One for each of a mesh's crossings."""

    ends: Integers
    """(steps, 2)"""
    heights: Floats
    """That of the second end over the first."""
    weights: Floats
    """Of the squared miss, beside the integral of the squared slope."""


class Shores(NamedTuple):
    """The nodes that bound the water, in closed rings one after another. The chart's edge is part of them."""

    nodes: Integers
    places: Floats
    ring: Integers

    @classmethod
    def of(cls, mesh: ShoreMesh) -> "Shores":
        following, nodes, rings = dict(mesh.shore.tolist()), [], []
        for ring, node in enumerate(list(following)):
            while node in following:
                nodes.append(node)
                rings.append(ring)
                node = following.pop(node)
        return cls(np.array(nodes), mesh.places[nodes], np.unique(rings, return_inverse=True)[1])

    @property
    def starts(self) -> Integers:
        """The first node of each node's ring."""
        return np.searchsorted(self.ring, self.ring)

    @property
    def sizes(self) -> Integers:
        """The nodes in each node's ring."""
        return np.bincount(self.ring)[self.ring]


def steps_of(mesh: ShoreMesh, highest: float, parting: float) -> Steps:
    """`highest` limits a step that a way leads round, and `parting` is that between bodies of water."""
    shores, bodies, count = Shores.of(mesh), mesh.bodies, len(mesh.places)
    position = np.full(count, -1)
    position[shores.nodes] = np.arange(len(shores.nodes))
    ends = mesh.crossings[(position[mesh.crossings] >= 0).all(axis=1)]
    rings, sides = shores.ring[position[ends]], bodies[ends]
    ends = ends[
        (rings[:, 0] == rings[:, 1]) | (sides[:, 0] != sides[:, 1])
    ]  # No land lies between the others.
    first, second = position[ends].T
    across = np.linalg.norm(shores.places[first] - shores.places[second], axis=1)

    levels, turns = parting * _levels(bodies[ends], bodies.max() + 1), _turns(shores)
    heights = np.diff(levels[bodies[ends]])[:, 0]
    around = np.hypot(across, parting)
    same = shores.ring[first] == shores.ring[second]
    around[same] = _way_round(shores, first[same], second[same])
    rises = np.minimum(np.sqrt(np.maximum(around**2 - across**2, 0)), highest)
    heights[same] = (np.sign(turns[second] - turns[first]) * rises)[same]

    # Each stands for a stretch of shore. Where the way round is little longer, a slope would cost more.
    lengths = np.linalg.norm(np.diff(mesh.places[mesh.shore], axis=1), axis=2)
    stretches = np.bincount(mesh.shore.ravel(), np.repeat(lengths / 2, 2), count)
    shares = (stretches / np.bincount(ends.ravel(), minlength=count).clip(1))[ends].sum(axis=1)
    around = around.clip(_SHORTEST)
    return Steps(ends, heights, shares * (1 - across / around) ** 2 / np.minimum(around, parting))


def _way_round(shores: Shores, first: Integers, second: Integers) -> Floats:
    """Between nodes of one ring. A way must pass the furthest point of one of the two shores between them."""
    starts, sizes = shores.starts[first, None], shores.sizes[first, None]
    places = shores.places @ [1, 1j]

    def by_way_of(offsets: Floats) -> Floats:
        nodes = starts + (first[:, None] + np.rint(offsets).astype(np.int64) - starts) % sizes
        return np.abs(places[nodes] - places[first, None]) + np.abs(places[nodes] - places[second, None])

    def longest(span: Integers) -> Floats:
        best = _TRIED[by_way_of(span * _TRIED).argmax(axis=1), None]
        return by_way_of(span * np.clip(best + (2 * _TRIED - 1) * _TRIED[1], 0, 1)).max(axis=1)

    ahead = (second - first)[:, None] % sizes
    return np.minimum(longest(ahead), longest(ahead - sizes))


def _turns(shores: Shores) -> Integers:
    """The number of each node along its ring, counted from the furthest from its middle.

    That one lies on no spit. So along every spit and every branch, the same side comes later, and is higher.
    """
    middles = np.column_stack([np.bincount(shores.ring, axis) for axis in shores.places.T])
    offsets = shores.places - middles[shores.ring] / shores.sizes[:, None]
    roots = np.lexsort([-np.linalg.norm(offsets, axis=1), shores.ring])[shores.starts]
    return (np.arange(len(roots)) - roots) % shores.sizes


def _levels(neighbours: Integers, count: int) -> Integers:
    """Each body of water takes the least used level that none of its larger neighbours has."""
    pairs = np.unique(np.sort(neighbours, axis=1), axis=0)
    chosen, uses = np.zeros(count, dtype=np.int64), np.zeros(len(_LEVELS))
    for body in range(count):
        taken = chosen[pairs[(pairs[:, 1] == body) & (pairs[:, 0] < body), 0]]
        chosen[body] = np.argmin(uses + count * np.bincount(taken, minlength=len(_LEVELS)))
        uses[chosen[body]] += 1
    return _LEVELS[chosen]
