"""Probabilities from kriged indicators."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from gpukrige.checks import Integers
from gpukrige.engine.memory import Array, Memory
from gpukrige.engine.system import Query, Solution, System
from gpukrige.lazy.job import Layers, Output
from gpukrige.model.indicators import Indicators
from gpukrige.predictors.predictor import Averaging, Predictor, Wanted, Wrapper
from gpukrige.space.names.units import quantity_attrs


@dataclass(frozen=True, eq=False)
class Probabilities(Wrapper):
    """They are corrected to lie in [0, 1], and to fall as the threshold rises or to sum to one."""

    indicators: Indicators
    times: np.ndarray | None
    name = "probability"

    @property
    def layers(self) -> Layers:
        own = Layers(self.indicators.kind, np.array(self.indicators.labels))
        if self.times is None:
            return own
        return Layers("time", self.times, max(Layers.most_per_chunk // len(self.indicators), 1), inner=own)

    def outputs(self, wanted: Wanted) -> dict[str, Output]:
        event = "the category" if self.indicators.kind == "category" else "exceeding the threshold"
        quantity = quantity_attrs(wanted.name, None)
        return {
            "probability": Output(wanted.dtype, {"long_name": f"probability of {event}"}, quantity),
            "correction": Output(wanted.dtype, {"long_name": "corrected less kriged probability"}),
        } | self.inner.outputs(wanted._replace(prediction=False, units=None))

    def averaged(self, averaging: Averaging) -> Predictor:
        return replace(self, inner=self.inner.averaged(averaging))

    def _with_their_like(self, layers: Integers | None) -> Integers | None:
        """The correction needs all indicators. A chunk of a stack holds all those of each of its times."""
        return None if self.times is None else layers

    def systems(self, query: Query, layers: Integers | None) -> Iterator[tuple[System, Query]]:
        return self.inner.systems(query, self._with_their_like(layers))

    def solve(self, query: Query, layers: Integers | None = None) -> Solution:
        solution = self.inner.solve(query, self._with_their_like(layers))
        kriged, memory = solution.prediction, solution.memory
        bounded = memory.xp.clip(kriged, 0, 1).reshape(-1, len(self.indicators), kriged.shape[1])
        correct = _falling if self.indicators.kind == "threshold" else _summing_to_one
        corrected = correct(bounded, memory).reshape(kriged.shape)
        solution = replace(solution, prediction=corrected, others={"correction": corrected - kriged})
        if layers is None or len(layers) == len(kriged):
            return solution
        rows = memory.put(layers)
        return solution.mapped(lambda array: array if array.ndim == 1 else array[rows])


def _falling(chances: Array, memory: Memory) -> Array:
    """For (times, thresholds, m), the mean of an upward and a downward correction."""
    xp, each = memory.xp, [chances[:, k] for k in range(chances.shape[1])]
    upward = xp.stack(list(accumulate(each, xp.minimum)), axis=1)
    downward = xp.stack(list(accumulate(each[::-1], xp.maximum))[::-1], axis=1)
    return (upward + downward) / 2


def _summing_to_one(chances: Array, memory: Memory) -> Array:
    chances = chances + (chances.sum(axis=1, keepdims=True) == 0)
    return chances / chances.sum(axis=1, keepdims=True)
