"""From Gaussian fields to realizations in the data's units, at points or over blocks."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpukrige.checks import Floats, Integers
from gpukrige.engine.system import Query, Solution, System
from gpukrige.model.transforms.transform import Transform
from gpukrige.predictors.averaged.nodes import worst_status
from gpukrige.predictors.local.mixture import LocalMixture
from gpukrige.predictors.regression.regression import Regression
from gpukrige.predictors.simulation.conditioned import Conditioned
from gpukrige.predictors.spreads import ErrorFactor
from gpukrige.targets.query import at_each_node


class Turn(NamedTuple):
    """The realizations that share a variogram."""

    gaussian: Conditioned
    back: Transform | Callable[[int], Transform]
    """The way back, or that of each realization."""


@dataclass(frozen=True, eq=False)
class Realizations:
    """Those of one layer and stratum. Its own layers are their numbers."""

    turns: Sequence[Turn]
    count: int
    offsets: Floats | None = None
    """As for `Draws`."""
    layer: int = 0
    adds_mean_raster: bool = False
    regression: Regression | None = None
    spreads: Sequence[LocalMixture | ErrorFactor] = ()
    """They scale the departures from the map, and may move that by their variations."""

    @property
    def cost(self) -> float:
        kriging = sum(each.gaussian.cost for each in self.turns)
        return kriging + sum(each.cost for each in self.spreads)

    @property
    def works_on_gpu(self) -> bool:
        return all(each.works_on_gpu for each in self.spreads)

    def prepare(self) -> None:
        for each in self.turns[: self.count]:
            each.gaussian.prepare()
        for spread in self.spreads:
            spread.prepare()

    def _dealt(self, layers: Integers | None) -> Iterator[tuple[Turn, Integers, Integers]]:
        """Each turn, with its positions among some realizations, and their numbers."""
        numbers = np.arange(self.count) if layers is None else layers
        for number, turn in enumerate(self.turns):
            if len(rows := np.flatnonzero(numbers % len(self.turns) == number)):
                yield turn, rows, numbers[rows]

    def systems(self, query: Query, layers: Integers | None) -> Iterator[tuple[System, Query]]:
        for turn, _, numbers in self._dealt(layers):
            yield from turn.gaussian.systems(query, numbers)
        for spread in self.spreads:
            yield from spread.systems(query, np.array([self.layer]))

    def solve(self, query: Query, layers: Integers | None = None) -> Solution:
        """A block is the mean over its nodes. The nugget averages out there, after the back-transform."""
        if self.offsets is None:
            return self._at_points(query, layers)
        total, statuses = np.zeros((self.count if layers is None else len(layers), len(query))), []
        for node in at_each_node(query, self.offsets, self.turns[0].gaussian.fields.frame):
            found = self._at_points(node, layers)
            total += found.prediction
            statuses.append(found.status)
        status = worst_status(np.stack(statuses, axis=1), np.array([0]))[:, 0]
        return Solution(total / len(statuses), None, None, status)

    def _at_points(self, query: Query, layers: Integers | None) -> Solution:
        memory, factor, added = query.memory, None, []
        for spread in self.spreads:
            more, shift = spread.against_stationary(query, np.array([self.layer]))
            factor = more if factor is None else factor * more
            added += [shift] if shift is not None and self.turns[0].gaussian.honours_samples else []
        if self.adds_mean_raster:
            added.append(memory.put(query.covariates["mean"]))
        if self.regression is not None:
            added.append(memory.put(self.regression.mean(query.covariates, query, [self.layer])))
        mean = sum(added[1:], added[0]) if added else None

        values, status = memory.xp.empty((self.count if layers is None else len(layers), len(query))), None
        for (gaussian, back), rows, numbers in self._dealt(layers):
            found = gaussian.solve(query, numbers, factor)
            status = found.status if status is None else memory.xp.maximum(status, found.status)
            scores = found.prediction if mean is None else found.prediction + mean
            lost = gaussian.lost_nugget(numbers)[:, None] * (
                1.0 if factor is None or self.offsets is None else factor**2
            )
            for own, (row, number) in enumerate(zip(rows.tolist(), numbers.tolist(), strict=True)):
                transform = back if isinstance(back, Transform) else back(number)
                values[row] = transform.of_realizations(scores[own], lost[own], memory)
        assert status is not None
        return Solution(values, None, None, status, memory)
