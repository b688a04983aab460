"""Barriers as they were given, and the mask that their polygons make."""

import hashlib
from functools import cached_property
from typing import Any

import numpy as np
from pyproj import CRS, Transformer

from gpukrige.checks import Booleans, Floats
from gpukrige.errors import KrigingError
from gpukrige.space.crs import crs_wkt, is_geographic, reproject, same_crs
from gpukrige.space.locations import Locations
from gpukrige.space.polygons.areas import Shapes
from gpukrige.space.polygons.layers import Polygons, are_polygons, read_layer
from gpukrige.space.rasters.files import files_of
from gpukrige.space.sources import PolygonSource

_TURN = 360.0
_PIECES = 500  # across a window, into which long edges are cut so that they can bend


class Barriers:
    def __init__(self, source: PolygonSource) -> None:
        if not are_polygons(source):
            raise KrigingError(
                f"barriers must be lines or polygons, not {type(source).__name__}. Give a GeoSeries, a "
                "GeoDataFrame or a vector file."
            )
        layer = read_layer(source)[0].geometry
        layer = layer[~(layer.isna() | layer.is_empty)].force_2d()
        if not np.isfinite(layer.get_coordinates().to_numpy()).all():
            raise KrigingError("Some barriers have corners that are not finite. Check their CRS.")
        if not len(layer) or layer.geom_type.str.contains("Point").any():
            raise KrigingError("The barriers must be lines or polygons, and nothing else. Filter the layer.")
        layer = layer.make_valid().explode().explode()  # A collection may hold several polygons as one.
        areas = layer[layer.geom_type == "Polygon"]
        self.crs: CRS | None = layer.crs
        self.files = files_of(source)
        self.shapes: Shapes = layer[layer.geom_type != "Point"].to_numpy()
        self.polygons = Polygons(areas, labelled=False) if len(areas) else None

    @cached_property
    def digest(self) -> str:
        outlines = b"".join(shape.wkb for shape in self.shapes)
        return hashlib.sha256(repr(crs_wkt(self.crs)).encode() + outlines).hexdigest()[:32]

    def cover(self, locations: Locations) -> Booleans:
        """Whether each place lies in a polygon, or on its edge."""
        if self.polygons is None:
            return np.zeros(len(locations), dtype=bool)
        return self.polygons.at(locations) == 1

    def within(self, low: Floats, high: Floats, crs: CRS | None) -> Shapes:
        """What of them lies in a window of some CRS, in that CRS. It may reach a little beyond."""
        import shapely

        own = crs and (self.crs or crs)
        window: Any = (*low, *high)
        if own is not None and crs is not None and not same_crs(own, crs):
            window = Transformer.from_crs(crs, own, always_xy=True).transform_bounds(*window)
        west, south, east, north = window
        if not np.isfinite(window).all():
            west, south, east, north = shapely.total_bounds(self.shapes)
        shapes = self.shapes
        if is_geographic(own):
            east += _TURN * (east < west)
            shapes = np.concatenate([_shifted(shapes, turns * _TURN) for turns in (-1, 0, 1)])
        shapes = shapely.intersection(shapes, shapely.box(west, south, east, north))
        shapes = shapely.segmentize(shapes[~shapely.is_empty(shapes)], (east - west) / _PIECES)
        return shapely.transform(shapes, lambda corners: reproject(corners, own, crs))


def _shifted(shapes: Shapes, east: float) -> Shapes:
    import shapely

    return shapely.transform(shapes, lambda corners: corners + np.array([east, 0.0]))
