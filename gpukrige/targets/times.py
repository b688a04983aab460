"""Queries in space and time. Time is their last axis."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpukrige.checks import Floats
from gpukrige.engine.system import Query
from gpukrige.space.locations import Locations
from gpukrige.targets.polygons import Pieces
from gpukrige.targets.queries import Queries, Share

_TARGETS_AT_ONCE = 2**18  # places times times
_OFF_A_STATION = 40  # coincidence tolerances, which is beyond a station's own nugget
_SHARES = (np.arange(4) + 0.5) / 4 - 0.5


@dataclass(frozen=True, eq=False, kw_only=True)
class TimeQueries(Queries):
    """Every place is wanted at some times, or without `layers` each point at its own."""

    in_space: Queries
    instants: Floats
    """On that axis."""
    spans: Sequence[range] = ()
    """If the layers are means, the instants of each."""
    together: bool = True
    """Whether several times may make one query, so that they can share their neighbours."""

    @property
    def attrs(self) -> dict[str, str]:
        lengths = np.array([len(each) for each in self.spans], dtype=np.int64)
        digest = hashlib.sha256(self.instants.tobytes() + lengths.tobytes()).hexdigest()[:32]
        means = {"cell_methods": "time: mean"} if self.spans else {}
        return super().attrs | {"times_digest": digest} | means

    @property
    def effort(self) -> float:
        return self.in_space.effort

    @property
    def typical_nodes(self) -> Floats | None:
        """(k, axes) Those of a block, or of a square as large as the usual polygon, in the frame."""
        target, frame = self.target, self.frame.level
        nodes = target.nodes
        if target.areas is not None:
            import shapely

            side = np.sqrt(np.median(shapely.area(target.areas.shapes)))
            nodes = side * np.stack(np.meshgrid(_SHARES, _SHARES), axis=2).reshape(-1, 2)
        if nodes is None:
            return None
        centre = np.nanmedian(target.points, axis=0, keepdims=True)
        offsets = frame.place(centre + nodes) - frame.place(centre)
        return np.pad(offsets, [(0, 0), (0, self.frame.axes + 1 - offsets.shape[1])])

    def of_chunk(self, locations: Locations, layers: range) -> Iterator[Share]:
        is_layered = self.covariates.is_layered
        shared = [] if is_layered else list(self.in_space.of_chunk(locations, layers))
        if self.layers is None:
            for query, _, targets in shared:
                yield Share(self._at([query], self.instants[locations.window][None]), layers, targets)
            return
        is_joined = self.together and self.target.areas is None
        step = max(_TARGETS_AT_ONCE // len(locations), 1) if is_joined else 1

        def shares_at(time: int) -> list[Share]:
            return list(self.in_space.of_chunk(locations, range(time, time + 1))) if is_layered else shared

        for start in range(0, len(layers), step):
            some = layers[start : start + step]
            for shares in zip(*map(shares_at, some), strict=True):
                query = self._at([each.query for each in shares], self.instants[some, None])
                yield Share(query, some, shares[0].targets)

    def _at(self, queries: list[Query], instants: Floats) -> Query:
        """One query for several at the same places, at instants that broadcast to (queries, places)."""
        first, count = queries[0], len(queries)
        if isinstance(first, Pieces):
            return self._pieces_at(first, instants.item())
        everywhere = np.ones(len(first), dtype=bool)
        active = np.concatenate([everywhere if each.active is None else each.active for each in queries])
        places = np.hstack([each.coords for each in queries])
        external = [each.external for each in queries if each.external is not None]
        nodes = first.nodes
        if nodes is not None:
            nodes = self._off_the_stations(np.pad(nodes, [(0, 0), (0, 0), (0, 1)]))
            nodes = nodes if len(nodes) == 1 else np.tile(nodes, (count, 1, 1))
        return Query(
            np.vstack([places, np.broadcast_to(instants, (count, len(first))).ravel()]),
            external=np.hstack(external) if external else None,
            nodes=nodes,
            lonlat=None if first.lonlat is None else np.tile(first.lonlat, count),
            active=None if active.all() else active,
            strata=None if first.strata is None else np.tile(first.strata, count),
        )

    def _off_the_stations(self, places: Floats) -> Floats:
        return places + _OFF_A_STATION * self.frame.tolerance * np.eye(places.shape[-1])[0]

    def _pieces_at(self, pieces: Pieces, instant: float) -> Pieces:
        def timed(places: Floats) -> Floats:
            return self._off_the_stations(np.pad(places, [(0, 0), (0, 1)], constant_values=instant))

        regions = pieces.regions
        assert regions is not None
        sides = None if regions.sides is None else np.pad(regions.sides, [(0, 0), (0, 0), (0, 1)])
        return replace(
            pieces,
            places=timed(pieces.coords.T).T,
            regions=replace(regions, nodes=timed(regions.nodes), sides=sides),
            points=replace(pieces.points, places=timed(pieces.points.coords.T).T),
        )
