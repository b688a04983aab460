"""Opening rasters lazily, and reading their CRS and spatial dimensions."""

import os
from collections.abc import Hashable, Mapping
from pathlib import Path

import numpy as np
import xarray as xr
from pyproj import CRS

from gpukrige.errors import KrigingError, MissingFileError, read_error, require, suggestion
from gpukrige.redaction import safe_cause
from gpukrige.space import sources
from gpukrige.space.crs import as_crs
from gpukrige.space.names.columns import raster_axes
from gpukrige.space.sources import RasterSource


def open_source(source: RasterSource) -> xr.DataArray | xr.Dataset:
    """The xarray object that a source is or names, with its values not yet read."""
    if isinstance(source, xr.DataArray | xr.Dataset):
        return source
    if not isinstance(source, str | os.PathLike):
        raise KrigingError(f"A raster is a DataArray, a Dataset or a path, not {type(source).__name__}.")
    path, name = sources.split_path(source)
    if name is not None:
        return _variable(open_source(path), name)
    if "://" not in path:
        if not Path(path).exists():
            raise MissingFileError(f"There is no raster at {path}. Check the path.")
        path = str(Path(path).absolute())  # workers may start in another folder
    suffix = Path(path).suffix.lower()
    if suffix in sources.TABLE_SUFFIXES:  # GDAL would take a table's third column for a raster
        raise KrigingError(
            f"{source} is a table, not a raster. To predict at its points, give it to predict or to --at."
        )
    try:
        if suffix == sources.ZARR_SUFFIX or Path(path).is_dir():
            return xr.open_dataset(path, engine="zarr", consolidated=False, decode_coords="all", cache=False)
        if suffix in (*sources.NETCDF_SUFFIXES, *sources.RARE_NETCDF_SUFFIXES):
            require("netCDF4", "netcdf", "Reading NetCDF")
            return xr.open_dataset(path, engine="netcdf4", decode_coords="all", cache=False)
        rioxarray = require("rioxarray", "geo", "Reading GeoTIFF")
        return rioxarray.open_rasterio(path, mask_and_scale=True, cache=False)
    except KrigingError:
        raise
    except (OSError, ValueError, KeyError) as error:
        raise read_error(
            f"Cannot open {path} as a raster ({error}). Give GeoTIFF, NetCDF or Zarr.", error
        ) from safe_cause(error, path)


def _variable(raster: xr.DataArray | xr.Dataset, name: str | None) -> xr.DataArray:
    if isinstance(raster, xr.DataArray):
        if name is None or name == raster.name:
            return raster
        bands = [str(band) for band in np.atleast_1d(raster.attrs.get("long_name", []))]
        if name not in bands:
            bands = [str(band) for band in np.atleast_1d(raster.coords.get("band", []))]
        if name not in bands:
            raise KrigingError(f"The raster has no band {name!r}. {suggestion(name, bands)}")
        band = raster.isel(band=bands.index(name))
        units = raster.attrs.get("units")  # rioxarray gives a tuple, where the bands differ
        return band.assign_attrs(units=units[bands.index(name)] or "") if isinstance(units, tuple) else band
    names = [str(key) for key, array in raster.data_vars.items() if array.ndim]
    if name is not None and name not in names:
        raise KrigingError(f"The raster has no variable {name!r}. {suggestion(name, names)}")
    if name is None and len(names) != 1:
        raise KrigingError(
            f"The raster has the variables {', '.join(names)}. Name one, as in 'file.nc:name'."
        )
    array = raster[name or names[0]]
    crs = crs_of(raster)
    if crs is not None and crs_of(array) is None:
        array = array.assign_attrs(crs=crs.to_wkt())
    return array


def open_variable(source: RasterSource) -> xr.DataArray:
    """The one variable that a source is or names, with all its dimensions."""
    return _variable(open_source(source), None)


def open_series(source: RasterSource) -> tuple[xr.DataArray, str] | None:
    """A raster that has layers along one dimension beside those of space, and the name of that dimension."""
    array = open_variable(source)
    extra = [str(dim) for dim in array.dims if dim not in spatial_dims(array) and array.sizes[dim] > 1]
    return (array, extra[0]) if len(extra) == 1 else None


def open_raster(source: RasterSource) -> xr.DataArray:
    """One variable with its spatial dimensions alone, not yet read, with NaN for no-data.

    A path may end in `:name` to pick a variable or band.
    """
    array = open_variable(source)
    spatial = spatial_dims(array)
    single = [dim for dim in array.dims if dim not in spatial and array.sizes[dim] == 1]
    array = array.squeeze(single, drop=True)
    extra = [str(dim) for dim in array.dims if dim not in spatial]
    if extra:
        raise KrigingError(f"The raster varies along {extra[0]!r} too. Select one layer, as in 'file.tif:1'.")
    if array.dtype.kind in "iuf" and array.attrs.get("_FillValue") is not None:
        decoded = xr.decode_cf(array.to_dataset(name="values"), decode_times=False, decode_coords=False)
        array = decoded["values"].rename(array.name)
    return array


def crs_of(raster: xr.DataArray | xr.Dataset) -> CRS | None:
    """The CRS that a grid mapping or an attribute states, for a raster or for points."""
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

    dims = [str(dim) for dim in raster.dims]
    attrs = {dim: raster.coords[dim].attrs if dim in raster.coords else {} for dim in dims}
    found = raster_axes(attrs)
    if found[0] and found[1]:
        has_depth = found[2] != "" and raster.sizes[found[2]] > 1
        return found if has_depth else found[:2]
    others = [dim for dim in dims if dim not in ("band", "time")]
    if len(others) == 1:
        return others
    raise KrigingError(
        f"Cannot tell x from y among the raster's dimensions {dims}. Rename them to 'x' and 'y'."
    )


def stated_geotransform(attrs: Mapping[Hashable, object]) -> list[float]:
    """The six numbers of GDAL's transform in a grid mapping's attributes, or none."""
    return [float(word) for word in str(attrs.get("GeoTransform", "")).split()]
