"""What some samples leave open of their model. Each realization draws its own from this.

An anamorphosis takes Gaussian scores to values. The logarithm of its slope is a smooth function of the
score: constant for Gaussian data, and a straight line for lognormal ones. The steeper it is throughout, the
larger is the sill, so one distribution covers both.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpukrige.checks import Floats
from gpukrige.engine.memory import HOST, Memory
from gpukrige.model.transforms.transform import Transform
from gpukrige.variogram.model.model import Variogram

_FAR = 1e4  # times the span of the scores, to which a table goes straight on


@dataclass(frozen=True, eq=False)
class ScoreTable(Transform):
    """A broken line, which is cut off at the limits of the values."""

    values: Floats
    scores: Floats
    lowest: float
    highest: float

    def to_gaussian(self, values: Floats) -> Floats:
        return np.interp(values, self.values, self.scores)

    def back(self, scores: Floats, memory: Memory = HOST) -> Floats:
        return memory.xp.clip(memory.interp(scores, self.scores, self.values), self.lowest, self.highest)


class Anamorphosis(NamedTuple):
    """Its segments are those of the lower tail, those between the knots, and those of the upper tail."""

    knots: Floats
    """Values from the lowest sample's to the highest's."""
    shares: Floats
    """The samples' weight on each knot."""
    mean: float
    deviation: float
    """Those of the samples' scores, which every table keeps."""
    tail: Floats
    """The steps in score along either tail, outwards."""
    reaches: Floats
    """The most by which the lower and the upper tail may outrun the overall slope."""
    limits: tuple[float, float]

    def table(self, slopes: Floats) -> tuple[ScoreTable, float]:
        """For the logarithm of each segment's slope; with the factor by which its scores were stretched."""
        below, between, above = np.split(np.exp(slopes), [len(self.tail), -len(self.tail)])
        scores = np.r_[0.0, np.cumsum(np.diff(self.knots) / between)]
        scores -= self.shares @ scores
        stretch = self.deviation / np.sqrt(self.shares @ scores**2)
        scores = self.mean + stretch * scores
        steps = np.r_[self.tail, _FAR * np.ptp(scores)]
        drops, rises = map(
            self._rises, (steps, steps), (below[::-1] / stretch, above / stretch), self.reaches
        )
        values = np.r_[self.knots[0] - drops[::-1], self.knots, self.knots[-1] + rises]
        scores = np.r_[scores[0] - np.cumsum(steps)[::-1], scores, scores[-1] + np.cumsum(steps)]
        return ScoreTable(values, scores, *self.limits), float(stretch)

    def _rises(self, steps: Floats, slopes: Floats, reach: float) -> Floats:
        """Along one tail, which ends no steeper than the values are overall."""
        overall = np.sqrt(self.shares @ (self.knots - self.shares @ self.knots) ** 2) / self.deviation
        slopes = np.r_[slopes, min(slopes[-1], overall)]
        steeper = np.cumsum(steps * np.maximum(slopes - overall, 0))
        return np.cumsum(steps * np.minimum(slopes, overall)) + reach * np.tanh(steeper / reach)


@dataclass(frozen=True, eq=False)
class ModelDoubt:
    """Under one variogram, the slopes are `slopes + spread @ standard normal numbers`."""

    variogram: Variogram
    slopes: Floats
    spread: Floats
    anamorphosis: Anamorphosis | None
    """Without one, the way back is certain, and the one slope is the factor on the standard deviation."""

    def draw(self, random: np.random.Generator | None) -> tuple[ScoreTable | None, float]:
        """A way back, and the factor on the fields. Without random numbers they are the likeliest."""
        slopes = self.slopes
        if random is not None:
            slopes = slopes + self.spread @ random.standard_normal(self.spread.shape[1])
        return (
            (None, float(np.exp(slopes[0]))) if self.anamorphosis is None else self.anamorphosis.table(slopes)
        )
