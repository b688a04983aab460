"""Fitting a local model, and what it says at the samples."""

import json
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from gpukrige.checks import Floats
from gpukrige.methods.local.nearby import WIDTHS, Nearby
from gpukrige.methods.local.spread import Spread, fit_spread, nearby_sizes, over_layers
from gpukrige.methods.local.trial import Errors, Spacing, Trial
from gpukrige.methods.local.variations import VARIATIONS, main_axes, variations_for
from gpukrige.methods.models import Models
from gpukrige.methods.problem import Problem
from gpukrige.methods.uncertainty.transforms import Transform
from gpukrige.variogram.model.anisotropy import for_axes, stretch

FEWEST = 30
"""With fewer samples, held-out errors say less than the model does."""
_JUDGED = 4000  # probes by which a choice is scored
_MOST_VARIATIONS = 3  # each costs one more kriging of every cell
_WORTH = 0.007  # the share of the mean absolute error that a variation must save
_SURE = 1.5  # and the standard errors of that saving
_SHARPNESS = 8  # a variation whose errors are a tenth smaller nearby gets about twice the weight
_SHRINKAGE = 0.15  # of the errors nearby, towards each variation's overall standing


@dataclass(frozen=True)
class LocalModel:
    """With the samples and the stationary model, this fixes the local model everywhere."""

    spacing: Spacing
    variations: tuple[str, ...]
    spread: Spread

    def __str__(self) -> str:
        record = {**self.spacing._asdict(), "variations": self.variations, **self.spread._asdict()}
        return json.dumps(record)

    @classmethod
    def parse(cls, text: str) -> "LocalModel":
        record = json.loads(text)
        spread = Spread(float(record["constant"]), tuple(map(float, record["slopes"])))
        if len(spread.slopes) not in (0, len(WIDTHS)) or not set(record["variations"]) <= set(VARIATIONS):
            raise ValueError("it has an unknown local model")
        return cls(Spacing(float(record["piece"]), float(record["lag"])), tuple(record["variations"]), spread)

    @property
    def varies(self) -> bool:
        return bool(self.variations or self.spread.slopes)


@dataclass(frozen=True, eq=False)
class Evidence:
    """The held-out errors of a model and of its variations, on the scale that is kriged."""

    trial: Trial
    spacing: Spacing
    working: Problem
    models: Models
    transform: Transform | None = None
    sills: Floats | None = None
    """The factor on the sill of each layer."""

    @cached_property
    def errors(self) -> Errors:
        errors = self.trial.errors(self.working, self.models)
        if self.sills is None:
            return errors
        return errors._replace(deviation=errors.deviation * np.sqrt(self.sills[self.trial.layers, None]))

    @property
    def count(self) -> int:
        """The probes that have an error."""
        if not len(self.trial.layers):
            return 0
        return int(np.count_nonzero(~np.isnan(self.errors.standardised).all(axis=0)))

    @cached_property
    def points(self) -> Floats:
        """The probes, in the space in which the model is about isotropic."""
        points = self.working.points[self.trial.probes]
        axes = main_axes(self.models.each[0])
        return points @ for_axes(stretch(**axes), points.shape[1]).T if axes else points

    @cached_property
    def judged(self) -> Nearby:
        return Nearby.of(self.points, _JUDGED, self.trial.folds[self.trial.folds >= 0])

    def varied(self, name: str) -> Models:
        ndim = self.working.samples.ndim
        return self.models.changed(lambda model: VARIATIONS[name](model, self.spacing.lag, ndim))

    @cached_property
    def _predicted(self) -> dict[str, Floats]:
        return {}

    def predictions(self, variations: tuple[str, ...]) -> Floats:
        """(1 + variations, layers, probes), the model's own first. It stands in where a variation fails."""
        own = self.errors.predicted
        untried = [name for name in variations if name not in self._predicted]
        trials = self.trial.each(lambda name: self.trial.errors(self.working, self.varied(name)), untried)
        for name, found in zip(untried, trials, strict=True):
            self._predicted[name] = np.where(np.isnan(found.predicted), own, found.predicted)
        return np.array([own, *(self._predicted[name] for name in variations)])

    def misses(self, predicted: Floats) -> Floats:
        """The absolute errors of each probe, with all layers alike in size."""
        sizes = np.sqrt(over_layers(self.errors.deviation.T**2))
        return over_layers(np.abs(self.errors.observed - predicted) / sizes[:, None])

    def logits(self, variations: tuple[str, ...], nearby: Nearby) -> Floats:
        """(1 + variations, chosen) The logs of the weights, but for a constant at each place."""
        if not variations:
            return np.zeros((1, len(nearby.chosen)))
        misses = [self.misses(each) for each in self.predictions(variations)]
        overall = np.nanmean(misses, axis=1)[:, None] + 1e-12
        local = np.array([nearby.mean(each, WIDTHS[-1]) for each in misses])
        local += (_SHRINKAGE * local.mean(axis=0) / overall.mean() + 1e-3) * overall
        return -_SHARPNESS * np.log(local / local[0])

    def blended(self, variations: tuple[str, ...]) -> Floats:
        """(layers, probes) The blend at the judged probes, by the others' errors; NaN at the rest."""
        chosen = self.judged.chosen
        weights = special.softmax(self.logits(variations, self.judged), axis=0)
        blend = np.full_like(self.errors.predicted, np.nan)
        blend[:, chosen] = (weights[:, None] * self.predictions(variations)[..., chosen]).sum(axis=0)
        return blend

    def sizes(self, variations: tuple[str, ...], nearby: Nearby) -> Floats:
        errors = self.errors.observed - self.predictions(variations).mean(axis=0)
        return nearby_sizes(errors / self.errors.deviation, nearby)

    def spread(self, variations: tuple[str, ...], *, varying: bool = True) -> Spread:
        observed, _, deviation = self.errors
        floors = np.full((len(observed), 1), -np.inf)
        for rows, each in (self.transform or Transform()).at(self.trial.layers).by_layer():
            floors[rows] = each.floor
        standardised = (np.maximum(observed, floors) - self.blended(variations)) / deviation
        chosen = self.judged.chosen
        sizes = self.sizes(variations, self.judged)
        return fit_spread(standardised[:, chosen], (observed <= floors)[:, chosen], sizes, varying=varying)


