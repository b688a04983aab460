"""Polygons as targets, and the nodes that stand for their areas.

A lattice is laid over each polygon. Each cell that the polygon covers, wholly or in part, gives a node at the
centroid of that part, weighted by its area. By Green's theorem these follow exactly from the edges alone: an
edge gives its own cell the strip between it and the cell's western side, and each cell further west in its
row a whole strip. So holes, islands and slivers cost no more than their outlines.
"""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pyproj import CRS

from gpukrige.arrays import counted_out, run_starts
from gpukrige.checks import Floats, Integers
from gpukrige.errors import KrigingError

Shapes = NDArray[np.object_]

_SLIVER = 1e-9  # of its polygon's area; a cell with less is rounding
_MOST_ALONG_OUTLINE = 2**14  # cells, however thin a polygon is
_NARROWEST_DEGREE = 0.05  # of longitude, over one of latitude


@dataclass(frozen=True, eq=False)
class Areas:
    shapes: Shapes
    """Valid polygons or multipolygons, which may be empty."""
    layer: Any
    """The GeoDataFrame that they came from."""
    files: tuple[str, ...] = ()

    @classmethod
    def of(cls, layer: Any, files: tuple[str, ...] = ()) -> "Areas":
        import shapely

        if not hasattr(layer, "columns"):
            layer = layer.to_frame("geometry")
        shapes = layer.geometry.to_numpy().copy()
        shapes[shapely.is_missing(shapes) | shapely.is_empty(shapes)] = shapely.Polygon()
        if (shapely.get_dimensions(shapes) < 2).any():
            kinds = ", ".join(sorted(layer.geom_type.dropna().unique()))
            raise KrigingError(f"The target holds {kinds}. Give points alone, or polygons alone.")
        if not np.isfinite(shapely.get_coordinates(shapes)).all():
            raise KrigingError("Some polygons have corners that are not finite. Check their CRS.")
        broken = ~shapely.is_valid(shapes)
        shapes[broken] = shapely.make_valid(shapes[broken])
        mixed = ~np.isin(shapely.get_type_id(shapes), [3, 6])  # neither a polygon nor a multipolygon
        shapes[mixed] = shapely.buffer(shapes[mixed], 0)
        return cls(shapes, layer, files)

    @property
    def crs(self) -> CRS | None:
        return self.layer.crs

    @property
    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self.layer.drop(columns=self.layer.geometry.name))

    @property
    def centroids(self) -> Floats:
        """(m, 2), with NaN for an empty polygon."""
        import shapely

        centroids = np.full((len(self.shapes), 2), np.nan)
        found, rows = shapely.get_coordinates(shapely.centroid(self.shapes), return_index=True)
        centroids[rows] = found
        return centroids

    @cached_property
    def digest(self) -> str:
        import shapely

        outlines = shapely.to_wkb(self.shapes, byte_order=1)
        return hashlib.sha256(b"".join(outlines)).hexdigest()[:32]


class Nodes(NamedTuple):
    """In the order of their polygons."""

    owners: Integers
    cells: Integers
    """(n, 2) The column and the row in the owner's lattice."""
    places: Floats
    """(n, 2)"""
    areas: Floats


def lattice_for(shapes: Shapes, counts: Floats, *, geographic: bool) -> Integers:
    """(m, 2) The columns and rows of square cells, of which each polygon covers about so many."""
    import shapely

    west, south, east, north = shapely.bounds(shapes).T
    width = np.maximum(np.cos(np.radians((south + north) / 2)), _NARROWEST_DEGREE) if geographic else 1.0
    side = np.sqrt(shapely.area(shapes) * width / counts)
    side = np.maximum(side, shapely.length(shapes) / np.maximum(_MOST_ALONG_OUTLINE, counts))
    extents = np.column_stack([(east - west) * width, north - south])
    return np.maximum(np.rint(extents / side[:, None]), 1).astype(np.int64)


def cell_sizes(shapes: Shapes, lattice: Integers) -> Floats:
    import shapely

    bounds = shapely.bounds(shapes)
    return (bounds[:, 2:] - bounds[:, :2]) / lattice


