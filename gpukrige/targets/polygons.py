"""From polygons to the engine's regions. A polygon has one piece for each stratum that it meets."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from pyproj import CRS

from gpukrige.arrays import run_starts
from gpukrige.checks import Floats, Integers
from gpukrige.engine.system import Query, Regions
from gpukrige.space.frame import Frame
from gpukrige.space.locations import Locations
from gpukrige.space.polygons.areas import Areas, Shapes, cell_sizes, lattice_for, nodes_of
from gpukrige.space.samples.strata import stratum_codes
from gpukrige.targets.covariates import Covariates
from gpukrige.targets.query import off_the_samples

# The tests of accuracy against a fine discretisation are what these numbers answer to.
FEWEST_NODES = 144
NODES_PER_SAMPLE = 24
MANY_NODES = 4096
FEWEST_PER_SAMPLE = 6  # beyond many nodes, where a polygon's outline counts for little
READINGS = 3  # of a raster, along each side of a node's cell

_COUNTING_NODES = 36
_MOST_COUNTED = 1_000_000  # samples
_MOST_WEIGHED = 256  # polygons
_NODES_AT_ONCE = 2**17


class Density:
    """Counts the samples about some places."""

    def __init__(self, points: Floats) -> None:
        from scipy.spatial import KDTree

        self._stride = len(points) // _MOST_COUNTED + 1
        self._tree = KDTree(points[:: self._stride], balanced_tree=False, compact_nodes=False)

    def within(self, places: Floats, radii: Floats) -> Integers:
        return self._stride * self._tree.query_ball_point(places, radii, return_length=True)


@dataclass(frozen=True, eq=False, kw_only=True)
class Pieces(Query):
    """The regions that make up some polygons."""

    polygons: Integers
    """The position in the chunk of each piece's polygon, ascending."""
    shares: Floats
    """Of its polygon's area."""
    points: Query
    """The regions' nodes, as points."""

    @property
    def starts(self) -> Integers:
        """Where the pieces of each polygon begin."""
        return run_starts(self.polygons[:, None])

    def sums(self, values: Floats) -> Floats:
        """(..., polygons) from (..., pieces)."""
        return np.add.reduceat(values, self.starts, axis=-1)


@dataclass(frozen=True, eq=False)
class Discretisation:
    areas: Areas
    crs: CRS | None
    frame: Frame
    density: Density
    nodes_along_axis: tuple[int, ...] | None
    """If the user gave it. The nodes are then taken as they are, like those of a block."""

    def pieces(self, locations: Locations, known: Covariates) -> Iterator[Pieces]:
        """Those of a chunk's polygons, some at a time. What is masked, or not on a map, is left out."""
        import shapely

        rows = np.arange(len(self.areas.shapes))[locations.window]
        present = np.flatnonzero(shapely.area(self.areas.shapes[rows]) > 0)
        if not len(present):
            return
        lattice, counts = self._lattice(self.areas.shapes[rows[present]])
        batch = np.cumsum(counts) // _NODES_AT_ONCE
        for some in np.split(np.arange(len(present)), np.flatnonzero(np.diff(batch)) + 1):
            found = self._pieces(rows[present[some]], lattice[some], known)
            if found is not None:
                yield replace(found, polygons=present[some][found.polygons])

    @cached_property
    def effort(self) -> float:
        """The work of a polygon over that of one with the fewest nodes, from some that stand for all."""
        import shapely

        shapes = self.areas.shapes[shapely.area(self.areas.shapes) > 0]
        if not len(shapes):
            return 1.0
        counts = self._lattice(shapes[:: len(shapes) // _MOST_WEIGHED + 1])[1]
        return float(np.mean(np.maximum(counts / FEWEST_NODES, 1) ** 1.5))

    def _lattice(self, shapes: Shapes) -> tuple[Integers, Floats]:
        """Each polygon's lattice, and about how many nodes that gives."""
        if self.nodes_along_axis is not None:
            lattice = np.full((len(shapes), 2), self.nodes_along_axis)
            return lattice, lattice.prod(axis=1)
        geographic = self.frame.spherical
        coarse = lattice_for(shapes, np.full(len(shapes), _COUNTING_NODES), geographic=geographic)
        nodes = nodes_of(shapes, coarse, geographic=geographic)
        sides = np.linalg.norm(self._sides(shapes, coarse), axis=2)
        radii = np.sqrt(sides.prod(axis=1) / np.pi)
        near = self.density.within(self.frame.place(nodes.places), radii[nodes.owners])
        samples = _COUNTING_NODES * np.bincount(nodes.owners, near) / np.bincount(nodes.owners)
        counts = np.clip(NODES_PER_SAMPLE * samples, FEWEST_NODES, MANY_NODES)
        counts = np.maximum(counts, FEWEST_PER_SAMPLE * samples)
        return lattice_for(shapes, counts, geographic=geographic), counts

    def _sides(self, shapes: Shapes, lattice: Integers) -> Floats:
        """(m, 2, d) Those of a cell at each polygon's centroid, in the frame."""
        import shapely

        centres = shapely.get_coordinates(shapely.centroid(shapes))
        halves = [cell_sizes(shapes, lattice) * axis / 2 for axis in np.eye(2)]
        place = self.frame.level.place
        sides = np.stack([place(centres + half) - place(centres - half) for half in halves], axis=1)
        return np.pad(sides, [(0, 0), (0, 0), (0, self.frame.axes - sides.shape[2])])

    def _pieces(self, rows: Integers, lattice: Integers, known: Covariates) -> Pieces | None:
        shapes = self.areas.shapes[rows]
        finer = READINGS if known.vary_in_space else 1
        fine = nodes_of(shapes, finer * lattice, geographic=self.frame.spherical)
        locations = Locations(tuple(fine.places.T), self.crs, (rows[fine.owners],))
        active, covariates, strata = known.read(locations)
        if not active.any():
            return None
        codes = np.zeros(len(active), dtype=np.int64) if strata is None else stratum_codes(strata)[0]
        keys = np.column_stack([fine.owners, codes, fine.cells[:, ::-1] // finer])
        order = np.flatnonzero(active)[np.lexsort(keys[active].T[::-1])]
        first = run_starts(keys[order])
        areas = np.add.reduceat(fine.areas[order], first)

        def merged(values: Floats) -> Floats:
            return np.add.reduceat(values[order] * fine.areas[order], first) / areas

        places = np.column_stack([merged(axis) for axis in fine.places.T])
        points = self.frame.place(places)
        at_nodes = {name: merged(values) for name, values in covariates.items()}
        external = np.array([at_nodes[name] for name in known.drift]).reshape(-1, len(areas))
        labels = None if strata is None else strata[order[first]]

        starts = run_starts(keys[order[first], :2])
        polygons, totals = keys[order[first[starts]], 0], np.add.reduceat(areas, starts)
        bounds = np.append(starts, len(areas))
        sides = self._sides(shapes, lattice)[polygons] if self.nodes_along_axis is None else None
        regions = Regions(bounds, points, areas / np.repeat(totals, np.diff(bounds)), external.T, sides)
        as_points = Query(
            off_the_samples(points.T, self.frame),
            external=external if known.drift else None,
            covariates=at_nodes,
            strata=labels,
        )
        return Pieces(
            regions.means(points.T),
            regions=regions,
            covariates={name: regions.means(values) for name, values in at_nodes.items()},
            strata=None if labels is None else labels[starts],
            polygons=polygons,
            shares=totals / np.bincount(polygons, totals)[polygons],
            points=as_points,
        )
