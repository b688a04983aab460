"""The one linear problem behind every method. It is all that a solver sees.

With C = LLᵀ, y = L⁻¹c, U = L⁻¹F, w = L⁻¹z, r = f − Uᵀy and G = UᵀU:

    prediction = mean + y·w + rᵀG⁻¹Uᵀw      variance = c₀ − y·y + rᵀG⁻¹r      lagrange = fᵀG⁻¹r

Whether a system counts as unstable or singular depends on its pivots, and so on the order of its rows.
The order that decides is by sample index, with the drift centred on the first sample, the anchor. A solver
that shares a factorisation between targets must hand any with a pivot under `DOUBTFUL` to that order.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpukrige.checks import Booleans, Floats, Integers
from gpukrige.engine.covariance import Covariance
from gpukrige.engine.derived import Derived
from gpukrige.engine.memory import HOST, Array, Memory
from gpukrige.engine.patches.patches import Patches
from gpukrige.engine.search.rules import Search
from gpukrige.space.frame import GridWindow
from gpukrige.space.trend import Monomials

# Each is a squared Cholesky pivot as a share of its diagonal entry.
UNSTABLE_PIVOT = 1e-9  # of C
SINGULAR_PIVOT = 1e-10  # of G
DOUBTFUL = 1e-6  # of either
REGULARISATION = 1e-6  # the nugget added to an unstable system, as a share of the variance

ROW_PADDING = 72  # doubles: rows of predictions a power of two apart would share one set of the cache


class Status(IntEnum):
    """What became of a target. These are the values of a result's `status`.

    A target that is `SOLVED` or `REGULARISED` has a value, and the others are NaN.

    >>> kriging = gk.Kriging(gk.Samples([0, 10], [1, 3]), "1 Exp(5)", neighborhood=gk.Neighborhood(radius=20))
    >>> status = kriging.predict([5, 100]).status.values
    >>> status == gk.Status.SOLVED, gk.Status(status[1]).name
    (array([ True, False]), 'TOO_FEW_SAMPLES')
    """

    NOT_COMPUTED = 0
    SOLVED = 1
    MASKED = 2
    TOO_FEW_SAMPLES = 3
    REGULARISED = 4
    SINGULAR = 5


# What a solver reports of targets that need another pass. Users never see these.
UNSTABLE = 6
CROWDED = 7
TOO_LARGE = 8  # for float32


@dataclass(frozen=True, eq=False)
class System:
    coords: Floats
    """(n, d) in the frame, all samples of variable 0 first, then those of variable 1, and so on."""
    variable: Integers
    """(n,)"""
    values: Floats
    """(n, columns), minus `mean`."""
    mean: Floats
    """(columns,) What is added back to the prediction."""
    covariance: Covariance
    terms: Integers
    """(p, 3) The drift columns. Row (v, a, b) is t[a]·t[b] on variable v and 0 on the others, where
    t = (1, coords, external), and all but the 1 are minus the anchor's. The columns of a variable that
    has no sample in the neighbourhood drop out."""
    external: Floats
    """(n, q)"""
    diagonal: Floats
    """(n,) Added to the diagonal of C alone."""
    search: Search | None
    """The moving neighbourhood. Without it and without patches, every target takes all samples."""
    patches: Patches | None = None
    folds: Integers | None = None
    """(n,) A target does not see the samples of its own fold."""
    groups: Integers | None = None
    """(n,) If the search limits what it takes from each."""
    derived: Derived = field(default_factory=Derived, init=False, repr=False)

    @cached_property
    def counts(self) -> Integers:
        """The number of samples of each variable."""
        return np.bincount(self.variable, minlength=len(self.covariance.nugget))

    @property
    def safe_diagonal(self) -> float:
        """The diagonal entry below which the nugget rules out an unstable pivot.

        With one variable, no pivot of C is below the nugget, in any order of the rows. A factor of 2 leaves
        room for rounding.
        """
        return -np.inf if len(self.counts) > 1 else float(self.covariance.nugget[0, 0]) / (2 * UNSTABLE_PIVOT)

    @property
    def may_be_unstable(self) -> bool:
        model = self.covariance
        return bool(model.headrooms.any()) or not self.largest_diagonal + model.size < self.safe_diagonal

    @property
    def may_hide_instability(self) -> bool:
        """Whether pivots that are beyond doubt in one order of the samples can be unstable in another.

        Under a smooth model they can be a million times smaller. But in no order, and in no subset, is a
        sample's pivot below its variance given all the others, which is 1/(C⁻¹)ᵢᵢ. So targets share a
        factorisation only if that is stable for all their samples together.
        """
        return self.covariance.smooth and self.may_be_unstable

    @cached_property
    def largest_diagonal(self) -> float:
        return float(self.diagonal.max())

    @cached_property
    def has_secondary_trend(self) -> bool:
        return bool(self.terms[self.terms[:, 0] > 0, 1:].any())

    @property
    def needs_brute_force(self) -> bool:
        """Whether its moving neighbourhood is beyond a tree of three axes and their distances."""
        if self.search is None:
            return False
        return self.search.shortlist > 0 or self.coords.shape[1] > 3 or self.covariance.product.factors > 0

    @property
    def has_further_axes(self) -> bool:
        """Whether the covariance decays along some of `external` too. Neighbours are still found by place."""
        return self.covariance.axes > self.coords.shape[1]

    @property
    def takes_all(self) -> bool:
        return self.search is None and self.patches is None

    def variant(self, **changes: Any) -> "System":
        """Another system on the same samples and search ellipse, so with the same index."""
        other = replace(self, **changes)
        if tree := self.derived.peek("tree"):
            other.derived.keep("tree", tree)
        return other

    def regularised(self) -> "System":
        def build() -> System:
            spacing = np.ptp(self.coords, axis=0).max() / len(self.coords) ** (1 / self.coords.shape[1])
            return self.variant(covariance=self.covariance.raised(REGULARISATION, 4 * spacing))

        return self.derived.get("regularised", build, portable=True)

    def widened(self) -> "System":
        search = self.search
        assert search is not None
        return self.derived.get(
            "widened", lambda: self.variant(search=search.widened(int(self.counts.max())))
        )


def drift_terms(polynomial: Monomials, ndim: int, variables: int = 1, external: int = 0) -> Integers:
    """`System.terms` for each variable's polynomial in `ndim` coordinates, and the first's external columns.

    No polynomial is simple kriging, and a constant is ordinary.
    """
    terms = [(v, a, b) for v in range(variables) for a, b in polynomial]
    terms += [(0, 0, 1 + ndim + column) for column in range(external)]
    return np.array(terms, dtype=np.int64).reshape(-1, 3)


@dataclass(frozen=True, eq=False)
class Regions:
    """Targets that are areas, each with weighted nodes of its own. The nugget adds nothing, as to a block."""

    starts: Integers
    """(m + 1,) Where each one's nodes begin. Each has at least one."""
    nodes: Floats
    """(n, d) in the frame."""
    weights: Floats
    """(n,) They sum to one in each region."""
    external: Floats
    """(n, q)"""
    sides: Floats | None = None
    """(m, 2, d) Those of a cell of each one's lattice, if the variance is to be that of the whole area."""

    @cached_property
    def owners(self) -> Integers:
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def nodes_of(self, region: int) -> Integers:
        return np.arange(self.starts[region], self.starts[region + 1])

    def means(self, values: Floats) -> Floats:
        """(..., m) from values (..., n) at the nodes."""
        return np.add.reduceat(values * self.weights, self.starts[:-1], axis=-1)


