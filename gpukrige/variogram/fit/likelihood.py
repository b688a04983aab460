"""Restricted maximum likelihood: exact for few samples, and by Vecchia's approximation for many.

Either way the samples fall into groups, each with some samples *given* and the others *explained*; the
exact likelihood is one group with nothing given. Let C = LLᵀ be a group's covariance, and R the explained
rows of L⁻¹. With the whitened values w = Rz and design U = RX of all groups stacked, and e the residual
of w on U,

    deviance = −2 log likelihood = −2 Σ log Rᵢᵢ + log |UᵀU| + e·e + (n − p) log 2π.

For a derivative V of C, let a and b be the shares of C⁻¹(z − Xβ) that come from the explained and the
given rows of L⁻¹, t = RVa and s = RVb. The gradient is tr(RVRᵀ) − e·(t + 2s), minus the like term for the
columns of U, and the average information is t·t + 2s·s.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial import KDTree

from gpukrige.checks import Floats, Integers
from gpukrige.space.samples.gaps import gap_patterns
from gpukrige.variogram.empirical.observations import Observations, orthonormal
from gpukrige.variogram.fit.family import DataSummary, Family, Layout
from gpukrige.variogram.fit.groups import Groups, Whitened
from gpukrige.variogram.fit.optimizer import Score
from gpukrige.variogram.fit.terms import Term
from gpukrige.variogram.fit.vecchia import PAIRS_PER_GROUP, conditional_groups

if TYPE_CHECKING:
    from gpukrige.variogram.fit.group_kernels import PackedGroups

MAX_EXACT = 350
"""Samples up to which the likelihood is exact."""
MOST_WITHOUT_KERNELS = 1000
"""Samples up to which array code is done before the kernels are loaded."""
_MOST_KERNEL_COLUMNS = 12  # BLAS is quicker with more


class _LayerSet(NamedTuple):
    """Layers that have the same gaps."""

    whiten: Callable[[Sequence[Term]], Whitened | None]
    drifts: int
    layers: int


class Likelihood:
    """The deviance of one or several variables. Layers are independent random fields with their own trends.

    `pairs` bounds the pairs in all groups together, and so the cost of one evaluation. `restrained` is as for
    `DataSummary`.
    """

    tries = 1
    ranges = 4

    def __init__(self, variables: Sequence[Observations], pairs: int, *, restrained: bool = False) -> None:
        points = np.vstack([each.points for each in variables])
        kinds = np.repeat(np.arange(len(variables)), [len(each.points) for each in variables])
        design = block_diag(*(each.design for each in variables))
        noise = np.concatenate([each.noise for each in variables])
        values = np.vstack([each.residuals for each in variables])
        values = values[:, np.nansum(values**2, axis=0) > 0]  # a flat layer says nothing of the shape
        patterns = _affordable(gap_patterns(~np.isnan(values)), pairs)
        self._layer_sets = []
        self.used = 0
        self.exact = all(len(rows) <= MAX_EXACT for rows, _ in patterns)
        for rows, layers in patterns:
            basis = orthonormal(design[rows])
            columns = np.hstack([basis, values[np.ix_(rows, layers)]])
            splits = [(np.arange(0), np.arange(len(rows)))]
            if len(rows) > MAX_EXACT:
                most = pairs // (PAIRS_PER_GROUP * len(patterns))
                splits = list(conditional_groups(points[rows], kinds[rows], most))
            groups = Groups(splits, points[rows], kinds[rows], len(variables), noise[rows], columns)
            self._layer_sets.append(_LayerSet(_whitener(groups), basis.shape[1], len(layers)))
            self.used += len(layers) * sum(len(explained) for _, explained in splits)
        self.available = int(np.count_nonzero(~np.isnan(values)))
        self.count = self.used - sum(layer_set.layers * layer_set.drifts for layer_set in self._layer_sets)
        first = variables[0]
        longest = math.hypot(*np.ptp(points, axis=0))
        shortest = min(_spacing(each.points) for each in variables)
        self.summary = DataSummary(
            ndim=first.ndim,
            spherical=first.spherical,
            shortest=shortest,
            longest=longest,
            variances=tuple(each.variance for each in variables),
            layout=Layout.of(points, first.ndim),
            restrained=restrained,
        )

    def criterion(self, value: float, parameters: int) -> float:
        """The Bayesian information criterion."""
        return value + parameters * math.log(max(self.count, 2))

    def tolerance(self, rough: bool) -> float:
        return 0.05 if rough else 1e-4

    def score(self, family: Family, vector: Floats) -> Score | None:
        terms = family.terms(vector)
        logs = self.count * math.log(2 * math.pi)
        squares = 0.0
        fourths = 0.0
        solved = []
        for layer_set in self._layer_sets:
            if (found := layer_set.whiten(terms)) is None:
                return None
            turn, log_determinant = _orthogonalizer(found.columns, layer_set.drifts)
            whitened = found.columns @ turn
            logs += layer_set.layers * (found.log_determinant + log_determinant)
            squares += float(np.sum(whitened[:, layer_set.drifts :] ** 2))
            fourths += float(np.sum(whitened[:, layer_set.drifts :] ** 4))
            solved.append((layer_set, found, turn, whitened))

        def slopes() -> tuple[Floats, Floats]:
            gradients, curvatures = zip(*(_slopes(*each) for each in solved), strict=True)
            return np.sum(gradients, axis=0), np.sum(curvatures, axis=0)

        factor = max(squares / self.count, 1e-12)
        kurtosis = fourths / (self.count * factor**2)
        return Score(logs + squares, slopes, factor, logs + self.count * (1 + math.log(factor)), kurtosis)


def _whitener(groups: Groups) -> Callable[[Sequence[Term]], Whitened | None]:
    """The sizes decide between kernels and array code, so that a fit is the same in every run."""
    count, axes = groups.points.shape
    suits = groups.variables == 1 and axes <= 3 and groups.columns.shape[1] <= _MOST_KERNEL_COLUMNS
    if count <= MOST_WITHOUT_KERNELS or not suits:
        return groups.whiten
    from gpukrige.jit import require_numba, with_fallback

    @cache
    def packed() -> "PackedGroups":
        require_numba()
        from gpukrige.variogram.fit.group_kernels import PackedGroups

        return PackedGroups(groups)

    def whiten(terms: Sequence[Term]) -> Whitened | None:
        return packed().whiten(terms) if packed().supports(terms) else groups.whiten(terms)

    return with_fallback(whiten, groups.whiten, "Fitting a variogram is slower without its kernel.")


def _orthogonalizer(whitened: Floats, drifts: int) -> tuple[Floats, float]:
    """The matrix that turns [U, w] into [an orthonormal basis of U, e], and log |UᵀU|."""
    turn = np.eye(whitened.shape[1])
    basis, singular, axes = np.linalg.svd(whitened[:, :drifts], full_matrices=False)
    seen = singular > 1e-12 * singular.max(initial=0)
    turn[:drifts, :drifts] = axes.T / np.where(seen, singular, np.inf)
    turn[:drifts, drifts:] = -turn[:drifts, :drifts] @ (basis.T @ whitened[:, drifts:])
    return turn, 2 * float(np.log(singular[seen]).sum())


def _slopes(layer_set: _LayerSet, found: Whitened, turn: Floats, whitened: Floats) -> tuple[Floats, Floats]:
    """The gradient of the deviance and its average information, by the formulas at the top."""
    traces, responses = found.responses(turn)
    t, s = np.split(responses, 2, axis=2)
    weights = np.where(np.arange(whitened.shape[1]) < layer_set.drifts, layer_set.layers, 1)
    gradient = layer_set.layers * traces - np.tensordot(t + 2 * s, whitened * weights, 2)
    basis = whitened[:, : layer_set.drifts]
    both = np.concatenate([t[..., layer_set.drifts :], math.sqrt(2) * s[..., layer_set.drifts :]], axis=2)
    both = (both - basis @ (basis.T @ both)).reshape(len(both), -1)
    return gradient, both @ both.T


def _affordable(patterns: list[tuple[Integers, Integers]], pairs: int) -> list[tuple[Integers, Integers]]:
    """An even spread of a stack's layers, as many as the budget allows. Layers that share gaps are cheap."""
    size = max(len(rows) for rows, _ in patterns)
    cost = max(size * size // 2, PAIRS_PER_GROUP) if size <= MAX_EXACT else 8 * PAIRS_PER_GROUP
    layers = np.sort(np.concatenate([alike for _, alike in patterns]))
    count = min(len(layers), max(pairs // (10 * size), 32))
    while True:
        chosen = np.zeros(layers[-1] + 1, bool)
        chosen[layers[(2 * np.arange(count) + 1) * len(layers) // (2 * count)]] = True
        kept = [(rows, alike[chosen[alike]]) for rows, alike in patterns if chosen[alike].any()]
        if len(kept) <= max(pairs // cost, 1):
            return kept
        count = count * 7 // 8


def _spacing(points: Floats) -> float:
    """The distance to the nearest sample, for the closer tenth of the samples."""
    probes = points[:: math.ceil(len(points) / 1000)]
    tree = KDTree(points, leafsize=256, balanced_tree=False, compact_nodes=False)
    return float(np.quantile(tree.query(probes, [2])[0], 0.1))
