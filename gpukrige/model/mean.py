"""What is known of the mean."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpukrige.checks import FrozenDict, Integers, numbers, one_of
from gpukrige.errors import KrigingError
from gpukrige.space.samples.samples import Samples
from gpukrige.space.samples.strata import Stratum, by_stratum, stratum_codes

KnownMeans = Mapping[Stratum | None, tuple[float, ...]]

STRAIGHT, RANK, BENDS, VARYING, CLASSES = "straight", "rank", "bends", "varying", "classes"


class Effect(NamedTuple):
    """A way in which a covariate may move the mean. Its coefficients follow from the samples."""

    covariate: str
    part: str
    """A line in the covariate or in its rank, bends, a slope that varies over the map, or a step by class."""
    size: float
    """Its standard deviation beforehand, over that of the values."""


@dataclass(frozen=True)
class Mean:
    """It is a constant, a trend or a drift that is estimated, or else it is known."""

    trend: int = 0
    drift: tuple[str, ...] = ()
    known: KnownMeans | None = None
    """By stratum, that of each layer or indicator. In cokriging, that of each variable for all strata."""
    raster: bool = False
    """Whether the covariate "mean" is added to those."""
    covariates: tuple[str, ...] = ()
    """In place of `drift`, those whose `effects` are shrunk and are the same for all neighbourhoods."""
    classes: tuple[str, ...] = ()
    """Those of them that are classes."""
    effects: tuple[Effect, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "trend", int(one_of(self.trend, (0, 1, 2), "trend")))
        if self.known is not None:
            object.__setattr__(self, "known", FrozenDict(self.known))
            if self.trend or self.drift:
                raise KrigingError(
                    "A known mean leaves nothing for a trend or drift to estimate. Give one or the other."
                )

    def at(self, layers: Integers) -> "Mean":
        if self.known is None:
            return self
        return replace(self, known={key: tuple(each[k] for k in layers) for key, each in self.known.items()})

    @property
    def attrs(self) -> dict[str, object]:
        entries = [
            ("" if stratum is None else f"{stratum}: ") + ", ".join(map(repr, each))
            for stratum, each in ({} if self.raster else self.known or {}).items()
        ]
        return {
            "mean": "; ".join(entries),
            "trend": self.trend,
            "drift": ", ".join(self.drift + self.covariates),
        }


def known_means(mean: object, samples: Samples, layers: int) -> KnownMeans | None:
    """From one number, one for each layer, or a mapping of those by stratum."""
    if mean is None:
        return None
    if isinstance(mean, Mapping):
        entries = by_stratum(mean, samples, "mean")
    else:
        entries = dict.fromkeys([None] if samples.strata is None else stratum_codes(samples.strata)[1], mean)
    means = {key: numbers(entry, "mean") for key, entry in entries.items()}
    if not all(each.shape in ((), (layers,)) and np.isfinite(each).all() for each in means.values()):
        raise KrigingError(f"mean cannot be {mean!r}. Give a finite number, one for each layer, or a raster.")
    return {key: tuple(np.full(layers, each).tolist()) for key, each in means.items()}