@dataclass(frozen=True, eq=False)
class Query:
    """The targets at which variable 0 is to be predicted, what is known there, and what is wanted."""

    places: Floats | GridWindow
    """(d, m) in the frame, or a grid, whose coordinates are worked out only if they are needed."""
    external: Floats | None = None
    """(q, m)"""
    nodes: Floats | None = None
    """(1 or m, nodes, d) Offsets from each target that stand for its block. The nugget adds nothing to
    a block's covariances, and its drift row is the mean over the nodes."""
    lonlat: Floats | None = None
    """(2, m) With nodes for each target: its coordinates in the CRS."""
    by_latitude: bool = False
    """Whether the blocks at one of those latitudes are alike but for a turn."""
    regions: Regions | None = None
    """The areas of which the targets are the centres."""
    folds: Integers | None = None
    """(m,)"""
    active: Booleans | None = None
    """(m,) The others are masked."""
    lattice: tuple[int, ...] | None = None
    """The shape, if the targets are a grid in C order: a hint about which lie close together."""
    grid: GridWindow | None = None
    """That grid's geometry, with which a solver may interpolate between its cells."""
    covariates: Mapping[str, Floats] = field(default_factory=dict)
    """(m,) by name. Predictors read these and `strata`; solvers do not."""
    strata: NDArray[Any] | None = None
    variance: bool = True
    lagrange: bool = False
    dtype: str = "float64"
    """The type to which the results will be rounded as they are. A solver may give them in it."""
    slack: float = 0.0
    """On a fine grid, the share of each cell's standard error by which a solver may miss, to save work."""
    memory: Memory = HOST
    """Where the solution is to lie. The query's own arrays are always on the host."""

    def __len__(self) -> int:
        return math.prod(self.places.shape) if isinstance(self.places, GridWindow) else self.places.shape[1]

    @property
    def coords(self) -> Floats:
        """(d, m) in the frame."""
        return self.places.coords if isinstance(self.places, GridWindow) else self.places

    @property
    def active_indices(self) -> Integers:
        return np.arange(len(self)) if self.active is None else np.flatnonzero(self.active)

    def subset(self, chosen: Integers | slice) -> "Query":
        return Query(
            places=self.coords[:, chosen],
            external=None if self.external is None else self.external[:, chosen],
            nodes=self.nodes if self.nodes is None or len(self.nodes) == 1 else self.nodes[chosen],
            folds=None if self.folds is None else self.folds[chosen],
            variance=self.variance,
            lagrange=self.lagrange,
        )


