"""Hermite polynomials, which are orthonormal under the standard normal distribution.

For two standard normal values with the correlation ρ, those of one order k have the correlation ρᵏ, and those
of different orders have none.
"""

import numpy as np

from gpukrige.checks import Floats


def polynomials(scores: Floats, order: int) -> Floats:
    """(order + 1, ...) H₀ = 1, H₁ = y, H₂ = (y² − 1)/√2 and so on."""
    table = np.ones((order + 1, *scores.shape))
    table[1:2] = scores
    for k in range(1, order):
        table[k + 1] = (scores * table[k] - np.sqrt(k) * table[k - 1]) / np.sqrt(k + 1)
    return table


def normal_quadrature(reach: float, step: float) -> tuple[Floats, Floats]:
    """The scores and the weights of the trapezoid rule, which minds kinks less than Gauss's does."""
    scores = np.linspace(-reach, reach, round(2 * reach / step) + 1)
    density = np.exp(-(scores**2) / 2)
    return scores, density / density.sum()
