"""Simulation with a local model: the stationary model's error, scaled, about the local prediction."""

from dataclasses import dataclass

import numpy as np

from gpukrige.checks import Floats
from gpukrige.engine.dispatch import Kriger
from gpukrige.engine.system import Query
from gpukrige.methods.baselines.trend_surface import TrendSurface
from gpukrige.methods.local.blend import Blend


@dataclass(frozen=True, eq=False)
class LocalErrors:
    centre: Kriger | TrendSurface
    """What the stationary realizations vary about."""
    blend: Blend
    layer: int | None = None

    @property
    def cost(self) -> float:
        return self.blend.cost

    def prepare(self) -> None:
        self.blend.prepare()

    def rescaled(self, query: Query, values: Floats) -> tuple[Floats, Floats]:
        old = self.centre.solve(query).prediction
        own = None if self.layer is None else np.array([self.layer])
        new = self.blend.solve(query, own).prediction if isinstance(self.centre, Kriger) else old
        factor = self.blend.at(query)[0]
        return new + factor * (values - old), factor
