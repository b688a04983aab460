"""Gaussian fields that honour samples. Each is the kriged map, plus a random field, minus the kriged map of
that field. All are value columns of one system, so they share their weights."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from gpukrige.checks import Floats, Integers
from gpukrige.engine.derived import Recent
from gpukrige.engine.devices import Device
from gpukrige.engine.dispatch import Kriger, with_values
from gpukrige.engine.memory import Array
from gpukrige.engine.system import Query, Solution, Status, System
from gpukrige.engine.threads import serial_blas
from gpukrige.predictors.simulation.random_field import Fields, RandomFields
from gpukrige.predictors.trend_surface import TrendSurface

_FIELD_BYTES = 2**17
BATCH_BYTES = 2**28
"""What a process keeps of one job's batches."""


class SharedDraws(NamedTuple):
    """What all chunks of some realizations share."""

    fields: Fields
    residuals: Kriger | None


@dataclass(frozen=True, eq=False)
class Conditioned:
    """Random fields about a `centre`: a constant, a trend, or the samples that they honour."""

    centre: float | TrendSurface | Kriger
    fields: RandomFields
    device: Device
    variables: Integers | None = None
    """Which of the fields' variables each sample is of, if there are several. The first sample's is drawn."""
    observed: Callable[[Integers], Floats] | None = None
    """(n, realizations) The samples' values, if those differ between realizations."""
    sizes: Callable[[Integers], Floats] | None = None
    """The factor on each realization's field."""
    scaled: bool = False
    """Whether the errors are to be scaled, and so must be kriged apart from the samples."""
    in_blocks: bool = False
    """Whether the targets are nodes of blocks, in which the nugget averages out."""
    batches: Recent = field(default_factory=lambda: Recent(BATCH_BYTES), repr=False)
    """The layers of a job share one."""

    @property
    def cost(self) -> float:
        """That of its kriging."""
        return self.centre.cost if isinstance(self.centre, Kriger) else 0.0

    @property
    def honours_samples(self) -> bool:
        return isinstance(self.centre, Kriger)

    @property
    def _variable(self) -> int:
        return 0 if self.variables is None else int(self.variables[0])

    def _sizes(self, realizations: Integers) -> Floats:
        return np.ones(len(realizations)) if self.sizes is None else self.sizes(realizations)

    def lost_nugget(self, realizations: Integers) -> Floats:
        """The variance that each lacks at its targets."""
        if not self.in_blocks:
            return np.zeros(len(realizations))
        return self.fields.nugget(self._variable) * self._sizes(realizations) ** 2

    def prepare(self) -> None:
        if isinstance(self.centre, Kriger):
            self.centre.prepare()

    def systems(self, query: Query, realizations: Integers) -> Iterator[tuple[System, Query]]:
        if (residuals := self._batch(realizations).residuals) is not None:
            yield residuals.system, query

    def solve(self, query: Query, realizations: Integers, factor: Array | None = None) -> Solution:
        """`factor` (m,) scales their departures from the map."""
        fields, residuals = self._batch(realizations)
        query = replace(query, variance=False, lagrange=False)
        solution = self._centre(query) if residuals is None else residuals.solve(query)
        with serial_blas():
            values, centre = fields.at(query, self.device), solution.prediction
        if residuals is not None and self.scaled:
            values += centre[-len(realizations) :]
            centre = centre[: -len(realizations)]
        if factor is not None:
            values *= factor
        values += centre
        return replace(solution, prediction=values)

    def _centre(self, query: Query) -> Solution:
        if isinstance(self.centre, TrendSurface):
            found = self.centre.solve(query)
            prediction, status = found.prediction, found.status
        else:
            assert isinstance(self.centre, float)
            active = np.ones(len(query), dtype=bool) if query.active is None else query.active
            prediction = np.where(active, self.centre, np.nan)[None]
            status = np.where(active, Status.SOLVED, Status.MASKED).astype(np.uint8)
        return Solution(query.memory.put(prediction), None, None, query.memory.put(status), query.memory)

    def _batch(self, realizations: Integers) -> SharedDraws:
        samples = len(self.centre.system.coords) if isinstance(self.centre, Kriger) else 0
        nbytes = len(realizations) * (_FIELD_BYTES + 16 * samples)
        return self.batches.get((id(self), realizations.tobytes()), lambda: self._drawn(realizations), nbytes)

    def _drawn(self, realizations: Integers) -> SharedDraws:
        sizes, first = self._sizes(realizations), self._variable
        whole = self.fields.draw(realizations, sizes)
        wanted = self.fields.draw(realizations, sizes, nugget=False) if self.in_blocks else whole
        if not isinstance(self.centre, Kriger):
            return SharedDraws(wanted[first], None)
        system = self.centre.system
        errors = -self._at_samples(system, whole, realizations)
        values = system.values if self.observed is None else self.observed(realizations) - system.mean
        means = np.repeat(system.mean, values.shape[1] if self.scaled else len(realizations))
        if self.scaled:
            columns, means = np.hstack([values, errors]), np.r_[means, np.zeros(len(realizations))]
        else:
            columns = values + errors
        self.centre.prepare()
        with serial_blas():
            residuals = with_values(system, np.ascontiguousarray(columns), means)
        return SharedDraws(wanted[first], replace(self.centre, system=residuals))

    def _at_samples(self, system: System, fields: list[Fields], realizations: Integers) -> Floats:
        """(n, realizations) with the errors of measurement."""
        found = np.empty((len(realizations), len(system.coords)))
        for variable, own in enumerate(fields):
            rows = slice(None) if self.variables is None else np.flatnonzero(self.variables == variable)
            with serial_blas():
                found[:, rows] = own.at(Query(system.coords[rows].T), self.device)
            deviations = np.sqrt(system.diagonal[rows])
            for row, number in enumerate(realizations.tolist() if deviations.any() else ()):
                random = self.fields.own_random(number, 1 + variable)
                found[row, rows] += deviations * random.standard_normal(len(deviations))
        return found.T
