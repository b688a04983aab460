"""Angles, kriged as vectors. Each layer becomes two: across its mean direction, and along it.

The vectors are period/2π long, so a small step across is the same step in the angle. A variogram and an error
variance are therefore in the angles' own units.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gpukrige.checks import Floats, Integers
from gpukrige.engine.system import Query, Solution, System
from gpukrige.lazy.job import Layers
from gpukrige.predictors.predictor import Averaging, Predictor, Wrapper
from gpukrige.space.samples.samples import Samples


def mean_directions(samples: Samples) -> Floats:
    """(layers, 1) in radians."""
    assert samples.period is not None
    return np.angle(np.nansum(np.exp(2j * np.pi * samples.columns / samples.period), axis=1, keepdims=True))


def components(samples: Samples) -> Samples:
    assert samples.period is not None
    length = samples.period / (2 * np.pi)
    turned = samples.columns / length - mean_directions(samples)
    values = length * np.stack([np.sin(turned), np.cos(turned)], axis=1).reshape(-1, len(samples)).T

    def doubled(column: Floats | None) -> Floats | None:
        return column if column is None or column.ndim == 1 else column.repeat(2, axis=1)

    covariates = {name: doubled(column) for name, column in samples.covariates.items()}
    noise, times = doubled(samples.error_variance), np.arange(values.shape[1])
    return samples.changed(
        values=values, times=times, covariates=covariates, error_variance=noise, period=None
    )


def _rows(layers: Integers | None) -> Integers | None:
    return None if layers is None else (2 * layers[:, None] + (0, 1)).ravel()


@dataclass(frozen=True, eq=False)
class Angles(Wrapper):
    """Its inner predictor is that of the `components`."""

    period: float
    directions: Floats
    own_layers: Layers | None

    @classmethod
    def of(cls, inner: Predictor, samples: Samples) -> "Angles":
        assert samples.period is not None
        layers = None if samples.times is None else Layers("time", samples.times)
        return cls(inner, samples.period, mean_directions(samples), layers)

    @property
    def layers(self) -> Layers | None:
        return self.own_layers

    def systems(self, query: Query, layers: Integers | None) -> Iterator[tuple[System, Query]]:
        return self.inner.systems(query, _rows(layers))

    def averaged(self, averaging: Averaging) -> Predictor:
        return replace(self, inner=self.inner.averaged(averaging))

    def weights(self, query: Query) -> Floats:
        return self.inner.weights(query)[:, ::2]

    def solve(self, query: Query, layers: Integers | None = None) -> Solution:
        solution = self.inner.solve(query, _rows(layers))
        xp, length = solution.memory.xp, self.period / (2 * np.pi)
        across, along = (
            solution.mapped(lambda array, row=row: array if array.ndim == 1 else array[row::2])  # type: ignore[misc]
            for row in (0, 1)
        )
        turn = xp.arctan2(across.prediction, along.prediction)
        directions = solution.memory.put(self.directions if layers is None else self.directions[layers])
        variance = None
        if across.variance is not None and along.variance is not None:
            sideways = across.variance * xp.cos(turn) ** 2 + along.variance * xp.sin(turn) ** 2
            squared = across.prediction**2 + along.prediction**2 + 1e-300
            variance = (
                xp.minimum(length**2 * sideways, squared * self.period**2 / 12) / squared
            )  # as for any angle
        prediction = xp.mod(length * (turn + directions), self.period)
        return replace(across, prediction=prediction, variance=variance, lagrange=None)
