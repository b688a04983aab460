"""Opening rasters lazily, and reading their geometry."""

import re
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from pyproj import CRS

from gpukrige.errors import KrigingError, require, suggestion
from gpukrige.space.crs import as_crs

_NAMES = {
    "X": r"x|xc|lon|long|longitude|east|easting|eastings|rlon",
    "Y": r"y|yc|lat|latitude|north|northing|northings|rlat",
    "Z": r"z|depth|height|elevation|altitude|level",
}
_STANDARD_NAMES = {"X": r"longitude|projection_x_coordinate", "Y": r"latitude|projection_y_coordinate"}
_WITH_VARIABLE = re.compile(r"(.+\.\w+/?):(\w+)")


def split_path(source: str | PathLike[str]) -> tuple[str, str | None]:
    """A path, and the variable, band or column that follows it as `:name`."""
    path = fspath(source)
    named = None if Path(path).exists() else _WITH_VARIABLE.fullmatch(path)
    return (named[1], named[2]) if named else (path, None)


def open_source(source: Any) -> xr.DataArray | xr.Dataset:
    if isinstance(source, xr.DataArray | xr.Dataset):
        return source
    if not isinstance(source, str | PathLike):
        raise KrigingError(f"A raster is a DataArray, a Dataset or a path, not {type(source).__name__}.")
    path, name = split_path(source)
    if name is not None:
        return _variable(open_source(path), name)
    if "://" not in path:
        if not Path(path).exists():
            raise KrigingError(f"There is no raster at {path}. Check the path.")
        path = str(Path(path).absolute())  # workers may start in another folder
    suffix = Path(path).suffix.lower()
    if suffix in (".csv", ".tsv", ".xlsx", ".parquet"):  # GDAL would take a table's third column for a raster
        raise KrigingError(
            f"{source} is a table, not a raster. Predict at its points: give a DataFrame, or --at."
        )
    try:
        if suffix == ".zarr" or Path(path).is_dir():
            return xr.open_dataset(path, engine="zarr", consolidated=False, decode_coords="all", cache=False)
        if suffix in (".nc", ".nc4", ".cdf", ".netcdf"):
            require("netCDF4", "netcdf", "Reading NetCDF")
            return xr.open_dataset(path, engine="netcdf4", decode_coords="all", cache=False)
        rioxarray = require("rioxarray", "geo", "Reading GeoTIFF")
        return rioxarray.open_rasterio(path, mask_and_scale=True, cache=False)
    except KrigingError:
        raise
    except (OSError, ValueError, KeyError) as error:
        raise KrigingError(
            f"Cannot open {path} as a raster ({error}). Give GeoTIFF, NetCDF or Zarr."
        ) from error


def _variable(raster: xr.DataArray | xr.Dataset, name: str | None) -> xr.DataArray:
    if isinstance(raster, xr.DataArray):
        if name is None or name == raster.name:
            return raster
        bands = [str(band) for band in np.atleast_1d(raster.attrs.get("long_name", []))]
        bands = (
            bands if name in bands else [str(band) for band in np.atleast_1d(raster.coords.get("band", []))]
        )
        if name not in bands:
            raise KrigingError(f"The raster has no band {name!r}. {suggestion(name, bands)}")
        return raster.isel(band=bands.index(name))
    names = [str(key) for key, array in raster.data_vars.items() if array.ndim]
    if name is not None and name not in names:
        raise KrigingError(f"The raster has no variable {name!r}. {suggestion(name, names)}")
    if name is None and len(names) != 1:
        raise KrigingError(
            f"The raster has the variables {', '.join(names)}. Name one, as in 'file.nc:name'."
        )
    array = raster[name or names[0]]
    crs = crs_of(raster)
    return array if crs is None or crs_of(array) else array.assign_attrs(crs=crs.to_wkt())


def open_raster(source: Any) -> xr.DataArray:
    """One variable with its spatial dimensions alone, not yet read, with NaN for no-data.

    A path may end in `:name` to pick a variable or band.
    """
    array = _variable(open_source(source), None)
    spatial = spatial_dims(array)
    array = array.squeeze(
        [dim for dim in array.dims if dim not in spatial and array.sizes[dim] == 1], drop=True
    )
    extra = [str(dim) for dim in array.dims if dim not in spatial]
    if extra:
        raise KrigingError(f"The raster varies along {extra[0]!r} too. Select one layer, as in 'file.tif:1'.")
    if array.dtype.kind in "iuf" and array.attrs.get("_FillValue") is not None:
        decoded = xr.decode_cf(array.to_dataset(name="values"), decode_times=False, decode_coords=False)
        array = decoded["values"].rename(array.name)
    return array


def crs_of(raster: xr.DataArray | xr.Dataset) -> CRS | None:
    """The CRS that a grid mapping or an attribute states."""
    holders = raster.coords if isinstance(raster, xr.DataArray) else raster.variables
    for holder in holders.values():
        text = holder.attrs.get("crs_wkt") or holder.attrs.get("spatial_ref")
        if text:
            return as_crs(text)
        if "grid_mapping_name" in holder.attrs:
            return CRS.from_cf(dict(holder.attrs))
    return as_crs(raster.attrs.get("crs") or raster.attrs.get("proj:code") or None)


def spatial_dims(raster: xr.DataArray | xr.Dataset) -> list[str]:
    """The names of the x, y and z dimensions, as far as there are any."""

    def plays(dim: str, role: str) -> bool:
        attrs = raster.coords[dim].attrs if dim in raster.coords else {}
        return bool(
            attrs.get("axis") == role
            or re.fullmatch(_NAMES[role], dim, re.IGNORECASE)
            or re.fullmatch(_STANDARD_NAMES.get(role, "-"), attrs.get("standard_name", ""))
        )

    dims = [str(dim) for dim in raster.dims]
    found = [next((dim for dim in dims if plays(dim, role)), "") for role in "XYZ"]
    if found[0] and found[1]:
        return found if found[2] and raster.sizes[found[2]] > 1 else found[:2]
    others = [dim for dim in dims if dim not in ("band", "time")]
    if len(others) == 1:
        return others
    raise KrigingError(
        f"Cannot tell x from y among the raster's dimensions {dims}. Rename them to 'x' and 'y'."
    )
