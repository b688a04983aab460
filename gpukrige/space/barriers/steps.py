"""How far apart in height two shores must be, so that the line between them is as long as the way round."""

from typing import NamedTuple

import numpy as np

from gpukrige.checks import Floats, Integers
from gpukrige.space.barriers.mesh import Mesh, Shores

_TRIED = np.linspace(0, 1, 17)  # places along a stretch of shore, of which the furthest is then refined
_LEVELS = np.array([0, 1, -1, 2, -2])  # of the bodies of water, in highest steps


class Steps(NamedTuple):
    """One for each edge of the mesh that crosses land."""

    ends: Integers
    """(steps, 2)"""
    heights: Floats
    """That of the second end over the first."""
    weights: Floats
    """Of the squared miss, beside the integral of the squared slope."""


def steps_of(mesh: Mesh, highest: float) -> Steps:
    shores = mesh.shores
    ends = mesh.edges(~mesh.wet)
    ends = ends[ends[:, 1] < len(shores)]
    first, second = ends.T
    across = np.linalg.norm(shores.places[first] - shores.places[second], axis=1)
    same = shores.ring[first] == shores.ring[second]
    around = np.where(same, _way_round(shores, first, second), np.hypot(across, highest))
    heights = np.minimum(np.sqrt(np.maximum(around**2 - across**2, 0)), highest)

    turns, levels = _turns(shores), highest * _levels(shores.body[ends], shores.body.max() + 1)
    apart = levels[shores.body[second]] - levels[shores.body[first]]
    heights = np.where(same, np.sign(turns[second] - turns[first]) * heights, apart)

    # Each stands for a stretch of shore. Where the way round is little longer, a slope would cost more.
    pieces = np.linalg.norm(shores.places[shores.following] - shores.places, axis=1)
    stretches = (pieces + np.bincount(shores.following, pieces)) / 2
    shares = (stretches / np.bincount(ends.ravel(), minlength=len(shores)).clip(1))[ends].sum(axis=1)
    detour = 1 - across / around
    return Steps(ends, heights, shares * detour**2 / np.minimum(around, highest))


def _way_round(shores: Shores, first: Integers, second: Integers) -> Floats:
    """Between nodes of one ring. A way must pass the furthest point of one of the two shores between them."""
    starts, sizes = shores.starts[first, None], shores.sizes[first, None]

    def by_way_of(offsets: Floats) -> Floats:
        nodes = starts + (first[:, None] + np.rint(offsets).astype(np.int64) - starts) % sizes
        legs = (shores.places[nodes] - shores.places[end, None] for end in (first, second))
        return sum(np.hypot(leg[..., 0], leg[..., 1]) for leg in legs)  # type: ignore[return-value]

    def longest(span: Integers) -> Floats:
        best = _TRIED[by_way_of(span * _TRIED).argmax(axis=1), None]
        return by_way_of(span * np.clip(best + (2 * _TRIED - 1) * _TRIED[1], 0, 1)).max(axis=1)

    ahead = (second - first)[:, None]
    return np.minimum(longest(ahead), longest(ahead - sizes))


def _turns(shores: Shores) -> Integers:
    """The number of each node along its ring, counted from the furthest from its middle.

    That one lies on no spit. So along every spit and every branch, the same side comes later, and is higher.
    """
    middles = np.column_stack([np.bincount(shores.ring, axis) for axis in shores.places.T])
    offsets = shores.places - middles[shores.ring] / shores.sizes[:, None]
    roots = np.lexsort([-np.linalg.norm(offsets, axis=1), shores.ring])[shores.starts]
    return (np.arange(len(shores)) - roots) % shores.sizes


def _levels(neighbours: Integers, count: int) -> Integers:
    """Each body of water takes the least used level that none of its larger neighbours has."""
    pairs = np.unique(np.sort(neighbours, axis=1), axis=0)
    chosen, uses = np.zeros(count, dtype=np.int64), np.zeros(len(_LEVELS))
    for body in range(count):
        taken = chosen[pairs[(pairs[:, 1] == body) & (pairs[:, 0] < body), 0]]
        chosen[body] = np.argmin(uses + count * np.bincount(taken, minlength=len(_LEVELS)))
        uses[chosen[body]] += 1
    return _LEVELS[chosen]
