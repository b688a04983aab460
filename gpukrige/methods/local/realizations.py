"""Simulation with a local model: the stationary model's error, scaled, about the local prediction."""

from dataclasses import replace

import numpy as np

from gpukrige.engine.dispatch import Kriger
from gpukrige.lazy.job import Arrays, Job
from gpukrige.methods.baselines.trend_surface import TrendSurface
from gpukrige.methods.local.blend import Blend
from gpukrige.methods.pipeline.query import query_at
from gpukrige.methods.simulation.simulation import Simulation
from gpukrige.methods.uncertainty.transforms import Transform
from gpukrige.space.sites import Sites


class LocalSimulation(Job):
    def __init__(
        self,
        stationary: Simulation,
        centre: Kriger | TrendSurface,
        blend: Blend,
        transform: Transform,
        layer: int | None = None,
    ) -> None:
        """`stationary` gives values on the kriged scale, about `centre`. Of a stack, it has one `layer`."""
        self._own = None if layer is None else np.array([layer])
        self.stationary = stationary
        self.centre = centre
        self.blend = blend
        self.transform = transform
        self.target = stationary.target
        self.maps = stationary.maps
        self.outputs = stationary.outputs
        self.attrs = stationary.attrs
        self.layers = stationary.layers
        self.device = stationary.device
        self.cost = stationary.cost + blend.cost

    def prepare(self) -> None:
        self.stationary.prepare()
        self.blend.prepare()

    def compute(self, sites: Sites, layers: slice) -> Arrays:
        arrays = self.stationary.compute(sites, layers)
        query = replace(query_at(sites, self.stationary.maps, self.stationary.frame), variance=False)
        old = self.centre.solve(query).prediction
        new = self.blend.solve(query, self._own).prediction if isinstance(self.centre, Kriger) else old
        raster = query.covariates["mean"] if self.stationary.adds_mean_raster else 0.0
        errors = arrays["simulation"] - raster - old
        return arrays | {"simulation": self.transform.back(raster + new + self.blend.at(query)[0] * errors)}
