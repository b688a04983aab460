"""Collocated cokriging: secondary variables S are known at the primary's samples and at each target.

Cokrige Z and S from the samples, then condition on the S that the target really has:

    prediction = Ẑ + k·(S − Ŝ)        variance = var(Z) − k·cov(S, Z)        k = var(S)⁻¹·cov(S, Z)

where var and cov are of the cokriging errors. The covariance of two variables' errors comes from the variance
of a further prediction, of their sum, which has the same samples since S is known wherever Z is. The Lagrange
term between two variables is not symmetric, and in that way only its symmetric part is found.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from gpukrige.checks import Floats, Integers
from gpukrige.engine.dispatch import Kriger
from gpukrige.engine.system import Query, Solution, Status
from gpukrige.methods.pipeline.partition import Partition
from gpukrige.space.samples.samples import Samples

_NEGLIGIBLE = 1e-10  # of a raster's variance; with less error variance, it tells nothing new

Build = Callable[[list[Samples], Floats], Partition[Kriger]]
"""Takes variables, and the mixing that made them."""


class Collocated:
    def __init__(self, variables: list[Samples], names: Sequence[str], spreads: Floats, build: Build) -> None:
        """Z is the first variable, and the rasters of these `names` come next. `spreads` are their sills."""
        self._names = names
        self._at_samples = np.array([variables[0].covariates[name] for name in names])
        self._scales = np.sqrt(spreads[0] / spreads[: len(names) + 1])
        self._pairs = list(combinations_with_replacement(range(len(names) + 1), 2))
        self._solves = [build(*self._led_by(variables, *pair)) for pair in self._pairs]
        self.cost = len(self._solves) * self._solves[0].cost

    def _led_by(self, variables: list[Samples], first: int, second: int) -> tuple[list[Samples], Floats]:
        """The variables, with one of them or the scaled sum of two in front, and that mixing."""
        order = [first, *(number for number in range(len(variables)) if number != first)]
        mixing = np.eye(len(variables))[order]
        leader, *others = (variables[number] for number in order)
        if second != first:
            mixing[0, second] = self._scales[second] / self._scales[first]
            values = leader.values + mixing[0, second] * np.asarray(variables[second].values)
            leader = leader.changed(values=values)
        return [leader, *others], mixing

    def prepare(self) -> None:
        for partition in self._solves:
            partition.prepare()

    def solve(self, query: Query, layers: Integers | None = None) -> Solution:
        solutions = [partition.solve(replace(query, variance=True), layers) for partition in self._solves]
        return self._conditioned(solutions, np.array([query.covariates[name] for name in self._names]))

    def hold_out(self, folds: Integers, lagrange: bool = False) -> Solution:
        together = np.tile(folds, len(self._scales))
        solutions = [partition.hold_out(together, lagrange) for partition in self._solves]
        return self._conditioned(solutions, self._at_samples)

    def _between(self, terms: list[Floats | None]) -> Floats:
        """(variables, variables, ...) A quadratic term of the scaled variables, from that of each solve."""
        scaled = {
            pair: self._scales[pair[0]] ** 2 * np.asarray(each)
            for pair, each in zip(self._pairs, terms, strict=True)
        }
        matrix = np.empty((len(self._scales), len(self._scales), *scaled[0, 0].shape))
        for (i, j), term in scaled.items():
            matrix[i, j] = matrix[j, i] = term if i == j else (term - scaled[i, i] - scaled[j, j]) / 2
        return matrix

    def _conditioned(self, solutions: list[Solution], known: Floats) -> Solution:
        """On one raster after another, in the scaled variables."""
        alone = [each for (i, j), each in zip(self._pairs, solutions, strict=True) if i == j]
        status = np.maximum.reduce([each.status for each in solutions])
        failed = (status != Status.SOLVED) & (status != Status.REGULARISED)
        errors = self._between([each.variance for each in solutions])
        predictions = np.array(
            [scale * each.prediction for scale, each in zip(self._scales, alone, strict=True)]
        )
        lagrange = (
            None if alone[0].lagrange is None else self._between([each.lagrange for each in solutions])[0]
        )
        for raster, scale in enumerate(self._scales[1:], 1):
            own = errors[raster, raster]
            informative = own > _NEGLIGIBLE * scale**2 * self._at_samples[raster - 1].var()
            gains = np.where(failed, np.nan, errors[raster] / np.where(informative, own, np.inf))
            surprise = scale * known[raster - 1] - predictions[raster]
            predictions = np.array(
                [each + gain * surprise for each, gain in zip(predictions, gains, strict=True)]
            )
            errors = errors - gains[:, None] * errors[raster]
            lagrange = None if lagrange is None else lagrange - gains * lagrange[raster]
        own_lagrange = None if lagrange is None else lagrange[0]
        return Solution(predictions[0], np.maximum(errors[0, 0], 0), own_lagrange, status)
