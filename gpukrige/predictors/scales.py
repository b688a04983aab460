"""The way from the scale that is kriged back to the data's own."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gpukrige.checks import Floats, Integers
from gpukrige.engine.system import Query, Solution, System
from gpukrige.errors import KrigingError
from gpukrige.lazy.job import Output
from gpukrige.model.transforms.transform import Transform
from gpukrige.predictors.predictor import Averaging, Predictor, Wanted, Wrapper


class MeanRaster(Wrapper):
    """Adds the covariate "mean"."""

    def solve(self, query: Query, layers: Integers | None = None) -> Solution:
        solution = self.inner.solve(query, layers)
        return replace(solution, prediction=solution.prediction + query.memory.put(query.covariates["mean"]))


@dataclass(frozen=True, eq=False)
class LayerSills(Wrapper):
    """Multiplies the variance of each layer."""

    sills: tuple[float, ...]

    def solve(self, query: Query, layers: Integers | None = None) -> Solution:
        factors = np.array(self.sills)[slice(None) if layers is None else layers, None]
        return self.inner.solve(query, layers).scaled(query.memory.put(factors))


@dataclass(frozen=True, eq=False)
class BackTransform(Wrapper):
    through: Transform

    @property
    def transform(self) -> Transform:
        return self.through

    def solve(self, query: Query, layers: Integers | None = None) -> Solution:
        through = self.through.at(layers)
        lagrange = any(each.corrects_bias for _, each in through.by_layer())
        return through.moments(self.inner.solve(replace(query, variance=True, lagrange=lagrange), layers))

    def outputs(self, wanted: Wanted) -> dict[str, Output]:
        outputs = self.inner.outputs(wanted)
        for name in ("mean", "variance") if wanted.variance else ():
            attrs = {"long_name": f"{name} on the Gaussian scale of the transform"}
            outputs[f"gaussian_{name}"] = Output(wanted.dtype, attrs)
        return outputs

    def weights(self, query: Query) -> Floats:
        if query.nodes is not None and not self.through.straight:
            raise KrigingError(
                "Under a transform, each node of a block has its own weights. Ask for one point's."
            )
        return self.inner.weights(query)


@dataclass(frozen=True, eq=False)
class ConstantSum(Wrapper):
    """Scales the layers' predictions, which each came through its own transform, to their known sum."""

    total: float

    def systems(self, query: Query, layers: Integers | None) -> Iterator[tuple[System, Query]]:
        return self.inner.systems(query, None)

    def averaged(self, averaging: Averaging) -> Predictor:
        return replace(self, inner=self.inner.averaged(averaging))

    def solve(self, query: Query, layers: Integers | None = None) -> Solution:
        solution = self.inner.solve(query, None)
        memory, parts = solution.memory, solution.prediction
        sums = parts.sum(axis=0)
        shift = parts * (memory.xp.where(sums > 0, self.total / (sums + 1e-300), 1.0) - 1)
        variance = None if solution.variance is None else solution.variance + shift**2
        solution = replace(solution, prediction=parts + shift, variance=variance)
        if layers is None:
            return solution
        return solution.mapped(lambda array: array if array.ndim == 1 else array[memory.put(layers)])
