"""The job of predicting with a method at a target."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from gpukrige.checks import Integers
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.errors import KrigingError, quietly
from gpukrige.lazy.job import Arrays, Job, Output
from gpukrige.lazy.target import Target
from gpukrige.methods.pipeline.maps import Maps
from gpukrige.methods.pipeline.query import query_at
from gpukrige.methods.support.blocks import MOST_NODES, block_means
from gpukrige.methods.support.pieces import Density, Discretisation
from gpukrige.methods.support.pointwise import Pointwise
from gpukrige.methods.support.polygons import linear_means, pointwise_means
from gpukrige.space.locations import Locations

if TYPE_CHECKING:
    from gpukrige.methods.method import Method

SPHERICAL_BLOCK_COST = 64  # over a planar one: each target has its own nodes
POLYGON_COST = 2**19  # which puts 256 in a chunk


class Prediction(Job):
    """A method at a target."""

    maps: Maps

    def __init__(
        self, method: "Method", target: Target, maps: Maps, dtype: str = "float64", variance: bool = True
    ) -> None:
        self.method = method
        self.target = target
        self.maps = maps
        self.method_files = method._files
        self._wanted = dtype, variance
        self.outputs = self._outputs_of(method)
        self.variance = variance or method._needs_lagrange
        self.layers = method._layers
        self.device = method._provenance.device
        self.attrs = method._provenance.attrs | maps.attrs | target.attrs
        self.nbytes = method.samples.coords.nbytes
        self.cost = method._predictor.cost
        if target.nodes is not None:
            if len(target.nodes) > MOST_NODES and variance and not method._is_linear:
                raise KrigingError(
                    f"Under a transform, a block with a variance has at most {MOST_NODES:,} nodes, not "
                    f"{len(target.nodes):,}. Lower block_nodes."
                )
            self.cost *= len(target.nodes) * (SPHERICAL_BLOCK_COST if method.frame.spherical else 1)

    def _outputs_of(self, method: "Method") -> dict[str, Output]:
        outputs = method._outputs(*self._wanted)
        if self.target.nodes is None and self.target.areas is None:
            return outputs
        return {name: output for name, output in outputs.items() if name not in method._at_points_alone}

    def with_choices(self, settings: Mapping[str, Any]) -> Job:
        options = self.method._provenance.options
        if options.get("variogram") is not None or options.get("choices") is not None:
            return self
        with quietly():
            method = self.method._with_choices(settings)
        job = copy.copy(self)
        job.method = method
        job.outputs = self._outputs_of(method)
        job.variance = self._wanted[1] or method._needs_lagrange
        replaced = self.method._provenance.attrs
        of_target = {key: value for key, value in self.attrs.items() if key not in replaced}
        job.attrs = method._provenance.attrs | of_target
        return job

    def in_version1(self) -> Job:
        """Two sectors with no other shape then lay east and west."""
        older: Any = super().in_version1()
        rules = self.method._provenance.options.get("neighborhood") or Neighborhood()
        shape = (rules.azimuth, rules.dip, rules.roll, rules.ratio, rules.vertical_ratio)
        if rules.sectors == 2 and shape == (0, 0, 0, 1, 1) and self.method.samples.ndim > 1:
            with quietly():
                older.method = self.method._remade(
                    self.method.samples, neighborhood=replace(rules, azimuth=90)
                )
        return older

    def prepare(self) -> None:
        self.method._predictor.prepare()

    def compute(self, locations: Locations, layers: slice) -> Arrays:
        if self.layers is None or not self.maps.is_layered:
            return self._compute(locations, self.maps, layers)
        numbers = range(len(self.layers.labels))[layers]
        parts = [
            self._compute(locations, self.maps.of_layer(layer), slice(layer, layer + 1)) for layer in numbers
        ]
        return stacked(parts, [self.layers.depth] * len(parts))

    def _compute(self, locations: Locations, maps: Maps, layers: slice) -> Arrays:
        if self.layers is not None and not self.method._layers_interact:
            rows = np.arange(len(self.layers.labels) * self.layers.depth)
            return self._arrays(locations, maps, rows.reshape(-1, self.layers.depth)[layers].ravel())
        arrays = self._arrays(locations, maps, None)
        return {name: array if array.ndim == 1 else array[layers] for name, array in arrays.items()}

    def _arrays(self, locations: Locations, maps: Maps, layers: Integers | None) -> Arrays:
        method = self.method
        query = query_at(locations, maps, method.frame)
        if query.nodes is not None and not method._is_linear:
            return block_means(self._pointwise, query, layers)
        query = replace(query, variance=self.variance, lagrange=method._needs_lagrange)
        if method._keeps_solutions:
            query = replace(query, dtype=self._wanted[0])
        return method._finish(method._predictor.solve(query, layers), query.covariates, layers)

    @property
    def _pointwise(self) -> Pointwise:
        method = self.method
        parts = (method._predictor, method._interpolator, method._finish, method._transform)
        return Pointwise(*parts, variance=self._wanted[1])


class AreaPrediction(Prediction):
    """A method's mean over each polygon."""

    def __init__(self, method: "Method", target: Target, maps: Maps, dtype: str, variance: bool) -> None:
        super().__init__(method, target, maps, dtype, variance)
        self.cost = POLYGON_COST
        assert target.areas is not None
        density = Density(method._points)
        self._nodes = Discretisation(target.areas, target.crs, method.frame, density, target.area_nodes)

    def reread(self, locations: Locations, layers: slice) -> None:
        for maps in self.maps.of_layers(layers):
            for _ in self._nodes.pieces(locations, maps):
                pass

    def _arrays(self, locations: Locations, maps: Maps, layers: Integers | None) -> Arrays:
        method = self.method
        pieces = self._nodes.pieces(locations, maps)
        rows = math.prod(self.leading.values()) if layers is None else len(layers)
        if method._transform is None and method._predictor is method._interpolator:
            return linear_means(
                self._pointwise, pieces, (rows, len(locations)), layers, list(maps.covariates)
            )
        return pointwise_means(self._pointwise, pieces, (rows, len(locations)), layers)


def stacked(parts: Sequence[Arrays], rows: Sequence[int]) -> Arrays:
    """Join the outputs for some layers, each of which broadcasts to so many rows."""

    def joined_rows(name: str) -> NDArray[Any]:
        shapes = ((count, parts[0][name].shape[-1]) for count in rows)
        return np.concatenate(list(map(np.broadcast_to, (part[name] for part in parts), shapes)))

    return {name: joined_rows(name) for name in parts[0]}