def nodes_of(shapes: Shapes, lattice: Integers, *, geographic: bool) -> Nodes:
    """For polygons that have an area. Each one's lattice (m, 2) fills its bounding box."""
    import shapely

    corners, sizes = shapely.bounds(shapes)[:, :2], cell_sizes(shapes, lattice)
    owners, starts, stops = _edges(shapes)
    starts, stops = ((ends - corners[owners]) / sizes[owners] for ends in (starts, stops))
    for axis in (0, 1):
        owners, starts, stops = _cut(owners, starts, stops, axis)
    cells = np.clip(np.floor((starts + stops) / 2).astype(np.int64), 0, lattice[owners] - 1)
    keys, moments = _covered(np.column_stack([owners, cells[:, ::-1]]), starts - cells, stops - cells)

    kept = moments[:, 0] > _SLIVER * np.bincount(keys[:, 0], moments[:, 0])[keys[:, 0]]
    owners, cells, moments = keys[kept, 0], keys[kept, :0:-1], moments[kept]
    within = np.clip(moments[:, 1:] / moments[:, :1], 0, 1)
    places = corners[owners] + (cells + within) * sizes[owners]
    areas = moments[:, 0] * np.cos(np.radians(places[:, 1])) if geographic else moments[:, 0]
    return Nodes(owners, cells, places, areas)


def _edges(shapes: Shapes) -> tuple[Integers, Floats, Floats]:
    """The polygon, the start and the end of every edge, each with the inside on its left."""
    import shapely

    parts, shape_of_part = shapely.get_parts(shapes, return_index=True)
    rings, part_of_ring = shapely.get_rings(parts, return_index=True)
    outer = np.diff(part_of_ring, prepend=-1) > 0
    rings = np.where(shapely.is_ccw(rings) == outer, rings, shapely.reverse(rings))
    corners, ring = shapely.get_coordinates(rings, return_index=True)
    first = np.flatnonzero(ring[1:] == ring[:-1])
    return shape_of_part[part_of_ring[ring[first]]], corners[first], corners[first + 1]


def _cut(owners: Integers, starts: Floats, stops: Floats, axis: int) -> tuple[Integers, Floats, Floats]:
    """Cut edges wherever one coordinate is a whole number."""
    start, stop = starts[:, axis], stops[:, axis]
    low = np.floor(np.minimum(start, stop))
    edge, piece = counted_out(np.maximum(np.ceil(np.maximum(start, stop)) - low, 1).astype(np.int64))
    length = (stop - start)[edge, None]
    lines = (low[edge] + piece)[:, None] + [0, 1]
    shares = np.where(length != 0, (lines - start[edge, None]) / np.where(length != 0, length, 1), [0, 1])
    shares = np.sort(np.clip(shares, 0, 1), axis=1)
    along = (stops - starts)[edge]
    return owners[edge], starts[edge] + shares[:, :1] * along, starts[edge] + shares[:, 1:] * along


def _covered(keys: Integers, starts: Floats, stops: Floats) -> tuple[Integers, Floats]:
    """The key (polygon, row, column) of each covered cell, with the area and first moments of its part.

    Each edge lies in the cell of its key, and is given in that cell's own unit square.
    """
    (u, v), (du, dv) = ((starts + stops) / 2).T, (stops - starts).T
    own = np.column_stack([u, (u * u + du * du / 12) / 2, u * v + du * dv / 12]) * dv[:, None]
    strips = np.column_stack([dv, dv / 2, v * dv])

    order = np.lexsort(keys.T[::-1])
    first = run_starts(keys[order])
    keys = keys[order[first]]
    own, strips = (np.add.reduceat(each[order], first) for each in (own, strips))
    # The strips of a row sum to zero, so those east of a cell are minus those up to it.
    east = -np.cumsum(strips, axis=0)
    last_in_row = np.diff(keys[:, :2], axis=0, append=-1).any(axis=1)
    filled = ~last_in_row & (east[:, 0] > 0.5)
    crossed, step = counted_out(np.where(filled, np.diff(keys[:, 2], append=0), 1))
    keys = keys[crossed]
    keys[:, 2] += step
    return keys, east[crossed] + own[crossed] * (step == 0)[:, None]
