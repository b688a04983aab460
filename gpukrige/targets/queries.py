"""How a chunk becomes queries: at points or blocks, at times, or over polygons."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gpukrige.checks import Floats, Integers
from gpukrige.engine.system import Query
from gpukrige.lazy.job import Layers
from gpukrige.lazy.target import Target
from gpukrige.space.frame import Frame
from gpukrige.space.locations import Locations
from gpukrige.targets.covariates import Covariates
from gpukrige.targets.polygons import Discretisation
from gpukrige.targets.query import query_at

_TARGETS_AT_ONCE = 2**18  # places times times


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

    def of_chunk(self, locations: Locations, layers: range) -> Iterator[Share]:
        for covariates, some in self._by_layer(layers):
            for pieces in self.nodes.pieces(locations, covariates):
                yield Share(pieces, some, np.unique(pieces.polygons))


@dataclass(frozen=True, eq=False)
class TimeQueries(Queries):
    """Time is their last axis. Every place is wanted at some times, or each point at its own."""

    instants: Floats
    """On that axis: one for each of `layers`, or without those for each point."""

    @property
    def attrs(self) -> dict[str, str]:
        return super().attrs | {"times_digest": hashlib.sha256(self.instants.tobytes()).hexdigest()[:32]}

    def of_chunk(self, locations: Locations, layers: range) -> Iterator[Share]:
        """The times of several layers are solved together, so that they can share their neighbours."""
        shared = None if self.covariates.is_layered else query_at(locations, self.covariates, self.frame)
        if self.layers is None:
            assert shared is not None
            yield Share(_at_times([shared], self.instants[locations.window][None]), layers)
            return
        step = max(_TARGETS_AT_ONCE // len(locations), 1)
        for start in range(0, len(layers), step):
            some = layers[start : start + step]
            queries = [shared or query_at(locations, self.covariates.of_layer(k), self.frame) for k in some]
            yield Share(_at_times(queries, self.instants[some.start : some.stop, None]), some)


def _at_times(queries: list[Query], instants: Floats) -> Query:
    """One query for several at the same places, at instants that broadcast to (queries, places)."""
    shape = (len(queries), len(queries[0]))
    everywhere = np.ones(shape[1], dtype=bool)
    active = np.concatenate([everywhere if each.active is None else each.active for each in queries])
    places = np.hstack([each.coords for each in queries])
    external = [each.external for each in queries if each.external is not None]
    return Query(
        np.vstack([places, np.broadcast_to(instants, shape).ravel()]),
        external=np.hstack(external) if external else None,
        active=None if active.all() else active,
    )
