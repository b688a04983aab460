"""The drift of a system fitted by ordinary least squares, at any number of samples."""

import numpy as np

from gpukrige.checks import Floats, Integers
from gpukrige.engine.reference import ReferenceSolver
from gpukrige.engine.sites import Sites, drift_at
from gpukrige.engine.system import SINGULAR_PIVOT, Query, Solution, Status, System


class TrendSurface:
    cost = 1.0

    def __init__(self, system: System) -> None:
        self.system = system
        features = np.hstack([system.coords, system.external])
        self.centre = features.mean(axis=0)
        self.spread = np.where(np.ptp(features, axis=0), features.std(axis=0), 1)
        self.design = self._rows(features)
        self.gram, self.moments = self.design.T @ self.design, self.design.T @ system.values

    def _rows(self, features: Floats) -> Floats:
        standardised = (features - self.centre) / self.spread
        sites = Sites(standardised[None], np.zeros((1, len(features)), dtype=np.int64))
        return drift_at(ReferenceSolver(), self.system, sites, 0.0)[0].T

    def prepare(self) -> None:
        pass

    def solve(self, query: Query, layers: Integers | None = None) -> Solution:
        chosen = slice(None) if layers is None else layers
        features = query.coords if query.external is None else np.vstack([query.coords, query.external])
        beta = _coefficients(self.gram[None], self.moments[None, :, chosen])[0]
        prediction = (self._rows(features.T) @ beta + self.system.mean[chosen]).T
        return plain_solution(prediction, Status.SINGULAR, query.active)

    def hold_out(self, folds: Integers, lagrange: bool = False) -> Solution:
        """Each fold's share comes off the normal equations."""
        folds = np.unique(folds, return_inverse=True)[1]
        gram, moments = (np.tile(whole, (folds.max() + 1, 1, 1)) for whole in (self.gram, self.moments))
        np.subtract.at(gram, folds, self.design[:, :, None] * self.design[:, None])
        np.subtract.at(moments, folds, self.design[:, :, None] * self.system.values[:, None])
        prediction = np.einsum("ip,ipc->ci", self.design, _coefficients(gram, moments)[folds])
        return plain_solution(prediction + self.system.mean[:, None], Status.SINGULAR, None)


def _coefficients(gram: Floats, moments: Floats) -> Floats:
    """Solve stacked normal equations; NaN where the samples do not determine the drift."""
    rank = np.linalg.matrix_rank(gram, rtol=SINGULAR_PIVOT, hermitian=True) if gram.size else 0
    determined = np.reshape(rank == gram.shape[1], (-1, 1, 1))
    solvable = np.where(determined, gram, np.eye(gram.shape[1]))
    return np.where(determined, np.linalg.solve(solvable, moments), np.nan)


def plain_solution(prediction: Floats, failure: Status, active: np.ndarray | None) -> Solution:
    """The solution of a method that has no variance. NaN predictions get the status `failure`."""
    status = np.where(np.isnan(prediction[0]), failure, Status.SOLVED).astype(np.uint8)
    if active is not None:
        prediction[:, ~active], status[~active] = np.nan, Status.MASKED
    return Solution(prediction, np.full(len(status), np.nan), None, status)
