"""Many rasters at once: the files of a folder, or the variables or bands of one file."""

import os
from pathlib import Path

import numpy as np
import xarray as xr

from gpukrige.errors import KrigingError
from gpukrige.space.rasters.opening import open_source
from gpukrige.space.sources import RASTER_SUFFIXES, ZARR_SUFFIX, RasterSource, suffix_of


def are_rasters(source: object) -> bool:
    if isinstance(source, str | os.PathLike):
        return suffix_of(source) in RASTER_SUFFIXES or os.path.isdir(source)
    return isinstance(source, xr.DataArray | xr.Dataset)


def named_rasters(source: RasterSource) -> dict[str, RasterSource]:
    """A file of one raster is named by its stem."""
    if isinstance(source, xr.Dataset):
        return {str(name): source[[name]] for name, array in source.data_vars.items() if array.ndim}
    if isinstance(source, xr.DataArray):
        return {
            name: source.isel(band=at) if "band" in source.dims else source
            for at, name in enumerate(_bands(source))
        }
    path = Path(source)
    if path.is_dir() and path.suffix != ZARR_SUFFIX:
        files = [
            each
            for each in sorted(path.iterdir())
            if suffix_of(each) in RASTER_SUFFIXES and each.name[0] != "."
        ]
        if not files:
            raise KrigingError(
                f"The folder {path} holds no raster. Give one of GeoTIFF, NetCDF or Zarr files."
            )
        found = [(name, raster) for each in files for name, raster in named_rasters(each).items()]
        names = [name for name, _ in found]
        if twice := [name for name in names if names.count(name) > 1]:
            raise KrigingError(f"Two rasters in {path} are called {twice[0]!r}. Rename or remove one.")
        return dict(found)
    opened = open_source(source)
    names = list(named_rasters(opened))
    if len(names) == 1:
        return {path.stem: source}
    return {f"{path.stem}_{name}" if name.isdigit() else name: f"{source}:{name}" for name in names}


def _bands(array: xr.DataArray) -> list[str]:
    """Their descriptions, or else their labels."""
    if "band" not in array.dims:
        return [str(array.name or "covariate")]
    names = [str(each) for each in np.atleast_1d(array.attrs.get("long_name", []))]
    return names if len(set(names)) == array.sizes["band"] else [str(each) for each in array["band"].values]
