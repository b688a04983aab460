"""Refusing a destination before any work is done."""

import os
from collections.abc import Mapping
from pathlib import PurePosixPath
from typing import Any

from zarr.abc.store import Store

from gpukrige.errors import KrigingError, require, suggestion
from gpukrige.io.keys.location import Location, StoreLike
from gpukrige.io.paths import check_switch
from gpukrige.io.precision import check_precision
from gpukrige.io.staging import OutputFile
from gpukrige.io.zarr.job.options import StoreOptions
from gpukrige.space.sources import OUTPUT_FORMATS, shown

_NEEDS = {
    "GeoTIFF": ("rasterio", "geo"),
    "NetCDF": ("netCDF4", "netcdf"),
    "GeoPackage": ("geopandas", "geo"),
    "Parquet": ("pyarrow", "tables"),
}


def format_of(path: StoreLike) -> str:
    if isinstance(path, Store):
        return "Zarr"
    if not isinstance(path, str | os.PathLike):
        raise KrigingError(f"The output must be a path, not a {type(path).__name__}.")
    suffix = PurePosixPath(shown(path)).suffix.lower()
    if suffix not in OUTPUT_FORMATS:
        raise KrigingError(
            f"The suffix of {shown(path)} names no format. {suggestion(suffix, OUTPUT_FORMATS)}"
        )
    return OUTPUT_FORMATS[suffix]


def check_destination(
    path: StoreLike,
    *,
    zarr_format: int | None = None,
    storage_options: Mapping[str, object] | None = None,
    **others: Any,
) -> str:
    """Raise what writing there would raise whatever the Dataset, and return the format. Nothing is made.

    The `others` are those of `StoreOptions`.
    """
    kind = format_of(path)
    options = StoreOptions(zarr_format=3 if zarr_format is None else zarr_format, **others)
    if kind == "Zarr" or isinstance(path, Store):
        options.check(Location(path, storage_options))
        return kind
    check_switch(options.overviews, "overviews")
    zarr_only = {
        "resume": options.resume,
        "append": options.append,
        "replace": options.replace,
        "part": options.part is not None,
        "zarr_format": zarr_format is not None,
        "shards": options.shards is not None,
        "overviews": options.overviews and kind != "GeoTIFF",  # which always has them
    }
    misplaced = [name for name, is_given in zarr_only.items() if is_given]
    if misplaced:
        raise KrigingError(
            f"{misplaced[0]} is for Zarr, and {shown(path)} is {kind}. Write a .zarr store, or do without."
        )
    check_precision(options.precision)
    if options.precision is not None and kind not in ("GeoTIFF", "NetCDF"):
        raise KrigingError(
            f"precision is for Zarr, GeoTIFF and NetCDF, and {shown(path)} is {kind}. Leave it out."
        )
    if kind in _NEEDS:
        require(*_NEEDS[kind], f"Writing {kind}")
    OutputFile(path, storage_options).check(overwrite=options.overwrite)
    return kind
