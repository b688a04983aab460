"""Strata, and layers with different gaps or models, split a problem into parts that are solved apart."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from gpukrige.checks import Floats, Integers
from gpukrige.engine.system import Query, Solution, Status
from gpukrige.methods.pipeline.maps import stratum_codes
from gpukrige.space.frame import Frame
from gpukrige.space.samples import Samples


@dataclass(frozen=True, eq=False)
class ChunkQuery:
    """One chunk's targets, with what the fields hold there."""

    targets: Query
    layers: slice
    covariates: Mapping[str, Floats] = field(default_factory=dict)
    strata: NDArray[Any] | None = None
    variance: bool = True
    lagrange: bool = False


@dataclass(frozen=True, eq=False)
class Estimate:
    """Arrays of (layers, m). All but the prediction may have a single row that all layers share."""

    prediction: Floats
    variance: Floats | None
    lagrange: Floats | None
    status: NDArray[np.uint8]

    @classmethod
    def blank(cls, layers: int, status: NDArray[np.uint8], *, variance: bool, lagrange: bool) -> "Estimate":
        shape = (layers, len(status))
        extras = [np.full(shape, np.nan) if wanted else None for wanted in (variance, lagrange)]
        return cls(np.full(shape, np.nan), extras[0], extras[1], np.tile(status, (layers, 1)))

    @classmethod
    def of(cls, solution: Solution) -> "Estimate":
        extras = [None if array is None else array[None] for array in (solution.variance, solution.lagrange)]
        return cls(solution.prediction, extras[0], extras[1], solution.status[None])

    def assign(self, layers: Integers, places: Integers | slice, solution: Solution, chosen: Any) -> None:
        where = (layers, places) if isinstance(places, slice) else np.ix_(layers, places)
        for name in ("prediction", "variance", "lagrange", "status"):
            if getattr(self, name) is not None:
                getattr(self, name)[where] = getattr(solution, name)[..., chosen]


class Interpolator(Protocol):
    """Predicts the value columns of one set of samples."""

    @property
    def cost(self) -> float:
        """As for `Job.cost`."""

    def prepare(self) -> None: ...

    def solve(self, query: ChunkQuery, columns: Integers | None) -> Solution:
        """At the query's targets, for some columns or all."""

    def hold_out(self, folds: Integers, lagrange: bool) -> Solution:
        """At each sample of the first variable, without its fold."""


class Estimator(Protocol):
    @property
    def pool(self) -> "Pool": ...

    @property
    def cost(self) -> float: ...

    def prepare(self) -> None: ...

    def estimate(self, query: ChunkQuery) -> Estimate: ...

    def hold_out(self, folds: Integers, lagrange: bool) -> Estimate:
        """At each sample of the first variable; `folds` has an entry for each of those."""


@dataclass(frozen=True, eq=False)
class Pool:
    """The samples of all variables, one after another, in one frame."""

    frame: Frame
    ndim: int
    coords: Floats
    variable: Integers
    values: Floats
    external: Floats
    diagonal: Floats
    strata: NDArray[Any] | None

    @classmethod
    def of(cls, variables: Sequence[Samples], drift: Sequence[str] = ()) -> "Pool":
        first = variables[0]
        layers = 1 if first.times is None else len(first.times)

        def joined(column: Callable[[Samples], Any]) -> Any:
            return (
                column(first) if len(variables) == 1 else np.concatenate([column(each) for each in variables])
            )

        def values(samples: Samples) -> Floats:
            known = np.zeros(len(samples)) if samples.values is None else samples.values
            return np.broadcast_to(known.reshape(len(samples), -1), (len(samples), layers))

        coords = joined(lambda each: each.coords)
        frame = first._frame if len(variables) == 1 else Frame.around(coords, first.crs)
        return cls(
            frame=frame,
            ndim=first.ndim,
            coords=frame.place(coords),
            variable=np.repeat(np.arange(len(variables)), [len(each) for each in variables]),
            values=joined(values),
            external=np.array([first.covariates[name] for name in drift]).reshape(len(drift), len(coords)).T,
            diagonal=joined(
                lambda each: np.zeros(len(each)) if each.error_variance is None else each.error_variance
            ),
            strata=None
            if first.strata is None
            else joined(lambda each: np.asarray(each.strata, dtype=object)),
        )

    def subset(self, rows: Integers, layers: Integers) -> "Pool":
        if (len(rows), len(layers)) == self.values.shape:
            return self
        columns = {name: getattr(self, name)[rows] for name in ("coords", "variable", "external", "diagonal")}
        return replace(self, values=self.values[np.ix_(rows, layers)], strata=None, **columns)


