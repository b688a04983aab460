"""The variations of a model among which a local model blends."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from gpukrige.checks import set_attributes
from gpukrige.variogram.model.model import Structure, Variogram
from gpukrige.variogram.model.shapes import Exponential, Nugget

_RATIO = 0.4
Variation = Callable[[Variogram, float, int], Variogram]
"""Takes a model, the usual lag from a target to its nearest samples, and the number of dimensions."""


def main_axes(model: Variogram) -> dict[str, Any]:
    """The angles and ratios of the structure with the largest psill; none if it is isotropic."""
    elliptic = [each for each in model.structures if each.continuous and not each.zonal]
    main = max(elliptic, key=lambda structure: structure.psill, default=None)
    if main is None or not main.anisotropic:
        return {}
    return {name: getattr(main, name) for name in ("azimuth", "ratio", "dip", "roll", "vertical_ratio")}


def altered(structure: Structure, **changes: float | None) -> Structure:
    """A copy with another scale or other axes."""
    other = structure.with_psill(structure.psill)
    other.__dict__.pop("_range", None)
    set_attributes(other, **changes)
    return other


def _continuous(model: Variogram, lag: float) -> list[Structure]:
    """The structures without the nugget. A pure nugget gets a weak one, which may matter in places."""
    structures = [each for each in model.structures if each.continuous and each.psill]
    return structures or [Exponential(psill=0.1 * model.nugget or 1e-12, scale=3 * lag)]


def _less_nugget(model: Variogram, lag: float, ndim: int) -> Variogram:
    return Variogram([Nugget(psill=0.15 * model.nugget), *_continuous(model, lag)])


def _more_nugget(model: Variogram, lag: float, ndim: int) -> Variogram:
    structures = _continuous(model, lag)
    rise = float(Variogram(structures)(lag))
    return Variogram([Nugget(psill=3 * model.nugget + 0.7 * rise), *structures])


def _other_range(factor: float, model: Variogram, lag: float, ndim: int) -> Variogram:
    structures = [altered(each, scale=each.scale and factor * each.scale) for each in _continuous(model, lag)]
    return Variogram([Nugget(psill=model.nugget), *structures])


def _direction(azimuth: float, model: Variogram, lag: float, ndim: int) -> Variogram:
    """Each ellipse turns this way, and keeps its area and its vertical range."""
    structures: list[Structure] = [Nugget(psill=model.nugget)]
    for each in _continuous(model, lag):
        longer = math.sqrt(each.ratio / _RATIO)
        axes = {"azimuth": azimuth, "ratio": _RATIO, "dip": 0.0, "roll": 0.0}
        if ndim == 3:
            axes["vertical_ratio"] = each.vertical_ratio / longer
        structures.append(
            each if each.zonal else altered(each, scale=each.scale and longer * each.scale, **axes)
        )
    return Variogram(structures)


_DIRECTIONS = {"north": 0.0, "north-east": 45.0, "east": 90.0, "south-east": 135.0}
VARIATIONS: dict[str, Variation] = {
    "less nugget": _less_nugget,
    "more nugget": _more_nugget,
    "shorter range": partial(_other_range, 1 / 3),
    "longer range": partial(_other_range, 3),
    **{f"drawn out {name}": partial(_direction, azimuth) for name, azimuth in _DIRECTIONS.items()},
}
"""Saved choices hold these names, so a name must keep its meaning."""


def variations_for(ndim: int) -> list[str]:
    return [name for name in VARIATIONS if ndim > 1 or not name.startswith("drawn out")]
