"""The transforms among which "auto" chooses: broken lines through some quantiles of the data.

The transformed values keep the data's mean and variance, so a variogram has about the same sill on either
scale. Beyond the data the way back is straight, so no prediction runs away as it can under a logarithm.
"""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from gpukrige.checks import Floats, one_of
from gpukrige.engine.memory import HOST, Memory
from gpukrige.engine.system import Solution
from gpukrige.model.transforms.knots import beyond, means_at
from gpukrige.model.transforms.laws import GAUSSIAN, LAWS
from gpukrige.model.transforms.transform import Transform, table_in
from gpukrige.startup import has_kernels

MASS = 0.05
"""A lowest value that this share of the samples have, and three or more, is a floor that they lie under."""
STRAIGHT = "straight"
_KNOTS = 13
_TAIL = 2.0  # standard deviations of the scores
_FEWEST_FOR_A_KERNEL = 4096  # targets
_NODES = np.linspace(-4.8, 4.8, 25)

Shares = Mapping[str, float]
"""The weights with which some of the `SCORINGS` are averaged."""


@dataclass(frozen=True, eq=False)
class Curve(Transform):
    values: Floats
    scores: Floats
    lowest: float = -np.inf
    """No result is under this."""
    beneath: float = 0.0
    """How far under the first score the samples that have the first value are kriged."""
    errors: str = GAUSSIAN
    """Their distribution, as named in `LAWS`."""
    highest: float = np.inf
    above: float = 0.0
    """As `lowest` and `beneath`, at the other end."""
    corrects_bias = False

    @classmethod
    def of(
        cls, data: Floats, shares: Shares, lowest: float, highest: float, inferred: bool = True
    ) -> "Curve":
        """If the limits are `inferred`, a pile is one too."""
        data = np.sort(data)
        first = data[0]
        tied = int(np.count_nonzero(data == first))
        if tied == len(data):
            return cls(data[:1], data[:1], lowest, highest=highest)
        if list(shares) == [STRAIGHT]:
            ends = np.clip(data.mean() + np.array([-1, 1]) * data.std() / 3, lowest, highest)
            return cls(ends, ends, lowest, highest=highest)
        pile = max(MASS * len(data), 3)
        under = tied if tied >= pile and (first == lowest or (inferred and _is_floor(data, tied))) else 0
        over = int(np.count_nonzero(data == highest))
        over = over if pile <= over < len(data) - under else 0
        bulk = data[under : len(data) - over]
        levels = special.ndtr(np.linspace(-1, 1, _KNOTS)[1:-1] * special.ndtri(1 - 0.5 / len(bulk)))
        inner = means_at(bulk, levels)
        unit = np.ptp(inner) or data.std()
        low = first if under else max(beyond(first, inner[0], unit), lowest)
        values = np.unique([low, *inner, min(beyond(data[-1], inner[-1], unit), highest)])
        scorings = [SCORINGS[name](values, data, bulk) for name in shares]
        sizes = [np.interp(data, values, each).std() for each in scorings]
        scores = np.divide(list(shares.values()), sizes) @ scorings
        kriged = np.interp(data, values, scores)
        beneath = under and _depth(under / len(data)) * (kriged[under:].mean() - scores[0])
        above = over and _depth(over / len(data)) * (scores[-1] - kriged[:-over].mean())
        kriged[:under] -= beneath
        kriged[len(data) - over :] += above
        stretch = data.std() / kriged.std()
        scores = data.mean() + stretch * (scores - kriged.mean())
        lowest = first if under else lowest
        values, scores = _with_tails(values, scores, _TAIL * data.std(), lowest, highest)
        return cls(values, scores, lowest, stretch * beneath, GAUSSIAN, highest, stretch * above)

    @property
    def record(self) -> dict[str, Any]:
        record = {
            "name": "auto",
            "values": self.values.tolist(),
            "scores": self.scores.tolist(),
            "bounded": int(self.lowest > -np.inf),
            "beneath": float(self.beneath),
            "errors": self.errors,
        }
        if self.lowest not in (0, -np.inf) and not self.beneath:
            record["lowest"] = float(self.lowest)
        if self.highest < np.inf:
            record |= {"highest": float(self.highest), "above": float(self.above)}
        return record

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Curve":
        values, scores = table_in(record)
        beneath = float(record.get("beneath", 0.0))
        lowest = float(record.get("lowest", 0.0)) if record.get("bounded") else -np.inf
        top = float(record.get("highest", np.inf)), float(record.get("above", 0.0))
        return cls(
            values,
            scores,
            values[0] if beneath else lowest,
            beneath,
            one_of(record["errors"], LAWS, "errors"),
            *top,
        )

    @property
    def floor(self) -> float:  # type: ignore[override]
        return self.scores[0] if self.beneath else -np.inf

    @property
    def ceiling(self) -> float:  # type: ignore[override]
        return self.scores[-1] if self.above else np.inf

    @property
    def straight(self) -> bool:
        return np.array_equal(self.values, self.scores)

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        """The knots, and one far beyond each end. Out there a value changes no faster than its score."""
        values, scores = self.values, self.scores
        far = 1e4 * (np.ptp(scores) or np.abs(scores[0]) or 1.0)
        slopes = np.minimum(np.diff(values) / np.diff(scores), 1) if len(values) > 1 else np.ones(1)
        drop = min(far * slopes[0], values[0] - self.lowest)
        rise = min(far * slopes[-1], self.highest - values[-1])
        return _extended(values, scores, drop, rise, slopes)

    def forward(self, values: Floats, points: Floats) -> Floats:
        beyond_a_limit = self.above * (values >= self.highest) - self.beneath * (values <= self.lowest)
        return np.interp(values, *self._table) + beyond_a_limit

    def to_gaussian(self, values: Floats) -> Floats:
        scores = np.where(values < self.lowest, -np.inf, np.interp(values, *self._table))
        return np.where(values >= self.highest, np.inf, scores)

    def back(self, scores: Floats, memory: Memory = HOST) -> Floats:
        values, knots = self._table
        return memory.interp(scores, knots, values)

    def with_errors(self, errors: str) -> "Curve":
        return replace(self, errors=errors)

    def deviate(self, level: Floats | float) -> Floats:
        return LAWS[self.errors].deviate(level)

    def level(self, deviate: Floats) -> Floats:
        return LAWS[self.errors].level(deviate)

    @property
    def _quadrature(self) -> tuple[Floats, Floats]:
        step = _NODES[1] - _NODES[0]
        weights = self.level(_NODES + step / 2) - self.level(_NODES - step / 2)
        weights /= weights.sum()
        return _NODES / np.sqrt(weights @ _NODES**2), weights

    def raw_moments(self, mean: Floats, variance: Floats, memory: Memory = HOST) -> tuple[Floats, Floats]:
        values, knots = self._table
        if memory is not HOST:
            return memory.line_moments(mean, variance, (knots, values), self._quadrature)
        if mean.size >= _FEWEST_FOR_A_KERNEL and has_kernels():
            from gpukrige.engine.cpu import broken_line
            from gpukrige.jit import KernelError

            with suppress(KernelError):  # The solver has said so.
                return broken_line.moments(mean, variance, (knots, values), self._quadrature)
        return super().raw_moments(mean, variance, memory)

    def moments(self, solution: Solution) -> Solution:
        """The distribution is fitted to held-out errors, so its own mean is the prediction."""
        assert solution.variance is not None
        prediction, variance = self.raw_moments(solution.prediction, solution.variance, solution.memory)
        others = {"gaussian_mean": solution.prediction, "gaussian_variance": solution.variance}
        return replace(solution, prediction=prediction, variance=variance, lagrange=None, others=others)


