"""Barriers as a further axis: a height that steps across each of them, and is as level as it can be.

Distances in any space are valid for a covariance, as the lengths of paths round obstacles are not. So the
map is lifted onto a surface with a cliff along every barrier, which is as high as the way round is long.
"""

from dataclasses import dataclass

import numpy as np
from pyproj import CRS
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial import Delaunay

from gpukrige.arrays import blocks, counted_out
from gpukrige.checks import Booleans, Floats, Integers
from gpukrige.space.barriers.barriers import Barriers
from gpukrige.space.barriers.chart import Chart
from gpukrige.space.barriers.mesh import ShoreMesh
from gpukrige.space.barriers.outline import Outline
from gpukrige.space.barriers.steps import Steps, steps_of

HIGHEST_ON_EARTH = 1e6  # metres, of a step between lon/lat. No other is higher than the samples' extent.
_SPACINGS = 10.0  # of the samples, in the highest step with a way round; nearer samples screen the rest
_COUNTED = 64  # cells across the samples, of which those that hold any give their spacing
_STIFFNESS = 8.0  # with which a step keeps its height, against the slopes that it causes
_CLIFF = 3.0  # the slope from which an edge on land crosses one
_SHARPNESS = 8  # keeps a cliff to the middle of the land, so a place just ashore has the height of its shore
_NUDGE = np.array([1e-9, 0.618e-9])  # on the chart, so that a place on a line is always on the same side
_LEAST_AREA = 1e-24
_ROUNDING = 1e-14  # of its diagonal entry, by which a node of a sliver is drawn to 0 too
_ANCHOR = 1e-9  # draws each node to 0, since steps and slopes leave the level open


@dataclass(frozen=True, eq=False)
class Relief:
    digest: str
    chart: Chart
    triangles: Delaunay
    corners: Integers
    """(triangles, 3) Their nodes."""
    heights: Floats
    """(nodes,) in the units of the frame."""
    slopes: Floats
    """(nodes, 2) on the chart."""
    level_edges: Booleans
    """(triangles, 3, 3) Whether there is no cliff between two corners."""
    shore: Floats
    """(pieces, 2, 2) The ends of the pieces of shore, on the chart."""

    @classmethod
    def of(cls, barriers: Barriers, coords: Floats, crs: CRS | None) -> "Relief | None":
        """About some samples. None if no barrier is near them."""
        import shapely

        chart = Chart.around(coords, crs)
        outline = Outline.of(shapely.transform(barriers.within(*chart.window, crs), chart.place))
        if not len(outline.pieces):
            return None
        mesh = ShoreMesh.around(outline)
        parting = min(HIGHEST_ON_EARTH / chart.extent, 1.0) if chart.geographic else 1.0
        steps = steps_of(mesh, min(_SPACINGS * _spacing(chart, coords), parting), parting)
        water = mesh.corners[mesh.wet]
        areas, gradients = _elements(mesh.places[water])
        heights = _heights(water, areas, gradients, steps, len(mesh.places))
        mesh.triangles.transform  # noqa: B018  It is made on first use, which threads must not race for.
        return cls(
            digest=barriers.digest,
            chart=chart,
            triangles=mesh.triangles,
            corners=mesh.corners,
            heights=chart.extent * heights,
            slopes=chart.extent * _slopes(water, areas, gradients, heights),
            level_edges=_level_edges(mesh, heights),
            shore=outline.points[outline.pieces],
        )

    def at(self, x: Floats, y: Floats) -> Floats:
        """At arrays that broadcast against each other."""
        x, y = np.broadcast_arrays(x, y)
        plan = np.column_stack([x.ravel(), y.ravel()])
        heights = np.empty(len(plan))
        for rows in blocks(len(plan)):
            heights[rows] = self._on_the_chart(self.chart.place(np.nan_to_num(plan[rows])))
        return heights.reshape(x.shape)

    def _on_the_chart(self, places: Floats) -> Floats:
        """With half of each corner's slope, this is exact for a quadratic, so the triangles do not show."""
        places = np.clip(places + _NUDGE, _NUDGE - Chart.EDGE, Chart.EDGE - _NUDGE)
        triangle = self.triangles.find_simplex(places)
        maps, corners = self.triangles.transform[triangle], self.corners[triangle]
        first, second = np.einsum("mij,mj->im", maps[:, :2], places - maps[:, 2])
        shares = np.column_stack([first, second, 1 - first - second])
        steep = np.flatnonzero(~self.level_edges[triangle].all(axis=(1, 2)))
        of_its_side = np.einsum("mij,mj->mi", self.level_edges[triangle[steep]], shares[steep])
        shares[steep] *= of_its_side**_SHARPNESS
        shares[steep] /= shares[steep].sum(axis=1, keepdims=True)
        lags = places[:, None] - self.triangles.points[self.triangles.simplices[triangle]]
        heights = self.heights[corners] + np.einsum("mcj,mcj->mc", self.slopes[corners], lags) / 2
        return np.where(triangle < 0, 0.0, np.einsum("mc,mc->m", shares, heights))

    def shore_within(self, low: Floats, high: Floats, spacing: float) -> Floats:
        ends = self.chart.unplace(self.shore.reshape(-1, 2)).reshape(-1, 2, 2)
        if self.chart.geographic:
            ends[..., 0] += 360 * np.rint(((low[0] + high[0]) / 2 - self.chart.middle[0]) / 360)
        ends = ends[((ends.max(axis=1) >= low) & (ends.min(axis=1) <= high)).all(axis=1)]
        lags = ends[:, 1] - ends[:, 0]
        counts = np.ceil(np.abs(lags).max(axis=1) / spacing).astype(np.int64)
        piece, number = counted_out(counts)
        return ends[piece, 0] + lags[piece] * (number / counts[piece])[:, None]


