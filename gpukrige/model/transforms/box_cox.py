"""The power transforms of Box and Cox (1964), with the logarithm."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from gpukrige.checks import Floats
from gpukrige.engine.memory import HOST, Memory
from gpukrige.errors import KrigingError
from gpukrige.model.transforms.transform import Transform

_ORDINARY = (0.1, 1e8)  # outside these, z^λ loses digits to the 1 beside it, or its square outgrows float32


@dataclass(frozen=True)
class BoxCox(Transform):
    """(z^λ − 1)/λ, which is the logarithm at λ = 0.

    Very small or large values are kriged as z^λ/λ, which has the same variogram, and their results hold the
    transform of z/`unit`. So no digits are lost in any units.
    """

    power: float
    unit: float = 1.0

    @classmethod
    def of(cls, data: Floats, power: float | None, text: str) -> "BoxCox":
        """With the likeliest power, unless one is given. `text` is what the user wrote."""
        if power is not None and not 0 <= power <= 4:
            raise KrigingError(
                f"The Box-Cox power must be from 0 to 4, not {power:g}; below 0 the mean is infinite."
            )
        refused = np.count_nonzero(data < 0 if power else data <= 0)
        if refused:
            raise KrigingError(
                f"The transform {text!r} cannot take the {refused:,} values that are "
                f"{'' if power else 'zero or '}negative. Add a constant to all values, or use 'auto'."
            )
        power = _likeliest_power(data) if power is None else power
        unit = 10.0 ** math.floor(math.log10(data.mean() or 1.0))
        low, high = np.log10(_ORDINARY)
        return cls(power, 1.0 if low <= power * math.log10(unit) <= high else unit)

    @property
    def record(self) -> dict[str, Any]:
        return {"name": "box-cox", "power": self.power, "unit": self.unit}

    @property
    def attrs(self) -> dict[str, Any]:
        name = {"transform": f"box-cox({self.power!r})" if self.power else "log"}
        return name if self.unit == 1 else name | {"transform_unit": self.unit}

    @property
    def offset(self) -> float:  # type: ignore[override]
        return 0.0 if self.unit == 1 else 1 / self.power

    def forward(self, values: Floats, points: Floats) -> Floats:
        return self.to_gaussian(values) if self.unit == 1 else values**self.power / self.power

    def gaussian(self, mean: Floats, variance: Floats, memory: Memory = HOST) -> tuple[Floats, Floats]:
        if self.unit == 1:
            return mean, variance
        size = self.unit**self.power
        return mean / size - self.offset, variance / size**2

    def with_noise(self, variance: Floats, noise: Floats) -> Floats:
        return variance + noise / self.unit ** (2 * self.power)

    def to_gaussian(self, values: Floats) -> Floats:
        return np.where(values < 0, -np.inf, special.boxcox(np.maximum(values, 0) / self.unit, self.power))

    def back(self, scores: Floats, memory: Memory = HOST) -> Floats:
        if not self.power:
            return memory.xp.exp(scores)
        values = self.unit * memory.special.inv_boxcox(scores, self.power)
        return memory.xp.where(self.power * scores <= -1, 0.0, values)

    def raw_moments(self, mean: Floats, variance: Floats, memory: Memory = HOST) -> tuple[Floats, Floats]:
        if self.power:
            return super().raw_moments(mean, variance, memory)
        expected = memory.xp.exp(mean + variance / 2)
        return expected, expected**2 * memory.xp.expm1(variance)


def _likeliest_power(data: Floats) -> float:
    """The power from 0 to 2, in steps of 0.05, that makes the data most nearly Gaussian."""
    some = data[:: len(data) // 100_000 + 1]
    relative = some / np.exp(np.log(some).mean())  # at a geometric mean of 1 the Jacobian drops out
    return min((step / 20 for step in range(41)), key=lambda power: special.boxcox(relative, power).var())