def _with_tails(
    values: Floats, scores: Floats, reach: float, lowest: float, highest: float
) -> tuple[Floats, Floats]:
    """A steep end goes on as steeply for this `reach` of scores, since no survey holds the extremes."""
    slopes = np.diff(values) / np.diff(scores)
    drop = min(reach * slopes[0], values[0] - lowest) * (slopes[0] > 1)
    rise = min(reach * slopes[-1], highest - values[-1]) * (slopes[-1] > 1)
    return _extended(values, scores, drop, rise, slopes)


def _extended(
    values: Floats, scores: Floats, drop: float, rise: float, slopes: Floats
) -> tuple[Floats, Floats]:
    """With a knot so far below the first value and one so far above the last, unless that is 0."""
    kept = slice(0 if drop else 1, None if rise else -1)
    return (
        np.r_[values[0] - drop, values, values[-1] + rise][kept],
        np.r_[scores[0] - drop / slopes[0], scores, scores[-1] + rise / slopes[-1]][kept],
    )


def _is_floor(data: Floats, tied: int) -> bool:
    """Whether the lowest of the sorted values is 0, or far more common than the next, as a limit is."""
    return bool(data[0] == 0 or tied > 2 * np.count_nonzero(data == data[tied]))


def _depth(share: float) -> float:
    """For a Gaussian cut at this share: the mean distance under the cut, over the mean distance above."""
    cut = special.ndtri(share)
    density = math.exp(-cut * cut / 2) / math.sqrt(2 * math.pi)
    return (cut + density / share) / (density / (1 - share) - cut)


Scoring = Callable[[Floats, Floats, Floats], Floats]
"""The scores of some knots, from the sorted data and those of them that are not on a floor."""


def _logarithm(shift: float) -> Scoring:
    """log(z − min + shift·(median − min)), or its mirror image if the long tail is on the left."""

    def scores(values: Floats, data: Floats, bulk: Floats) -> Floats:
        side = 1 if np.mean((data - data.mean()) ** 3) >= 0 else -1
        end = values[0] if side > 0 else values[-1]
        typical = abs(np.median(bulk) - end) or abs(data.mean() - end)
        return side * np.log(side * (values - end) + shift * typical)

    return scores


def _towards_scores(share: float) -> Scoring:
    """A mixture of the normal scores and the values themselves."""

    def scores(values: Floats, data: Floats, bulk: Floats) -> Floats:
        ranks = (np.searchsorted(data, values, "left") + np.searchsorted(data, values, "right")) / 2
        under, through = np.searchsorted(data, bulk[0]), np.searchsorted(data, bulk[-1], "right")
        ranks = np.clip(ranks, max(under, 0.5), min(through, len(data) - 0.5))
        return share * special.ndtri(ranks / len(data)) + (1 - share) * (values - data.mean()) / data.std()

    return scores


SCORINGS: dict[str, Scoring] = {
    STRAIGHT: _towards_scores(0.0),
    "mild logarithm": _logarithm(1.0),
    "strong logarithm": _logarithm(0.2),
    "half normal scores": _towards_scores(0.5),
    "nearly normal scores": _towards_scores(0.85),
}
