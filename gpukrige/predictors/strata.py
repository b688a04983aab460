"""Strata, and layers with different gaps or models, split a problem into separate subproblems."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Generic, Protocol, TypeVar

import numpy as np

from gpukrige.checks import Booleans, Floats, Integers
from gpukrige.engine.dispatch import Kriger
from gpukrige.engine.system import Query, Solution, Status, System
from gpukrige.lazy.job import Layers
from gpukrige.predictors.predictor import Predictor
from gpukrige.predictors.sample_arrays import SampleArrays
from gpukrige.space.samples.gaps import gap_patterns
from gpukrige.space.samples.strata import Stratum, stratum_codes


class Solvable(Protocol):
    @property
    def cost(self) -> float: ...

    def prepare(self) -> None: ...

    def solve(self, query: Query, layers: Integers | None = None) -> Solution: ...


class Interpolator(Solvable, Protocol):
    """A `Kriger`, or a baseline."""

    def hold_out(self, folds: Integers, lagrange: bool = False) -> Solution:
        """Predict each sample of the first variable without its fold."""


Each = TypeVar("Each", bound=Solvable, covariant=True)
EachInterpolator = TypeVar("EachInterpolator", bound=Interpolator, covariant=True)


@dataclass(frozen=True, eq=False)
class Subproblem(Generic[Each]):
    stratum: Stratum | None
    members: Booleans
    layers: Integers
    interpolator: Each

    @property
    def rows(self) -> Integers:
        return np.flatnonzero(self.members)


class Subproblems(Predictor, Generic[Each]):
    """Each answers for its own layers, at the targets of its own stratum."""

    def __init__(self, subproblems: Sequence[Subproblem[Each]], layers: Layers | None, count: int) -> None:
        self.subproblems = subproblems
        self._layers = layers
        self._all_layers = np.arange(count)

    @property
    def layers(self) -> Layers | None:
        return self._layers

    @property
    def cost(self) -> float:
        return sum(each.interpolator.cost for each in self.subproblems) or 1.0

    def prepare(self) -> None:
        for each in self.subproblems:
            each.interpolator.prepare()

    def serving(
        self, query: Query, layers: Integers | None
    ) -> Iterator[tuple[Subproblem[Each], Integers, Query]]:
        """The subproblems that a query needs, each with which of its own columns, and at which targets."""
        codes, keys = _coded(query.strata)
        wanted = np.zeros(len(self._all_layers), dtype=bool)
        wanted[self._all_layers if layers is None else layers] = True
        for each in self.subproblems:
            columns = np.flatnonzero(wanted[each.layers])
            if not columns.size or each.stratum not in keys:
                continue
            active = query.active
            if query.strata is not None:
                active = (codes == keys.index(each.stratum)) & (True if active is None else active)
            if active is None or active.any():
                yield each, columns, query if active is query.active else replace(query, active=active)

    def solve(self, query: Query, layers: Integers | None = None) -> Solution:
        layers = self._all_layers if layers is None else layers
        solution = None
        for each, columns, own in self.serving(query, layers):
            found = each.interpolator.solve(own, None if len(columns) == len(each.layers) else columns)
            if query.strata is None and len(columns) == len(layers):
                return found
            solution = solution or Solution.blank(len(layers), query, Status.TOO_FEW_SAMPLES)
            places = None if query.strata is None else own.active_indices
            if places is not None:
                found = found.mapped(itemgetter((..., query.memory.put(places))))
            solution.insert(np.searchsorted(layers, each.layers[columns]), places, found)
        return solution or Solution.blank(len(layers), query, Status.TOO_FEW_SAMPLES)


class ByStratum(Subproblems[EachInterpolator]):
    """Layers share a subproblem, and so their weights, when they have the same stations and the same kind."""

    def __init__(
        self,
        samples: SampleArrays,
        build: Callable[[SampleArrays, Stratum | None, Integers], EachInterpolator],
        kinds: Sequence[Hashable] | None = None,
    ) -> None:
        """`build` takes a subproblem's samples, its stratum and its layers."""
        self.samples = samples
        subproblems = []
        count = samples.values.shape[1]
        kinds = range(count) if samples.is_layered else kinds
        codes, keys = _coded(samples.strata)
        for code, stratum in enumerate(keys):
            known = (~np.isnan(samples.values.T) & (codes == code)).T
            for rows, same_gaps in gap_patterns(known):
                if samples.variable[rows[0]] != 0:
                    continue
                members = known[:, same_gaps[0]].copy()
                for layers in _by_kind(same_gaps, kinds):
                    interpolator = build(samples.subset(rows, layers), stratum, layers)
                    subproblems.append(Subproblem(stratum, members, layers, interpolator))
        super().__init__(subproblems, None if samples.times is None else Layers("time", samples.times), count)

    def solve(self, query: Query, layers: Integers | None = None) -> Solution:
        if query.folds is not None:
            return self.hold_out(query.folds, query.lagrange)
        return super().solve(query, layers)

    def hold_out(self, folds: Integers, lagrange: bool = False) -> Solution:
        """`folds` may go on past the first variable; samples beyond its end are never held out."""
        count = np.count_nonzero(self.samples.variable == 0)
        folds = np.concatenate([folds, np.full(len(self.samples.coords) - len(folds), -1)])
        everyone = Query(self.samples.coords[:count].T, lagrange=lagrange)
        solution = Solution.blank(self.samples.values.shape[1], everyone, Status.MASKED)
        for each in self.subproblems:
            rows = each.rows
            held = each.interpolator.hold_out(folds[rows], lagrange)
            solution.insert(each.layers, rows[rows < count], held)
        return solution


class Kriged(ByStratum[Kriger]):
    """The kriging systems of a stationary model."""

    @property
    def only(self) -> Kriger:
        """The first, which stands for all where there are no strata or gaps."""
        return self.subproblems[0].interpolator

    def systems(self, query: Query, layers: Integers | None) -> Iterator[tuple[System, Query]]:
        return ((each.interpolator.system, own) for each, _, own in self.serving(query, layers))

    def shares(self, query: Query, layers: Integers | None) -> Iterator[tuple[Kriger, Integers, Query]]:
        """Each kriger that a query needs, with its positions among the layers, and its targets."""
        for each, columns, own in self.serving(query, layers):
            rows = each.layers[columns]
            yield each.interpolator, rows if layers is None else np.searchsorted(layers, rows), own

    def weights(self, query: Query) -> Floats:
        table = np.full(self.samples.values.shape, np.nan)
        for each, _, _ in self.serving(query, None):
            weights = each.interpolator.weights(query)
            if not np.isnan(weights).any():
                table[:, each.layers] = 0.0
                table[np.ix_(each.rows, each.layers)] = weights[:, None]
        return table


def kriged_in(predictor: Predictor) -> Kriged:
    """The stationary systems under a predictor."""
    kriged = predictor.find(Kriged)
    assert kriged is not None
    return kriged


def _coded(strata: np.ndarray | None) -> tuple[Integers, Sequence[Stratum | None]]:
    """As `stratum_codes`. Without strata, all is in the one stratum None."""
    return (np.zeros(1, dtype=np.int64), [None]) if strata is None else stratum_codes(strata)


def _by_kind(layers: Integers, kinds: Sequence[Hashable] | None) -> list[Integers]:
    if kinds is None:
        return [layers]
    alike: dict[Hashable, list[int]] = {}
    for layer in layers.tolist():
        alike.setdefault(kinds[layer], []).append(layer)
    return [np.array(group) for group in alike.values()]
