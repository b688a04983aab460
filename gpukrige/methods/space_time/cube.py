"""Space-time kriging at a target: every place at some times, or each point at its own."""

import hashlib
from dataclasses import replace

import numpy as np

from gpukrige.checks import Floats
from gpukrige.engine.system import Query
from gpukrige.lazy.job import Arrays, Layers
from gpukrige.lazy.target import Target
from gpukrige.methods.method import Method
from gpukrige.methods.pipeline.maps import Maps
from gpukrige.methods.pipeline.query import query_at
from gpukrige.methods.prediction import Prediction, stacked
from gpukrige.space.locations import Locations

_TARGETS_AT_ONCE = 2**18


class Cube(Prediction):
    def __init__(
        self,
        method: Method,
        target: Target,
        maps: Maps,
        dtype: str,
        variance: bool,
        instants: Floats,
        layers: Layers | None,
    ) -> None:
        """`instants` are on the system's last axis: one for each layer, or without layers for each point."""
        super().__init__(method, target, maps, dtype, variance)
        self.layers = layers
        self._instants = instants
        self.attrs = {**self.attrs, "times_digest": hashlib.sha256(instants.tobytes()).hexdigest()[:32]}

    def compute(self, locations: Locations, layers: slice) -> Arrays:
        if self.layers is None:
            return self._solve([self._query(locations, self.maps)], self._instants[locations.window][None])
        shared = None if self.maps.is_layered else self._query(locations, self.maps)
        step = max(_TARGETS_AT_ONCE // len(locations), 1)
        parts = []
        for start in range(layers.start, layers.stop, step):
            some = range(start, min(start + step, layers.stop))
            queries = [shared or self._query(locations, self.maps.of_layer(layer)) for layer in some]
            parts.append(self._solve(queries, self._instants[some.start : some.stop, None]))
        return stacked(parts, [len(part["status"]) for part in parts])

    def _query(self, locations: Locations, maps: Maps) -> Query:
        return query_at(locations, maps, self.method.frame)

    def _solve(self, queries: list[Query], instants: Floats) -> Arrays:
        """The times of several layers are solved together, so that they can share their neighbours."""
        shape = (len(queries), len(queries[0]))
        everywhere = np.ones(shape[1], dtype=bool)
        active = np.concatenate([everywhere if each.active is None else each.active for each in queries])
        places = np.hstack([each.coords for each in queries])
        query = Query(
            np.vstack([places, np.broadcast_to(instants, shape).ravel()]),
            active=None if active.all() else active,
            variance=self.variance,
            lagrange=self.method._needs_lagrange,
        )
        if self.maps.drift:
            query = replace(query, external=np.hstack([np.asarray(each.external) for each in queries]))
        arrays = self.method._finish(self.method._interpolator.solve(query), {})
        return {name: array.reshape(shape) for name, array in arrays.items()}
