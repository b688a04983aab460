"""The functions of a covariate from which its effects are made. Each has a variance of about 1 in all."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from gpukrige.checks import Booleans, Floats, Integers
from gpukrige.model.mean import BENDS, CLASSES, RANK, STRAIGHT
from gpukrige.space.frame import bounding_box

_KNOTS = 13
_CLOSEST = 0.15  # of the range between the quartiles
_WAVES = np.arange(2, 8)  # half periods across the ranks
_FAR = 1e6  # standard deviations, up to which a straight effect goes on
_MOST_CLASSES = 256  # The rarer ones count as unseen.
_DEGREE = 5  # half periods across the map
_THIN = 0.2  # of the longest axis; a slope does not vary along a shorter one


@dataclass(frozen=True, eq=False)
class Covariate:
    """Its effects are broken lines through its knots, so their sum is one too."""

    knots: Floats
    """Quantiles of the samples with a far one at each end, or else the classes."""
    ranks: Floats
    """From 0 to 1 at the knots. For classes, their shares."""
    mean: float = 0.0
    deviation: float = 0.0
    """It is 0 for classes."""

    @classmethod
    def of(cls, column: Floats, *, classes: bool) -> "Covariate":
        values = np.sort(column[~np.isnan(column)])
        if classes:
            codes, counts = np.unique(values, return_counts=True)
            common = np.sort(np.argsort(-counts, kind="stable")[:_MOST_CLASSES])
            return cls(codes[common], counts[common] / len(values))
        knots = _knots_of(values)
        deviation = float(values.std()) if len(knots) > 1 else max(abs(knots[0]), 1.0)
        knots = np.r_[knots[0] - _FAR * deviation, knots, knots[-1] + _FAR * deviation]
        ranks = np.mean(
            [values.searchsorted(knots, "left"), values.searchsorted(knots, "right")], axis=0
        ) / len(values)
        return cls(knots, np.r_[ranks[1], ranks[1:-1], ranks[-2]], float(values.mean()), deviation)

    def table(self, part: str) -> Floats:
        """(knots, functions)"""
        if part == CLASSES:
            return np.eye(len(self.knots)) - self.ranks
        if part == BENDS:
            return 2 * np.cos(np.pi * self.ranks[:, None] * _WAVES) / _WAVES
        lines = {STRAIGHT: (self.knots - self.mean) / self.deviation, RANK: (self.ranks - 0.5) * 12**0.5}
        return lines[part][:, None]

    def line(self, values: Floats, at_knots: Floats) -> Floats:
        """A class that no sample has is taken for an average one."""
        found = np.interp(values, self.knots, at_knots)
        return found if self.deviation else np.where(self.unseen(values), 0.0, found)

    def spread_of(self, lines: Floats) -> Floats:
        """(layers,) About the variance among the samples of the lines (layers, knots)."""
        shares = self.ranks
        if self.deviation:
            lines, ranks = lines[:, 1:-1], self.ranks[1:-1]
            shares = np.diff(np.r_[0, (ranks[1:] + ranks[:-1]) / 2, 1])
        return (lines - (lines @ shares)[:, None]) ** 2 @ shares

    def unseen(self, values: Floats) -> Booleans:
        return self.knots.take(np.searchsorted(self.knots, values), mode="clip") != values

    def standardised(self, values: Floats) -> Floats:
        """Within the samples' range."""
        return (np.clip(values, self.knots[1], self.knots[-2]) - self.mean) / self.deviation

    def excess(self, values: Floats) -> tuple[Integers, Floats]:
        """Those outside the samples' range, and how far in standard deviations; 1 for an unseen class."""
        if not self.deviation:
            outside = np.flatnonzero(self.unseen(values))
            return outside, np.ones(len(outside))
        low, high = self.knots[[1, -2]]
        outside = np.flatnonzero((values < low) | (values > high))
        return outside, (values[outside] - np.clip(values[outside], low, high)) / self.deviation


def _knots_of(values: Floats) -> Floats:
    """Quantiles of sorted values. Two that nearly coincide would draw a cliff along a contour."""
    first, *inner, last = np.quantile(values, np.linspace(0, 1, _KNOTS), method="nearest")
    gap, knots = _CLOSEST * np.ptp(np.quantile(values, [0.25, 0.75])), [first]
    for knot in inner:
        if knots[-1] + gap < knot < last - gap:
            knots.append(knot)
    return np.unique([*knots, last])


@dataclass(frozen=True, eq=False)
class Waves:
    """Cosines over the samples' box, by which a slope varies. They level off at its faces."""

    low: Floats
    extent: Floats

    @classmethod
    def around(cls, points: Floats) -> "Waves":
        low, high = bounding_box(points)
        return cls(low, high - low)

    @cached_property
    def _axes(self) -> list[int]:
        return np.flatnonzero(self.extent > _THIN * self.extent.max()).tolist()

    @cached_property
    def _orders(self) -> np.ndarray:
        every = product(range(_DEGREE + 1), repeat=len(self._axes))
        return np.array([each for each in every if 0 < sum(each) <= _DEGREE], dtype=int)

    def __len__(self) -> int:
        return len(self._orders)

    def at(self, coords: Floats) -> Floats:
        """(functions, m) at places (d, m)."""
        weights = 1 / np.sqrt(1 + (self._orders**2).sum(axis=-1))
        waves = np.tile((2 * weights / np.linalg.norm(weights))[:, None], coords.shape[1])
        for orders, axis in zip(self._orders.T, self._axes, strict=True):
            shares = np.clip((coords[axis] - self.low[axis]) / self.extent[axis], 0, 1)
            waves *= chebvander(np.cos(np.pi * shares), _DEGREE).T[orders]
        return waves
