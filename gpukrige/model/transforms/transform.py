"""Transforms to a scale on which the data are nearer to Gaussian, and back.

Kriging gives the transformed value a distribution N(ŷ, σ²), so any quantile goes back through φ, the
inverse transform. Where the mean is estimated, ŷ varies by 2ℓ more than a conditional mean would
(ℓ is the engine's `lagrange`), so the unbiased prediction is E φ(N(ŷ, σ² − 2ℓ)). The variance is the mean
squared error of that prediction under N(ŷ, σ²).
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from scipy import special

from gpukrige.checks import Floats, Integers
from gpukrige.engine.memory import HOST, Memory
from gpukrige.engine.system import Solution
from gpukrige.model.transforms.hermite import normal_quadrature

_NODES, _WEIGHTS = normal_quadrature(7, 0.25)


class Transform:
    """The identity, and the base of the others.

    Values are kriged on one scale, and results hold their distribution on the Gaussian scale. For most
    transforms the two are the same, and `gaussian` takes the first to the second. What takes a
    `memory` runs wherever its arrays lie.
    """

    floor: float = -np.inf
    """A kriged value at or under this stands for any such value, as a zero does for a dry gauge."""
    ceiling: float = np.inf
    """The same at the other end, as for a sky that is wholly overcast."""
    offset: float = 0.0
    """What the kriged scale adds to the one on which a user gives a known mean."""
    corrects_bias: ClassVar[bool] = True
    """Whether `moments` needs the Lagrange term."""

    @property
    def record(self) -> dict[str, Any]:
        """Its part of a model's JSON. `name` is the family that a user would ask for."""
        return {}

    @property
    def attrs(self) -> dict[str, Any]:
        """The same, as the attributes of a result."""
        return {
            "transform" if key == "name" else f"transform_{key}": each for key, each in self.record.items()
        }

    @property
    def straight(self) -> bool:
        """Whether the mean over a block survives the way back."""
        return False

    def forward(self, values: Floats, points: Floats) -> Floats:
        """The values of samples at `points`, on the scale that is kriged."""
        return self.to_gaussian(values)

    def to_gaussian(self, values: Floats) -> Floats:
        """The highest score that `back` takes to each value; infinite beyond all that it can give."""
        return values

    def back(self, scores: Floats, memory: Memory = HOST) -> Floats:
        return scores

    def gaussian(self, mean: Floats, variance: Floats, memory: Memory = HOST) -> tuple[Floats, Floats]:
        """The mean and variance on the Gaussian scale, from those that were kriged."""
        return mean, variance

    def with_noise(self, variance: Floats, noise: Floats) -> Floats:
        """The variance on the Gaussian scale of a measurement, whose `noise` is on the kriged scale."""
        return variance + noise

    def with_errors(self, errors: str) -> "Transform":
        """With another distribution of errors, if that is open."""
        return self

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

    def raw_moments(self, mean: Floats, variance: Floats, memory: Memory = HOST) -> tuple[Floats, Floats]:
        """The mean and variance of φ(N(mean, variance))."""
        xp = memory.xp
        deviation = xp.sqrt(xp.maximum(variance, 0))
        centre = self.back(mean, memory)
        first, second = xp.zeros(centre.shape), xp.zeros(centre.shape)
        for node, weight in zip(*self._quadrature, strict=True):
            step = self.back(mean + node * deviation, memory) - centre
            first += weight * step
            second += weight * step * step
        return centre + first, xp.maximum(second - first * first, 0)

    def moments(self, solution: Solution) -> Solution:
        """The solution in the data's units, with its distribution on the Gaussian scale."""
        assert solution.variance is not None
        assert solution.lagrange is not None
        memory = solution.memory
        mean, variance = self.gaussian(solution.prediction, solution.variance, memory)
        unbiased = self.gaussian(solution.prediction, solution.variance - 2 * solution.lagrange, memory)
        prediction, _ = self.raw_moments(*unbiased, memory)
        expected, spread = self.raw_moments(mean, variance, memory)
        error = spread + (expected - prediction) ** 2
        others = {"gaussian_mean": mean, "gaussian_variance": variance}
        return replace(solution, prediction=prediction, variance=error, lagrange=None, others=others)

    def of_realizations(self, scores: Floats, nugget: Floats, memory: Memory = HOST) -> Floats:
        """The way back from the kriged scale, or its mean over a Gaussian nugget that the scores lack."""
        if type(self) is Transform or not nugget.any():
            return self.back(self.gaussian(scores, np.zeros(1), memory)[0], memory)
        deviation = np.sqrt(nugget)
        steps = zip(_NODES[::2], _WEIGHTS[::2] / _WEIGHTS[::2].sum(), strict=True)
        terms = (
            weight * self.of_realizations(scores + node * deviation, np.zeros(1)) for node, weight in steps
        )
        return np.asarray(sum(terms))


def table_in(record: Mapping[str, Any]) -> tuple[Floats, Floats]:
    """The values and the scores. NetCDF gives back a list of one number as that number."""
    values, scores = (np.array(record[key], dtype=float, ndmin=1) for key in ("values", "scores"))
    return values, scores
