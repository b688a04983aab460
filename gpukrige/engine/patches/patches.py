"""What decides a system's patches. It depends on the samples and the model, and never on the targets."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gpukrige.arrays import blocks
from gpukrige.checks import Floats, Integers
from gpukrige.engine.covariance import Covariance
from gpukrige.engine.derived import Derived
from gpukrige.engine.patches.scales import Scales
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.engine.search.rules import Search
from gpukrige.space.frame import bounding_box, transformed

USUAL_SIZE = 128  # which the variables of cokriging share
SCREENED_SIZE = 94  # enough where samples screen each other; a mean and a value then fill whole vectors
LEAST_SHARE = 32  # of one variable

# Where the samples' bounding box lies in the unit cube. The odd numbers keep lattices off the cells' faces.
_CORNER = np.array([0.0137035999, 0.0271828183, 0.0161803399, 0.0223606798])
_SPAN = 0.9549296586


def patch_size(rules: Neighborhood, variables: int) -> int:
    """The samples of each variable in a patch."""
    if rules.max_samples is not None:
        return rules.max_samples
    return max(USUAL_SIZE // variables, LEAST_SHARE)


@dataclass(frozen=True, eq=False)
class Patches:
    coords: Floats
    """(n, d) The system's own."""
    counts: Integers
    """(variables,)"""
    variables: tuple[int, ...]
    """Those that tell something about variable 0. No patch takes samples of the others."""
    ndim: int
    """The number of dimensions that the samples fill, which on the sphere is one fewer than their axes."""
    size: int
    """The samples of each variable in a patch."""
    screened_size: int
    """The same, if `overlap_of` finds that the samples screen each other."""
    metric: Floats
    """(d, d) into the space in which the model is about isotropic."""
    guide: Covariance
    """The model of one variable by which each variable's samples are picked."""
    noise: Floats
    """(n,) The error variance that counts when samples are picked."""
    reach: Search | None
    """A target for which this search finds too few samples is left blank."""
    may_screen: bool = True
    """Whether even samples can hide those beyond them. In space and time they do not."""
    has_cliffs: bool = False
    """Whether the last axis holds the relief of barriers."""
    derived: Derived = field(default_factory=Derived, init=False, repr=False)

    @classmethod
    def of(
        cls,
        rules: Neighborhood,
        coords: Floats,
        counts: Integers,
        ndim: int,
        covariance: Covariance,
        noise: Floats,
        guide: Covariance | None = None,
    ) -> "Patches | None":
        """None where one patch would hold all samples. A `guide` makes systems pick the same stations."""
        least = rules.min_samples
        fewest = replace(rules, seamless=False, max_samples=least)
        reach = Search.of(fewest, counts, ndim, spherical=coords.shape[1] > ndim)
        ellipse = None if reach is None else reach.metric
        if rules.radius is None and least <= counts.min():
            reach = None
        size = patch_size(rules, len(counts))
        if size >= counts.max() and reach is None:
            return None

        variables = tuple(range(len(counts)))
        counted = np.zeros(len(coords))
        if guide is None:
            guide = covariance.direct(0)
            variables = _linked(covariance)
            np.copyto(counted[: counts[0]], noise[: counts[0]], where=noise[: counts[0]] > 0)
        metric = _model_metric(guide, coords, ndim, size) if ellipse is None else ellipse
        screened = size if rules.max_samples else min(size, SCREENED_SIZE)
        return cls(coords, counts, variables, ndim, size, screened, metric, guide, counted, reach)

    @classmethod
    def whole(cls, coords: Floats, counts: Integers, ndim: int, covariance: Covariance) -> "Patches":
        """One patch, which holds all samples."""
        size, variables = int(counts.max()), tuple(range(len(counts)))
        metric, noise = np.eye(coords.shape[1]), np.zeros(len(coords))
        return cls(coords, counts, variables, ndim, size, size, metric, covariance.direct(0), noise, None)

    @cached_property
    def mapping(self) -> tuple[Floats, Floats]:
        """The matrix and the shift that take frame coordinates to unit coordinates."""
        starts = np.cumsum(self.counts) - self.counts
        corners: list[Floats] = []
        for variable in self.variables:
            own = self.coords[starts[variable] : starts[variable] + self.counts[variable]]
            for rows in blocks(len(own)):
                corners += bounding_box(own[rows] @ self.metric.T)
        low, high = bounding_box(np.array(corners))
        factor = _SPAN / ((high - low).max() or 1.0)
        return factor * self.metric, _CORNER[: len(low)] - factor * low

    def place(self, points: Floats) -> Floats:
        """(m, d) unit coordinates of points (d, m) in the frame."""
        matrix, shift = self.mapping
        return np.column_stack(transformed(matrix, list(points))) + shift

    def unplace(self, places: Floats) -> Floats:
        """Frame coordinates of unit coordinates (..., d)."""
        matrix, shift = self.mapping
        return (places - shift) @ np.linalg.inv(matrix).T

    def scales(self, variable: int) -> Scales:
        def build() -> Scales:
            first = int(self.counts[:variable].sum())
            return Scales.of(self.coords[first : first + self.counts[variable]], self.place, first)

        return self.derived.get(("scales", variable), build, portable=True)

    @property
    def all_scales(self) -> list[Scales]:
        return [self.scales(variable) for variable in self.variables]

    def without(self, kept: Integers, counts: Integers, coords: Floats) -> "Patches":
        """The patches of the `kept` samples, which have these counts and coordinates."""
        variables = tuple(variable for variable in self.variables if counts[variable])
        return replace(self, coords=coords, counts=counts, variables=variables, noise=self.noise[kept])


def _linked(covariance: Covariance) -> tuple[int, ...]:
    """The variables that some chain of cross sills joins to the first."""
    related = (covariance.nugget != 0) | (covariance.sills != 0).any(axis=0)
    chained = np.linalg.matrix_power(related | np.eye(len(related), dtype=bool), len(related))
    return tuple(np.flatnonzero(chained[0]).tolist())


def _model_metric(model: Covariance, coords: Floats, ndim: int, size: int) -> Floats:
    """The axes of the structure that rises most across a quarter of a typical patch."""
    axes = coords.shape[1]
    elliptic = [s for s, structure in enumerate(model.structures) if not structure.zonal]
    if model.isotropic or not elliptic:
        return np.eye(axes)
    low, high = bounding_box(coords)
    lags = np.eye(axes)[:ndim] * (high - low).max() * min(size / len(coords), 1) ** (1 / ndim) / 4
    steepest = max(elliptic, key=lambda s: model.sills[s, 0, 0] * model.unit_semivariance(s, lags).sum())
    return model.metrics[steepest][:axes]
