"""Classes, by truncated Gaussian fields. Each class in turn takes what is left of the map wherever its own
field is above a threshold, and the last class takes the rest."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from gpukrige.checks import Floats, Integers
from gpukrige.engine.system import Query, Solution, Status, System
from gpukrige.predictors.simulation.conditioned import Conditioned
from gpukrige.predictors.trend_surface import TrendSurface

_RAREST = 0.005  # the least proportion that a trend leaves to a class that occurs


@dataclass(frozen=True, eq=False)
class Proportions:
    """Those of the classes that occur, in their turns."""

    overall: Floats
    trend: TrendSurface | None = None
    """Of their indicators, if the proportions vary over the map."""

    def thresholds(self, query: Query) -> Floats:
        """(classes − 1, m or 1)"""
        shares = self.overall[:, None]
        if self.trend is not None:
            shares = np.maximum(self.trend.solve(query).prediction, _RAREST)
        return -special.ndtri(shares / np.cumsum(shares[::-1], axis=0)[::-1])[:-1]


@dataclass(frozen=True, eq=False)
class Classes:
    """Those of one layer and stratum. Its own layers are the numbers of its realizations."""

    codes: Sequence[float]
    fields: Sequence[Conditioned]
    """One for each class but the last."""
    proportions: Proportions
    count: int
    works_on_gpu = True

    @property
    def cost(self) -> float:
        return sum(each.cost + 1 for each in self.fields)

    def prepare(self) -> None:
        for each in self.fields:
            each.prepare()

    def systems(self, query: Query, layers: Integers | None) -> Iterator[tuple[System, Query]]:
        numbers = np.arange(self.count) if layers is None else layers
        for each in self.fields:
            yield from each.systems(replace(query, external=None), numbers)

    def solve(self, query: Query, layers: Integers | None = None) -> Solution:
        numbers = np.arange(self.count) if layers is None else layers
        memory, xp = query.memory, query.memory.xp
        thresholds = self.proportions.thresholds(query)
        undetermined = np.isnan(thresholds).any(axis=0) & np.ones(len(query), dtype=bool)
        own = np.where(undetermined, Status.SINGULAR, Status.SOLVED)
        own = own if query.active is None else np.where(query.active, own, Status.MASKED)
        status = memory.put(own.astype(np.uint8))
        codes = xp.full((len(numbers), len(query)), self.codes[-1])
        for turn in reversed(range(len(self.fields))):
            found = self.fields[turn].solve(replace(query, external=None), numbers)
            codes = xp.where(found.prediction > memory.put(thresholds[turn]), self.codes[turn], codes)
            status = xp.where((status == int(Status.SOLVED)) | ~found.solved, found.status, status)
        solution = Solution(codes, None, None, status, memory)
        return replace(solution, prediction=xp.where(solution.solved, codes, np.nan))
