"""Polygons as masks and strata."""

import hashlib
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpukrige.errors import KrigingError, require
from gpukrige.space.columns import find_column
from gpukrige.space.crs import is_geographic
from gpukrige.space.raster_source import split_path
from gpukrige.space.sites import Sites

SUFFIXES = (".gpkg", ".shp", ".geojson", ".json", ".fgb")


def are_polygons(source: Any) -> bool:
    if isinstance(source, str | PathLike):
        return Path(split_path(source)[0]).suffix.lower() in SUFFIXES
    if isinstance(source, list | tuple):
        return bool(source) and all(hasattr(item, "geom_type") for item in source)
    return hasattr(source, "geom_type")


class Polygons:
    """The label of the first polygon that holds or touches a place, or NaN. Unlabelled ones all say 1."""

    def __init__(self, source: Any, *, labelled: bool) -> None:
        geopandas = require("geopandas", "geo", "Using polygons")
        column = None
        if isinstance(source, str | PathLike):
            path, column = split_path(source)
            try:
                source = geopandas.read_file(path)
            except (OSError, RuntimeError) as error:
                raise KrigingError(
                    f"Cannot read polygons from {fspath(path)} ({error}). Check the path."
                ) from error
        if not hasattr(source, "geometry"):
            source = geopandas.GeoSeries(source)
        source = source[~(source.geometry.isna() | source.geometry.is_empty)]
        if not len(source) or not source.geom_type.str.contains("Polygon").all():
            raise KrigingError(
                "A mask or strata layer must hold polygons and nothing else. Filter the layer."
            )
        self.crs = source.crs
        self.shapes = source.geometry.make_valid().to_numpy()
        self.labels = _labels(source, column) if labelled else np.ones(len(source))

    @property
    def digest(self) -> str:
        text = repr((self.labels.tolist(), self.crs and self.crs.to_wkt()))
        return hashlib.sha256(b"".join([text.encode(), *(shape.wkb for shape in self.shapes)])).hexdigest()[
            :32
        ]

    def at(self, sites: Sites) -> NDArray[Any]:
        import shapely

        x, y = sites.flattened(sites.axes_in(self.crs))[:2]
        if is_geographic(self.crs):
            x = x - 360 * np.floor((x - shapely.total_bounds(self.shapes)[0]) / 360)
        owner = np.full(len(x), -1)
        placed = np.isfinite(x) & np.isfinite(y)
        if placed.any():
            low, high = (
                np.array([x[placed].min(), y[placed].min()]),
                np.array([x[placed].max(), y[placed].max()]),
            )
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


def _labels(layer: Any, column: str | None) -> NDArray[Any]:
    names = [name for name in getattr(layer, "columns", []) if name != layer.geometry.name]
    if column is None and len(names) > 1:
        raise KrigingError(
            f"The polygons have the columns {', '.join(map(str, names))}. "
            "Keep the one that names the strata, or add it to the path, as in 'zones.gpkg:soil'."
        )
    labels = layer[find_column(names, column) if column else names[0]] if names else layer.index
    return labels.to_numpy(dtype=object)
