"""A local model: how the standard error varies over the map, and the variations that are mixed in."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gpukrige.checks import Floats
from gpukrige.variogram.fit.constraints import AXES
from gpukrige.variogram.model.model import Structure, Variogram
from gpukrige.variogram.model.shapes import Exponential, Matern, Nugget

WIDTHS = (8, 48)
"""The numbers of neighbours in a narrow and in a wide mean of errors."""
_RATIO = 0.4

Variation = Callable[[Variogram, float, int], Variogram]
"""Takes a model, the usual lag from a target to its nearest samples, and the number of dimensions."""


class Spacing(NamedTuple):
    piece: float
    """The distance between lines, or 0 for scattered samples."""
    lag: float
    """The usual distance from a target to its nearest samples."""


class Spread(NamedTuple):
    constant: float
    slopes: tuple[float, ...]
    """One for each of the widths, or none."""

    def logs(self, sizes: Floats) -> Floats:
        """The log of the factor on the standard deviation, for `sizes` (widths, ...) of errors nearby."""
        return self.constant + np.tensordot(self.slopes or np.zeros(len(sizes)), sizes, 1)


@dataclass(frozen=True)
class LocalModel:
    """With the samples and the stationary model, this fixes the local model everywhere."""

    spacing: Spacing
    variations: tuple[str, ...]
    spread: Spread

    @property
    def record(self) -> dict[str, Any]:
        return {**self.spacing._asdict(), "variations": self.variations, **self.spread._asdict()}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "LocalModel":
        spread = Spread(float(record["constant"]), tuple(map(float, record["slopes"])))
        if len(spread.slopes) not in (0, len(WIDTHS)) or not set(record["variations"]) <= set(VARIATIONS):
            raise ValueError("it has an unknown local model")
        return cls(Spacing(float(record["piece"]), float(record["lag"])), tuple(record["variations"]), spread)

    @property
    def varies(self) -> bool:
        return bool(self.variations or self.spread.slopes)


def continuous(model: Variogram, lag: float) -> list[Structure]:
    """The structures without the nugget. A pure nugget gets a weak one, which may matter in places."""
    structures = [each for each in model.structures if each.continuous and each.psill]
    return structures or [Exponential(psill=0.1 * model.nugget or 1e-12, scale=3 * lag)]


def _less_nugget(model: Variogram, lag: float, ndim: int) -> Variogram:
    return Variogram([Nugget(psill=0.15 * model.nugget), *continuous(model, lag)])


def _more_nugget(model: Variogram, lag: float, ndim: int) -> Variogram:
    structures = continuous(model, lag)
    rise = float(Variogram(structures)(lag))
    return Variogram([Nugget(psill=3 * model.nugget + 0.7 * rise), *structures])


def _other_range(factor: float, model: Variogram, lag: float, ndim: int) -> Variogram:
    structures = [each.changed(scale=each.scale and factor * each.scale) for each in continuous(model, lag)]
    return Variogram([Nugget(psill=model.nugget), *structures])


def _rougher(model: Variogram, lag: float, ndim: int) -> Variogram:
    """A smooth shape overshoots beside a step. The exponential one in its place does not."""

    def rough(each: Structure) -> Structure:
        axes = {name: getattr(each, name) for name in AXES}
        return Exponential(psill=each.psill, range=2 * each.range, **axes)

    structures = [rough(each) if isinstance(each, Matern) else each for each in continuous(model, lag)]
    return Variogram([Nugget(psill=model.nugget), *structures])


def _direction(azimuth: float, model: Variogram, lag: float, ndim: int) -> Variogram:
    """Each ellipse turns this way, and keeps its area and its vertical range."""
    structures: list[Structure] = [Nugget(psill=model.nugget)]
    for each in continuous(model, lag):
        longer = math.sqrt(each.ratio / _RATIO)
        axes = {"azimuth": azimuth, "ratio": _RATIO, "dip": 0.0, "roll": 0.0}
        if ndim == 3:
            axes["vertical_ratio"] = each.vertical_ratio / longer
        turned = each.changed(scale=each.scale and longer * each.scale, **axes)
        structures.append(each if each.zonal else turned)
    return Variogram(structures)


_DIRECTIONS = {"north": 0.0, "north-east": 45.0, "east": 90.0, "south-east": 135.0}
VARIATIONS: dict[str, Variation] = {
    "less nugget": _less_nugget,
    "more nugget": _more_nugget,
    "rougher": _rougher,
    "shorter range": partial(_other_range, 1 / 3),
    "longer range": partial(_other_range, 3),
    **{f"drawn out {name}": partial(_direction, azimuth) for name, azimuth in _DIRECTIONS.items()},
}
"""Saved choices hold these names, so a name must keep its meaning."""


def variations_for(ndim: int) -> list[str]:
    return [name for name in VARIATIONS if ndim > 1 or not name.startswith("drawn out")]
