"""A local model at the targets.

The factor on the standard error and the weights of the variations are known at the samples. They are
kriged to the targets, on small patches, so they are as lazy and as seamless as the map itself.

The factor at a sample comes from the errors within some radius, and says little about places much further
from all samples than that. There it fades to its root mean square, so a void beside a calm region is not
given that region's small errors.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from gpukrige.checks import Floats, Integers
from gpukrige.engine.memory import HOST, Array, Memory
from gpukrige.engine.patches.fine_grid import cells_between
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.engine.system import Query, Solution, System
from gpukrige.model.mean import Mean
from gpukrige.model.model import KRIGING, Model
from gpukrige.model.variograms import Variograms, main_axes
from gpukrige.predictors.local.cross_validation import CrossValidation
from gpukrige.predictors.local.lattice import FINE, Refinement
from gpukrige.predictors.local.nearby import Nearby
from gpukrige.predictors.predictor import Predictor, Wrapper
from gpukrige.predictors.strata import kriged_in
from gpukrige.predictors.systems import kriged
from gpukrige.variogram.model.shapes import Exponential

_MOST_CARRIERS = 20_000
_CARRIER_PATCH = 32
_ALL_CARRIERS = 200  # so few are kriged together
_NEXT_TO_NONE = 1e-12  # slack for solves that have no standard error to measure it by, but may be expanded
_SHARE_OF_SLACK = 0.25  # Near a floor, the way back multiplies an error in the factor several times.
_KERNEL_SHARE = 0.5  # of a biweight's reach; about half of its weight lies nearer


@dataclass(frozen=True, eq=False)
class LocalMixture(Wrapper):
    """Its inner predictor is that of the stationary model."""

    constant: float
    """The log of the factor on the standard error, in a void or where it is the same everywhere."""
    variations: Sequence[Predictor] = ()
    fields: Predictor | None = None
    """Gives the log of the radius, the log of the factor, and the logit of each variation."""
    cusps: Floats | None = None
    """The coordinates of the samples that carry those."""

    @classmethod
    def of(cls, stationary: Predictor, validation: CrossValidation) -> "LocalMixture":
        samples, hold_out, device = validation.samples, validation.hold_out, validation.device
        local = validation.model.local
        assert local is not None
        if not local.varies or not validation.count:
            return cls(stationary, local.spread.constant)
        variations = [kriged(samples, validation.varied(name), device) for name in local.variations]
        nearby = Nearby.of(validation.points, _MOST_CARRIERS)
        logs = local.spread.logs(validation.sizes(local.variations, nearby))
        radii = _KERNEL_SHARE * (nearby.distances[:, -1] + local.spacing.piece)
        columns = np.column_stack([np.log(radii), logs, *validation.logits(local.variations, nearby)[1:]])
        overall = float(np.log(np.mean(np.exp(2 * logs))) / 2)
        fields = _carrier(validation, nearby.chosen, columns)
        return cls(stationary, overall, variations, fields, samples.coords[hold_out.held[nearby.chosen]])

    @property
    def parts(self) -> Sequence[Predictor]:
        return [self.inner] if self.fields is None else [self.inner, *self.variations, self.fields]

    def systems(self, query: Query, layers: Integers | None) -> Iterator[tuple[System, Query]]:
        for part in self.parts:
            asked = (_places_of(query), None) if part is self.fields else (query, layers)
            yield from part.systems(*asked)

    def at(self, query: Query) -> tuple[Array, list[Array]]:
        """The factor on the standard error (m,), and the weight (m,) of each variation."""
        memory, xp = query.memory, query.memory.xp
        if self.fields is None:
            return xp.full(len(query), np.exp(self.constant)), []
        if self._suits_a_lattice(query):
            assert query.grid is not None
            assert self.cusps is not None
            allowed = _SHARE_OF_SLACK * query.slack
            refinement = Refinement(self._at_places, query.grid, self.cusps, lambda fields: allowed)
            log_factor, *weights = refinement.fields()
            return np.exp(log_factor, out=log_factor), weights
        carried = self.fields.solve(_places_of(query))
        assert carried.variance is not None
        log_radius, log_factor, *logits = _or_zero(carried.prediction, memory)
        distance = _or_zero(carried.variance.reshape(-1, len(query))[0], memory)
        remoteness = distance * xp.exp(-log_radius)
        remoteness *= remoteness * remoteness
        faded = remoteness / (1 + remoteness)
        factor = xp.exp(log_factor + faded * (self.constant - log_factor))
        highest = reduce(xp.maximum, logits, 0.0)
        odds = [xp.exp(logit - highest) for logit in logits]
        total = sum(odds, xp.exp(-highest)) if odds else 1.0
        return factor, [each / total for each in odds]

    def _suits_a_lattice(self, query: Query) -> bool:
        grid = query.grid
        if not query.slack or query.memory is not HOST or grid is None or len(grid.axes) != 2:
            return False
        assert self.fields is not None
        carriers = kriged_in(self.fields).only.system
        return cells_between(carriers, grid) >= FINE and (query.active is None or bool(query.active.any()))

    def _at_places(self, places: Floats) -> Floats:
        factor, weights = self.at(Query(places))
        return np.array([np.log(factor), *weights])

    def solve(self, query: Query, layers: Integers | None = None) -> Solution:
        factor, weights = self.at(query)
        solution = self.inner.solve(query, layers)
        blend = sum(self._shifts(query, layers, solution.prediction, weights), solution.prediction)
        return replace(solution, prediction=blend).scaled(factor**2)

    def against_stationary(self, query: Query, layers: Integers | None) -> tuple[Array, Array | None]:
        """The factor on the standard error, and what any variations add to the prediction."""
        factor, weights = self.at(query)
        if not weights:
            return factor, None
        own = self.inner.solve(_for_predictions(query), layers).prediction
        return factor, sum(self._shifts(query, layers, own, weights))

    def _shifts(
        self, query: Query, layers: Integers | None, own: Array, weights: list[Array]
    ) -> Iterator[Array]:
        for variation, weight in zip(self.variations, weights, strict=True):
            other = variation.solve(_for_predictions(query), layers).prediction
            yield weight * _or_zero(other - own, query.memory)

    def weights(self, query: Query) -> Floats:
        own = self.inner.weights(query)
        shares = zip(self.at(query)[1], self.variations, strict=True)
        return own + sum(share * np.nan_to_num(each.weights(query) - own) for share, each in shares)


def _for_predictions(query: Query) -> Query:
    return replace(query, variance=False, lagrange=False, slack=query.slack and _NEXT_TO_NONE)


def _places_of(query: Query) -> Query:
    kept = {name: getattr(query, name) for name in ("active", "lattice", "grid", "memory")}
    return Query(query.places, slack=query.slack and _NEXT_TO_NONE, **kept)


def _or_zero(array: Array, memory: Memory) -> Array:
    gaps = memory.xp.isnan(array)
    return array if memory is HOST and not gaps.any() else memory.xp.where(gaps, 0.0, array)


def _carrier(validation: CrossValidation, chosen: Integers, columns: Floats) -> Predictor:
    """Simple kriging with a long exponential model, which suits any density and does not overshoot.

    Its sill makes the kriging variance about the distance from the samples, for places outside them.
    """
    carriers = validation.samples.part(validation.hold_out.held[chosen]).changed(
        values=columns, times=np.arange(columns.shape[1]), covariates={}, strata=None, error_variance=None
    )
    reach = float(np.linalg.norm(np.ptp(validation.points, axis=0)))
    variogram = Exponential(psill=reach / 6, range=reach, **main_axes(validation.model.variograms.each[0]))
    patches = Neighborhood(max_samples=_CARRIER_PATCH, seamless=True)
    search = Neighborhood() if len(chosen) <= _ALL_CARRIERS else patches
    mean = Mean(known={None: tuple(columns.mean(axis=0))})
    model = Model(KRIGING, mean, Variograms((variogram,)), neighborhood=search)
    return kriged(carriers, model, validation.device)
