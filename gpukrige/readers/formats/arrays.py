"""xarray station data and profiles, and the valid cells of rasters, as long tables."""

import math
import re

import numpy as np
import pandas as pd
import xarray as xr

from gpukrige.checks import Booleans
from gpukrige.errors import KrigingError, notice
from gpukrige.readers.options import RequestedColumns, TableOptions
from gpukrige.readers.table import Table
from gpukrige.space.grids.grid import geometry_of
from gpukrige.space.names.carried import carried_columns
from gpukrige.space.names.columns import axis_of, find_column, is_height, listed, plain_name
from gpukrige.space.names.units import units_in_attrs
from gpukrige.space.rasters.files import warn_if_unfinished
from gpukrige.space.rasters.opening import crs_of, open_source
from gpukrige.space.sources import RasterSource

MAX_CELLS_READ = 5 * 10**8
_PRESSURE = re.compile("pres(sure)?(_adjusted)?", re.IGNORECASE)


def read_arrays(source: RasterSource, name: str, options: TableOptions, requested: RequestedColumns) -> Table:
    """A row for each place and time of an xarray object, or of the file that holds one."""
    options.allow("a raster or xarray data")
    opened = open_source(source)
    warn_if_unfinished(opened)
    named = set(map(plain_name, requested.names))
    opened = opened.drop_vars([key for key in carried_columns(opened) if plain_name(key) not in named])
    dataset = xr.decode_cf(
        _as_dataset(opened), decode_times=False, decode_coords=False, decode_timedelta=False
    )
    dataset, is_ragged = _without_rags(dataset)
    space = _station_dims(dataset, requested)
    axes: list[str] = []
    crs = crs_of(opened)
    if not space:
        geometry, _, crs = geometry_of(opened)
        space = axes = [axis.name for axis in geometry]

    variables = [str(key) for key, array in dataset.variables.items() if array.ndim]
    asked = [key for key in variables if plain_name(key) in named]
    spread = [str(key) for key, array in dataset.data_vars.items() if set(space) <= set(array.dims)]
    measured = [find_column(variables, value) for value in requested.values]
    measured = measured or [key for key in spread if key not in asked] or spread
    others = {str(dim) for key in measured for dim in dataset[key].dims} - set(space)
    layered = sorted(dim for dim in others if dataset.sizes[dim] > 1 or dim in asked)
    vertical = axes[2] if len(axes) == 3 else None
    levels = [dim for dim in layered if not axes and dim != requested.time and _may_be_levels(dataset, dim)]
    if not axes and (vertical := _vertical(dataset, space, levels, measured, requested)):
        space = space + [dim for dim in levels if dim in dataset[vertical].dims]
        layered, others = [dim for dim in layered if dim not in space], others - set(space)
    if len(layered) > 1:
        remedy = "Select one of all but time." if len(measured) == 1 else "Name one variable as value."
        raise KrigingError(f"{name} varies along {listed(layered)}. {remedy}")
    dataset = dataset.isel(dict.fromkeys(others - set(layered), 0), drop=True)
    sizes = {dim: dataset.sizes[dim] for dim in (*space, *layered)}
    if math.prod(sizes.values()) > MAX_CELLS_READ:
        raise KrigingError(f"{name} has over {MAX_CELLS_READ:,} cells. Take a window of it, or coarsen it.")

    keys = [*([*axes, *measured, *asked] if axes else variables), *layered]
    arrays = {key: dataset[key].variable for key in keys if key in dataset.variables or key in layered}
    arrays = {key: array for key, array in arrays.items() if set(array.dims) <= set(sizes)}
    columns = {key: array.set_dims(sizes).to_numpy() for key, array in arrays.items()}
    places = np.ones([sizes[dim] for dim in space], dtype=bool)
    if axes:
        places = _valid_cells([columns[key] for key in measured], places.shape, options)
        notice(f"Took the {np.count_nonzero(places):,} valid cells of the {places.size:,} in {name}.")
    elif vertical:  # Short profiles are padded.
        levelled = [key for key in measured if key != vertical and set(space) <= set(dataset[key].dims)]
        places = _valid_cells([columns[key] for key in levelled or [vertical]], places.shape, options)
    frame = pd.DataFrame({key: column[places].ravel() for key, column in columns.items()})
    frame.index += 1
    units = {key: units_in_attrs(arrays[key], key) for key in columns}
    time = layered[0] if layered else None
    if is_ragged and "timeseries" in str(dataset.attrs.get("featureType")).lower():
        time = next((key for key in columns if _is_time(dataset[key])), None)
    return Table(frame, name, options, axes=axes, vertical=vertical, time=time, crs=crs, units=units)


