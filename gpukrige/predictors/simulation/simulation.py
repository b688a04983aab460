"""The predictor of realizations. Strata are independent of each other."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from gpukrige.checks import Integers
from gpukrige.engine.system import Query, Solution, System
from gpukrige.errors import KrigingError
from gpukrige.lazy.job import Layers, Output
from gpukrige.lazy.labels import STATUS_ATTRS
from gpukrige.lazy.target import Target
from gpukrige.predictors.predictor import Wanted, Wrapper
from gpukrige.predictors.simulation.draws import Draws
from gpukrige.predictors.strata import Solvable, Subproblem, Subproblems
from gpukrige.space.names.units import quantity_attrs
from gpukrige.space.samples.strata import Stratum

_FIELD_COST = 1.5  # as for `Job.cost`


class Drawn(Solvable, Protocol):
    """Its layers are the numbers of its realizations."""

    @property
    def works_on_gpu(self) -> bool: ...

    def systems(self, query: Query, layers: Integers | None) -> Iterator[tuple[System, Query]]: ...


class Simulation(Subproblems[Drawn]):
    name = "simulation"
    adds_arithmetic = True
    cost_of_unlike_blocks = 1

    def __init__(
        self,
        drawn: Sequence[tuple[int, Stratum | None, Drawn]],
        draws: Draws,
        outer: Sequence[Layers] = (),
        attrs: dict[str, Any] | None = None,
    ) -> None:
        """Each of `drawn` has its position among the `outer` layers, of which the last counts fastest."""
        layers = Layers("realization", np.arange(draws.count), draws.per_chunk)
        for each in reversed(outer):
            layers = layers.within(each)
        numbers, nobody = np.arange(draws.count), np.zeros(0, dtype=bool)
        subproblems = [
            Subproblem(stratum, nobody, at * draws.count + numbers, own) for at, stratum, own in drawn
        ]
        super().__init__(subproblems, layers, layers.rows)
        self.works_on_gpu = draws.offsets is None and all(own.works_on_gpu for *_, own in drawn)
        self._attrs = attrs
        self._rows_in_a_chunk = min(layers.most_per_chunk, len(layers.labels)) * layers.depth

    @property
    def cost(self) -> float:
        first = self.subproblems[0].layers
        kriging = sum(each.interpolator.cost for each in self.subproblems if each.layers[0] == first[0])
        return _FIELD_COST * self._rows_in_a_chunk + kriging * max(self._rows_in_a_chunk // len(first), 1)

    def systems(self, query: Query, layers: Integers | None) -> Iterator[tuple[System, Query]]:
        for each, columns, own in self.serving(query, layers):
            yield from each.interpolator.systems(own, columns)

    def outputs(self, wanted: Wanted) -> dict[str, Output]:
        """Classes, and several variables, have no one unit."""
        quantity = {} if self._attrs else quantity_attrs(wanted.name, wanted.units)
        values = Output(wanted.dtype, self._attrs or {"long_name": "simulated value"}, quantity)
        return {"simulation": values, "status": Output("uint8", STATUS_ATTRS)}


@dataclass(frozen=True, eq=False)
class SharesOfASum(Wrapper):
    """Scales the layers of each realization to their known sum."""

    total: float
    name = "simulation"

    def systems(self, query: Query, layers: Integers | None) -> Iterator[tuple[System, Query]]:
        return self.inner.systems(query, None)

    def solve(self, query: Query, layers: Integers | None = None) -> Solution:
        assert self.layers is not None
        solution, memory = self.inner.solve(query, None), query.memory
        parts = solution.prediction.reshape(len(self.layers.labels), -1, len(query))
        parts = parts + (parts.sum(axis=0) == 0)
        scaled = replace(
            solution, prediction=(parts * (self.total / parts.sum(axis=0))).reshape(-1, len(query))
        )
        return scaled if layers is None else scaled.mapped(lambda array: array[memory.put(layers)])


def check_target(target: Target) -> None:
    if target.areas is not None:
        raise KrigingError("Polygons cannot be simulated. Simulate a grid, and give them to gpukrige.totals.")
