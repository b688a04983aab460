"""Triangles that follow the barriers, and grow coarser away from them.

All that is no barrier is called water. A point of the triangles has a node for each wedge of water about it,
so a line has a shore on each side, as a polygon has.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import Delaunay, KDTree

from gpukrige.checks import Booleans, Floats, Integers
from gpukrige.space.barriers.chart import Chart
from gpukrige.space.barriers.outline import Outline

_COARSEST = 1 / 8  # from one point to the next, on a chart
_GRADING = 4  # A point is about this many times as far from the barriers as from its neighbours.
_CLEARANCE = 0.75  # of the spacing, which keeps the water's points out of the circles of the pieces
_TRIMMED = 1e-6  # of a piece, so that it misses the triangles that only share its ends
_SKEW = np.array([[1.0, 0.0137], [0.2718, 0.9549]])  # so that no four points of the water share a circle
_STARTS, _STOPS = [1, 2, 0], [2, 0, 1]  # the corners of the edge that faces each corner, anticlockwise


@dataclass(frozen=True, eq=False)
class ShoreMesh:
    triangles: Delaunay
    wet: Booleans
    """For each triangle."""
    corners: Integers
    """(triangles, 3) Their nodes. A triangle of land takes those of the nearest shore."""
    places: Floats
    """(nodes, 2)"""
    shore: Integers
    """(edges, 2) The nodes of each edge that bounds the water, which lies on its left."""
    crossings: Integers
    """(pairs, 2) Nodes that face each other across a barrier."""

    @classmethod
    def around(cls, outline: Outline) -> "ShoreMesh":
        import shapely

        triangles = Delaunay(np.vstack([outline.points, _water_points(outline)]))
        points, neighbours = triangles.simplices.astype(np.int64), triangles.neighbors
        edges = _keys(points[:, _STARTS], points[:, _STOPS], triangles.npoints)
        pieces = _keys(outline.pieces[:, 0], outline.pieces[:, 1], triangles.npoints)
        shapely.prepare(outline.land)
        wet = ~shapely.contains_xy(outline.land, *triangles.points[points].mean(axis=1).T)
        wet[_crossed(triangles, outline.pieces[~np.isin(pieces, edges)])] = False

        between_waters = wet[:, None] & wet[neighbours] & (neighbours >= 0)
        is_wall = np.isin(edges, pieces)
        wedges = _components(_matched(points, neighbours, between_waters & ~is_wall), points.size).reshape(
            -1, 3
        )
        _, first, nodes = np.unique(wedges[wet], return_index=True, return_inverse=True)
        places = triangles.points[points[wet].ravel()[first]]
        corners = np.empty_like(points)
        corners[wet] = nodes.reshape(-1, 3)
        corners[~wet] = KDTree(places).query(triangles.points[points[~wet]])[1]

        sides = np.stack([corners[:, _STARTS], corners[:, _STOPS]], axis=2)
        shore = sides[wet[:, None] & (is_wall | ~between_waters)]
        across_lines = corners.ravel()[_matched(points, neighbours, between_waters & is_wall)]
        crossings = np.unique(np.sort(np.vstack([across_lines, *sides[~wet].swapaxes(0, 1)]), axis=1), axis=0)
        return cls(triangles, wet, corners, places, shore, crossings[crossings[:, 0] != crossings[:, 1]])

    @property
    def bodies(self) -> Integers:
        """The body of water of each node, numbered from the one that has most."""
        corners = self.corners[self.wet]
        bodies = _components(np.vstack([corners[:, :2], corners[:, 1:]]), len(self.places))
        return np.argsort(np.argsort(-np.bincount(bodies), kind="stable"))[bodies]


def _water_points(outline: Outline) -> Floats:
    """With the corners of the chart."""
    tree, spacing = KDTree(outline.points), outline.spacing
    nearest, points = _CLEARANCE * spacing, [Chart.EDGE * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])]
    while True:
        is_last = spacing >= _COARSEST
        steps = spacing * np.arange(-int(1.5 / spacing), int(1.5 / spacing) + 1)
        lattice = np.reshape(np.meshgrid(steps, steps), (2, -1)).T @ _SKEW
        lattice = lattice[np.abs(lattice).max(axis=1) < Chart.EDGE - _CLEARANCE * spacing]
        furthest = np.inf if is_last else _GRADING * spacing
        distances = tree.query(lattice, distance_upper_bound=furthest)[0]
        points.append(lattice[(nearest <= distances) & (distances < furthest)])
        if is_last:
            return np.vstack(points)
        nearest, spacing = furthest, 2 * spacing


def _keys(first: Integers, second: Integers, count: int) -> Integers:
    """A number for each edge, whichever way it runs."""
    return np.minimum(first, second) * count + np.maximum(first, second)


def _crossed(triangles: Delaunay, pieces: Integers) -> Integers:
    """The triangles that some pieces run through. They count as land, so that a barrier has no hole."""
    import shapely

    if not len(pieces):
        return np.empty(0, dtype=np.int64)
    without_ends = np.array([[1 - _TRIMMED, _TRIMMED], [_TRIMMED, 1 - _TRIMMED]]) @ triangles.points[pieces]
    tree = shapely.STRtree(shapely.linestrings(without_ends))
    faces = shapely.polygons(triangles.points[triangles.simplices])
    return tree.query(faces, "intersects")[0]


def _matched(points: Integers, neighbours: Integers, edges: Booleans) -> Integers:
    """(pairs, 2) The corners, as flat indices, that are the same point on both sides of some edges."""
    triangle, facing = np.nonzero(edges)
    own, other = np.take(_STARTS, facing), neighbours[triangle, facing]
    theirs = (points[other] == points[triangle, own, None]).argmax(axis=1)
    return np.column_stack([3 * triangle + own, 3 * other + theirs])


def _components(pairs: Integers, count: int) -> Integers:
    links = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(count, count))
    return connected_components(links, directed=False)[1]
