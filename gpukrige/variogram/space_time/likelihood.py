"""Fitting a family of space-time models by a composite restricted likelihood.

The records are drawn in blocks that lie close in space and time: flat ones, tall ones, and thinned ones that
reach further. Each block has its own unknown mean, as a neighbourhood has in kriging, and the blocks'
deviances are added. Every part is a nugget and a stable shape, which is valid in any dimension.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy  # which loads `optimize` only when it is used
from scipy.spatial import KDTree

from gpukrige.checks import Floats, Integers, set_attributes
from gpukrige.variogram.empirical.observations import Observations
from gpukrige.variogram.model.anisotropy import for_axes, stretch
from gpukrige.variogram.model.model import Variogram
from gpukrige.variogram.model.shapes import Nugget, Stable
from gpukrige.variogram.space_time.model import SpaceTime

BLOCK = 64  # records
_BLOCKS = 144
_THINNINGS = (1, 1, 8)  # of the records from which a block is drawn
_MOST_RECORDS = 500_000  # of more, one stretch of time is used
_NUDGE = 1e-6
_JITTER = 1e-8
_MOST_SHARE = 0.999

Values = Mapping[str, float]


def _part(values: Values, name: str) -> Variogram:
    nugget, psill, scale, power = (values[f"{name} {key}"] for key in ("nugget", "sill", "scale", "power"))
    return Nugget(psill=nugget) + Stable(psill=psill, scale=scale, exponent=power)


def _separable(values: Values) -> SpaceTime:
    """Its nuggets are shares of 1."""
    shares = {**values, **{f"{name} sill": 1 - values[f"{name} nugget"] for name in ("space", "time")}}
    return SpaceTime.separable(_part(shares, "space"), _part(shares, "time"), values["sill"])


def _product_sum(values: Values) -> SpaceTime:
    space, time = _part(values, "space"), _part(values, "time")
    return SpaceTime(space, time, product=values["sill"] / (space.sill * time.sill))


def _metric(values: Values) -> SpaceTime:
    return SpaceTime(joint=_part(values, "joint"), speed=values["speed"])


def _sum_metric(values: Values) -> SpaceTime:
    return SpaceTime(_part(values, "space"), _part(values, "time"), _part(values, "joint"), values["speed"])


class SpaceTimeFamily(NamedTuple):
    build: Callable[[Values], SpaceTime]
    parameters: tuple[str, ...]


def _of(*parts: str, aspects: Sequence[str] = ("nugget", "sill", "scale", "power")) -> tuple[str, ...]:
    return tuple(f"{part} {aspect}" for part in parts for aspect in aspects)


FAMILIES = {
    "metric": SpaceTimeFamily(_metric, (*_of("joint"), "speed")),
    "separable": SpaceTimeFamily(
        _separable, (*_of("space", "time", aspects=("nugget", "scale", "power")), "sill")
    ),
    "product-sum": SpaceTimeFamily(_product_sum, (*_of("space", "time"), "sill")),
    "sum-metric": SpaceTimeFamily(_sum_metric, (*_of("space", "time", "joint"), "speed")),
}


class BlockLikelihood:
    """The deviance of a model. Its unit of variance is that of the residuals."""

    def __init__(self, data: Observations, times: Floats, speeds: Sequence[float], most: int) -> None:
        members = _draw(data.points, times, speeds, most)
        self.values = data.residuals[members, 0] / math.sqrt(data.variance)
        self.noise = data.noise[members] / data.variance + _JITTER
        distances = np.linalg.norm(data.points[members][:, :, None] - data.points[members][:, None], axis=3)
        lags = np.abs(times[members][:, :, None] - times[members][:, None])
        # A network repeats the same few distances and lags, and each is evaluated once.
        self.distances, of_distance = np.unique(distances, return_inverse=True)
        self.lags, of_lag = np.unique(lags, return_inverse=True)
        pairs, self.entries = np.unique(of_distance * len(self.lags) + of_lag, return_inverse=True)
        self.entries = self.entries.reshape(distances.shape)
        self.of_distance, self.of_lag = np.divmod(pairs, len(self.lags))
        self._of_part = lru_cache(maxsize=32)(self._semivariances_of)

    def _semivariances_of(self, name: str, part: Variogram | None, speed: float) -> Floats | float:
        if part is None:
            return 0.0
        if name == "space":
            return _isotropic(part, self.distances)[self.of_distance]
        if name == "time":
            return _isotropic(part, self.lags)[self.of_lag]
        squared = self.distances[self.of_distance] ** 2 + (speed * self.lags[self.of_lag]) ** 2
        return _isotropic(part, np.sqrt(squared))

    def semivariances(self, model: SpaceTime) -> Floats:
        """At each distinct pair of a distance and a lag."""
        space, time = self._of_part("space", model.space, 0.0), self._of_part("time", model.time, 0.0)
        return model.combined(space, time, self._of_part("joint", model.joint, model.speed or 0.0))

    def deviance(self, model: SpaceTime) -> tuple[float, Floats]:
        """Per record, with its derivative by each of the `semivariances`."""
        matrices = model.sill - self.semivariances(model)[self.entries]
        diagonal = np.arange(matrices.shape[1])
        matrices[:, diagonal, diagonal] += self.noise + _JITTER * model.sill
        logs = 2 * np.log(np.linalg.cholesky(matrices)[:, diagonal, diagonal]).sum()
        precision = np.linalg.inv(matrices)
        sums = precision.sum(axis=2)
        totals = sums.sum(axis=1)
        precision -= sums[:, :, None] * sums[:, None] / totals[:, None, None]
        duals = (precision @ self.values[:, :, None])[:, :, 0]
        deviance = logs + np.log(totals).sum() + (duals * self.values).sum()
        slopes = duals[:, :, None] * duals[:, None] - precision
        by_entry = np.bincount(self.entries.ravel(), slopes.ravel())
        return deviance / self.values.size, by_entry / self.values.size


def _isotropic(part: Variogram, lags: Floats) -> Floats:
    total = np.where(lags > 0, part.nugget, 0.0)
    for each in part.structures:
        if each.continuous:
            total += each.psill * each.formula(lags / (each.scale or 1.0), each.parameter, np)
    return total


def _draw(points: Floats, times: Floats, speeds: Sequence[float], most: int) -> Integers:
    """(blocks, records) around random records, with time turned into distance at each speed."""
    random = np.random.default_rng(0)
    every = np.argsort(times, kind="stable")
    spare = max(len(every) - _MOST_RECORDS, 0) // 2
    every = every[spare : len(every) - spare]
    if len(every) <= 2 * BLOCK:
        return every[None]
    each = max(min(most, 4 * len(every) // BLOCK) // (len(speeds) * len(_THINNINGS)), 1)
    blocks = []
    for speed in speeds:
        for thinning in _THINNINGS:
            rows = random.permutation(every)[: max(len(every) // thinning, BLOCK)]
            places = np.column_stack([points[rows], speed * times[rows]])
            tree = KDTree(places, balanced_tree=False, compact_nodes=False)
            blocks.append(rows[tree.query(places[:each], BLOCK)[1]])
    return np.concatenate(blocks)


class Fitter:
    """Fits families to some records. A first metric fit finds the speed at which blocks are drawn."""

    def __init__(
        self, data: Observations, times: Floats, step: float, axes: Mapping[str, Any], *, rough: bool = False
    ) -> None:
        """`axes` are the anisotropy of space, which is not fitted here."""
        self._axes = axes
        most = _BLOCKS // 4 if rough else _BLOCKS
        if axes:
            data = replace(data, points=data.points @ for_axes(stretch(**axes), data.points.shape[1]).T)
        self._variance = data.variance
        self._extent = data.extent or 1.0
        self._span = float(np.ptp(times)) or step
        self._step = step
        places = np.unique(data.points[:: len(times) // 20_000 + 1], axis=0)
        self._spacing = float(np.median(KDTree(places).query(places, [2])[0])) if len(places) > 1 else 1.0

        guesses = sorted([self._spacing / step, self._extent / self._span])
        speeds = np.geomspace(guesses[0] / 2, 2 * guesses[1], 4).tolist()
        self._start = {"speed": math.sqrt(guesses[0] * guesses[1]), "joint scale": self._extent / 4}
        self._blocks = BlockLikelihood(data, times, speeds, _BLOCKS // 4)
        first = self._best(FAMILIES["metric"])
        self._start = {name: first[name] for name in self._start}
        across_stations = 4 * self._spacing / step  # lest every block be the series of one station
        speeds = [first["speed"] * factor for factor in (1 / 3, 1, 3)]
        self._blocks = BlockLikelihood(data, times, [*speeds, across_stations], most)

    def fit(self, family: str) -> SpaceTime:
        """The best model of a family, in the data's units and to four digits."""
        values = self._best(FAMILIES[family])
        for name in values:
            is_share = family == "separable" and name != "sill"
            if name.endswith(("nugget", "sill")) and not is_share:
                values[name] *= self._variance
        rounded = {name: float(f"{value:.4g}") for name, value in values.items()}
        model = FAMILIES[family].build(rounded)
        for name in ("space", "joint"):
            if (part := getattr(model, name)) is not None:
                turned = (each.changed(**self._axes) if each.continuous else each for each in part.structures)
                set_attributes(model, **{name: Variogram(turned)})
        return SpaceTime.parse(model.text(12 if family == "separable" else 4))

    def _range_of(self, name: str) -> tuple[float, float, float]:
        """The least, the first and the greatest value of a parameter."""
        speed, scale = self._start["speed"], self._start["joint scale"]
        if name == "speed":
            return self._spacing / self._span / 100, speed, 100 * self._extent / self._step
        if name == "time scale":
            return self._step / 10, scale / speed, 2 * self._span
        if name.endswith("scale"):
            return self._spacing / 10, scale, 4 * self._extent
        if name.endswith("power"):
            return 0.4, 1.0, 1.9
        return (1e-5, 0.05, 10.0) if name.endswith("nugget") else (1e-4, 0.5, 20.0)

    def _best(self, family: SpaceTimeFamily) -> dict[str, float]:
        low, first, high = np.log([self._range_of(name) for name in family.parameters]).T
        if family is FAMILIES["separable"]:
            high[[name.endswith("nugget") for name in family.parameters]] = math.log(_MOST_SHARE)

        def values_at(logs: Floats) -> dict[str, float]:
            return dict(zip(family.parameters, np.exp(logs).tolist(), strict=True))

        def objective(logs: Floats) -> tuple[float, Floats]:
            model = family.build(values_at(logs))
            deviance, slopes = self._blocks.deviance(model)
            here = self._blocks.semivariances(model) @ slopes
            nudged = (family.build(values_at(moved)) for moved in logs + _NUDGE * np.eye(len(logs)))
            rises = np.array([self._blocks.semivariances(each) @ slopes - here for each in nudged])
            return deviance, rises / _NUDGE

        found = scipy.optimize.minimize(
            objective,
            np.clip(first, low, high),
            jac=True,
            method="L-BFGS-B",
            bounds=list(zip(low, high, strict=True)),
            options={"maxiter": 60, "ftol": 2e-6, "gtol": 2e-4},
        )
        return values_at(found.x)
