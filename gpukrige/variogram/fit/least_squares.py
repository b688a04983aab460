"""Fitting a model to an empirical variogram or a cloud by least squares."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.sparse import coo_array
from scipy.sparse.csgraph import laplacian

from gpukrige.checks import Floats
from gpukrige.errors import KrigingError
from gpukrige.variogram.empirical.observations import Observations
from gpukrige.variogram.empirical.pairs import PairWalk
from gpukrige.variogram.fit.candidates import Candidate, descend, fit_nest
from gpukrige.variogram.fit.constraints import Limits, Nest
from gpukrige.variogram.fit.family import Family
from gpukrige.variogram.fit.optimizer import Score
from gpukrige.variogram.fit.selection import RULE, SINGLE, Selection, anisotropy_kinds, fit_each, flat, ranked
from gpukrige.variogram.fit.semivariances import Semivariances

METHODS = {
    "ols": "Ordinary least squares",
    "pairs": "Least squares with weights N",
    "wls": "Least squares with weights N/h²",
    "cressie": "Least squares with Cressie's weights N/γ²",
    "gls": "Generalised least squares",
}
_MAX_ROUNDS = 30


class LeastSquares:
    """|W (estimates − model)|², as a share of |W estimates|². W is a vector or a matrix."""

    def __init__(self, empirical: Semivariances, root: Floats) -> None:
        self.empirical = empirical
        self.summary = empirical.summary
        self._root = root  # for `_whiten`, which then gives the size to divide by
        self._root = root / np.linalg.norm(self._whiten(empirical.values))
        self._target = self._whiten(empirical.values)
        self.ranges = 4 if empirical.cloud else 10
        self.tries = 1 if empirical.cloud else 3

    def _whiten(self, rows: Floats) -> Floats:
        return rows * self._root if self._root.ndim == 1 else rows @ self._root.T

    def score(self, family: Family, vector: Floats) -> Score:
        values, derivatives = self.empirical.modelled(family.terms(vector))
        model = self._whiten(values)
        residuals = model - self._target

        def slopes() -> tuple[Floats, Floats]:
            jacobian = self._whiten(derivatives())
            return 2 * jacobian @ residuals, 2 * jacobian @ jacobian.T

        factor = max(float(model @ self._target / (model @ model or 1.0)), 1e-6)
        rescaled = np.sum((factor * model - self._target) ** 2)
        return Score(float(residuals @ residuals), slopes, factor, rescaled)

    def tolerance(self, rough: bool) -> float:
        return 1e-8 if rough else 1e-15

    def criterion(self, value: float, parameters: int) -> float:
        count = len(self._target)
        return count * math.log(value + 1e-14) + parameters * math.log(count)


def select_by_least_squares(
    empirical: Semivariances,
    method: str,
    nests: Sequence[Nest] | None,
    anisotropy: bool | None,
    limits: Limits,
    data: Observations | None = None,
) -> Selection:
    """Weights that depend on the model are taken from the best candidate, and the fit is repeated.

    This goes on until the best candidate converges.
    """
    kinds, required = anisotropy_kinds(empirical.ndim, anisotropy, limits)
    held = {name for (name, _), (low, high) in limits.items() if low == high}
    kinds = [axes for axes in kinds if empirical.resolves(axes, held) and (required or not empirical.cloud)]
    if required and not kinds:
        raise KrigingError(
            "The empirical variogram has too few directions to fit an anisotropy. Estimate it with more, "
            "as in azimuth=[0, 45, 90, 135], or fix the angles."
        )
    if not empirical.values.any():
        return flat(empirical.summary, 0.0)
    reweigh = _reweighing(empirical, method, data)
    objective = LeastSquares(empirical, _first_weights(empirical, method))
    found = fit_each(objective, nests or SINGLE, limits, kinds, required)
    found = [each for each in found if len(each.vector) <= len(empirical.values)]
    if not found:
        raise KrigingError(
            f"{len(empirical.values)} bins are fewer than the parameters to fit. Use more bins, or fix some."
        )
    found = ranked([descend(objective, each.family, each.vector) for each in found])
    if reweigh is not None:
        for _ in range(_MAX_ROUNDS):
            leader = found[0]
            objective = LeastSquares(empirical, reweigh(leader))
            found = ranked([descend(objective, each.family, each.vector) for each in found])
            same_family = found[0].family is leader.family
            if same_family and np.allclose(found[0].vector, leader.vector, rtol=0, atol=1e-7):
                break
    structured = _has_structure(empirical, found[0])
    if not structured:  # the user's shapes or limits may hide what a free exponential finds
        structured = _has_structure(empirical, fit_nest(objective, SINGLE[0], {}))
    return Selection(found, f"{METHODS[method]}. {RULE}.", structured)


def _first_weights(empirical: Semivariances, method: str) -> Floats:
    """The square roots of the weights, as far as they do not depend on a model."""
    if method == "ols":
        return np.ones_like(empirical.counts)
    if method == "wls":
        return np.sqrt(empirical.counts) / empirical.distance
    return np.sqrt(empirical.counts)


def _reweighing(
    empirical: Semivariances, method: str, data: Observations | None
) -> Callable[[Candidate], Floats] | None:
    def cressie(candidate: Candidate) -> Floats:
        model = empirical.modelled(candidate.family.terms(candidate.vector))[0]
        return np.sqrt(empirical.counts) / np.maximum(model, 1e-9 * model.max())

    if method != "gls":
        return cressie if method == "cressie" else None
    if empirical.cloud:
        raise KrigingError(
            "Generalised least squares on a cloud is restricted likelihood. Use method='reml'."
        )
    if data is None or "upper" not in empirical.dataset.coords:
        raise KrigingError("method='gls' needs the bins' edges and the samples' places. Pass samples= too.")
    return _Decorrelation(empirical, data)


class _Decorrelation:
    """The inverse root of the estimates' covariance, for a Gaussian random field with a candidate's model.

    A bin's estimate is zᵀAz, where A is the Laplacian of its pairs over twice their number, so two bins
    have the covariance 2 tr(AΓBΓ). Of many samples a seeded subset stands in for the whole layout.
    """

    def __init__(self, empirical: Semivariances, data: Observations) -> None:
        count = min(len(data.points), 800, math.isqrt(10_000_000 // len(empirical.values)))
        self.data = data.at(np.sort(np.random.default_rng(0).choice(len(data.points), count, replace=False)))
        self.empirical = empirical
        lower, upper = empirical.dataset["lower"].values, empirical.dataset["upper"].values
        edges = np.union1d(lower, upper)
        walk = PairWalk(self.data, edges, empirical.directions)
        first, second, direction, lag = np.hstack(list(walk.batches()))
        self.forms = []
        for way, place in zip(empirical.direction, np.searchsorted(edges, lower[empirical.bin]), strict=True):
            inside = (direction == way) & (lag == place)
            links = coo_array((np.ones(inside.sum()), (first[inside], second[inside])), shape=(count, count))
            self.forms.append(laplacian(links + links.T).tocsr() / max(2 * inside.sum(), 1))

    def __call__(self, candidate: Candidate) -> Floats:
        points, noise = self.data.points, self.data.noise
        table = candidate.family.model(candidate.vector).at_lags(points[:, None] - points) - np.diag(noise)
        products = np.array([form @ table for form in self.forms])
        covariance = 2 * np.tensordot(products, products, axes=([1, 2], [2, 1]))
        # A bin that the subset leaves empty is weighed as a single pair.
        single = 2 * self.empirical.modelled(candidate.family.terms(candidate.vector))[0] ** 2
        covariance += np.diag(np.where(covariance.diagonal() > 0, 1e-6 * covariance.diagonal(), single))
        return solve_triangular(cholesky(covariance, lower=True), np.eye(len(covariance)), lower=True)


def _has_structure(empirical: Semivariances, candidate: Candidate) -> bool:
    """Whether the model beats a level line by more than it could on white noise.

    There a bin of N pairs among n samples has a relative variance near 2/N, and about 0.2/n more because
    some samples are in more of its pairs than others.
    """
    weights = 1 / (2 / empirical.counts + 0.2 / empirical.samples)
    level = np.average(empirical.values, weights=weights)
    model = empirical.modelled(candidate.family.terms(candidate.vector))[0]
    shape = model - np.average(model, weights=weights)
    if level <= 0 or np.ptp(model) <= 1e-6 * level:
        return False
    return bool(weights @ (shape * empirical.values) / level / np.sqrt(weights @ shape**2) > 3.5)
