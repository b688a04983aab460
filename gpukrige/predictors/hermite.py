"""Disjunctive kriging, by Hermite polynomials of the normal scores.

The data are Z = φ(Y) = Σₖ fₖ·Hₖ(Y). If pairs of scores are Gaussian with the correlation ρ, the polynomials
are uncorrelated fields with the covariances ρᵏ. So each is kriged alone, about its mean of zero:

    prediction = Σₖ fₖ·H*ₖ        variance = Σₖ fₖ²·σₖ²

What the series leaves of each sample is kriged as one order more, so the map honours the samples.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from gpukrige.checks import Floats, Integers
from gpukrige.engine.covariance import Covariance
from gpukrige.engine.devices import Device
from gpukrige.engine.dispatch import Kriger
from gpukrige.engine.system import Query, Solution
from gpukrige.errors import quietly
from gpukrige.lazy.job import Output
from gpukrige.model.model import Model
from gpukrige.model.transforms.factors import factor_names
from gpukrige.model.transforms.hermite import normal_quadrature, polynomials
from gpukrige.model.transforms.normal_score import NormalScore
from gpukrige.predictors.predictor import Averaging, Predictor, Wanted, Wrapper
from gpukrige.predictors.sample_arrays import SampleArrays
from gpukrige.predictors.strata import Kriged
from gpukrige.predictors.systems import build_system
from gpukrige.space.samples.samples import Samples


@dataclass(frozen=True, eq=False)
class HermiteSeries(Wrapper):
    """Its inner predictor kriges the first order."""

    higher: Sequence[Predictor]
    coefficients: list[float]
    """f₀ and so on. The last is the standard deviation of what the others leave."""
    factors: Sequence[str]
    """The outputs that hold the kriged polynomials. The mean over an area has none."""
    ends: tuple[float, float]
    """Those of the table. The series ripples beyond them, where its own distribution has nothing."""

    @classmethod
    def of(cls, samples: Samples, model: Model, device: Device) -> "HermiteSeries":
        assert model.anamorphosis is not None
        arrays = SampleArrays.of([samples])
        covariance = Covariance.of([model.variograms.each], arrays.coords.shape[1], arrays.frame.tolerance)
        system = build_system(arrays, covariance, model.neighborhood, 0, np.zeros((1, 1)))
        coefficients = _coefficients(model.anamorphosis, model.terms)
        at_samples = polynomials(model.on_kriged_scale([samples])[0].columns[0], model.terms)
        columns = [*at_samples[1:], samples.columns[0] - coefficients[:-1] @ at_samples]

        def of_order(order: int, column: Floats) -> Kriged:
            own = system.variant(values=column[:, None], covariance=replace(covariance, power=order))
            return Kriged(arrays, lambda *_: Kriger(own, device))

        ends = float(model.anamorphosis.values[0]), float(model.anamorphosis.values[-1])
        first, *higher = (of_order(order, column) for order, column in enumerate(columns, 1))
        return cls(first, higher, coefficients.tolist(), factor_names(model.terms), ends)

    @property
    def parts(self) -> Sequence[Predictor]:
        return [self.inner, *self.higher]

    def outputs(self, wanted: Wanted) -> dict[str, Output]:
        factor = Output(wanted.dtype, {"long_name": "kriged Hermite polynomial"})
        return self.inner.outputs(wanted) | dict.fromkeys(self.factors if wanted.variance else (), factor)

    def averaged(self, averaging: Averaging) -> Predictor:
        return averaging(replace(self, factors=()))

    def solve(self, query: Query, layers: Integers | None = None) -> Solution:
        solutions = [part.solve(query) for part in self.parts[:2]]
        with quietly():  # the higher powers would repeat the second one's notices
            solutions += [part.solve(query) for part in self.parts[2:]]
        mean, *weights = self.coefficients
        *kriged, rest = (each.prediction for each in solutions)
        prediction = mean + sum(weight * each for weight, each in zip(weights, kriged, strict=False)) + rest
        prediction = query.memory.xp.clip(prediction, self.ends[0], self.ends[1])
        pairs = zip(weights, solutions, strict=True)
        variances = [weight**2 * each.variance for weight, each in pairs if each.variance is not None]
        status = reduce(query.memory.xp.maximum, (each.status for each in solutions))
        others = dict(zip(self.factors, kriged, strict=False))
        variance = reduce(add, variances) if variances else None
        return Solution(prediction, variance, None, status, query.memory, others)


def _coefficients(table: NormalScore, terms: int) -> Floats:
    scores, weights = normal_quadrature(8, 0.002)
    values = table.back(scores)
    mean = weights @ values
    coefficients = polynomials(scores, terms)[1:] @ (weights * (values - mean))
    rest = weights @ (values - mean) ** 2 - coefficients @ coefficients
    return np.array([mean, *coefficients, np.sqrt(np.maximum(rest, 0.0))])
