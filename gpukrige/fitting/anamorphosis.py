"""The posterior of an anamorphosis under a variogram, by Laplace's approximation.

With a segment's step in score c = Δz·exp(−slope), the samples' scores are Bc. So minus twice the log
likelihood is the quadratic form |W(Bc + d)|² − 2 Σ n·log c, where W whitens and takes out the drift, n counts
the exact samples on each segment, and d is how far a censored sample's pseudo-value lies from its limit.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from gpukrige.checks import Floats

_SKEW = 1.0  # the prior deviation of the rise in log slope for each unit of score, which is a lognormal's σ
BENDS = ((0.12, 2.0), (0.35, 1.5), (0.9, 1.0))
"""Priors for how the log slope leaves that line: by about how much, and over what length in scores."""
_FADING = 1.5  # scores beyond the samples, over which the slope stops changing
_STEPS = 30
_SETTLED = 1e-9


class Evidence(NamedTuple):
    """What some samples say of the steps in score."""

    gram: Floats
    """(segments + 1, segments + 1) That of W[B d]."""
    counts: Floats
    log_determinant: float


def basis(positions: Floats, low: float, high: float, bend: tuple[float, float]) -> Floats:
    """(segments, k) The log slopes at standardised scores are this times a constant and standard normals."""
    within = np.clip(positions, low, high)
    beyond = positions - within
    places = within - _FADING * np.sign(beyond) * np.expm1(-np.abs(beyond) / _FADING)
    size, length = bend
    nodes = np.arange(places[0] - length, places[-1] + 1.25 * length, length / 2)
    bumps = np.exp(-(((places[:, None] - nodes) / length) ** 2))
    bumps *= size / np.linalg.norm(bumps, axis=1, keepdims=True)
    return np.column_stack([np.ones(len(places)), _SKEW * places, bumps])


def laplace(
    evidence: Evidence, widths: Floats, functions: Floats, start: Floats
) -> tuple[Floats, Floats, float]:
    """The likeliest coefficients of `functions` (segments, k), a root of their covariance, and the log
    evidence. `widths` are the Δz, and `start` some log slopes."""
    (gram, counts, log_determinant), prior = evidence, np.diag(1.0 * (np.arange(functions.shape[1]) > 0))

    def loss(coefficients: Floats) -> float:
        slopes = functions @ coefficients
        steps = np.r_[widths * np.exp(-slopes), 1.0]
        return float(steps @ gram @ steps + coefficients @ prior @ coefficients) / 2 + float(counts @ slopes)

    weighted = functions.T * (counts + 0.1)
    coefficients = np.linalg.solve(weighted @ functions + prior, weighted @ start)
    for _ in range(_STEPS):
        steps = widths * np.exp(-functions @ coefficients)
        pulls = steps * (gram[:-1] @ np.r_[steps, 1.0])
        curvature = steps[:, None] * gram[:-1, :-1] * steps + np.diag(np.maximum(pulls, counts))
        lower = linalg.cholesky(functions.T @ curvature @ functions + prior, lower=True, check_finite=False)
        gradient = functions.T @ (counts - pulls) + prior @ coefficients
        move = linalg.cho_solve((lower, True), gradient, check_finite=False)
        coefficients = coefficients - move / max(np.abs(functions @ move).max(), 1.0)
        if gradient @ move < _SETTLED:
            break
    root = linalg.solve_triangular(lower, np.eye(len(lower)), lower=True, check_finite=False).T
    return coefficients, root, -loss(coefficients) - log_determinant / 2 - float(np.log(np.diag(lower)).sum())
