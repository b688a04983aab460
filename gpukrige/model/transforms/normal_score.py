"""Normal scores and ranks: a table from the data's own distribution to the Gaussian one."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from gpukrige.checks import Booleans, Floats, Integers
from gpukrige.engine.memory import HOST, Memory
from gpukrige.model.transforms.knots import GROUP, edges
from gpukrige.model.transforms.transform import Transform

MOST_KNOTS = 512
SPIKE = 0.02
"""A value that at least this share of the samples have, and five or more, keeps its own probability."""
_FEWEST_IN_A_SPIKE = 5
_NEIGHBORS = 8
_BATCH = 100_000
_SEED = 1986_0417  # not one with which users draw their own samples


@dataclass(frozen=True, eq=False)
class NormalScore(Transform):
    """The data's histogram, as a table from values to normal quantiles. It gives nothing beyond the data.

    A spike, such as the zeros of rainfall, stands twice in the table, with the scores at both of its ends.
    """

    values: Floats
    scores: Floats
    name = "normal-score"

    @classmethod
    def of(cls, data: Floats, weights: Floats | None = None, knots: int = MOST_KNOTS) -> Self:
        """`weights` say how much of the region each sample stands for."""
        values, position, counts = np.unique(data, return_inverse=True, return_counts=True)
        masses = counts if weights is None else np.bincount(position, weights)
        above = np.cumsum(masses) / masses.sum()
        below = np.r_[0.0, above[:-1]]
        spikes = (counts >= max(SPIKE * len(data), _FEWEST_IN_A_SPIKE)) & (len(values) > 1)
        shared = spikes | (counts >= GROUP)
        # The two ends are knots, and so is a value that many samples share. The others lie between samples.
        own = ~spikes & (shared | np.isin(values, values[[0, -1]]))
        between, gaps = _in_gaps(edges(np.sort(data)), values)
        kept = ~shared[gaps] & ~shared[gaps + 1]
        places = np.r_[values[own], between[kept]]
        scores = np.sort(special.ndtri(np.r_[(above + below)[own] / 2, above[gaps[kept]]]))
        table = np.array([np.sort(places), scores])
        if len(scores) > knots:
            table = table[:, np.unique(np.searchsorted(scores, np.linspace(scores[0], scores[-1], knots)))]
        ends = np.clip(np.r_[below[spikes], above[spikes]], 0.5 / len(data), 1 - 0.5 / len(data))
        values, scores = np.hstack([table, [np.tile(values[spikes], 2), special.ndtri(ends)]])
        order = np.lexsort((scores, values))
        return cls(values[order], np.maximum.accumulate(scores[order]))

    @property
    def record(self) -> dict[str, Any]:
        return {"name": self.name, "values": self.values.tolist(), "scores": self.scores.tolist()}

    def forward(self, values: Floats, points: Floats) -> Floats:
        """The samples of a spike are spread over its scores, in the order of the level around them."""
        scores = np.interp(values, self.values, self.scores)
        scores[np.isnan(values)] = np.nan
        starts = np.flatnonzero(np.diff(self.values) == 0)
        tied = np.isin(values, self.values[starts])
        if not tied.any():
            return scores
        around = _level_around(scores, points, tied)
        for start in starts:
            members = np.flatnonzero(values == self.values[start])
            low, high = special.ndtr(self.scores[start : start + 2])
            shares = (np.arange(len(members)) + 0.5) / len(members)
            scores[members[np.argsort(around[members])]] = special.ndtri(low + (high - low) * shares)
        return scores

    def to_gaussian(self, values: Floats) -> Floats:
        scores = np.interp(values, self.values, self.scores, -np.inf)
        return np.where(values >= self.values[-1], np.inf, scores)

    def back(self, scores: Floats, memory: Memory = HOST) -> Floats:
        xp = memory.xp
        return xp.where(xp.isnan(scores), np.nan, memory.interp(scores, self.scores, self.values))


def _in_gaps(places: Floats, values: Floats) -> tuple[Floats, Integers]:
    """One place for each gap between sorted values that holds some, and the number of that gap."""
    places = places[~np.isin(places, values)]
    gaps, position, counts = np.unique(
        np.searchsorted(values, places) - 1, return_inverse=True, return_counts=True
    )
    return np.bincount(position, places, len(gaps)) / counts, gaps


def _level_around(scores: Floats, points: Floats, wanted: Booleans) -> Floats:
    """The mean score of the wanted samples' neighbours (Verly 1986), with seeded noise.

    The noise is as large as the scores' own scatter about such means. Without it the ties of an unstructured
    field would make a structure.
    """
    known = np.flatnonzero(~np.isnan(scores))
    tree = KDTree(points[known], balanced_tree=False, compact_nodes=False)
    ranks = range(2, min(_NEIGHBORS + 1, len(known)) + 1)
    some = known[:: len(known) // _BATCH + 1]
    rows = np.union1d(np.flatnonzero(wanted), some)
    around = np.zeros(len(scores))
    for batch in np.array_split(rows, len(rows) // _BATCH + 1):
        around[batch] = scores[known[tree.query(points[batch], ranks)[1]]].mean(axis=1)
    covariance = np.cov(around[some], scores[some])
    slope = max(covariance[0, 1], 0.0) / (covariance[0, 0] or 1.0)
    scatter = np.std(scores[some] - slope * around[some])
    return slope * around + scatter * np.random.default_rng(_SEED).standard_normal(len(scores))


class Rank(NormalScore):
    """Ranks, scaled to (0, 1), are kriged. A kriged rank is read as Φ of a Gaussian N(a, b²).

    Its mean is Φ(a/√(1 + b²)), and its variance averages 1/12 − arcsin((1 − b²)/2)/2π over the map. So far
    from all samples it is uniform, as a rank should be, and the prediction is the mean of the data.
    """

    name = "rank"

    def forward(self, values: Floats, points: Floats) -> Floats:
        return special.ndtr(super().forward(values, points))

    def gaussian(self, mean: Floats, variance: Floats, memory: Memory = HOST) -> tuple[Floats, Floats]:
        xp, spread = memory.xp, _spread_of_scores(variance, memory)
        lowest, highest = special.ndtr(self.scores[[0, -1]]).tolist()
        ranks = xp.clip(mean, lowest, highest)
        return memory.special.ndtri(ranks) * xp.sqrt(1 + spread), spread

    def with_noise(self, variance: Floats, noise: Floats) -> Floats:
        of_ranks = 1 / 12 - np.arcsin((1 - variance) / 2) / (2 * np.pi)
        return np.where(noise > 0, _spread_of_scores(of_ranks + noise), variance)


def _spread_of_scores(variance: Floats, memory: Memory = HOST) -> Floats:
    """b², for this variance of a rank."""
    xp = memory.xp
    spread = xp.maximum(1 - 2 * xp.sin(np.pi / 6 - 2 * np.pi * xp.clip(variance, 0, 1 / 6)), 0)
    return xp.where(variance <= 0, 0.0, spread)
