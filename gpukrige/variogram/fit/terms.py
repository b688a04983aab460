"""Models at many lags at once, with their derivatives, for fitting.

A structure is B f(h), where B is its matrix of sills and h² = lagᵀ Q lag. As h² is linear in the products
of a lag's components, the derivative along any range, angle or ratio is B h f′(h) d(h²) / 2h²: one more
evaluation of the formula serves them all.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from gpukrige.checks import Floats, Integers
from gpukrige.variogram.model.model import Structure

NUDGE = 1e-6
_CEILING = 200.0
"""A shape without a sill gets one this many times its largest value. An unknown mean absorbs it."""

triangle = cache(np.triu_indices)


def quadratic_form(metric: Floats) -> Floats:
    """The coefficients that turn `LagVectors.products` into |metric lag|²."""
    rows, columns = triangle(metric.shape[1])
    return (metric.T @ metric)[rows, columns] * np.where(rows == columns, 1, 2)


class LagVectors:
    """Lag vectors (d, pairs) and, for several variables, each pair's place in a flat matrix of sills."""

    def __init__(self, lags: Floats, cells: Integers | None = None) -> None:
        rows, columns = triangle(len(lags))
        self.products = lags[rows] * lags[columns]
        self.apart = lags.any(axis=0).astype(np.float64)
        self.cells = cells

    def pick(self, sills: Floats) -> Any:
        """Each pair's entry of a matrix of sills: an array, or one number where there is one variable."""
        return sills.item() if self.cells is None else sills.take(self.cells)


@dataclass(frozen=True, eq=False)
class Term:
    """One structure as arrays: its matrix of sills, its quadratic form and its shape parameter."""

    kind: type[Structure]
    sills: Floats
    form: Floats
    parameter: float
    rates: Sequence[tuple[Floats, Floats, float]]
    """For each free parameter, the derivatives of the three above."""

    def at(self, pairs: LagVectors, covariance: bool) -> tuple[Floats, Callable[[], list[Floats]]]:
        sills = pairs.pick(self.sills)
        curve = lag = pairs.apart
        if self.kind.continuous:
            lag = np.sqrt(np.maximum(self.form @ pairs.products, 0.0))
            curve = self.kind.formula(lag, self.parameter, np)
        top = 1.0 if self.kind.bounded else _CEILING * curve.max()
        unit = top - curve if covariance else curve

        def derivatives() -> list[Floats]:
            weight = sills / (-NUDGE if covariance else NUDGE)
            if any(form.any() for _, form, _ in self.rates):
                rise = self.kind.formula(lag * (1 + NUDGE), self.parameter, np) - curve
                along_square = (weight / 2) * rise / (lag * lag + (1 - pairs.apart))
            found = []
            for moved, form, parameter in self.rates:
                row = (form @ pairs.products) * along_square if form.any() else pairs.pick(moved) * unit
                if parameter:
                    bent = self.kind.formula(lag, self.parameter + NUDGE * parameter, np)
                    row += weight * (bent - curve)
                found.append(row)
            return found

        return sills * unit, derivatives


def evaluate(
    terms: Sequence[Term], pairs: LagVectors, *, covariance: bool
) -> tuple[Floats, Callable[[], Floats]]:
    """The semivariance or covariance of the pairs, and a function for its (parameters, pairs) derivatives."""
    values, derivatives = zip(*(term.at(pairs, covariance) for term in terms), strict=True)
    return sum(values[1:], values[0]), lambda: np.array([row for rows in derivatives for row in rows()])