def own_variance(system: System, query: Query) -> Floats:
    """What solvers leave out of c₀: the nugget at a point, or minus the mean γ within a block."""
    model, nodes = system.covariance, query.nodes
    if nodes is None:
        return np.array(model.excess)
    alike: NDArray[Any] = np.arange(len(nodes))
    if query.lonlat is not None and query.by_latitude and model.isotropic:  # Then few need averaging.
        alike = query.lonlat[1]
    _, first, kind = np.unique(alike, return_index=True, return_inverse=True)
    within = np.zeros(len(first))
    for node in range(nodes.shape[1]):
        within += model.semivariance(nodes[first] - nodes[first, node : node + 1]).mean(axis=1)
    return model.excess - model.lost_in_areas - within[kind] / nodes.shape[1] - model.lost_to_power


@dataclass(frozen=True, eq=False)
class Solution:
    """Arrays that a solver fills in, for active targets. Only the status of a failed one counts.

    A solver takes c₀ to be Σ_s sills[s, 0, 0]·level_s, and `finish` adds the rest. Where the layers do not
    share their weights, the variance, the Lagrange term and the status are (columns, m) too.
    """

    prediction: Floats
    """(columns, m)"""
    variance: Floats | None
    """(m,), or None where it is not wanted."""
    lagrange: Floats | None
    """(m,), or None where it is not wanted."""
    status: NDArray[np.uint8]
    memory: Memory = HOST
    others: Mapping[str, Floats] = field(default_factory=dict)
    """Further outputs by name, which predictors add."""

    @classmethod
    def empty(
        cls, columns: int, query: Query, dtype: str = "float64", empty: Callable[..., Array] | None = None
    ) -> "Solution":
        count = len(query)
        empty = empty or query.memory.xp.empty
        padding = ROW_PADDING if columns > 1 and query.memory is HOST else 0
        status = empty((count,), np.uint8)
        status[...] = int(Status.MASKED)
        return cls(
            prediction=empty((columns, count + padding), dtype)[:, :count],
            variance=empty((count,), dtype) if query.variance else None,
            lagrange=empty((count,), dtype) if query.lagrange else None,
            status=status,
            memory=query.memory,
        )

    @classmethod
    def blank(cls, columns: int, query: Query, status: Status) -> "Solution":
        """All NaN, with a row of everything for each column. The active targets have this status."""
        xp, shape = query.memory.xp, (columns, len(query))
        solution = cls(
            prediction=xp.full(shape, np.nan),
            variance=xp.full(shape, np.nan) if query.variance else None,
            lagrange=xp.full(shape, np.nan) if query.lagrange else None,
            status=xp.full(shape, int(Status.MASKED), np.uint8),
            memory=query.memory,
        )
        solution.report(query.active, status)
        return solution

    @property
    def named(self) -> dict[str, Array]:
        """All the arrays that it has."""
        own = {name: getattr(self, name) for name in ("prediction", "variance", "lagrange", "status")}
        return {name: array for name, array in own.items() if array is not None} | dict(self.others)

    @property
    def arrays(self) -> list[Floats]:
        """The prediction, and whichever of the variance and the Lagrange term are wanted."""
        return [array for array in (self.prediction, self.variance, self.lagrange) if array is not None]

    @property
    def solved(self) -> Booleans:
        return (self.status == int(Status.SOLVED)) | (self.status == int(Status.REGULARISED))

    def mapped(self, change: Callable[[Array], Array]) -> "Solution":
        """With a change made to each array."""
        arrays = {name: change(array) for name, array in self.named.items()}
        others = {name: arrays.pop(name) for name in self.others}
        return replace(self, **arrays, others=others)

    def report(self, targets: Booleans | None, status: int) -> None:
        """Give a status to some targets, or to all."""
        where = ... if targets is None else (..., self.memory.put(np.flatnonzero(targets)))
        self.status[where] = int(status)

    def finish(self, system: System, query: Query) -> None:
        """Add their own variance at the active targets, and clear what rounding has left below zero."""
        if self.variance is None:
            return
        own = own_variance(system, query)
        if self.memory is not HOST:  # There, each solution is the work of one pass.
            self.variance[...] = self.memory.xp.maximum(self.variance + self.memory.put(own), 0.0)
            return
        where = True if query.active is None else query.active
        with np.errstate(invalid="ignore", over="ignore"):  # a failed target holds anything
            np.add(self.variance, own, out=self.variance, where=where)
            if not np.min(self.variance, initial=0.0) >= 0:  # Looking takes a fifth as long as clearing.
                np.maximum(self.variance, 0.0, out=self.variance, where=where)

    def scaled(self, factors: Array) -> "Solution":
        """The solution under a model whose sills are multiplied, by factors that broadcast to it."""
        variance = None if self.variance is None else factors * self.variance
        lagrange = None if self.lagrange is None else factors * self.lagrange
        return replace(self, variance=variance, lagrange=lagrange)

    def insert(self, columns: Integers, places: Integers | None, other: "Solution") -> None:
        """Copy a solution into some columns of a blank one, at some places or at all."""
        put, theirs = self.memory.put, other.named
        where = put(columns) if places is None else (put(columns[:, None]), put(places))
        for name, array in self.named.items():
            array[where] = theirs[name]

    def assign(self, where: Any, prediction: Array, variance: Array, lagrange: Array, status: Array) -> None:
        where = where if isinstance(where, slice) else self.memory.put(where)
        self.prediction[:, where] = prediction
        self.status[where] = int(status) if isinstance(status, Status) else status
        for mine, theirs in ((self.variance, variance), (self.lagrange, lagrange)):
            if mine is not None:
                mine[where] = theirs
