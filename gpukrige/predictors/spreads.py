"""Factors on the standard error that change no weight: one for each time, and one over the map."""

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from gpukrige.checks import Floats, Integers
from gpukrige.engine.memory import Array
from gpukrige.engine.system import Query, Solution
from gpukrige.predictors.local.mixture import LocalMixture
from gpukrige.predictors.predictor import Predictor, Wrapper

_FADING = 3  # steps beyond the records, over which the sill returns to its mean


class ErrorFactor(Wrapper):
    @abstractmethod
    def factor(self, query: Query) -> Array:
        """(m,)"""

    def against_stationary(self, query: Query, layers: Integers | None) -> tuple[Array, None]:
        """As for `LocalMixture`."""
        return self.factor(query), None

    def solve(self, query: Query, layers: Integers | None = None) -> Solution:
        solution = self.inner.solve(query, layers)
        return solution if solution.variance is None else solution.scaled(self.factor(query) ** 2)


@dataclass(frozen=True, eq=False)
class TimeSills(ErrorFactor):
    """Between the times of the records, the sill is interpolated."""

    instants: Floats
    sills: Floats
    of_records: Floats

    def factor(self, query: Query) -> Array:
        if query.folds is not None:
            return np.sqrt(self.of_records)
        times = query.coords[-1]
        beyond = np.abs(times - np.clip(times, self.instants[0], self.instants[-1]))
        kept = np.exp(-beyond / (_FADING * np.median(np.diff(self.instants))))
        sills = kept * np.interp(times, self.instants, self.sills) + (1 - kept) * self.sills.mean()
        return query.memory.put(np.sqrt(sills))


@dataclass(frozen=True, eq=False)
class LocalSpread(ErrorFactor):
    """It follows the errors of the predicted variable's own maps, and keeps their overall size."""

    local: LocalMixture
    axes: int
    """Those of space."""
    works_on_gpu = False

    def prepare(self) -> None:
        self.inner.prepare()
        if self.local.fields is not None:
            self.local.fields.prepare()

    def factor(self, query: Query) -> Array:
        """A held-out sample has had its part in the factor, so it is judged without."""
        if query.folds is not None:
            return np.ones(1)
        in_space = (
            query if len(query.coords) == self.axes else replace(query, places=query.coords[: self.axes])
        )
        return self.local.at(in_space)[0] / np.exp(self.local.constant)


def spreads_in(predictor: Predictor) -> list[ErrorFactor]:
    return [found for kind in (TimeSills, LocalSpread) if (found := predictor.find(kind)) is not None]
