"""Refusing a destination before any work is done."""

import os
from collections.abc import Mapping
from pathlib import Path, PurePosixPath

from gpukrige.errors import KrigingError, require, suggestion
from gpukrige.io.paths import check_folder, check_switch
from gpukrige.io.zarr.keys.location import Location
from gpukrige.io.zarr.parts import Part
from gpukrige.io.zarr.preconditions import check_store
from gpukrige.lazy.chunks import Chunks
from gpukrige.space.sources import OUTPUT_FORMATS, PathLike, is_url, shown

_NEEDS = {
    "GeoTIFF": ("rasterio", "geo"),
    "NetCDF": ("netCDF4", "netcdf"),
    "GeoPackage": ("geopandas", "geo"),
    "Parquet": ("pyarrow", "tables"),
}


def format_of(path: PathLike) -> str:
    if not isinstance(path, str | os.PathLike):
        raise KrigingError(f"The output must be a path, not a {type(path).__name__}.")
    suffix = PurePosixPath(shown(path)).suffix.lower()
    if suffix not in OUTPUT_FORMATS:
        raise KrigingError(
            f"The suffix of {shown(path)} names no format. {suggestion(suffix, OUTPUT_FORMATS)}"
        )
    return OUTPUT_FORMATS[suffix]


def check_destination(
    path: PathLike,
    *,
    overwrite: bool = False,
    resume: bool = False,
    part: Part = None,
    zarr_format: int | None = None,
    shards: Chunks = None,
    storage_options: Mapping[str, object] | None = None,
) -> str:
    """Raise what writing there would raise whatever the Dataset, and return the format. Nothing is made."""
    kind = format_of(path)
    if kind == "Zarr":
        check_store(
            Location(path, storage_options),
            overwrite=overwrite,
            resume=resume,
            part=part,
            zarr_format=3 if zarr_format is None else zarr_format,
            shards=shards,
        )
        return kind
    zarr_only = {
        "resume": bool(resume),
        "part": part is not None,
        "zarr_format": zarr_format is not None,
        "shards": shards is not None,
        "storage_options": bool(storage_options),
        "A URL": is_url(path),
    }
    misplaced = [name for name, is_given in zarr_only.items() if is_given]
    if misplaced:
        raise KrigingError(
            f"{misplaced[0]} is for Zarr, and {shown(path)} is {kind}. Write a .zarr store, or do without."
        )
    if kind in _NEEDS:
        require(*_NEEDS[kind], f"Writing {kind}")
    check_file(path, overwrite=overwrite)
    return kind


def check_file(path: PathLike, *, overwrite: bool) -> None:
    file = Path(path).expanduser()
    check_switch(overwrite, "overwrite")
    check_folder(file.parent, path)
    if os.path.exists(file) and not file.is_file():
        raise KrigingError(f"{path} is there and is not a file. Choose another name.")
    if os.path.exists(file) and not overwrite:
        raise KrigingError(
            f"{path} exists. Replace it with --overwrite (overwrite=True), or choose another name."
        )
