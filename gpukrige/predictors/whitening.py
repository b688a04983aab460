"""Taking the samples' correlation out of columns, for generalised least squares. C = LLᵀ is their covariance.

For many samples, Vecchia's approximation takes the place of L⁻¹: each small cluster of samples is whitened
given the nearest of those that come before it.
"""

from itertools import product

import numpy as np
from scipy.linalg import LinAlgError, cholesky, solve_triangular

from gpukrige.checks import Floats, Integers
from gpukrige.engine.batched import sample_sites
from gpukrige.engine.reference import ReferenceSolver
from gpukrige.engine.sites import covariances_between
from gpukrige.engine.system import UNSTABLE_PIVOT, System
from gpukrige.variogram.fit.vecchia import conditional_groups


def design_of(system: System, origin: Floats) -> tuple[Floats, Floats]:
    """F in centred factors, which keep digits, and the matrix that takes its β to the data's own."""
    factors = np.column_stack([np.ones(len(system.coords)), system.coords, system.external])
    centres = np.r_[0.0, factors[:, 1:].mean(axis=0)]
    spans = np.ptp(factors, axis=0)
    scales = np.where(spans > 0, spans, 1.0)
    centred = np.where(spans > 0, (factors - centres) / scales, 0.0)
    centred[:, 0] = 1.0
    centres[1 : 1 + len(origin)] += origin

    def in_own_factors(k: int) -> list[tuple[int, float]]:
        return [(k, 1 / scales[k]), (0, -centres[k] / scales[k])]

    terms = [(a, b) for _, a, b in system.terms.tolist()]
    to_own = np.zeros((len(terms), len(terms)))
    for column, (a, b) in enumerate(terms):
        for (i, first), (j, second) in product(in_own_factors(a), in_own_factors(b)):
            to_own[terms.index((min(i, j), max(i, j))), column] += first * second
    return np.column_stack([centred[:, a] * centred[:, b] for a, b in terms]), to_own


def whitened(system: System, columns: Floats, most_exact: int) -> Floats:
    """L⁻¹ times the columns, in some order of the samples. A nearly singular C gets a tiny nugget."""
    try:
        return whitened_as_it_is(system, columns, most_exact)
    except LinAlgError:
        return whitened_as_it_is(system.regularised(), columns, most_exact)


def whitened_as_it_is(system: System, columns: Floats, most_exact: int) -> Floats:
    parts = []
    for given, explained in groups_of(system, most_exact, len(system.coords) ** 2):
        rows = np.concatenate([given, explained])
        matrix = covariance_among(system, rows) + np.diag(system.diagonal[rows])
        lower = cholesky(matrix, lower=True)
        if (np.diag(lower) ** 2 < UNSTABLE_PIVOT * np.diag(matrix)).any():
            raise LinAlgError("A pivot is too small to trust.")
        parts.append(solve_triangular(lower, columns[rows], lower=True)[len(given) :])
    return np.concatenate(parts)


def groups_of(system: System, most_exact: int, most: int) -> list[tuple[Integers, Integers]]:
    """About `most` pairs of the samples that are given and those that are explained."""
    count = len(system.coords)
    if count <= most_exact:
        return [(np.arange(0), np.arange(count))]
    return list(conditional_groups(system.coords, system.variable, most))


def covariance_among(system: System, rows: Integers) -> Floats:
    """Without the error variances."""

    def levels() -> Floats:
        return system.covariance.levels(np.linalg.norm(system.coords - system.coords[0], axis=1).max())

    solver = ReferenceSolver()
    samples = sample_sites(solver, system, rows[None])
    own = system.derived.get("levels of all", levels)[None]
    return covariances_between(solver, system.covariance, samples, samples, own)[0]