def _without_rags(dataset: xr.Dataset) -> tuple[xr.Dataset, bool]:
    """CF's ragged arrays with a copy of each profile's or station's variables for each of its rows."""
    for key, array in dataset.variables.items():
        if (rows := array.attrs.get("sample_dimension")) in dataset.dims:
            owner, owners = array.dims[0], np.repeat(np.arange(array.size), np.nan_to_num(array).astype(int))
        elif (owner := array.attrs.get("instance_dimension")) in dataset.dims:
            rows, owners = array.dims[0], np.nan_to_num(array).astype(int)
        else:
            continue
        filled = dataset.drop_vars([key]).isel({rows: slice(len(owners))})
        return _without_rags(filled.isel({owner: xr.Variable(rows, owners)}))[0], True
    return dataset, False


def _is_time(array: xr.DataArray) -> bool:
    return array.dtype.kind == "M" or plain_name(array.name) == "time" or array.attrs.get("axis") == "T"


def _is_vertical(array: xr.DataArray) -> bool:
    is_named = is_height(str(array.name)) or _PRESSURE.fullmatch(str(array.name))
    return bool(is_named or array.attrs.get("axis") == "Z" or "positive" in array.attrs)


def _may_be_levels(dataset: xr.Dataset, dim: str) -> bool:
    """A dimension with times along it, or with labels of another kind, holds layers."""
    has_times = any(dim in dataset[key].dims and _is_time(dataset[key]) for key in [dim, *dataset.variables])
    return not has_times and (dim not in dataset.coords or _is_vertical(dataset[dim]))


def _vertical(
    dataset: xr.Dataset, space: list[str], levels: list[str], measured: list[str], requested: RequestedColumns
) -> str | None:
    """The height, depth or pressure of the levels of profiles. A station's own height is none."""
    has_profiles = "profile" in str(dataset.attrs.get("featureType")).lower()
    dims = {str(key): set(array.dims) for key, array in dataset.variables.items() if array.ndim}
    found = [key for key in dims if dims[key] <= {*space, *levels} and _is_vertical(dataset[key])]
    found = [key for key in found if dims[key] & {*levels} or (has_profiles and not levels)]
    named = set(map(plain_name, requested.others))
    # Argo's TEMP goes with PRES, and TEMP_ADJUSTED with PRES_ADJUSTED.
    ending = "".join(measured[0].partition("_")[1:]) if measured else ""
    found.sort(key=lambda key: (plain_name(key) not in named, not key.endswith(ending), len(key)))
    return next((key for key in found if plain_name(key) not in map(plain_name, requested.values)), None)


def _as_dataset(opened: xr.DataArray | xr.Dataset) -> xr.Dataset:
    """A variable for each band, under its description or its number."""
    if isinstance(opened, xr.Dataset):
        return opened
    if opened.sizes.get("band", 1) == 1:
        return opened.to_dataset(name=opened.name or "value")
    names = np.atleast_1d(opened.attrs.get("long_name", []))
    if len(set(names)) != opened.sizes["band"]:
        names = opened["band"].to_numpy()
    bands = xr.Dataset({str(name): opened.isel(band=at, drop=True) for at, name in enumerate(names)})
    units = opened.attrs.get("units")
    if isinstance(units, tuple) and len(units) == len(names):  # as rioxarray gives them where they differ
        for name, text in zip(names, units, strict=True):
            bands[str(name)] = bands[str(name)].assign_attrs(units=text or "")
    return bands


def _station_dims(dataset: xr.Dataset, requested: RequestedColumns) -> list[str]:
    """The dimensions that two coordinates share; none in a raster, where each has its own."""
    named = {plain_name(name) for name in requested.coordinates}
    keys = [key for key in dataset.variables if axis_of(key) or plain_name(key) in named]
    positions = {key: dataset[key].dims for key in keys}
    if sum(dims == (key,) for key, dims in positions.items()) >= 2:
        return []
    shapes = [dims for dims in positions.values() if dims]
    return next(([str(dim) for dim in dims] for dims in shapes if shapes.count(dims) >= 2), [])


def _valid_cells(columns: list[np.ndarray], shape: tuple[int, ...], options: TableOptions) -> Booleans:
    """The cells at which some variable has a value at some time."""
    valid = np.zeros(shape, dtype=bool)
    for column in columns:
        known = pd.notna(column) & ~np.isin(column, options.missing_numbers)
        valid |= known.reshape(*shape, -1).any(axis=-1)
    return valid
