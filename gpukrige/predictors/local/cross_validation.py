"""The held-out errors of a model and of its variations, and what they say at the samples."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import special

from gpukrige.checks import Floats
from gpukrige.engine.devices import Device
from gpukrige.model.local import VARIATIONS, WIDTHS, Spacing
from gpukrige.model.model import Model
from gpukrige.model.variograms import main_axes
from gpukrige.predictors.local.hold_out import Errors, HoldOut
from gpukrige.predictors.local.nearby import Nearby, nearby_sizes, over_layers
from gpukrige.space.samples.samples import Samples
from gpukrige.variogram.model.anisotropy import for_axes, stretch

_JUDGED = 4000  # held-out samples by which a choice is scored
_SHARPNESS = 8  # a variation whose errors are a tenth smaller nearby gets about twice the weight
_SHRINKAGE = 0.15  # of the errors nearby, towards each variation's overall standing


@dataclass(frozen=True, eq=False)
class CrossValidation:
    samples: Samples
    """On the kriged scale."""
    model: Model
    hold_out: HoldOut
    spacing: Spacing
    device: Device

    @classmethod
    def of(cls, samples: Samples, model: Model, spacing: Spacing, device: Device) -> "CrossValidation":
        return cls(samples, model, HoldOut.of(samples, spacing.piece), spacing, device)

    def of_every_layer(self) -> "CrossValidation":
        if len(self.hold_out.layers) == self.samples.layer_count:
            return self
        return replace(self, hold_out=replace(self.hold_out, layers=np.arange(self.samples.layer_count)))

    @cached_property
    def errors(self) -> Errors:
        errors = self.hold_out.errors(self.samples, self.model, self.device)
        if not self.model.sills:
            return errors
        factors = np.sqrt(self.model.sills)[self.hold_out.layers, None]
        return errors._replace(deviation=errors.deviation * factors)

    @property
    def count(self) -> int:
        """The held-out samples that have an error."""
        if not len(self.hold_out.layers):
            return 0
        return int(np.count_nonzero(~np.isnan(self.errors.standardised).all(axis=0)))

    @cached_property
    def points(self) -> Floats:
        """The held-out samples, in the space in which the model is about isotropic."""
        points = self.samples.points[self.hold_out.held]
        axes = main_axes(self.model.variograms.each[0])
        return points @ for_axes(stretch(**axes), points.shape[1]).T if axes else points

    @cached_property
    def judged(self) -> Nearby:
        return Nearby.of(self.points, _JUDGED, self.hold_out.folds[self.hold_out.folds >= 0])

    def varied(self, name: str) -> Model:
        vary, lag, ndim = VARIATIONS[name], self.spacing.lag, self.samples.ndim
        variograms = self.model.variograms.changed(lambda each: vary(each, lag, ndim))
        return replace(self.model, variograms=variograms)

    @cached_property
    def _predicted(self) -> dict[str, Floats]:
        return {}

    def predictions(self, variations: tuple[str, ...]) -> Floats:
        """(1 + variations, layers, held), the model's own first. It stands in where a variation fails."""
        own = self.errors.predicted
        untried = [name for name in variations if name not in self._predicted]
        errors = partial(self.hold_out.errors, self.samples, device=self.device)
        tried = self.hold_out.each(errors, map(self.varied, untried))
        for name, found in zip(untried, tried, strict=True):
            self._predicted[name] = np.where(np.isnan(found.predicted), own, found.predicted)
        return np.array([own, *(self._predicted[name] for name in variations)])

    def misses(self, predicted: Floats) -> Floats:
        """The absolute errors of each sample, with all layers alike in size."""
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

    def mixed(self, variations: tuple[str, ...]) -> Floats:
        """(layers, held) The mixture at the judged samples, by the others' errors; NaN at the rest."""
        chosen = self.judged.chosen
        weights = special.softmax(self.logits(variations, self.judged), axis=0)
        mixture = np.full_like(self.errors.predicted, np.nan)
        mixture[:, chosen] = (weights[:, None] * self.predictions(variations)[..., chosen]).sum(axis=0)
        return mixture

    def sizes(self, variations: tuple[str, ...], nearby: Nearby) -> Floats:
        errors = self.errors.observed - self.predictions(variations).mean(axis=0)
        return nearby_sizes(errors / self.errors.deviation, nearby)
