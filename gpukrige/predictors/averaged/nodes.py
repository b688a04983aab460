"""The mean over an area of values that have been through a transform, or of a local model.

It is the mean of the map at the area's nodes. Each node's error is expanded as Σₖ aₖ·Hₖ(u), where u is its
standardised kriging error. If two of those have the correlation ρ, the errors have the covariance
Σₖ aₖ·a′ₖ·ρᵏ.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from gpukrige.checks import Floats, Integers
from gpukrige.engine.system import Query, Solution, Status
from gpukrige.model.transforms.hermite import normal_quadrature, polynomials
from gpukrige.model.transforms.transform import Transform
from gpukrige.predictors.averaged.matching import matched
from gpukrige.predictors.predictor import Predictor

ORDERS = 12  # the last stands for all higher ones
_SCORES, _WEIGHTS = normal_quadrature(8.0, 0.25)
_PROJECTION = polynomials(_SCORES, ORDERS - 1) * _WEIGHTS
_AT_ONCE = 2**11  # nodes whose quadrature stays in the cache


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


def at_nodes(predictor: Predictor, nodes: Query, layers: Integers | None, *, variance: bool) -> AtNodes:
    solution = predictor.solve(replace(nodes, variance=True), layers)
    prediction = solution.prediction
    mean = solution.others.get("gaussian_mean", prediction)
    spread = solution.others.get("gaussian_variance", np.asarray(solution.variance))
    spread = np.broadcast_to(spread, mean.shape)
    expected, terms = prediction, np.empty((len(prediction), 0, len(nodes)))
    if variance and predictor.transform is None:
        terms = np.sqrt(spread)[:, None]
    elif variance and predictor.transform is not None:
        expected, terms = np.empty(mean.shape), np.empty((len(mean), ORDERS, len(nodes)))
        for rows, transform in predictor.transform.at(layers).by_layer():
            expected[rows], terms[rows] = _expansion(transform, mean[rows], spread[rows])
    status = np.broadcast_to(solution.status, mean.shape)
    return AtNodes(Means(prediction, expected, mean, spread), status, terms)


def of_areas(
    means: Means, spread: Floats | None, status: np.ndarray, transform: Transform | None
) -> Solution:
    """`spread` is the variance of each area's mean about what is expected."""
    if spread is None:
        return Solution(means.prediction, None, None, status)
    spread = np.where(np.isnan(means.prediction), np.nan, np.maximum(spread, 0))
    solution = Solution(means.prediction, spread + (means.expected - means.prediction) ** 2, None, status)
    if transform is None:
        return solution
    mean, variance = np.array(means.gaussian_mean), np.array(means.gaussian_variance)
    for rows, each in transform.by_layer():
        wanted = (means.expected[rows], spread[rows])
        mean[rows], variance[rows] = matched(each, wanted, (mean[rows], variance[rows]))
    return replace(solution, others={"gaussian_mean": mean, "gaussian_variance": variance})


def worst_status(status: np.ndarray, starts: Integers) -> np.ndarray:
    """Of each run along the last axis. Any failure is worse than a regularisation."""
    failed = (status != Status.SOLVED) & (status != Status.REGULARISED)
    failure = np.maximum.reduceat(status * failed, starts, axis=-1)
    return np.where(failure > 0, failure, np.maximum.reduceat(status, starts, axis=-1))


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
