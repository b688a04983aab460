"""xarray station data, and the valid cells of rasters, as long tables."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gpukrige.errors import KrigingError, notice
from gpukrige.io.tables.options import TableOptions
from gpukrige.io.tables.table import Table
from gpukrige.space import template
from gpukrige.space.columns import axis_of, listed, plain_name

MAX_CELLS_READ = 5 * 10**8


def read_arrays(source: Any, name: str, options: TableOptions, wanted: Sequence[str]) -> Table:
    """`source` is an xarray object or the path of one; `wanted` may name its variables or bands."""
    options.allow("a raster or xarray data")
    opened = template._opened(source)
    dataset = xr.decode_cf(
        _as_dataset(opened), decode_times=False, decode_coords=False, decode_timedelta=False
    )
    positions = [dataset[key] for key in dataset.variables if axis_of(key) and dataset[key].ndim]
    scattered = [a.dims for a in positions for b in positions if a.name != b.name and a.dims == b.dims]
    gridded = sum(position.dims == (position.name,) for position in positions) >= 2
    if scattered and not gridded:
        space, axes, crs = [str(dim) for dim in scattered[0]], [], template.crs_of(opened)
    else:
        geometry, _, crs = template.geometry_of(opened)
        space = axes = [axis.name for axis in geometry]
    asked = {plain_name(word) for word in wanted}
    arrays = {str(key): array for key, array in dataset.data_vars.items() if set(space) <= set(array.dims)}
    chosen = {key: array for key, array in arrays.items() if plain_name(key) in asked and not axis_of(key)}
    dims = list(
        dict.fromkeys([*space, *(dim for array in (chosen or arrays).values() for dim in array.dims)])
    )
    extra = [str(dim) for dim in dims[len(space) :] if dataset.sizes[dim] > 1 or plain_name(dim) in asked]
    if len(extra) > 1:
        raise KrigingError(f"{name} varies along {listed(extra)}. Select one value of all but time.")
    dataset = dataset.isel({dim: 0 for dim in dims[len(space) :] if dim not in extra}, drop=True)
    sizes = {dim: dataset.sizes[dim] for dim in (*space, *extra)}
    if math.prod(sizes.values()) > MAX_CELLS_READ:
        raise KrigingError(
            f"{name} has more than {MAX_CELLS_READ:,} cells. Take a window of it, or coarsen it."
        )
    keys = [
        key
        for key, variable in dataset.variables.items()
        if variable.ndim and set(variable.dims) <= set(sizes)
    ]
    if axes and chosen:
        keys = [key for key in keys if key in chosen or (key in dataset.coords and key in sizes)]
    keys += [dim for dim in extra if dim not in keys]
    full = {str(key): dataset[key].variable.set_dims(sizes).to_numpy() for key in keys}
    rows = np.ones(list(sizes.values())[: len(space)], dtype=bool)
    if axes:
        rows = _valid_cells([full[key] for key in arrays if key in full], rows.shape, options)
        notice(f"Took the {np.count_nonzero(rows):,} valid cells of the {rows.size:,} in {name}.")
    frame = pd.DataFrame({key: column[rows].ravel() for key, column in full.items()})
    frame.index += 1
    return Table(frame, name, options, axes=axes, time=extra[0] if extra else None, crs=crs)


def _as_dataset(opened: xr.DataArray | xr.Dataset) -> xr.Dataset:
    """A variable for each band, under its description or its number."""
    if isinstance(opened, xr.Dataset):
        return opened
    if opened.sizes.get("band", 1) == 1:
        return opened.to_dataset(name=opened.name or "value")
    names = np.atleast_1d(opened.attrs.get("long_name", []))
    names = names if len(set(names)) == opened.sizes["band"] else opened["band"].to_numpy()
    return xr.Dataset({str(name): opened.isel(band=at, drop=True) for at, name in enumerate(names)})


def _valid_cells(columns: list[np.ndarray], shape: tuple[int, ...], options: TableOptions) -> np.ndarray:
    """The cells at which some variable has a value at some time."""
    codes = [
        float(code) for code in options.missing_codes if not np.isnan(pd.to_numeric(code, errors="coerce"))
    ]
    valid = np.zeros(shape, dtype=bool)
    for column in columns:
        valid |= (pd.notna(column) & ~np.isin(column, codes)).reshape(*shape, -1).any(axis=-1)
    return valid
