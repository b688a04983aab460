"""Collocated cokriging: secondary variables S are known at the primary's samples and at each target.

Cokrige Z and S from the samples, then condition on the S that the target really has:

    prediction = Ẑ + k·(S − Ŝ)        variance = var(Z) − k·cov(S, Z)        k = var(S)⁻¹·cov(S, Z)

where var and cov are of the cokriging errors. The covariance of two variables' errors comes from the variance
of a further prediction, of their sum, which has the same samples since S is known wherever Z is. The Lagrange
term between two variables is not symmetric, and in that way only its symmetric part is found.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations_with_replacement

import numpy as np

from gpukrige.checks import Floats, Integers
from gpukrige.engine.devices import Device
from gpukrige.engine.memory import Array
from gpukrige.engine.system import Query, Solution
from gpukrige.errors import KrigingError
from gpukrige.model.model import Model
from gpukrige.predictors.predictor import Predictor, Wrapper
from gpukrige.predictors.sample_arrays import SampleArrays
from gpukrige.predictors.systems import cokriged
from gpukrige.space.samples.samples import Samples

_NEGLIGIBLE = 1e-10  # of a raster's variance; with less error variance, it tells nothing new

Pair = tuple[int, int]


@dataclass(frozen=True, eq=False)
class Collocated(Wrapper):
    """Z is the first variable, and the rasters come next. Its inner predictor is that of Z."""

    by_pair: dict[Pair, Predictor]
    """That of each variable, and of the scaled sum of each two."""
    names: Sequence[str]
    scales: list[float]
    """They give each variable the sill of Z."""
    negligible: list[float]
    """An error variance of each raster, as it is scaled."""

    @classmethod
    def of(cls, variables: list[Samples], model: Model, device: Device) -> "Collocated":
        """`variables` are on the kriged scale."""
        count = len(model.collocated) + 1
        sills = [sum(part.psill for part in each.structures) for each in model.variograms.direct[:count]]
        scales = np.sqrt(np.divide(sills[0], sills)).tolist()
        by_pair: dict[Pair, Predictor] = {}
        for pair in combinations_with_replacement(range(count), 2):
            mixture, mixing = _led_by(variables, scales, *pair)
            by_pair[pair] = cokriged(SampleArrays.of(mixture, model.mean.drift), model, device, mixing)
        spreads = [variables[0].covariates[name].var() for name in model.collocated]
        negligible = (_NEGLIGIBLE * np.square(scales[1:]) * spreads).tolist()
        return cls(by_pair[0, 0], by_pair, model.collocated, scales, negligible)

    @property
    def parts(self) -> Sequence[Predictor]:
        return list(self.by_pair.values())

    def weights(self, query: Query) -> Floats:
        raise KrigingError("Collocated cokriging has no one set of weights. Give the secondary as Samples.")

    def solve(self, query: Query, layers: Integers | None = None) -> Solution:
        """It conditions on one raster after another, in the scaled variables."""
        memory, xp, count = query.memory, query.memory.xp, len(self.scales)
        together = None if query.folds is None else np.tile(query.folds, count)
        asked = replace(query, variance=True, folds=together)
        solutions = {pair: part.solve(asked, layers) for pair, part in self.by_pair.items()}
        status = reduce(xp.maximum, (each.status for each in solutions.values()))
        solved = replace(solutions[0, 0], status=status).solved
        predictions = [scale * solutions[k, k].prediction for k, scale in enumerate(self.scales)]
        errors = self._between({pair: each.variance for pair, each in solutions.items()})
        terms = {pair: each.lagrange for pair, each in solutions.items()}
        lagrange = self._between(terms) if query.lagrange else {}
        for raster, (name, negligible) in enumerate(zip(self.names, self.negligible, strict=True), 1):
            own = xp.where(errors[raster, raster] > negligible, errors[raster, raster], np.inf)
            gains = [xp.where(solved, errors[raster, k] / own, np.nan) for k in range(count)]
            surprise = self.scales[raster] * memory.put(query.covariates[name]) - predictions[raster]
            predictions = [each + gain * surprise for each, gain in zip(predictions, gains, strict=True)]
            errors = {(i, j): term - gains[i] * errors[raster, j] for (i, j), term in errors.items()}
            of_z = {j: term for (i, j), term in lagrange.items() if i == 0}
            lagrange = {(0, j): term - gains[j] * of_z[raster] for j, term in of_z.items()}
        return Solution(predictions[0], xp.maximum(errors[0, 0], 0), lagrange.get((0, 0)), status, memory)

    def _between(self, terms: dict[Pair, Array]) -> dict[Pair, Array]:
        """A quadratic term between each two scaled variables, from that of each solve."""
        scaled = {(i, j): self.scales[i] ** 2 * term for (i, j), term in terms.items()}
        upper = {(i, j): (term - scaled[i, i] - scaled[j, j]) / 2 for (i, j), term in scaled.items() if i < j}
        return scaled | upper | {(j, i): term for (i, j), term in upper.items()}


def _led_by(
    variables: list[Samples], scales: list[float], first: int, second: int
) -> tuple[list[Samples], Floats]:
    """The variables, with one of them or the scaled sum of two in front, and that mixing."""
    order = [first, *(number for number in range(len(variables)) if number != first)]
    mixing = np.eye(len(variables))[order]
    leader, *others = (variables[number] for number in order)
    if second != first:
        mixing[0, second] = scales[second] / scales[first]
        added = mixing[0, second] * np.asarray(variables[second].values)
        leader = leader.changed(values=leader.values + added)
    return [leader, *others], mixing
