"""Polygons as masks and strata."""

import hashlib
import os
from http.client import HTTPException
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpukrige.errors import FileError, KrigingError, MissingFileError, require
from gpukrige.redaction import safe_cause
from gpukrige.space.crs import crs_wkt, is_geographic, wrapped_longitudes
from gpukrige.space.frame import bounding_box
from gpukrige.space.locations import Locations
from gpukrige.space.names.columns import find_column
from gpukrige.space.rasters.files import files_of
from gpukrige.space.sources import POLYGON_SUFFIXES, PolygonSource, is_url, split_path, suffix_of


def are_polygons(source: object) -> bool:
    """Whether a source is a vector file or geometries, as opposed to a raster or an array."""
    if isinstance(source, str | os.PathLike):
        return suffix_of(source) in POLYGON_SUFFIXES
    if isinstance(source, list | tuple):
        return bool(source) and all(hasattr(item, "geom_type") for item in source)
    return hasattr(source, "geom_type")


class Polygons:
    """The label of the first polygon that contains or touches a place, or NaN. Without labels, each is 1."""

    copy_name = None

    def __init__(self, source: PolygonSource, *, labelled: bool) -> None:
        layer, column = read_layer(source)
        layer = layer[~(layer.geometry.isna() | layer.geometry.is_empty)]
        if not len(layer) or not layer.geom_type.str.contains("Polygon").all():
            raise KrigingError(
                "A mask or strata layer must hold polygons and nothing else. Filter the layer."
            )
        self.crs = layer.crs
        self.files = files_of(source)
        self.shapes = layer.geometry.make_valid().to_numpy()
        self.labels = _labels(layer, column) if labelled else np.ones(len(layer))

    @property
    def digest(self) -> str:
        text = repr((self.labels.tolist(), crs_wkt(self.crs)))
        digest = hashlib.sha256(text.encode())
        for shape in self.shapes:
            digest.update(shape.wkb)
        return digest.hexdigest()[:32]

    def at(self, locations: Locations) -> NDArray[Any]:
        import shapely

        x, y = locations.flattened(locations.axes_in(self.crs))[:2]
        if is_geographic(self.crs):
            bounds = shapely.total_bounds(self.shapes)
            if np.abs(bounds).max() <= 360:  # GeoJSON claims lon/lat for any numbers
                x = wrapped_longitudes(x, bounds[0])
        owner = np.full(len(x), -1)
        placed = np.isfinite(x) & np.isfinite(y)
        if placed.any():
            low, high = bounding_box(np.column_stack([x[placed], y[placed]]))
            margin = 0.01 * (high - low) + 1e-6
            window = (*(low - margin), *(high + margin))
            # Clipping also makes a copy, which matters: prepared geometries are not safe between threads.
            pieces = shapely.clip_by_rect(self.shapes, *window)
            for number in np.flatnonzero(~shapely.is_empty(pieces))[::-1]:
                west, south, east, north = pieces[number].bounds
                near = np.flatnonzero((x >= west) & (x <= east) & (y >= south) & (y <= north))
                shapely.prepare(pieces[number])
                owner[near[shapely.intersects_xy(pieces[number], x[near], y[near])]] = number
        return np.append(self.labels, np.array([np.nan], dtype=self.labels.dtype))[owner]


def read_layer(source: PolygonSource) -> tuple[Any, str | None]:
    """The source as a GeoDataFrame or GeoSeries, and the column that its path names."""
    geopandas = require("geopandas", "geo", "Using polygons")
    if isinstance(source, str | os.PathLike):
        path, column = split_path(source)
        try:
            layer = geopandas.read_file(path)
        except (OSError, RuntimeError, HTTPException) as error:
            kind = FileError if is_url(path) or os.path.exists(path) else MissingFileError
            raise kind(f"Cannot read polygons from {path} ({error}). Check the path.") from safe_cause(
                error, path
            )
    else:
        layer = source
        column = None
    if not hasattr(layer, "geometry"):
        layer = geopandas.GeoSeries(layer)
    return layer, column


def _labels(layer: Any, column: str | None) -> NDArray[Any]:
    names = [name for name in getattr(layer, "columns", []) if name != layer.geometry.name]
    if column is None and len(names) > 1:
        raise KrigingError(
            f"The polygons have the columns {', '.join(map(str, names))}. "
            "Keep the one that names the strata, or add it to the path, as in 'zones.gpkg:soil'."
        )
    if not names:
        return layer.index.to_numpy(dtype=object)
    name = find_column(names, column) if column else names[0]
    return layer[name].to_numpy(dtype=object)