def fit_local(evidence: Evidence) -> tuple[LocalModel, str]:
    """The local model, and why it is as it is."""
    if evidence.count < FEWEST:
        reason = f"A local model needs {FEWEST} samples that vary, so the model is the same everywhere."
        return LocalModel(evidence.spacing, (), Spread(0.0, ())), reason
    variations, saving = _worthwhile(evidence)
    spread = evidence.spread(variations)
    held = "one by one"
    if evidence.spacing.piece:
        held = f"in pieces {evidence.spacing.piece:.3g} long, since they lie on lines"
    factors = np.exp(spread.logs(evidence.sizes(variations, evidence.judged)))
    low, high = np.quantile(factors, [0.05, 0.95])
    lines = [f"For the local model, samples were held out {held}."]
    if spread.slopes:
        lines.append(
            f"The standard error follows the errors nearby: {low:.2g} to {high:.2g} times the model's."
        )
    else:
        lines.append(
            f"The errors are alike everywhere, and the standard error is {low:.2g} times the model's."
        )
    if variations:
        lines.append(f"Blending in {', '.join(map(repr, variations))} lowers the errors by {saving:.1%}.")
    else:
        lines.append("No other nugget, range or direction is clearly better anywhere.")
    return LocalModel(evidence.spacing, variations, spread), "\n".join(lines)


def _worthwhile(evidence: Evidence) -> tuple[tuple[str, ...], float]:
    """Add the best variation for as long as that pays. Return them, and the share of error that they save."""
    chosen: tuple[str, ...] = ()
    first = misses = evidence.misses(evidence.blended(()))
    offered = variations_for(evidence.working.samples.ndim)
    evidence.predictions(tuple(offered))  # all at once, on all cores
    while len(chosen) < _MOST_VARIATIONS:
        names = [name for name in offered if name not in chosen]
        tried = {name: evidence.misses(evidence.blended((*chosen, name))) for name in names}
        best = min(tried, key=lambda name: np.nanmean(tried[name]))
        savings = (misses - tried[best])[~np.isnan(misses)]
        if not savings.mean() > max(_WORTH * np.nanmean(misses), _SURE * savings.std() / len(savings) ** 0.5):
            break
        chosen = (*chosen, best)
        misses = tried[best]
    return chosen, 1 - float(np.nanmean(misses) / np.nanmean(first)) if chosen else 0.0
