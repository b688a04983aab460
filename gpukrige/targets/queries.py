"""How a chunk becomes queries: at points or blocks, or over polygons."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gpukrige.checks import Integers
from gpukrige.engine.system import Query
from gpukrige.lazy.job import Layers
from gpukrige.lazy.target import Target
from gpukrige.space.frame import Frame
from gpukrige.space.locations import Locations
from gpukrige.targets.covariates import Covariates
from gpukrige.targets.polygons import Discretisation
from gpukrige.targets.query import query_at


class Share(NamedTuple):
    """A query, and the layers and targets of its chunk that it answers."""

    query: Query
    layers: range
    targets: Integers | slice = slice(None)


@dataclass(frozen=True, eq=False)
class Queries:
    """Those at points and blocks."""

    target: Target
    covariates: Covariates
    frame: Frame
    layers: Layers | None = field(default=None, kw_only=True)
    """The target's own, as opposed to those of the samples."""

    @property
    def attrs(self) -> dict[str, str]:
        return self.covariates.attrs | self.target.attrs

    @property
    def effort(self) -> float:
        """A factor on the cost of a target."""
        return 1.0

    def of_chunk(self, locations: Locations, layers: range) -> Iterator[Share]:
        for covariates, some in self._by_layer(layers):
            yield Share(query_at(locations, covariates, self.frame), some)

    def _by_layer(self, layers: range) -> list[tuple[Covariates, range]]:
        """The covariates of each layer, or the one set that serves them all."""
        if not self.covariates.is_layered:
            return [(self.covariates, layers)]
        return [(self.covariates.of_layer(layer), range(layer, layer + 1)) for layer in layers]


@dataclass(frozen=True, eq=False)
class PolygonQueries(Queries):
    nodes: Discretisation

    @property
    def effort(self) -> float:
        return self.nodes.effort

    def of_chunk(self, locations: Locations, layers: range) -> Iterator[Share]:
        for covariates, some in self._by_layer(layers):
            for pieces in self.nodes.pieces(locations, covariates):
                yield Share(pieces, some, np.unique(pieces.polygons))
