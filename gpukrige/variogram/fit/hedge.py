"""One model in place of a choice among several: a rough and a smooth structure, under wide priors.

A few hundred samples seldom settle the shape, or whether there is an ellipse, and the winner of a close
contest is mostly luck. This model keeps some of each shape and shrinks its ellipse towards a circle, so it
predicts about as the average of all the likely models would.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from gpukrige.checks import Floats
from gpukrige.variogram.fit.candidates import Candidate, descend, fit, fit_anisotropic, stages
from gpukrige.variogram.fit.constraints import read_shapes
from gpukrige.variogram.fit.family import DataSummary, Family, ParameterKey, Settings
from gpukrige.variogram.fit.likelihood import Likelihood
from gpukrige.variogram.fit.optimizer import Score

(_NEST,) = read_shapes(["Exp + Mat(1.5)"])
_USUAL = {1: (0.3, 0.25), 2: (0.5, 0.5)}  # each psill over the variance, and its range over the extent
# The priors are Gaussian in logarithms, with these standard deviations.
_SIZES = 1.5
_ELLIPSE = 0.3
_BETWEEN_ELLIPSES = 0.15
_NUDGE = 1e-5


@dataclass
class _Posterior:
    """The deviance plus the squares of `surprises`."""

    likelihood: Likelihood
    summary: DataSummary
    ellipse: float = _ELLIPSE
    ranges: int = Likelihood.ranges
    tries: int = 1

    def tolerance(self, rough: bool) -> float:
        return self.likelihood.tolerance(rough)

    def criterion(self, value: float, parameters: int) -> float:
        return value

    def surprises(self, settings: Settings) -> Floats:
        """Each is a standard Gaussian beforehand. An ellipse is a vector, at twice its azimuth."""
        sizes, ellipses = [], []
        for term, (share, reach) in _USUAL.items():
            thinness = math.log(settings.get(ParameterKey(term, "ratio"), 1.0))
            angle = math.radians(2 * settings.get(ParameterKey(term, "azimuth"), 0.0))
            ellipses.append([thinness * math.cos(angle), thinness * math.sin(angle)])
            psill, range_ = settings[ParameterKey(term, "psill", (0,))], settings[ParameterKey(term, "range")]
            sizes.append(math.log(psill / (share * self.summary.variances[0])))
            sizes.append(math.log(range_ / (reach * self.summary.longest)) + thinness / 2)
        common = np.mean(ellipses, axis=0)
        apart = (ellipses - common).ravel()
        return np.r_[np.divide(sizes, _SIZES), common / self.ellipse, apart / _BETWEEN_ELLIPSES]

    def score(self, family: Family, vector: Floats) -> Score | None:
        if (score := self.likelihood.score(family, vector)) is None:
            return None
        surprises = self.surprises(family.decode(vector))
        penalty = float(surprises @ surprises)

        def slopes() -> tuple[Floats, Floats]:
            nudged = [self.surprises(family.decode(vector + step)) for step in _NUDGE * np.eye(len(vector))]
            rates = (nudged - surprises) / _NUDGE
            gradient, curvature = score.slopes()
            return gradient + 2 * rates @ surprises, curvature + 2 * rates @ rates.T

        return score._replace(value=score.value + penalty, rescaled=score.rescaled + penalty, slopes=slopes)


def hedged(likelihood: Likelihood, *, may_turn: bool) -> Candidate | None:
    """For one variable in one or two dimensions. Its value and criterion are without the priors."""
    summary = likelihood.summary
    posterior, family = _Posterior(likelihood, summary), Family(_NEST, (), summary, {})
    start = {ParameterKey(term, "range"): reach * summary.longest for term, (_, reach) in _USUAL.items()}
    start[ParameterKey(0, "psill", (0,))] = 0.1 * summary.variances[0]
    found = fit(posterior, family, [family.decode(family.encode(start))])
    if may_turn and (score := likelihood.score(family, found.vector)):
        # Heavy tails make chance gains in deviance larger by this factor.
        posterior = replace(posterior, ellipse=_ELLIPSE / math.sqrt(max(score.kurtosis - 1, 2) / 2))
        (found,) = fit_anisotropic(posterior, found, stages(summary.ndim))
    found = descend(posterior, found.family, found.vector)
    score = likelihood.score(found.family, found.vector)
    return score and replace(
        found, value=score.value, criterion=likelihood.criterion(score.value, len(found.vector))
    )
