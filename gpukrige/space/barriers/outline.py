"""The barriers on a chart, as straight pieces that a Delaunay triangulation keeps among its edges."""

from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from gpukrige.checks import Floats, Integers
from gpukrige.space.barriers.chart import Chart
from gpukrige.space.polygons.areas import Shapes

# Lengths are in the units of a chart.
MOST_CORNERS = 20_000  # More are simplified.
_SLIGHTEST = 1e-6  # the detail that is always left out, and the gap that a line's end always closes
_SNAP = 1e-10  # at which lines that nearly coincide become one
_FINEST = 1 / 256  # the usual length of a piece
_MOST_PIECES = 10_000  # of that length
_HALVINGS = 8
_MOST_POINTS = 60_000  # at which the halving stops


class Outline(NamedTuple):
    points: Floats
    pieces: Integers
    """(pieces, 2) They meet only at their ends."""
    land: Any
    """The polygons, as one shape."""
    spacing: float
    """The length of the longest piece."""

    @classmethod
    def of(cls, shapes: Shapes) -> "Outline":
        import shapely

        lines, land = _simplified(shapes)
        drawn: Any = [*shapely.difference(lines, land), *shapely.boundary(shapely.get_parts(land))]
        drawn = shapely.union_all(drawn, grid_size=_SNAP)
        drawn = shapely.intersection(drawn, shapely.box(-Chart.EDGE, -Chart.EDGE, Chart.EDGE, Chart.EDGE))
        spacing = max(_FINEST, drawn.length / _MOST_PIECES)
        parts = shapely.get_parts(shapely.segmentize(drawn, spacing))
        corners, part = shapely.get_coordinates(parts, return_index=True)
        points, point = np.unique(corners, axis=0, return_inverse=True)
        pieces = np.column_stack([point[:-1], point[1:]])[(np.diff(part) == 0) & (np.diff(point) != 0)]
        return cls(*_uncrowded(points, pieces), land, spacing)


def _simplified(shapes: Shapes) -> tuple[Shapes, Any]:
    """The lines and the land, with as much of their detail as can be kept."""
    import shapely

    shapes = shapely.get_parts(shapely.get_parts(shapely.make_valid(shapes)))
    dimensions = shapely.get_dimensions(shapes)
    shapes = np.r_[shapes[dimensions == 1], shapely.get_parts(shapely.union_all(shapes[dimensions == 2]))]
    tolerance = _SLIGHTEST
    while True:
        simpler = shapely.simplify(shapes, tolerance, preserve_topology=False)
        simpler = simpler[shapely.length(simpler) > 4 * tolerance]
        if shapely.get_num_coordinates(simpler).sum() <= MOST_CORNERS:
            break
        tolerance *= 2
    are_lines = shapely.get_dimensions(simpler) == 1
    lines = [_lengthened(shapely.get_coordinates(line), 2 * tolerance) for line in simpler[are_lines]]
    land = shapely.union_all([shapely.Polygon(), *simpler[~are_lines]])
    return np.array([shapely.LineString(line) for line in lines], dtype=object), land


def _lengthened(corners: Floats, length: float) -> Floats:
    """So that a line still meets what it touched before that was simplified."""
    if np.array_equal(corners[0], corners[-1]):
        return corners
    outward = corners[[0, -1]] - corners[[1, -2]]
    corners[[0, -1]] += length * outward / np.linalg.norm(outward, axis=1, keepdims=True)
    return corners


def _uncrowded(points: Floats, pieces: Integers) -> tuple[Floats, Integers]:
    """Halve each piece until no point lies inside the circle of which it is a diameter."""
    for _ in range(_HALVINGS):
        if not 0 < len(points) < _MOST_POINTS:
            break
        starts, stops = points[pieces.T]
        middles, radii = (starts + stops) / 2, np.linalg.norm(stops - starts, axis=1) / 2
        crowded = KDTree(points).query(middles)[0] < radii * (1 - 1e-6)
        added = len(points) + np.arange(np.count_nonzero(crowded))
        halves = [np.column_stack([ends, added]) for ends in pieces[crowded].T]
        points, pieces = np.vstack([points, middles[crowded]]), np.vstack([pieces[~crowded], *halves])
    return points, pieces
