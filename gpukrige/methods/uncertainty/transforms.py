"""Transforms to a scale on which the data are nearer to Gaussian, and back.

Kriging gives the transformed value a distribution N(ŷ, σ²), so any quantile goes back through φ, the
inverse transform. Where the mean is estimated, ŷ varies by 2ℓ more than a conditional mean would
(ℓ is the engine's `lagrange`), so the unbiased prediction is E φ(N(ŷ, σ² − 2ℓ)). The variance is the mean
squared error of that prediction under N(ŷ, σ²).
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from gpukrige.checks import Floats
from gpukrige.engine.system import Solution
from gpukrige.errors import KrigingError, suggestion
from gpukrige.lazy.job import Output
from gpukrige.space.samples import Samples

MOST_KNOTS = 512
_NODES = np.linspace(-7, 7, 57)  # the trapezoid rule, which minds the kinks of a table less than Gauss's does
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()


class Transform:
    """The identity, and the base of the others."""

    @property
    def attrs(self) -> dict[str, Any]:
        """All that `transform_from` needs."""
        return {}

    def forward(self, values: Floats) -> Floats:
        """To the scale that is kriged."""
        return self.to_gaussian(values)

    def to_gaussian(self, values: Floats) -> Floats:
        """The inverse of `back`; infinite for a value beyond all that it can give."""
        return values

    def back(self, scores: Floats) -> Floats:
        return scores

    def gaussian(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The mean and variance on the Gaussian scale, from those that were kriged."""
        return mean, variance

    def _raw_moments(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The mean and variance of φ(N(mean, variance))."""
        deviation, centre = np.sqrt(np.maximum(variance, 0)), self.back(mean)
        first, second = np.zeros_like(centre), np.zeros_like(centre)
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            step = self.back(mean + node * deviation) - centre
            first += weight * step
            second += weight * step * step
        return centre + first, np.maximum(second - first * first, 0)

    def outputs(self, dtype: str) -> dict[str, Output]:
        return {
            f"gaussian_{name}": Output(dtype, {"long_name": f"{name} on the Gaussian scale of the transform"})
            for name in ("mean", "variance")
        }

    def moments(self, solution: Solution) -> dict[str, Floats]:
        assert solution.variance is not None
        assert solution.lagrange is not None
        mean, variance = self.gaussian(solution.prediction, solution.variance)
        prediction, _ = self._raw_moments(
            *self.gaussian(solution.prediction, solution.variance - 2 * solution.lagrange)
        )
        expected, spread = self._raw_moments(mean, variance)
        error = spread + (expected - prediction) ** 2
        return {
            "prediction": prediction,
            "variance": error,
            "gaussian_mean": mean,
            "gaussian_variance": variance,
        }


@dataclass(frozen=True)
class BoxCox(Transform):
    """(z^λ − 1)/λ, which is the logarithm at λ = 0."""

    power: float

    @property
    def attrs(self) -> dict[str, Any]:
        return {"transform": f"box-cox({self.power!r})" if self.power else "log"}

    def to_gaussian(self, values: Floats) -> Floats:
        return np.where(values < 0, -np.inf, special.boxcox(np.maximum(values, 0), self.power))

    def back(self, scores: Floats) -> Floats:
        if not self.power:
            return np.exp(scores)
        return np.where(self.power * scores <= -1, 0.0, special.inv_boxcox(scores, self.power))

    def _raw_moments(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        if self.power:
            return super()._raw_moments(mean, variance)
        expected = np.exp(mean + variance / 2)
        return expected, expected**2 * np.expm1(variance)


@dataclass(frozen=True, eq=False)
class NormalScore(Transform):
    """A table from values to the normal quantiles of their ranks. It gives nothing beyond the data."""

    values: Floats
    scores: Floats
    name = "normal-score"

    @classmethod
    def of(cls, data: Floats) -> "NormalScore":
        values, counts = np.unique(data, return_counts=True)
        scores = special.ndtri((np.cumsum(counts) - counts / 2) / len(data))
        if len(values) > MOST_KNOTS:
            knots = np.searchsorted(scores, np.linspace(scores[0], scores[-1], MOST_KNOTS))
            values, scores = values[np.unique(knots)], scores[np.unique(knots)]
        return cls(values, scores)

    @property
    def attrs(self) -> dict[str, Any]:
        return {
            "transform": self.name,
            "transform_values": self.values.tolist(),
            "transform_scores": self.scores.tolist(),
        }

    def forward(self, values: Floats) -> Floats:
        return np.interp(values, self.values, self.scores)

    def to_gaussian(self, values: Floats) -> Floats:
        return np.where(
            values >= self.values[-1], np.inf, np.interp(values, self.values, self.scores, -np.inf)
        )

    def back(self, scores: Floats) -> Floats:
        return np.where(np.isnan(scores), np.nan, np.interp(scores, self.scores, self.values))


class Rank(NormalScore):
    """Ranks, scaled to (0, 1), are kriged. A kriged rank is read as Φ of a Gaussian N(a, b²).

    Its mean is Φ(a/√(1 + b²)), and its variance averages 1/12 − arcsin((1 − b²)/2)/2π over the map. So far
    from all samples it is uniform, as a rank should be, and the prediction is the mean of the data.
    """

    name = "rank"

    def forward(self, values: Floats) -> Floats:
        return special.ndtr(super().forward(values))

    def gaussian(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        spread = np.maximum(1 - 2 * np.sin(np.pi / 6 - 2 * np.pi * np.clip(variance, 0, 1 / 6)), 0)
        spread[variance <= 0] = 0.0
        return special.ndtri(np.clip(mean, *special.ndtr(self.scores[[0, -1]]))) * np.sqrt(1 + spread), spread


_TABLES = {"normalscore": NormalScore, "rank": Rank}
_NAME = re.compile(r"([a-z]+)(?:\(([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\))?")


def _parsed(text: Any) -> tuple[str, float | None]:
    match = _NAME.fullmatch(re.sub(r"(?<=[a-z]{2})[-_ ](?=[a-z])| ", "", str(text).lower()))
    name, power = (match[1], match[2]) if match else ("", None)
    if name in ("log", "lognormal") and power is None:
        return "boxcox", 0.0
    if name == "boxcox" or (name in _TABLES and power is None):
        return name, None if power is None else float(power)
    choices = ("log", "box-cox", "box-cox(0.5)", "normal-score", "rank")
    raise KrigingError(f"transform cannot be {text!r}. {suggestion(text, choices)}")


def fit_transform(text: str, samples: Samples) -> Transform:
    name, power = _parsed(text)
    if samples.values is None:
        raise KrigingError("A layout without values has nothing to transform. Leave out the transform.")
    data = samples.values[~np.isnan(samples.values)]
    if name in _TABLES:
        return _TABLES[name].of(data)
    if power is not None and not 0 <= power <= 4:
        raise KrigingError(
            f"The Box-Cox power must be from 0 to 4, not {power:g}; below 0 the mean is infinite."
        )
    refused = np.count_nonzero(data < 0 if power else data <= 0)
    if refused:
        raise KrigingError(
            f"The transform {text!r} cannot take the {refused:,} values that are "
            f"{'' if power else 'zero or '}negative. Add a constant to all values, or use 'normal-score'."
        )
    return BoxCox(_likeliest_power(data) if power is None else power)


def _likeliest_power(data: Floats) -> float:
    """The power from 0 to 2, in steps of 0.05, that makes the data most nearly Gaussian."""
    some = data[:: len(data) // 100_000 + 1]
    relative = some / np.exp(np.log(some).mean())  # at a geometric mean of 1 the Jacobian drops out
    return min((step / 20 for step in range(41)), key=lambda power: special.boxcox(relative, power).var())


def transform_from(attrs: Mapping[str, Any]) -> Transform:
    """The transform that a result's attributes record."""
    if "transform" not in attrs:
        return Transform()
    name, power = _parsed(attrs["transform"])
    if name in _TABLES:
        return _TABLES[name](*(np.atleast_1d(attrs[f"transform_{key}"]) for key in ("values", "scores")))
    return BoxCox(power or 0.0)
