"""Strata, and layers with different gaps or models, split a problem into separate subproblems."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Generic, Protocol, TypeVar

import numpy as np

from gpukrige.checks import Booleans, Floats, Integers
from gpukrige.engine.dispatch import Kriger
from gpukrige.engine.system import Query, Solution, Status
from gpukrige.methods.pipeline.maps import Stratum, stratum_codes, stratum_key
from gpukrige.methods.pipeline.pool import Pool
from gpukrige.space.samples.gaps import gap_patterns


class Predictor(Protocol):
    """Predicts the layers of some samples."""

    @property
    def cost(self) -> float:
        """As for `Job.cost`."""

    def prepare(self) -> None:
        """Do the work that all chunks share."""

    def solve(self, query: Query, layers: Integers | None = None) -> Solution:
        """Predict some layers, in ascending order, or all."""


class Interpolator(Predictor, Protocol):
    """A predictor that can leave samples out. A `Kriger` is one, and a `Partition` of them another."""

    def hold_out(self, folds: Integers, lagrange: bool = False) -> Solution:
        """Predict each sample of the first variable without its fold."""


Each = TypeVar("Each", bound=Interpolator, covariant=True)


@dataclass(frozen=True, eq=False)
class Subproblem(Generic[Each]):
    stratum: Stratum | None
    members: Booleans
    layers: Integers
    interpolator: Each

    @property
    def rows(self) -> Integers:
        return np.flatnonzero(self.members)


class Partition(Generic[Each]):
    """Layers share a subproblem, and so their weights, when they have the same stations and the same kind."""

    def __init__(
        self,
        pool: Pool,
        build: Callable[[Pool, Stratum | None, Integers], Each],
        kinds: Sequence[Hashable] | None = None,
    ) -> None:
        """`build` takes a subproblem's samples, its stratum and its layers."""
        self.pool = pool
        self.subproblems: list[Subproblem[Each]] = []
        if pool.is_layered:
            kinds = range(pool.values.shape[1])
        codes, keys = _coded(pool.strata)
        for code, stratum in enumerate(keys):
            known = (~np.isnan(pool.values.T) & (codes == code)).T
            for rows, same_gaps in gap_patterns(known):
                if pool.variable[rows[0]] != 0:
                    continue
                members = known[:, same_gaps[0]].copy()
                for layers in _by_kind(same_gaps, kinds):
                    interpolator = build(pool.subset(rows, layers), stratum, layers)
                    self.subproblems.append(Subproblem(stratum, members, layers, interpolator))

    @property
    def by_stratum(self) -> dict[Stratum | None, Each]:
        """The interpolators of samples that have one layer."""
        return {each.stratum: each.interpolator for each in self.subproblems}

    @property
    def cost(self) -> float:
        return sum(each.interpolator.cost for each in self.subproblems) or 1.0

    def prepare(self) -> None:
        for each in self.subproblems:
            each.interpolator.prepare()

    def _serving(
        self, query: Query, layers: Integers
    ) -> Iterator[tuple[Subproblem[Each], Integers, Booleans]]:
        """The subproblems that a query needs, each with which of its own columns, and at which targets."""
        active = np.array(True) if query.active is None else query.active
        codes, keys = _coded(query.strata)
        wanted = np.zeros(self.pool.values.shape[1], dtype=bool)
        wanted[layers] = True
        for each in self.subproblems:
            columns = np.flatnonzero(wanted[each.layers])
            if columns.size and each.stratum in keys and active.any():
                yield each, columns, active & (codes == keys.index(each.stratum))

    def shares(self, query: Query, layers: Integers | None) -> Iterator[tuple[Each, Integers, Integers]]:
        """Each interpolator that a query needs, with its positions among the layers, and its targets."""
        layers = np.arange(self.pool.values.shape[1]) if layers is None else layers
        for each, columns, inside in self._serving(query, layers):
            targets = np.flatnonzero(np.broadcast_to(inside, len(query)))
            if len(targets):
                yield each.interpolator, np.searchsorted(layers, each.layers[columns]), targets

    def solve(self, query: Query, layers: Integers | None = None) -> Solution:
        layers = np.arange(self.pool.values.shape[1]) if layers is None else layers
        solution = None
        for each, columns, inside in self._serving(query, layers):
            some = None if len(columns) == len(each.layers) else columns
            if query.strata is None and len(columns) == len(layers):
                return each.interpolator.solve(query, some)
            solution = solution or _unsolved(query, len(layers))
            rows = np.searchsorted(layers, each.layers[columns])
            if query.strata is None:
                solution.insert(rows, None, each.interpolator.solve(query, some))
            else:
                places = np.flatnonzero(inside)
                found = each.interpolator.solve(replace(query, active=inside), some)
                solution.insert(rows, places, found.mapped(itemgetter((..., places))))
        return solution or _unsolved(query, len(layers))

    def hold_out(self, folds: Integers, lagrange: bool = False) -> Solution:
        """`folds` may go on past the first variable; samples beyond its end are never held out."""
        count = np.count_nonzero(self.pool.variable == 0)
        folds = np.concatenate([folds, np.full(len(self.pool.coords) - len(folds), -1)])
        solution = Solution.blank(
            self.pool.values.shape[1], Query(np.empty((1, count)), lagrange=lagrange), Status.MASKED
        )
        for each in self.subproblems:
            rows = each.rows
            held = each.interpolator.hold_out(folds[rows], lagrange)
            solution.insert(each.layers, rows[rows < count], held)
        return solution

    def weights(self: "Partition[Kriger]", query: Query) -> Floats:
        """(samples, layers) weights at one target. They are NaN in a layer where it has no solution."""
        table = np.full(self.pool.values.shape, np.nan)
        stratum = None if query.strata is None else stratum_key(query.strata[0])
        for each in self.subproblems:
            if each.stratum != stratum or query.active is not None:
                continue
            weights = each.interpolator.weights(query)
            if not np.isnan(weights).any():
                table[:, each.layers] = 0.0
                table[np.ix_(each.rows, each.layers)] = weights[:, None]
        return table


def _coded(strata: np.ndarray | None) -> tuple[Integers | int, Sequence[Stratum | None]]:
    """As `stratum_codes`. Without strata, all is in the one stratum None."""
    return (0, [None]) if strata is None else stratum_codes(strata)


def _by_kind(layers: Integers, kinds: Sequence[Hashable] | None) -> list[Integers]:
    if kinds is None:
        return [layers]
    alike: dict[Hashable, list[int]] = {}
    for layer in layers.tolist():
        alike.setdefault(kinds[layer], []).append(layer)
    return [np.array(group) for group in alike.values()]


def _unsolved(query: Query, layers: int) -> Solution:
    return Solution.blank(layers, query, Status.TOO_FEW_SAMPLES)