def _spacing(chart: Chart, coords: Floats) -> float:
    """On the chart, if the samples were spread evenly. Those that crowd together count as one."""
    occupied = np.zeros((_COUNTED + 1,) * 2, dtype=bool)
    for rows in blocks(len(coords)):
        occupied[*np.rint(_COUNTED * (chart.place(coords[rows, :2]) + 0.5)).astype(np.int64).T] = True
    return float(np.count_nonzero(occupied) ** -0.5)


def _elements(corners: Floats) -> tuple[Floats, Floats]:
    """Of triangles (t, 3, 2): the areas, and the gradient (t, 3, 2) of each corner's share."""
    opposite = np.roll(corners, 1, axis=1) - np.roll(corners, 2, axis=1)
    twice = opposite[:, 0, 0] * opposite[:, 1, 1] - opposite[:, 0, 1] * opposite[:, 1, 0]
    twice = np.copysign(np.maximum(np.abs(twice), _LEAST_AREA), twice)
    return np.abs(twice) / 2, opposite[..., ::-1] * [-1, 1] / twice[:, None, None]


def _heights(corners: Integers, areas: Floats, gradients: Floats, steps: Steps, count: int) -> Floats:
    """By least squares, with slopes of 0 in the water and with the steps across land."""

    def rows(nodes: Integers, factors: Floats) -> sparse.csr_array:
        starts = nodes.shape[1] * np.arange(len(nodes) + 1)
        return sparse.csr_array((factors.ravel(), nodes.ravel(), starts), shape=(len(nodes), count))

    roots = np.sqrt(_STIFFNESS * steps.weights)
    across = rows(steps.ends, roots[:, None] * [-1.0, 1.0])
    slopes = [rows(corners, np.sqrt(areas)[:, None] * gradients[..., axis]) for axis in (0, 1)]
    design = sparse.vstack([across, *slopes])
    normal = design.T @ design
    normal += sparse.diags_array(_ANCHOR + _ROUNDING * normal.diagonal())
    return spsolve(normal.tocsc(), across.T @ (roots * steps.heights))


def _level_edges(mesh: ShoreMesh, heights: Floats) -> Booleans:
    places, levels = mesh.triangles.points[mesh.triangles.simplices], heights[mesh.corners]
    lengths = np.linalg.norm(places[:, :, None] - places[:, None], axis=3)
    is_level = np.abs(levels[:, :, None] - levels[:, None]) <= _CLIFF * lengths
    neighbours = mesh.triangles.neighbors
    in_water = mesh.wet[:, None] | (mesh.wet[neighbours] & (neighbours >= 0))  # by the corner that it faces
    return is_level | in_water[:, [[0, 2, 1], [2, 1, 0], [1, 0, 2]]]


def _slopes(corners: Integers, areas: Floats, gradients: Floats, heights: Floats) -> Floats:
    """(nodes, 2) The mean over the water about each node."""

    def summed(values: Floats) -> Floats:
        return np.bincount(corners.ravel(), np.repeat(values, 3), len(heights)).astype(float)

    own = np.einsum("tc,tcj->jt", heights[corners], gradients)
    return np.column_stack([summed(areas * axis) for axis in own]) / summed(areas).clip(_LEAST_AREA)[:, None]
