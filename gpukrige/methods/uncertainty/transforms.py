"""Transforms to a scale on which the data are nearer to Gaussian, and back.

Kriging gives the transformed value a distribution N(ŷ, σ²), so any quantile goes back through φ, the
inverse transform. Where the mean is estimated, ŷ varies by 2ℓ more than a conditional mean would
(ℓ is the engine's `lagrange`), so the unbiased prediction is E φ(N(ŷ, σ² − 2ℓ)). The variance is the mean
squared error of that prediction under N(ŷ, σ²).
"""

from typing import Any

import numpy as np
from scipy import special

from gpukrige.checks import Floats, Integers
from gpukrige.engine.system import Solution
from gpukrige.lazy.job import Output
from gpukrige.methods.uncertainty.hermite import normal_quadrature

_NODES, _WEIGHTS = normal_quadrature(7, 0.25)


class Transform:
    """The identity, and the base of the others.

    Values are kriged on one scale, and results hold their distribution on the Gaussian scale. For most
    transforms the two are the same, and `gaussian` takes the first to the second.
    """

    floor: float = -np.inf
    """A kriged value at or under this stands for any such value, as a zero does for a dry gauge."""
    offset: float = 0.0
    """What the kriged scale adds to the one on which a user gives a known mean."""

    @property
    def attrs(self) -> dict[str, Any]:
        """All that `transform_from` needs."""
        return {}

    def forward(self, values: Floats, points: Floats) -> Floats:
        """The values of samples at `points`, on the scale that is kriged."""
        return self.to_gaussian(values)

    def to_gaussian(self, values: Floats) -> Floats:
        """The highest score that `back` takes to each value; infinite beyond all that it can give."""
        return values

    def back(self, scores: Floats) -> Floats:
        return scores

    def gaussian(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The mean and variance on the Gaussian scale, from those that were kriged."""
        return mean, variance

    def with_noise(self, variance: Floats, noise: Floats) -> Floats:
        """The variance on the Gaussian scale of a measurement, whose `noise` is on the kriged scale."""
        return variance + noise

    def deviate(self, level: Floats | float) -> Floats:
        """The quantile of a standardised error."""
        return special.ndtri(level)

    def level(self, deviate: Floats) -> Floats:
        """The inverse of `deviate`."""
        return special.ndtr(deviate)

    def at(self, layers: Integers | None) -> "Transform":
        """The transform of some layers of a stack."""
        return self

    def by_layer(self) -> list[tuple[slice, "Transform"]]:
        """The layers that share a transform, with that transform."""
        return [(slice(None), self)]

    @property
    def _quadrature(self) -> tuple[Floats, Floats]:
        """Standardised errors and their weights."""
        return _NODES, _WEIGHTS

    def raw_moments(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The mean and variance of φ(N(mean, variance))."""
        deviation = np.sqrt(np.maximum(variance, 0))
        centre = self.back(mean)
        first, second = np.zeros_like(centre), np.zeros_like(centre)
        for node, weight in zip(*self._quadrature, strict=True):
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
        prediction, _ = self.raw_moments(
            *self.gaussian(solution.prediction, solution.variance - 2 * solution.lagrange)
        )
        expected, spread = self.raw_moments(mean, variance)
        error = spread + (expected - prediction) ** 2
        return {
            "prediction": prediction,
            "variance": error,
            "gaussian_mean": mean,
            "gaussian_variance": variance,
        }


class OfRealizations:
    """The way back for simulated values, which are on the kriged scale."""

    def __init__(self, transform: Transform) -> None:
        self._transform = transform

    def back(self, scores: Floats) -> Floats:
        return self._transform.back(self._transform.gaussian(scores, np.zeros(1))[0])

    def expected(self, scores: Floats, nugget: Floats) -> Floats:
        """The mean of the way back, over a nugget that the scores lack. It is Gaussian, as they are."""
        if type(self._transform) is Transform or not nugget.any():
            return self.back(scores)
        deviation = np.sqrt(nugget)
        steps = zip(_NODES[::2], _WEIGHTS[::2] / _WEIGHTS[::2].sum(), strict=True)
        return np.asarray(sum(weight * self.back(scores + node * deviation) for node, weight in steps))
