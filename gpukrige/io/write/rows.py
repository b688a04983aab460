"""CSV, GeoPackage and Parquet: a row for each point or cell, and layer."""

import math
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from pyproj import CRS

from gpukrige.errors import KrigingError
from gpukrige.io.classes import CLASS_NAMES, class_names
from gpukrige.io.georeference import as_json, attr_text
from gpukrige.io.staging import OutputFile, file_errors
from gpukrige.io.write.destination import format_of
from gpukrige.io.write.read_back import cut_short
from gpukrige.lazy.frames import OUTLINE_ATTRS
from gpukrige.lazy.labels import GRID_MAPPING
from gpukrige.lazy.slabs import Slab, Slabs
from gpukrige.resources import usable_memory
from gpukrige.space.names.carried import carried_columns
from gpukrige.space.names.columns import position_names
from gpukrige.space.rasters.opening import crs_of
from gpukrige.space.sources import PathLike

ROW_BYTES = 400  # a generous bound on the memory of a row, with its labels and geometry

_PACKING = ("scale_factor", "add_offset", "_FillValue", "missing_value")

# Where a spreadsheet may begin a cell: in many locales it splits CSV at semicolons, whatever the quotes.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def write_csv(table: pd.DataFrame, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a table without its index, so that no text in it is a formula to a spreadsheet."""
    with OutputFile(path).staged(overwrite=overwrite) as draft, file_errors(path):
        _to_csv(table, draft)


def _to_csv(table: pd.DataFrame, path: Path) -> None:
    safe = table.set_axis(range(table.shape[1]), axis=1)
    for column in safe:
        if safe[column].dtype.kind in "OSU":
            safe[column] = safe[column].astype(object).map(_inert, na_action="ignore")
    safe.to_csv(path, index=False, header=[_inert(name) for name in table.columns], lineterminator="\r\n")


def _inert(value: object) -> str:
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return text if _NUMBER.fullmatch(text) else _FORMULA.sub(r"\1'", text)


def check_rows(dataset: xr.Dataset, kind: str) -> None:
    rows = math.prod(dataset.sizes.values())
    if rows * ROW_BYTES > usable_memory():
        raise KrigingError(f"A table of {rows:,} rows is too large for memory. Write .zarr, .tif or .nc.")
    if kind == "GeoPackage" and len(_position(dataset)) < 2 and _outlines(dataset) is None:
        raise KrigingError(
            "GeoPackage needs the coordinates x and y, and the Dataset lacks them. Write .csv."
        )


def _position(dataset: xr.Dataset) -> list[str]:
    return position_names({key: array.attrs for key, array in dataset.coords.items()})


def _outlines(dataset: xr.Dataset) -> str | None:
    """The name of the coordinate that holds polygons, if there is one."""
    return next((str(name) for name, label in dataset.coords.items() if label.attrs == OUTLINE_ATTRS), None)


@contextmanager
def rows_writer(
    dataset: xr.Dataset, slabs: Slabs, draft: Path, name: PathLike
) -> Iterator[Callable[[Slab], None]]:
    kind = format_of(name)
    position = _position(dataset)
    arrays = {
        key: np.empty(array.shape, array.dtype.newbyteorder("=")) for key, array in slabs.variables.items()
    }

    def put(slab: Slab) -> None:
        for key, array in slab.arrays.items():
            arrays[key][slab.windows[key]] = array

    yield put
    filled = dataset.assign({key: _unpacked(slabs.variables[key], array) for key, array in arrays.items()})
    frame = _rows(filled, position, {**slabs.sizes, **dataset.sizes})
    crs = crs_of(dataset)
    with file_errors(name):
        if kind == "CSV":
            _to_csv(frame, draft)
        elif kind == "Parquet":
            frame.attrs = as_json(dataset.attrs)
            if crs is not None:
                frame.attrs["crs"] = crs.to_wkt()
            frame.to_parquet(draft, index=False)
        else:
            _to_geopackage(frame, _outlines(dataset) or position, crs, dataset.attrs, draft)
        if kind != "CSV" and _count_rows(draft, kind) != len(frame):
            raise cut_short()


def _unpacked(variable: xr.Variable, array: NDArray[Any]) -> xr.Variable:
    """A table has no place for a scale factor or a fill value, so its cells hold what those mean."""
    if CLASS_NAMES in variable.attrs:
        return xr.Variable(variable.dims, class_names(array, variable.attrs))
    packing = {key: variable.attrs[key] for key in _PACKING if key in variable.attrs}
    packed = xr.Dataset({"cells": (variable.dims, array, packing)})
    return xr.decode_cf(packed).variables["cells"]


def _count_rows(path: Path, kind: str) -> int:
    if kind == "Parquet":
        return len(pd.read_parquet(path))
    import geopandas

    return len(geopandas.read_file(path, ignore_geometry=True))


def _rows(dataset: xr.Dataset, position: list[str], sizes: dict[Any, int]) -> pd.DataFrame:
    carried = carried_columns(dataset)
    others = [name for name in dataset.coords if name not in (*position, *carried, GRID_MAPPING)]
    if "index" in carried and np.array_equal(dataset["index"], np.arange(dataset["index"].size)):
        carried.remove("index")  # It only counts the rows.
    # Layers without labels are told apart by their number; points, by their position.
    placed = {dim for name in [*position, *filter(None, [_outlines(dataset)])] for dim in dataset[name].dims}
    counters = [dim for dim in sizes if dim not in dataset.coords and dim not in placed]
    names = [*counters, *others, *position, *dataset.data_vars, *carried]
    return pd.DataFrame({name: dataset[name].variable.set_dims(sizes).to_numpy().ravel() for name in names})


def _to_geopackage(
    frame: pd.DataFrame, place: str | list[str], crs: CRS | None, attrs: dict[Any, Any], path: Path
) -> None:
    """`place` names the column of outlines, or those of the points' coordinates."""
    import geopandas

    def unused(name: str) -> str:
        taken = {column.lower() for column in frame}
        while name in taken:
            name += "_"
        return name

    geometry = unused("geom")
    if isinstance(place, str):
        shapes = geopandas.GeoSeries.from_wkt(frame[place].where(frame[place] != "", None), crs=crs)
        frame = frame.drop(columns=place)
    else:
        shapes = geopandas.points_from_xy(*(frame[name] for name in place), crs=crs)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        geopandas.GeoDataFrame(frame.assign(**{geometry: shapes}), geometry=geometry).to_file(
            path,
            driver="GPKG",
            metadata={str(key): attr_text(value) for key, value in attrs.items()},
            layer_options={"FID": unused("fid"), "GEOMETRY_NAME": geometry},
        )
