"""A model flattened to a nugget and a table of structures, for any number of variables.

    C(i, j) = nugget[vi, vj]·[i and j coincide] + Σ_s sills[s, vi, vj]·(level_s − γ_s(|metrics[s]·lag|))

The level of a bounded shape is 1. An unbounded shape has no covariance, but with a constant in the drift
any level gives the same answer, and one high enough makes C positive definite on a ball. A power p needs
a level that grows as 1/(2 − p) times γ across the ball; `headrooms` holds that factor with a margin.

In space and time, the last axis is time. Some structures then make up a covariance S in space and others a
covariance T in time, and those enter the sum as alone·(S + T) + weight·S·T.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from gpukrige.checks import Booleans, Floats, Integers
from gpukrige.variogram.model.model import Structure, Variogram


class Product(NamedTuple):
    spatial: int = 0
    """The first so many structures make up S."""
    factors: int = 0
    """The next ones, up to this number, make up T."""
    weight: float = 0.0
    alone: float = 1.0


@dataclass(frozen=True, eq=False)
class Covariance:
    nugget: Floats
    """(variables, variables)"""
    structures: tuple[Structure, ...]
    """The continuous structures, for their shapes and parameters alone."""
    sills: Floats
    """(structures, variables, variables)"""
    metrics: Floats
    """(structures, 3 or more, axes): each turns a lag into one whose length is the shape's h."""
    tolerance: float
    """Points no further apart than this coincide."""
    product: Product = Product()  # noqa: RUF009
    power: int = 1
    """The covariance is raised to this, which needs one variable with a sill of 1. Only array code can."""

    @classmethod
    def of(cls, models: Sequence[Sequence[Variogram]], ndim: int, tolerance: float) -> "Covariance":
        """Flatten a symmetric matrix of direct and cross models."""
        count = len(models)
        forms: dict[object, tuple[Structure, Floats]] = {}
        for i, j in np.ndindex(count, count):
            for structure in models[i][j].structures:
                if structure.continuous and structure.psill:
                    _, sills = forms.setdefault(structure.form, (structure, np.zeros((count, count))))
                    sills[i, j] += structure.psill
        structures = tuple(structure for structure, _ in forms.values())
        return cls(
            nugget=np.array([[model.nugget for model in row] for row in models], dtype=float),
            structures=structures,
            sills=np.array([sills for _, sills in forms.values()]).reshape(-1, count, count),
            metrics=np.reshape([each.metric(ndim) for each in structures], (-1, max(ndim, 3), ndim)),
            tolerance=tolerance,
        )

    @property
    def axes(self) -> int:
        """The coordinates, and any of the covariates after them along which it decays too."""
        return self.metrics.shape[2]

    @cached_property
    def round(self) -> Booleans:
        """Whether each structure is the same in all directions."""
        identity = np.eye(*self.metrics.shape[1:])
        return np.array([np.array_equal(each, each[0, 0] * identity) for each in self.metrics], dtype=bool)

    @property
    def isotropic(self) -> bool:
        return bool(self.round.all())

    @cached_property
    def zonal(self) -> bool:
        """Whether some structure ignores an axis, as those of space alone or of time alone do."""
        by_structure = any(structure.zonal for structure in self.structures)
        return by_structure or not np.abs(self.metrics).sum(axis=1).all()

    @cached_property
    def smooth(self) -> bool:
        """Whether some structure leaves the origin more like a parabola than a line."""
        rises = (each.formula(np.array([1e-3, 2e-3]), each.parameter, np) for each in self.structures)
        return any(far > 2.5 * near for near, far in rises)

    @cached_property
    def excess(self) -> float:
        """The variance at a point, minus the Σ sills·levels that solvers take it to be."""
        space, time = np.split(self.sills[:, 0, 0], self.product[:2])[:2]
        apart = (self.product.alone - 1) * (space.sum() + time.sum())
        return float(self.nugget[0, 0] + apart + self.product.weight * space.sum() * time.sum())

    @cached_property
    def size(self) -> float:
        """The variance of the first variable with all levels at 1, or else 1."""
        return float(self.sills[:, 0, 0].sum() + self.excess) or 1.0

    @cached_property
    def stretches(self) -> Floats:
        """The largest h that a lag of length 1 can have, for each structure."""
        return np.array([np.linalg.norm(metric, 2) for metric in self.metrics])

    @cached_property
    def pointlike(self) -> Booleans:
        """Whether each structure is a station's own nugget, which lasts through time."""
        return (np.arange(len(self.sills)) < self.product.spatial) & (self.stretches * self.tolerance > 0.01)

    @cached_property
    def headrooms(self) -> Floats:
        """0 for a bounded structure."""
        return np.array(
            [
                0.0 if structure.bounded else 4 / (2 - max(structure.parameter, 1))
                for structure in self.structures
            ]
        )

    @cached_property
    def reach(self) -> float:
        """The distance beyond which every covariance is zero."""
        if self.zonal or not all(structure.compact for structure in self.structures):
            return math.inf
        return max([self.tolerance, *(1 / np.linalg.norm(metric, -2) for metric in self.metrics)])

    def square_metrics(self, axes: int) -> Floats:
        """(structures, axes, axes), with zeros for the absent axes."""
        return np.pad(self.metrics, [(0, 0), *((0, axes - size) for size in self.metrics.shape[1:])])

    def levels(self, radius: Floats) -> Floats:
        """(..., structures) levels for samples within `radius` (...) of the anchor, their first."""
        diameter = 2 * np.where(radius > 0, radius, 1.0)
        levels = np.ones((*diameter.shape, len(self.structures)))
        for s in np.flatnonzero(self.headrooms):
            structure = self.structures[s]
            across = structure.formula(diameter * self.stretches[s], structure.parameter, np)
            levels[..., s] = self.headrooms[s] * across
        return levels

    def unit_semivariance(self, s: int, lags: Floats) -> Floats:
        """γ of one structure at lags (..., d), which are 0 along any further axes."""
        h = np.sqrt(_squared_lengths(lags @ self.metrics[s, :, : lags.shape[-1]].T))
        return self.structures[s].formula(h, self.structures[s].parameter, np)

    def semivariance(self, lags: Floats) -> Floats:
        """γ of the first variable at lags (..., d), without the nugget."""
        total = np.zeros(lags.shape[:-1])
        if self.product.factors:
            first, levels = np.zeros((), dtype=np.int64), np.ones(len(self.sills))
            at = partial(self.for_areas.at, first=first, second=first, levels=levels, nugget=False)
            return at(np.zeros(lags.shape[-1])) - at(lags) + total
        for s, sills in enumerate(self.sills):
            total += sills[0, 0] * self.unit_semivariance(s, lags)
        sill = self.sills[:, 0, 0].sum()
        return total if self.power == 1 else sill**self.power - (sill - total) ** self.power

    @property
    def lost_to_power(self) -> float:
        """What the power moves from the structures to the nugget."""
        sill = float(self.sills[:, 0, 0].sum())
        return sill - sill**self.power

    def at(self, lags: Floats, first: Integers, second: Integers, levels: Floats, *, nugget: bool) -> Floats:
        """C at lags (..., d) between the variables `first` and `second`, with levels (..., structures).

        It is not yet raised to the power.
        """
        coincide = nugget & (_squared_lengths(lags) <= self.tolerance**2)
        total = self.nugget[first, second] * coincide

        def terms(start: int, stop: int) -> Iterator[Floats]:
            for s in range(start, stop):
                yield self.sills[s][first, second] * (levels[..., s] - self.unit_semivariance(s, lags))

        spatial, factors, weight, alone = self.product
        if factors:
            space, time = sum(terms(0, spatial)), sum(terms(spatial, factors))
            total += alone * (space + time) + weight * space * time
        for term in terms(factors, len(self.sills)):
            total += term
        return total

    def direct(self, variable: int) -> "Covariance":
        """The model of one variable alone."""
        own = slice(variable, variable + 1)
        return replace(self, nugget=self.nugget[own, own], sills=self.sills[:, own, own])

    def without_nugget(self) -> "Covariance":
        """Nor with a station's own."""
        return replace(self, nugget=0 * self.nugget, sills=self.sills * ~self.pointlike[:, None, None])

    @cached_property
    def for_areas(self) -> "Covariance":
        """The model without the nuggets that are structures."""
        return self.without_nugget() if self.pointlike.any() else self

    @cached_property
    def lost_in_areas(self) -> float:
        """The variance of the first variable that averages out over any area."""
        return self.size - self.without_nugget().size if self.pointlike.any() else float(self.nugget[0, 0])

    def raised(self, share: float, radius: float) -> "Covariance":
        """With a nugget that is larger by a share of each variable's variance on a ball."""
        variance = np.diag(self.nugget + np.tensordot(self.levels(np.array(radius)), self.sills, 1))
        if self.product.factors:
            variance = np.array([self.size])
        return replace(self, nugget=self.nugget + np.diag(share * np.where(variance > 0, variance, 1e-200)))


def _squared_lengths(lags: Floats) -> Floats:
    """Of lags (..., d), an axis at a time, since NumPy is slow to sum along a short last axis."""
    total = lags[..., 0] ** 2
    for axis in range(1, lags.shape[-1]):
        total += lags[..., axis] ** 2
    return total
