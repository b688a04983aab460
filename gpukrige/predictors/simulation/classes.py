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
        for each in self.fields:
            yield from each.systems(
                replace(query, external=None), np.arange(self.count) if layers is None else layers
            )

    def solve(self, query: Query, layers: Integers | None = None) -> Solution:
        numbers, memory, xp = (
            np.arange(self.count) if layers is None else layers,
            query.memory,
            query.memory.xp,
        )
        thresholds = self.proportions.thresholds(query)
        status = np.where(np.isnan(thresholds).any(axis=0), Status.SINGULAR, Status.SOLVED) + np.zeros(
            len(query)
        )
        status = memory.put(
            np.where(query.active if query.active is not None else True, status, Status.MASKED).astype(
                np.uint8
            )
        )
        codes = xp.full((len(numbers), len(query)), self.codes[-1])
        for code, field, threshold in reversed(list(zip(self.codes, self.fields, thresholds, strict=False))):
            found = field.solve(replace(query, external=None), numbers)
            codes = xp.where(found.prediction > memory.put(threshold), code, codes)
            status = xp.where((status == int(Status.SOLVED)) | ~found.solved, found.status, status)
        solution = Solution(codes, None, None, status, memory)
        return replace(solution, prediction=xp.where(solution.solved, codes, np.nan))
