"""Tables that know their own types: DataFrames, Parquet and layers of points."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gpukrige.errors import FileError, KrigingError, notice, require, suggestion, warn
from gpukrige.readers.formats.content import Content
from gpukrige.readers.options import RequestedColumns, TableOptions
from gpukrige.readers.repeats import names_quantities
from gpukrige.readers.table import Table, column_names
from gpukrige.space.crs import as_crs
from gpukrige.space.names.columns import is_height, listed, plain_name
from gpukrige.space.names.units import units_in_attrs

_LONG_TABLE = 2**20  # rows


def from_frame(frame: pd.DataFrame, source: str, options: TableOptions) -> Table:
    """A DataFrame or GeoDataFrame, with a named index as columns and rows counted from 1."""
    geometry = frame.geometry if getattr(frame, "active_geometry_name", None) else None
    crs = frame.attrs.get("crs")
    units = {column_names([label])[0]: units_in_attrs(frame, label) for label in frame.columns}
    frame = pd.DataFrame(frame if geometry is None else frame.drop(columns=geometry.name))
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(levels) if levels else frame
    frame = frame.set_axis(column_names(frame.columns), axis=1).set_axis(pd.RangeIndex(1, len(frame) + 1))
    if geometry is None:
        return Table(frame, source, options, crs=as_crs(crs), units=units)
    coords = _point_coordinates(geometry, source)
    names = [f"geometry {axis}" if axis in map(str.lower, frame.columns) else axis for axis in coords]
    frame = frame.assign(**dict(zip(names, coords.values(), strict=True)))
    spare_z = names[2] if len(names) == 3 else None
    crs = as_crs(geometry.crs)
    return Table(frame, source, options, axes=names[:2], spare_z=spare_z, crs=crs, units=units)


def _point_coordinates(geometry: pd.Series, source: str) -> dict[str, np.ndarray]:
    shapely = require("shapely", "geo", "Reading points")
    shapes = geometry.to_numpy()
    single = np.isin(shapely.get_type_id(shapes), (0, 4)) & (shapely.get_num_geometries(shapes) == 1)
    absent = shapely.is_missing(shapes) | shapely.is_empty(shapes)
    if not (single | absent).all():
        at = int(np.argmin(single | absent))
        fault = f"Row {at + 1} of {source} is a {shapes[at].geom_type}, not one point"
        raise KrigingError(f"{fault}. Convert the shapes to single points, such as their centroids.")
    coords = np.full((len(shapes), 3), np.nan)
    coords[~absent] = shapely.get_coordinates(shapes[~absent], include_z=True)
    return dict(zip("xyz" if shapely.has_z(shapes).any() else "xy", coords.T, strict=False))


def read_parquet(content: Content, options: TableOptions, requested: RequestedColumns) -> Table:
    options.allow("Parquet")
    arrow = require("pyarrow", "tables", "Reading Parquet")
    parquet = require("pyarrow.parquet", "tables", "Reading Parquet")
    data = content.data if isinstance(content.data, Path) else arrow.BufferReader(content.data)
    try:
        source = parquet.ParquetDataset(data)
        if b"geo" in (source.schema.metadata or {}):
            frame = require("geopandas", "geo", "Reading GeoParquet").read_parquet(data)
        else:
            table = source.read(_needed(source, requested))
            # Arrow's own pool would keep the memory of the columns after they are freed.
            frame = table.to_pandas(arrow.system_memory_pool())
            del table
            arrow.default_memory_pool().release_unused()
    except arrow.ArrowException as error:
        raise FileError(f"Cannot read {content.name} as Parquet ({error}). Save it again.") from error
    return from_frame(frame, content.name, options)


def _needed(source: Any, requested: RequestedColumns) -> list[str] | None:
    """The columns that can have a use, in a long table whose coordinates and values are named."""
    named = set(map(plain_name, requested.names))
    columns = {name: plain_name(name) for name in source.schema.names}
    are_named = len(requested.coordinates) == 2 and requested.values and named <= set(columns.values())
    if not are_named or sum(piece.count_rows() for piece in source.fragments) < _LONG_TABLE:
        return None
    return [name for name in columns if columns[name] in named or is_height(name) or names_quantities(name)]


def read_layer(content: Content, options: TableOptions) -> Table:
    """Points in a GeoPackage, Shapefile, GeoJSON or another format that GDAL reads."""
    options.allow("a layer of points", "layer", "encoding")
    require("geopandas", "geo", "Reading a layer of points")
    pyogrio = require("pyogrio", "geo", "Reading a layer of points")
    try:
        with warnings.catch_warnings(record=True, action="always") as remarks:
            layer = _point_layer(dict(pyogrio.list_layers(content.data)), options.layer, content.name)
            frame = pyogrio.read_dataframe(content.data, layer=layer, encoding=options.encoding)
    except KrigingError:
        raise
    except (RuntimeError, ValueError) as error:
        raise FileError(f"Cannot read {content.name} as points ({error}). Export it again.") from error
    for remark in {str(remark.message) for remark in remarks or [] if remark.category is RuntimeWarning}:
        warn(f"GDAL says of {content.name}: {remark}")
    return from_frame(frame, content.name, options)


def _point_layer(kinds: dict[str, str | None], layer: str | None, source: str) -> str:
    if layer is not None and layer not in kinds:
        raise KrigingError(f"{source} has no layer {layer!r}. {suggestion(layer, kinds)}")
    found = [layer] if layer else [name for name in kinds if "Point" in str(kinds[name])] or list(kinds)
    if len(found) != 1:
        raise KrigingError(f"{source} has the layers {listed(found)}. Name one as layer.")
    if len(kinds) > 1 and not layer:
        notice(f"Read layer {found[0]!r}, the only one of {source} with points.")
    return found[0]
