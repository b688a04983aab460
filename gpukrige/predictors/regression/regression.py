"""A model's effects, with the coefficients that some samples give them. What they leave over is kriged."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpukrige.arrays import blocks
from gpukrige.checks import Floats, Integers
from gpukrige.engine.system import Query, Solution
from gpukrige.model.mean import CLASSES, STRAIGHT, VARYING, Effect
from gpukrige.model.model import Model
from gpukrige.predictors.local.hold_out import EXPLAINED
from gpukrige.predictors.predictor import Wrapper
from gpukrige.predictors.regression.basis import Covariate, Waves
from gpukrige.predictors.regression.equations import Equations, equations_of
from gpukrige.space.samples.samples import Samples

_MOST_SAMPLES = 30_000  # from which the coefficients come
_DOUBTED = 0.5  # the share of a slope by which it may be wrong outside the samples' range


@dataclass(frozen=True, eq=False)
class Functions:
    """Those of some effects, side by side."""

    samples: Samples
    """On the kriged scale."""
    effects: Sequence[Effect]
    covariates: Mapping[str, Covariate]
    waves: Waves

    @classmethod
    def of(cls, samples: Samples, effects: Sequence[Effect]) -> "Functions":
        if len(samples) > _MOST_SAMPLES:
            samples = samples.part(
                np.sort(np.random.default_rng(0).choice(len(samples), _MOST_SAMPLES, False))
            )
        kinds = {each.covariate: each.part == CLASSES for each in effects}
        covariates = {name: Covariate.of(samples.covariates[name], classes=kinds[name]) for name in kinds}
        return cls(samples, effects, covariates, Waves.around(samples.points))

    @cached_property
    def owners(self) -> Integers:
        """The effect of each function."""
        counts = [
            len(self.waves) if part == VARYING else self.covariates[name].table(part).shape[1]
            for name, part, _ in self.effects
        ]
        return np.repeat(np.arange(len(counts)), counts)

    @property
    def sizes(self) -> Floats:
        return np.array([each.size for each in self.effects])[self.owners]

    def at(self, rows: Integers, layer: int) -> Floats:
        """(rows, functions)"""
        columns: list[Floats] = []
        for name, part, _ in self.effects:
            covariate, values = self.covariates[name], in_layer(self.samples.covariates[name], layer)[rows]
            if part == VARYING:
                columns.extend(self.waves.at(self.samples.points[rows].T) * covariate.standardised(values))
            else:
                columns.extend(covariate.line(values, each) for each in covariate.table(part).T)
        return np.column_stack(columns)

    def equations(self, model: Model, layers: Sequence[int]) -> dict[int, Equations]:
        found = equations_of(self.samples, model, self.at, layers)
        return {layer: each.settled(self.sizes) for layer, each in found.items()}


def in_layer(column: Floats, layer: int) -> Floats:
    return column if column.ndim == 1 else column[:, layer]


@dataclass(frozen=True, eq=False)
class Response:
    """All the effects of one covariate."""

    covariate: Covariate
    lines: Floats
    """(layers, knots)"""
    varying: Floats | None
    """(layers, waves) How its slope varies over the map."""
    doubts: Floats
    """(layers,) The standard deviation of the error for each unit of `Covariate.excess`."""


@dataclass(frozen=True, eq=False)
class Regression:
    responses: Mapping[str, Response]
    waves: Waves
    leverage: float
    """The parameters that were spent for each value."""

    @classmethod
    def of(cls, samples: Samples, model: Model) -> "Regression":
        """For samples on the kriged scale, and a model with effects."""
        functions, count = Functions.of(samples, model.mean.effects), samples.layer_count
        coefficients, doubts = np.zeros((2, count, len(functions.owners)))
        spent, values = 0.0, 1
        for layer, equations in functions.equations(model, range(count)).items():
            coefficients[layer], known, _ = equations.posterior(functions.sizes)
            doubts[layer] = (equations.unit * functions.sizes) ** 2 * (1 - known)
            spent, values = spent + known.sum(), values + equations.count

        responses = {}
        for name, covariate in functions.covariates.items():
            lines, variances, varying = np.zeros((count, len(covariate.knots))), np.zeros(count), None
            for number, (of, part, _) in enumerate(functions.effects):
                own = functions.owners == number
                if of == name and part == VARYING:
                    varying = coefficients[:, own]
                elif of == name:
                    lines += coefficients[:, own] @ covariate.table(part).T
                    variances += doubts[:, own].mean(axis=1) * (part in (STRAIGHT, CLASSES))
            variances += covariate.spread_of(lines) * (_DOUBTED**2 if covariate.deviation else 1)
            responses[name] = Response(covariate, lines, varying, np.sqrt(variances))
        return cls(responses, functions.waves, float(spent / values))

    def mean(self, covariates: Mapping[str, Floats], query: Query, layers: Sequence[int]) -> Floats:
        """(layers, m)"""
        total = np.zeros((len(layers), len(query)))
        varying = {name: each for name, each in self.responses.items() if each.varying is not None}
        coords = query.coords if varying else None
        for some in blocks(len(query)):
            for name, each in self.responses.items():
                for row, layer in zip(total, layers, strict=True):
                    row[some] += each.covariate.line(covariates[name][some], each.lines[layer])
            waves = None if coords is None else self.waves.at(coords[:, some])
            for name, each in varying.items():
                slopes = np.asarray(each.varying)[layers] @ waves
                total[:, some] += slopes * each.covariate.standardised(covariates[name][some])
        return total

    def variance(self, covariates: Mapping[str, Floats], layers: Sequence[int]) -> Floats | None:
        """(layers, m) What is added where covariates leave the samples' range, if any do."""
        total = None
        for name, each in self.responses.items():
            outside, excess = each.covariate.excess(covariates.get(name, np.empty(0)))
            if len(outside):
                total = np.zeros((len(layers), len(covariates[name]))) if total is None else total
                total[:, outside] += np.outer(each.doubts[layers] ** 2, excess**2)
        return total

    def residuals(self, samples: Samples) -> Samples:
        """They keep the mean as the covariate `EXPLAINED`."""
        query, means = Query(samples.points.T), []
        for layer in range(samples.layer_count):
            covariates = {name: in_layer(samples.covariates[name], layer) for name in self.responses}
            means.append(self.mean(covariates, query, [layer])[0])
        mean = np.transpose(means).reshape(np.asarray(samples.values).shape)
        return samples.changed(
            values=samples.values - mean, covariates={**samples.covariates, EXPLAINED: mean}
        )


def regressed(samples: Samples, model: Model) -> tuple[Regression | None, Samples]:
    """If the model has effects, their regression and its residuals."""
    if not model.mean.effects:
        return None, samples
    regression = Regression.of(samples, model)
    return regression, regression.residuals(samples)


@dataclass(frozen=True, eq=False)
class Regressed(Wrapper):
    """Its inner predictor kriges the residuals."""

    regression: Regression

    def solve(self, query: Query, layers: Integers | None = None) -> Solution:
        solution, put = self.inner.solve(query, layers), query.memory.put
        rows = list(range(len(solution.prediction)) if layers is None else layers)
        prediction = solution.prediction + put(self.regression.mean(query.covariates, query, rows))
        variance = solution.variance
        if variance is not None and (added := self.regression.variance(query.covariates, rows)) is not None:
            variance = variance + put(added)
        return replace(solution, prediction=prediction, variance=variance)
