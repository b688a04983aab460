"""How far the samples of one layer and stratum leave their histogram, sill, nugget and range in doubt.

A map needs only the bulk of the histogram, and one variogram. A total depends on the tail, and its interval
on all that is unknown. So the map's model is the start, and the samples' likelihood says what else may hold.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import special

from gpukrige.checks import Floats
from gpukrige.engine.devices import Device
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.engine.system import System
from gpukrige.fitting.simulation.anamorphosis import BENDS, Knots
from gpukrige.fitting.simulation.evidence import Groups, Observed
from gpukrige.model.local import continuous
from gpukrige.model.model import Model
from gpukrige.model.posterior import ModelDoubt, ScoreTable
from gpukrige.model.transforms.curve import Curve
from gpukrige.model.variograms import Variograms
from gpukrige.predictors.simulation.domains import Domain, with_columns, with_sides
from gpukrige.predictors.simulation.truncated import BeyondLimits
from gpukrige.predictors.systems import kriged
from gpukrige.predictors.whitening import groups_of
from gpukrige.space.samples.samples import Samples
from gpukrige.stages import still_working
from gpukrige.variogram.model.model import Variogram
from gpukrige.variogram.model.shapes import Nugget

_FEWEST = 6  # different exact values, beside the terms of a drift
_PILE = 3  # samples at a limit
_MOST_EXACT = 160  # samples that are whitened as one group
_FEW_GROUPS, _SOME_GROUPS, _ALL_GROUPS = 16, 100, 1500  # of 32 samples
_RANGES = 2 ** np.linspace(-2.25, 2.25, 7)  # over the map's
_RANGE_DOUBT = 1.0  # the prior deviation of the logarithm of that
_NUGGETS = np.r_[0.0, np.geomspace(0.003, 20, 16)]  # over the rise at the usual lag
_TURNS = {100: 8, 400: 4}
"""The variograms that take turns, for up to so many samples. Each costs a kriging; more samples have one."""
_ADDED = "added by the covariates"


class Scale(NamedTuple):
    """The samples on a Gaussian scale."""

    posteriors: tuple[ModelDoubt, ...]
    """The likeliest comes first."""
    scores: Floats
    sides: Floats
    """As `Samples.censored`. Values that pile up at a limit lie beyond it too."""
    excess: Floats
    """One draw of how far."""


def scale_of(domain: Domain, device: Device, lag: float | None) -> Scale | None:
    """None where the samples are too few or too alike.

    `lag` is the usual one from a target to its samples. Without it the range and the nugget are certain.
    """
    samples, mean = domain.samples, domain.model.mean
    curve = (
        domain.transform if isinstance(domain.transform, Curve) and samples.error_variance is None else None
    )
    values = samples.columns[0] + domain.added if curve is None else domain.measured
    sides = np.zeros(len(samples)) if samples.censored is None else samples.censored.ravel().astype(float)
    for side, limit in ((-1, curve.lowest), (1, curve.highest)) if curve else ():
        if np.count_nonzero(values == limit) >= _PILE:
            sides[values == limit] = side
    if len(np.unique(values[sides == 0])) < _FEWEST + len(mean.drift) + 3 * mean.trend:
        return None
    return Weighing(domain, values, sides, curve, device).solved(lag)


@dataclass(frozen=True, eq=False)
class Weighing:
    domain: Domain
    values: Floats
    sides: Floats
    curve: Curve | None
    """The map's transform. Without it the values are on a scale that is fixed."""
    device: Device

    def solved(self, lag: float | None) -> Scale:
        """The knots follow the anamorphosis, and pseudo-values the variogram. So each round has new ones."""
        chosen, scores, table = [self.domain.model.variograms.each[0]], self._first_scores(), None
        for is_first in (True, False) if self.curve else (False,):
            observed, knots, _ = self._round(scores, table, chosen[0])
            if lag is not None and not is_first:
                chosen = self._likely(observed, knots, _candidates(chosen[0], lag))
            (evidence,) = observed.evidence(knots.values, chosen[:1], self._groups[_SOME_GROUPS])
            table, size = knots.posterior(chosen[0], evidence, BENDS[1])[0].draw(None)
            if table is not None:  # It is shrunk until it has the variogram's own sill.
                table = replace(table, scores=scores.mean() + (table.scores - scores.mean()) / size)
                scores = table.to_gaussian(self.values)

        observed, knots, excess = self._round(scores, table, chosen[0])
        distinct = list(dict.fromkeys(chosen))
        found = observed.evidence(knots.values, distinct, self._groups[_ALL_GROUPS])
        bend = max(BENDS, key=lambda each: knots.posterior(chosen[0], found[0], each)[1])
        posteriors = [knots.posterior(*pair, bend)[0] for pair in zip(distinct, found, strict=True)]
        table = posteriors[0].draw(None)[0]
        scores = scores if table is None else table.to_gaussian(self.values)
        return Scale(tuple(posteriors[distinct.index(each)] for each in chosen), scores, self.sides, excess)

    @cached_property
    def _groups(self) -> dict[int, Groups]:
        system = self._system(self.domain.samples, self.domain.model, self.domain.model.variograms.each[0])
        return {
            most: groups_of(system, _MOST_EXACT, most) for most in (_FEW_GROUPS, _SOME_GROUPS, _ALL_GROUPS)
        }

    def _system(self, samples: Samples, model: Model, variogram: Variogram) -> System:
        own = replace(model, variograms=Variograms((variogram,)), neighborhood=Neighborhood(1))
        return kriged(samples, own, self.device).only.system

    def _first_scores(self) -> Floats:
        """Nearly normal scores, as wide as the map's scale."""
        if self.curve is None:
            return self.values
        on_the_map = self.domain.samples.columns[0] + self.domain.added
        first = Curve.of(self.values, {"nearly normal scores": 1}, self.curve.lowest, self.curve.highest)
        scores = np.interp(self.values, first.values, first.scores)
        return on_the_map.mean() + (scores - scores.mean()) * on_the_map.std() / self.values.std()

    def _round(
        self, scores: Floats, table: ScoreTable | None, variogram: Variogram
    ) -> tuple[Observed, Knots, Floats]:
        """With one draw of how far the censored samples lie beyond their limits."""
        still_working()
        samples, model = with_columns(self.domain.samples, scores[None]), self.domain.model
        model = replace(model, variograms=Variograms((variogram,)))
        if np.ptp(self.domain.added):
            samples = samples.changed(covariates={**samples.covariates, _ADDED: self.domain.added})
            model = replace(model, mean=replace(model.mean, drift=(*model.mean.drift, _ADDED)))
        excess = np.zeros(len(scores))
        if self.sides.any():
            limits = BeyondLimits.of(with_sides(samples, self.sides), model, self.device)
            excess[limits.rows] = limits.excess(np.random.default_rng(0).standard_normal(len(limits.rows)))
            samples = limits.pseudo
        system = partial(self._system, samples, model)
        observed = Observed(self.values, self.sides == 0, samples.columns[0] - scores, system)
        return observed, Knots.of(self.values, scores, scores + excess, table, self.curve), excess

    def _likely(self, observed: Observed, knots: Knots, priors: dict[Variogram, float]) -> list[Variogram]:
        """Some that stand for equal shares of the posterior, from the likeliest on."""
        variograms, bend = list(priors), BENDS[1]
        found = observed.evidence(knots.values, variograms, self._groups[_FEW_GROUPS])
        logs = [
            knots.posterior(each, own, bend)[1] + priors[each]
            for each, own in zip(variograms, found, strict=True)
        ]
        chances = special.softmax(logs)
        turns = next((count for most, count in _TURNS.items() if len(self.values) <= most), None)
        if turns is None:
            return [variograms[np.argmax(chances)]]
        order = np.argsort([each.nugget for each in variograms], kind="stable")
        picked = order[np.searchsorted(np.cumsum(chances[order]), (np.arange(turns) + 0.5) / turns)]
        return [variograms[each] for each in picked[np.argsort(-chances[picked], kind="stable")]]


def _candidates(variogram: Variogram, lag: float) -> dict[Variogram, float]:
    """Other ranges and nuggets with the same semivariance at the lag, each with the log of its prior.

    Beforehand, any share of nugget is as likely as any other.
    """
    structures, level = continuous(variogram, lag), float(variogram(lag))
    shares = _NUGGETS / (1 + _NUGGETS)
    widths = np.diff(np.r_[0.0, (shares[1:] + shares[:-1]) / 2, 1.0])
    priors = {}
    for factor in _RANGES.tolist():
        longer = Variogram(each.changed(scale=each.scale and factor * each.scale) for each in structures)
        for share, width in zip(shares.tolist(), widths, strict=True):
            candidate = Nugget(psill=share * level) + longer * ((1 - share) * level / float(longer(lag)))
            priors[candidate] = float(np.log(width) - (np.log(factor) / _RANGE_DOUBT) ** 2 / 2)
    return priors
