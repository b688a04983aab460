"""Triangles that follow the barriers' shores, and grow coarser away from them.

A line is widened to a hair, so every barrier is land with a shore on each side, and all else is water.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import Delaunay, KDTree

from gpukrige.checks import Booleans, Floats, Integers
from gpukrige.space.barriers.chart import Chart
from gpukrige.space.polygons.areas import Shapes

# Lengths are in the units of a chart.
HAIR = 1e-6  # half the width of a line
MOST_CORNERS = 20_000  # of the barriers. More are simplified.
_FINEST = 1 / 256  # from one node to the next, along and beside a shore
_MOST_PIECES = 15_000  # into which the shores are cut at that spacing
_COARSEST = 1 / 8
_GRADING = 4  # A node is about this many times as far from the shore as from its neighbours.
_CLEARANCE = 0.7  # of the spacing, which keeps the water's nodes from breaking up a shore
_ROUNDS = 6  # of halving the pieces of shore that the triangles cut across
_SKEW = np.array([[1.0, 0.0137], [0.2718, 0.9549]])  # so that no four nodes of the water share a circle


@dataclass(frozen=True, eq=False)
class Shores:
    """Closed rings of nodes, with the water on their left. The chart's edge is part of them."""

    places: Floats
    ring: Integers
    body: Integers
    """The body of water that each borders, numbered from the largest."""

    @classmethod
    def of(cls, water: Any, spacing: float) -> "Shores":
        import shapely

        bodies = shapely.get_parts(water)
        bodies = shapely.segmentize(bodies[np.argsort(-shapely.area(bodies), kind="stable")], spacing)
        rings, body_of_ring = shapely.get_rings(bodies, return_index=True)
        is_outer = np.diff(body_of_ring, prepend=-1) > 0
        rings = np.where(shapely.is_ccw(rings) == is_outer, rings, shapely.reverse(rings))
        places, ring = shapely.get_coordinates(rings, return_index=True)
        kept = np.diff(ring, append=-1) == 0  # A ring ends with its first corner again.
        return cls(places[kept], ring[kept], body_of_ring[ring[kept]])

    def __len__(self) -> int:
        return len(self.ring)

    @property
    def starts(self) -> Integers:
        """The first node of each node's ring."""
        return np.searchsorted(self.ring, self.ring)

    @property
    def sizes(self) -> Integers:
        """The nodes in each node's ring."""
        return np.bincount(self.ring)[self.ring]

    @property
    def following(self) -> Integers:
        starts = self.starts
        return starts + (np.arange(len(self)) + 1 - starts) % self.sizes

    @property
    def on_the_edge(self) -> Booleans:
        return np.abs(self.places).max(axis=1) >= Chart.EDGE - HAIR

    def face(self, nodes: Integers, places: Floats) -> Booleans:
        """Whether each place lies on the water's side of a node."""
        following = self.following
        ends = (self.places[following[nodes]], self.places[np.argsort(following)[nodes]], places)
        ahead, behind, towards = ((end - self.places[nodes]) @ [1, 1j] for end in ends)
        return np.angle(towards / ahead) % (2 * np.pi) < np.angle(behind / ahead) % (2 * np.pi)

    def halved(self, pieces: Integers) -> "Shores":
        """With a node in the middle of the piece that follows each of some nodes."""
        middles = (self.places[pieces] + self.places[self.following[pieces]]) / 2
        ring, body = (np.insert(each, pieces + 1, each[pieces]) for each in (self.ring, self.body))
        return Shores(np.insert(self.places, pieces + 1, middles, axis=0), ring, body)


