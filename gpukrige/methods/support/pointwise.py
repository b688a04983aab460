"""The mean over an area of values that have been through a transform, or of a local model.

It is the mean of the map at the area's nodes. Each node's error is expanded as Σₖ aₖ·Hₖ(u), where u is its
standardised kriging error. If two of those have the correlation ρ, the errors have the covariance
Σₖ aₖ·a′ₖ·ρᵏ.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from gpukrige.checks import Floats, Integers
from gpukrige.engine.system import Query, Solution
from gpukrige.lazy.job import Arrays
from gpukrige.methods.pipeline.partition import Interpolator, Predictor
from gpukrige.methods.support.matching import matched
from gpukrige.methods.uncertainty.hermite import normal_quadrature, polynomials
from gpukrige.methods.uncertainty.transforms import Transform

ORDERS = 12  # the last stands for all higher ones
_SCORES, _WEIGHTS = normal_quadrature(8.0, 0.25)
_PROJECTION = polynomials(_SCORES, ORDERS - 1) * _WEIGHTS
_AT_ONCE = 2**11  # nodes whose quadrature stays in the cache

Finish = Callable[[Solution, Mapping[str, Floats], Integers | None], Arrays]


class Means(NamedTuple):
    """What is averaged over nodes, each (layers, m)."""

    prediction: Floats
    expected: Floats
    """The mean of the distribution. It differs from the prediction if the field's mean is estimated."""
    gaussian_mean: Floats
    gaussian_variance: Floats


class AtNodes(NamedTuple):
    means: Means
    status: np.ndarray
    """(layers, n)"""
    terms: Floats
    """(layers, orders, n) The aₖ from order 1. Without the variance there are none."""


@dataclass(frozen=True, eq=False)
class Pointwise:
    """A method, as far as its mean over nodes needs it."""

    predictor: Predictor
    stationary: Interpolator
    finish: Finish
    transform: Transform | None
    variance: bool

    def at(self, nodes: Query, layers: Integers | None) -> AtNodes:
        query = replace(nodes, variance=True, lagrange=self.transform is not None)
        arrays = self.finish(self.predictor.solve(query, layers), query.covariates, layers)
        prediction = arrays["prediction"]
        mean = arrays.get("gaussian_mean", prediction)
        variance = np.broadcast_to(arrays.get("gaussian_variance", arrays["variance"]), mean.shape)
        status = np.broadcast_to(arrays["status"], mean.shape)
        expected, terms = prediction, np.empty((len(prediction), 0, len(query)))
        if self.variance and self.transform is None:
            terms = np.sqrt(variance)[:, None]
        elif self.variance and self.transform is not None:
            expected, terms = np.empty(mean.shape), np.empty((len(mean), ORDERS, len(query)))
            for rows, transform in self.transform.at(layers).by_layer():
                expected[rows], terms[rows] = _expansion(transform, mean[rows], variance[rows])
        return AtNodes(Means(prediction, expected, mean, variance), status, terms)

    def outputs(self, means: Means, spread: Floats, status: np.ndarray, layers: Integers | None) -> Arrays:
        """`spread` is the variance of each area's mean about what is expected."""
        arrays = {"prediction": means.prediction, "status": status}
        if not self.variance:
            return arrays
        spread = np.where(np.isnan(means.prediction), np.nan, np.maximum(spread, 0))
        arrays["variance"] = spread + (means.expected - means.prediction) ** 2
        if self.transform is None:
            return arrays
        mean, variance = np.array(means.gaussian_mean), np.array(means.gaussian_variance)
        for rows, transform in self.transform.at(layers).by_layer():
            wanted = (means.expected[rows], spread[rows])
            mean[rows], variance[rows] = matched(transform, wanted, (mean[rows], variance[rows]))
        return arrays | {"gaussian_mean": mean, "gaussian_variance": variance}


def _expansion(transform: Transform, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """The mean (layers, n) of the back-transformed distribution, and its aₖ (layers, orders, n)."""
    expected, spread = transform.raw_moments(mean, variance)
    deviates = np.sign(_SCORES) * -transform.deviate(special.ndtr(-np.abs(_SCORES)))
    centres, deviations = mean.ravel(), np.sqrt(variance).ravel()
    terms = np.empty((len(centres), ORDERS))
    for start in range(0, len(centres), _AT_ONCE):
        some = slice(start, start + _AT_ONCE)
        values = transform.back(centres[some, None] + deviations[some, None] * deviates)
        values -= (values @ _WEIGHTS)[:, None]
        total = values**2 @ _WEIGHTS
        lower = values @ _PROJECTION[1:].T
        rest = np.sqrt(np.maximum(total - (lower**2).sum(axis=1), 0))
        # They are scaled to the variance that the map has at a point, which has a quadrature of its own.
        scale = np.sqrt(spread.ravel()[some] / np.where(total > 0, total, np.inf))
        terms[some] = np.column_stack([lower, rest]) * scale[:, None]
    return expected, terms.reshape(*mean.shape, ORDERS).swapaxes(1, 2)


def variance_of_sum(terms: Floats, correlations: Floats, lowest: int = 1) -> Floats:
    """(layers, m) For m sums of n errors, with the aₖ (layers, orders, m, n) and ρ (m, n, n).

    It counts the orders from `lowest`.
    """
    total = np.zeros((len(terms), len(correlations)))
    raised = np.ones_like(correlations)
    for order in range(1, terms.shape[1] + 1):
        raised *= correlations
        if order >= lowest:
            own = terms[:, order - 1].transpose(1, 2, 0)
            total += (own * (raised @ own)).sum(axis=1).T
    return total
