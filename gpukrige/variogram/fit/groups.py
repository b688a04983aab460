"""The groups of a likelihood as array code, which takes any model. `likelihood` has the letters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from gpukrige.checks import Floats, Integers
from gpukrige.variogram.fit.terms import LagVectors, Term, evaluate

JITTER = 4e-9
"""The share of the sill that is added to the diagonal, so that smooth shapes can be factored."""


class Whitened(NamedTuple):
    log_determinant: float
    """−2 Σ log Rᵢᵢ"""
    columns: Floats
    """[U, w] of all groups, stacked. Rows of zeros may pad it."""
    responses: Callable[[Floats], tuple[Floats, Floats]]
    """From a matrix that turns the columns, to tr(RVRᵀ) and [t, s] for each parameter."""


@dataclass(frozen=True, eq=False)
class Groups:
    splits: Sequence[tuple[Integers, Integers]]
    """The samples that are given, and those that are explained."""
    points: Floats
    kinds: Integers
    """The variable of each sample."""
    variables: int
    noise: Floats
    columns: Floats
    """The design, then the layers."""

    @cached_property
    def _members(self) -> list[tuple[int, Integers, LagVectors]]:
        members = []
        for given, explained in self.splits:
            own = np.concatenate([given, explained])
            first, second = (own[each] for each in np.triu_indices(len(own)))
            cells = self.kinds[first] * self.variables + self.kinds[second] if self.variables > 1 else None
            members.append(
                (len(given), own, LagVectors(self.points.T[:, first] - self.points.T[:, second], cells))
            )
        return members

    def whiten(self, terms: Sequence[Term]) -> Whitened | None:
        """None if a covariance cannot be factored."""
        each = []
        for given, own, pairs in self._members:
            if (one := _whiten(terms, given, pairs, self.noise[own], self.columns[own])) is None:
                return None
            each.append(one)

        def responses(turn: Floats) -> tuple[Floats, Floats]:
            traces, found = zip(*(one.responses(turn) for one in each), strict=True)
            return np.sum(traces, axis=0), np.concatenate(found, axis=1)

        return Whitened(
            sum(one.log_determinant for one in each), np.vstack([one.columns for one in each]), responses
        )


def _whiten(
    terms: Sequence[Term], given: int, pairs: LagVectors, noise: Floats, columns: Floats
) -> Whitened | None:
    packed, derivatives = evaluate(terms, pairs, covariance=True)
    size = len(noise)
    covariance = packed.take(_unpacking(size))
    covariance.flat[:: size + 1] = covariance.diagonal() * (1 + JITTER) + noise
    lower, failed = lapack.dpotrf(covariance.T, lower=True, overwrite_a=True)
    if failed:
        return None
    inverse = lapack.dtrtri(lower, lower=True, overwrite_c=True)[0]
    whitened = inverse @ columns

    def responses(turn: Floats) -> tuple[Floats, Floats]:
        own, explained = whitened @ turn, inverse[given:]
        sides = np.hstack([explained.T @ own[given:], inverse[:given].T @ own[:given]])
        matrices = derivatives().take(_unpacking(size), axis=1)
        traces = matrices.reshape(len(matrices), -1) @ (explained.T @ explained).ravel()
        return traces, explained @ (matrices @ sides)

    return Whitened(-2 * np.log(inverse.diagonal()[given:]).sum(), whitened[given:], responses)


@lru_cache(maxsize=64)
def _unpacking(size: int) -> Integers:
    """For each entry of a symmetric matrix, its place among the pairs."""
    places = np.empty((size, size), dtype=np.int64)
    rows, columns = np.triu_indices(size)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return places