@dataclass(frozen=True, eq=False)
class Part:
    stratum: Any
    rows: Integers
    layers: Integers
    interpolator: Any


class Parts:
    """Layers share a part, and so their weights, when they share their stations and their `kind`."""

    def __init__(
        self,
        pool: Pool,
        build: Callable[[Pool, Any, Integers], Interpolator],
        kinds: Sequence[Hashable] | None = None,
    ) -> None:
        """`build` takes a part's samples, its stratum and its layers."""
        self.pool = pool
        self.parts: list[Part] = []
        codes, keys = (0, [None]) if pool.strata is None else stratum_codes(pool.strata)
        for code, stratum in enumerate(keys):
            present = ~np.isnan(pool.values.T) & (codes == code)
            alike: dict[Hashable, list[int]] = {}
            for layer, pattern in enumerate(np.packbits(present, axis=1)):
                alike.setdefault((pattern.tobytes(), kinds and kinds[layer]), []).append(layer)
            for layers in map(np.array, alike.values()):
                rows = np.flatnonzero(present[layers[0]])
                if rows.size and pool.variable[rows[0]] == 0:
                    self.parts.append(
                        Part(stratum, rows, layers, build(pool.subset(rows, layers), stratum, layers))
                    )

    @property
    def cost(self) -> float:
        return sum(part.interpolator.cost for part in self.parts) or 1.0

    def prepare(self) -> None:
        for part in self.parts:
            part.interpolator.prepare()

    def estimate(self, query: ChunkQuery) -> Estimate:
        targets, (start, stop, _) = query.targets, query.layers.indices(self.pool.values.shape[1])
        active = np.ones(len(targets), dtype=bool) if targets.active is None else targets.active
        codes, keys = (0, [None]) if query.strata is None else stratum_codes(query.strata)
        estimate = None
        for part in self.parts:
            columns = np.flatnonzero((part.layers >= start) & (part.layers < stop))
            if not columns.size or part.stratum not in keys or not active.any():
                continue
            some = None if len(columns) == len(part.layers) else columns
            if query.strata is None and len(columns) == stop - start:
                return Estimate.of(part.interpolator.solve(query, some))
            estimate = estimate or self._blank(query, stop - start, active)
            inside = active & (codes == keys.index(part.stratum))
            places = slice(None) if query.strata is None else np.flatnonzero(inside)
            own = query if query.strata is None else replace(query, targets=replace(targets, active=inside))
            estimate.assign(part.layers[columns] - start, places, part.interpolator.solve(own, some), places)
        return estimate or self._blank(query, stop - start, active)

    @staticmethod
    def _blank(query: ChunkQuery, layers: int, active: NDArray[np.bool_]) -> Estimate:
        status = np.where(active, Status.TOO_FEW_SAMPLES, Status.MASKED).astype(np.uint8)
        return Estimate.blank(layers, status, variance=query.variance, lagrange=query.lagrange)

    def hold_out(self, folds: Integers, lagrange: bool) -> Estimate:
        """`folds` may go on past the first variable; samples beyond its end are never held out."""
        count = np.count_nonzero(self.pool.variable == 0)
        folds = np.concatenate([folds, np.full(len(self.pool.coords) - len(folds), -1)])
        status = np.full(count, Status.MASKED, dtype=np.uint8)
        estimate = Estimate.blank(self.pool.values.shape[1], status, variance=True, lagrange=lagrange)
        for part in self.parts:
            solution = part.interpolator.hold_out(folds[part.rows], lagrange)
            estimate.assign(part.layers, part.rows[part.rows < count], solution, slice(None))
        return estimate
