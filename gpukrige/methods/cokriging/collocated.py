"""Collocated cokriging: a secondary variable S is known at the primary's samples and at each target.

Cokrige Z and S from the samples, then condition on the S that the target really has:

    prediction = Ẑ + k·(S − Ŝ)        variance = var(Z) − k·cov(Z, S)        k = cov(Z, S) / var(S)

where var and cov are of the cokriging errors. The covariance comes from the variance of a third
prediction, of Z + aS, which has the same samples since S is known wherever Z is.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpukrige.checks import Floats, Integers
from gpukrige.engine.dispatch import Kriger
from gpukrige.engine.system import Query, Solution, Status
from gpukrige.methods.pipeline.partition import Partition
from gpukrige.methods.pipeline.pool import Pool
from gpukrige.space.samples import Samples


class Collocated:
    def __init__(
        self,
        variables: list[Samples],
        name: str,
        scale: float,
        build: Callable[[Pool, Floats], Partition[Kriger]],
    ) -> None:
        """Z is the first variable and S the second. `build` takes samples and the mixing that made them."""
        primary, secondary, *others = variables
        assert primary.values is not None
        assert secondary.values is not None
        self.name, self.scale, self.at_samples = name, scale, primary.covariates[name]
        same, swapped, summed = (np.eye(len(variables)) for _ in range(3))
        swapped[:2] = swapped[1::-1].copy()
        summed[0, 1] = scale
        total = primary._replace(values=primary.values + scale * secondary.values)
        self.solves = [
            build(Pool.of([*pair, *others]), mixing)
            for pair, mixing in (
                ((primary, secondary), same),
                ((secondary, primary), swapped),
                ((total, secondary), summed),
            )
        ]
        self.cost = 3 * self.solves[0].cost

    def prepare(self) -> None:
        for partition in self.solves:
            partition.prepare()

    def solve(self, query: Query, layers: Integers | None = None) -> Solution:
        solutions = [partition.solve(replace(query, variance=True), layers) for partition in self.solves]
        return self._conditioned(*solutions, known=query.covariates[self.name])

    def hold_out(self, folds: Integers, lagrange: bool = False) -> Solution:
        solutions = [partition.hold_out(np.tile(folds, 2), lagrange) for partition in self.solves]
        return self._conditioned(*solutions, known=self.at_samples)

    def _conditioned(
        self, primary: Solution, secondary: Solution, total: Solution, *, known: Floats
    ) -> Solution:
        own, other, both = (np.asarray(solution.variance) for solution in (primary, secondary, total))
        covariance = (both - own - self.scale**2 * other) / (2 * self.scale)
        informative = self.scale**2 * other > self._negligible
        gain = np.where(informative, covariance / np.where(informative, other, 1.0), 0.0)
        status = np.maximum(primary.status, np.maximum(secondary.status, total.status))
        failed = (status != Status.SOLVED) & (status != Status.REGULARISED)
        gain = np.where(failed, np.nan, gain)
        prediction = primary.prediction + gain * (known - secondary.prediction)
        return Solution(prediction, np.maximum(own - gain * covariance, 0), None, status)

    @property
    def _negligible(self) -> float:
        """An error variance of aS so small that the target is on a sample."""
        return 1e-10 * self.scale**2 * float(self.at_samples.var())