@dataclass(frozen=True, eq=False)
class Mesh:
    shores: Shores
    triangles: Delaunay
    """Its first nodes are those of the shores."""
    wet: Booleans
    """For each triangle."""

    @classmethod
    def around(cls, shapes: Shapes) -> "Mesh":
        """For barriers on a chart."""
        import shapely

        land = _land(shapes)
        water = shapely.difference(shapely.box(-Chart.EDGE, -Chart.EDGE, Chart.EDGE, Chart.EDGE), land)
        spacing = max(_FINEST, land.length / _MOST_PIECES)
        shores = Shores.of(water, spacing)
        inner = _water_nodes(shores.places[~shores.on_the_edge], spacing)
        shapely.prepare(water)
        inner = inner[shapely.contains_xy(water, *inner.T)]
        for _ in range(_ROUNDS):
            triangles = Delaunay(np.vstack([shores.places, inner]))
            kept, crossed = shores, _crossed(shores, triangles, spacing)
            if not len(crossed):
                break
            shores = shores.halved(crossed)
        centres = triangles.points[triangles.simplices].mean(axis=1)
        wet = shapely.contains_xy(water, *centres.T)
        # A triangle that cuts across a hair would tie its two sides together.
        ashore, corner = np.nonzero(triangles.simplices < len(kept))
        wet[ashore[~kept.face(triangles.simplices[ashore, corner], centres[ashore])]] = False
        return cls(kept, triangles, wet)

    def edges(self, chosen: Booleans) -> Integers:
        """(edges, 2) Those of some triangles, each once."""
        return np.column_stack(np.divmod(_edge_keys(self.triangles, chosen), self.triangles.npoints))


def _land(shapes: Shapes) -> Any:
    """The barriers as one shape that has an area, with as much of their detail as can be kept."""
    import shapely

    shapes = shapely.get_parts(shapely.get_parts(shapely.make_valid(shapes)))
    dimensions = shapely.get_dimensions(shapes)
    shapes = np.r_[shapes[dimensions == 1], shapely.get_parts(shapely.union_all(shapes[dimensions == 2]))]
    tolerance = HAIR
    while True:
        simpler = shapely.simplify(shapes, tolerance, preserve_topology=False)
        simpler = simpler[shapely.length(simpler) > 4 * tolerance]
        if shapely.get_num_coordinates(simpler).sum() <= MOST_CORNERS:
            break
        tolerance *= 2
    # A line must still touch what it did before it was simplified.
    are_lines = shapely.get_dimensions(simpler) == 1
    simpler[are_lines] = shapely.buffer(simpler[are_lines], tolerance, cap_style="square", join_style="mitre")
    return shapely.union_all(simpler)


def _water_nodes(shore: Floats, spacing: float) -> Floats:
    tree, nodes = KDTree(shore), []
    nearest = _CLEARANCE * spacing
    while True:
        is_last = spacing >= _COARSEST
        steps = spacing * np.arange(-int(1.5 / spacing), int(1.5 / spacing) + 1)
        lattice = np.reshape(np.meshgrid(steps, steps), (2, -1)).T @ _SKEW
        lattice = lattice[np.abs(lattice).max(axis=1) < Chart.EDGE - _CLEARANCE * spacing]
        furthest = np.inf if is_last else _GRADING * spacing
        distances = tree.query(lattice, distance_upper_bound=furthest)[0]
        nodes.append(lattice[(nearest <= distances) & (distances < furthest)])
        if is_last:
            return np.vstack(nodes)
        nearest, spacing = furthest, 2 * spacing


def _edge_keys(triangles: Delaunay, chosen: Booleans | slice) -> Integers:
    corners = np.sort(triangles.simplices[chosen], axis=1).astype(np.int64)
    return np.unique(corners[:, [0, 0, 1]] * triangles.npoints + corners[:, [1, 2, 2]])


def _crossed(shores: Shores, triangles: Delaunay, spacing: float) -> Integers:
    """The pieces of shore that are no edge of a triangle, and are long enough to matter."""
    low, high = np.sort([np.arange(len(shores)), shores.following], axis=0)
    missing = ~np.isin(low * triangles.npoints + high, _edge_keys(triangles, slice(None)))
    lengths = np.linalg.norm(shores.places[high] - shores.places[low], axis=1)
    return np.flatnonzero(missing & (lengths > spacing / 2**_ROUNDS))
