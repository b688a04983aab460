"""Minimisation within bounds by the method of scoring, which is Gauss-Newton for least squares.

A likelihood's information matrix costs little more than its gradient and brings the optimum within about
ten evaluations, where SciPy's bounded methods, which cannot take it, need several times as many.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy  # which loads `optimize` only when it is used

from gpukrige.checks import Floats
from gpukrige.stages import still_working

_MAX_STEPS = 200
_LONGEST_STEP = 1.5
_PATIENCE = 6  # failed steps, after which parameters that swing to and fro are held back


class Score(NamedTuple):
    """An objective at one point."""

    value: float
    slopes: Callable[[], tuple[Floats, Floats]]
    """Computes the gradient, and a positive semidefinite stand-in for the Hessian."""
    factor: float
    """The best multiplier of all the sills."""
    rescaled: float
    """The value after that multiplication."""
    kurtosis: float = 3.0
    """Of a likelihood's whitened values. A Gaussian field has 3."""


def minimize(
    objective: Callable[[Floats], Score | None], start: Floats, low: Floats, high: Floats, tolerance: float
) -> tuple[Floats, float]:
    """The point and value at which a step promises less than `tolerance`. None marks a bad point.

    One rough parameter, such as the direction of a thin ellipse, would make all the others creep.
    """
    score = objective(start)
    if score is None:
        return start, np.inf
    if not len(start):
        return start, score.value
    point = start
    radius = _LONGEST_STEP
    shares, before, failures = np.ones(len(start)), np.zeros(len(start)), 0
    for _ in range(_MAX_STEPS):
        still_working()
        gradient, curvature = score.slopes()
        if failures >= _PATIENCE:
            shares = np.minimum(shares * np.where(gradient * before < 0, 0.3, 1.5), 1.0)
        before = gradient
        box = np.maximum(low - point, -radius * shares), np.minimum(high - point, radius * shares)
        step = _best_step(gradient, curvature, *box)
        while True:
            promised = -gradient @ step - step @ curvature @ step / 2
            if not promised > tolerance:
                return point, score.value
            moved = np.clip(point + step, low, high)
            trial = objective(moved)
            if trial is not None and score.value - trial.value > 0.05 * promised:
                break
            failures += 1
            step = step / 3
            radius = max(np.abs(step / shares).max(), radius / 10)
        if score.value - trial.value > 0.5 * promised:
            radius = min(2 * radius, _LONGEST_STEP)
        point, score = moved, trial
    return point, score.value


def _best_step(gradient: Floats, curvature: Floats, low: Floats, high: Floats) -> Floats:
    """The minimum of the quadratic in a box. A parameter without influence stays where it is."""
    size = np.sqrt(np.diag(curvature) + 1e-9 * np.median(np.diag(curvature)) + 1e-200)
    root = np.linalg.cholesky(curvature / np.outer(size, size) + 1e-9 * np.eye(len(size)))
    target = np.linalg.solve(root, -gradient / size)
    return (
        scipy.optimize.lsq_linear(root.T, target, (low * size, high * size), method="bvls", tol=1e-14).x
        / size
    )
