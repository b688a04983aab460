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
from gpukrige.space.grid import Axis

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


def _opened(source: Any) -> xr.DataArray | xr.Dataset:
    if isinstance(source, xr.DataArray | xr.Dataset):
        return source
    if not isinstance(source, str | PathLike):
        raise KrigingError(f"A raster is a DataArray, a Dataset or a path, not {type(source).__name__}.")
    path, name = split_path(source)
    if name is not None:
        return _variable(_opened(path), name)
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
    array = _variable(_opened(source), None)
    spatial = _spatial_dims(array)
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


def _spatial_dims(raster: xr.DataArray | xr.Dataset) -> list[str]:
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


def geometry_of(source: Any) -> tuple[list[Axis], list[str], CRS | None]:
    """A regular raster's axes (x, y, z), the order of its dimensions, and its CRS."""
    raster = _opened(source)
    names = _spatial_dims(raster)
    layouts = [raster] if isinstance(raster, xr.DataArray) else [*raster.data_vars.values(), raster]
    layout = next(array.dims for array in layouts if set(names) <= set(array.dims))
    transform = next(
        (holder.attrs["GeoTransform"] for holder in raster.coords.values() if "GeoTransform" in holder.attrs),
        "",
    )
    affine = [float(word) for word in str(transform).split()] or [0.0] * 6
    if affine[2] or affine[4]:
        raise KrigingError("The raster is rotated. Warp it to a north-up grid first.")
    axes = [_axis(raster, name, step) for name, step in zip(names, (affine[1], affine[5], 0.0), strict=False)]
    crs = crs_of(raster)
    if (
        crs is None
        and len(names) == 2
        and names[0].lower().startswith("lon")
        and names[1].lower().startswith("lat")
    ):
        crs = as_crs("EPSG:4326")
    return axes, [str(dim) for dim in layout if dim in names], crs


def _axis(raster: xr.DataArray | xr.Dataset, name: str, stated_step: float) -> Axis:
    if name not in raster.coords or raster[name].dtype.kind not in "iuf" or not raster.sizes[name]:
        raise KrigingError(f"The raster has no numeric coordinates along {name!r}. Assign its cell centres.")
    stored = raster[name].to_numpy()
    centers = stored.astype(np.float64)
    if len(centers) == 1 and not stated_step:
        raise KrigingError(f"The raster has one cell along {name!r}, so its size is unknown. Use a Grid.")
    step = (centers[-1] - centers[0]) / (len(centers) - 1) if len(centers) > 1 else stated_step
    if abs(step - stated_step) < 1e-9 * abs(step):
        step = stated_step
    slack = 1e-3 * abs(step) + 2 * float(np.spacing(np.abs(stored).max()))
    if not step or not np.abs(centers - centers[0] - step * np.arange(len(centers))).max() <= slack:
        raise KrigingError(f"The raster's {name!r} is not evenly spaced. Resample it, or predict at points.")
    return Axis(name, float(centers[0] - step / 2), float(step), len(centers), centers)
