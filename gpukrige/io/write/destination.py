"""Refusing a destination before any work is done."""

import os
import re
from collections.abc import Mapping
from pathlib import Path, PurePosixPath
from typing import Any

from gpukrige.checks import one_of, whole
from gpukrige.errors import KrigingError, require, suggestion
from gpukrige.io.failures import nearest_existing
from gpukrige.io.zarr import ledger
from gpukrige.io.zarr.location import Location, is_url, shown
from gpukrige.lazy.chunks import Chunks

Part = tuple[int, int] | str | None

FORMATS = {
    ".zarr": "Zarr",
    ".tif": "GeoTIFF",
    ".tiff": "GeoTIFF",
    ".nc": "NetCDF",
    ".nc4": "NetCDF",
    ".csv": "CSV",
    ".gpkg": "GeoPackage",
    ".parquet": "Parquet",
}
_NEEDS = {
    "GeoTIFF": ("rasterio", "geo"),
    "NetCDF": ("netCDF4", "netcdf"),
    "GeoPackage": ("geopandas", "geo"),
    "Parquet": ("pyarrow", "tables"),
}


def format_of(path: Any) -> str:
    if not isinstance(path, str | os.PathLike):
        raise KrigingError(f"The output must be a path, not a {type(path).__name__}.")
    suffix = PurePosixPath(shown(path)).suffix.lower()
    if suffix not in FORMATS:
        raise KrigingError(f"The suffix of {shown(path)} names no format. {suggestion(suffix, FORMATS)}")
    return FORMATS[suffix]


def parsed_part(part: Part) -> tuple[int, int]:
    """(i, n), with i from 1."""
    if part is None:
        return 1, 1
    numbers: Any = part
    if isinstance(part, str) and (match := re.fullmatch(r"\s*(\d{1,15})\s*/\s*(\d{1,15})\s*", part)):
        numbers = int(match[1]), int(match[2])
    if not isinstance(numbers, tuple | list) or len(numbers) != 2:
        raise KrigingError(f"part must be like '2/8' or (2, 8), not {part!r}.")
    index, count = whole(numbers[0], "I in part I/N"), whole(numbers[1], "N in part I/N")
    if index > count:
        raise KrigingError(
            f"There is no part {index} of {count}. Parts run from 1/{count} to {count}/{count}."
        )
    return index, count


def check_destination(
    path: Any,
    *,
    overwrite: bool = False,
    resume: bool = False,
    part: Part = None,
    zarr_format: int | None = None,
    shards: Chunks = None,
    storage_options: Mapping[str, Any] | None = None,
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
    for_zarr = {
        "resume": resume or None,
        "part": part,
        "zarr_format": zarr_format,
        "shards": shards,
        "storage_options": storage_options or None,
        "A URL": is_url(path) or None,
    }
    for name in (name for name, value in for_zarr.items() if value is not None):
        raise KrigingError(
            f"{name} is for Zarr, and {shown(path)} is {kind}. Write a .zarr store, or do without."
        )
    if kind in _NEEDS:
        require(*_NEEDS[kind], f"Writing {kind}")
    check_file(path, overwrite=overwrite)
    return kind


def check_file(path: Any, *, overwrite: bool) -> None:
    file = Path(path).expanduser()
    _check_switch(overwrite, "overwrite")
    _check_folder(file.parent, path)
    if os.path.exists(file) and not file.is_file():
        raise KrigingError(f"{path} is there and is not a file. Choose another name.")
    if os.path.exists(file) and not overwrite:
        raise KrigingError(
            f"{path} exists. Replace it with --overwrite (overwrite=True), or choose another name."
        )


def check_store(
    location: Location, *, overwrite: bool, resume: bool, part: Part, zarr_format: int, shards: Chunks
) -> None:
    _check_switch(overwrite, "overwrite")
    _check_switch(resume, "resume")
    parsed_part(part)
    if one_of(zarr_format, (2, 3), "zarr_format") == 2 and shards is not None:
        raise KrigingError("Zarr format 2 has no shards. Use format 3, or leave them out.")
    if overwrite and resume:
        raise KrigingError("overwrite starts anew and resume goes on. Choose one.")
    if overwrite and part is not None:
        raise KrigingError("With overwrite, each part would erase the others. Remove the old store first.")
    if location.path is not None:
        _check_folder(location.path, location)
    # In this order, because another part may be recording the job right now.
    if ledger.is_vacant(location):
        return
    if location.read(ledger.JOB) is None:
        raise KrigingError(
            f"{location} is there and is not a gpukrige store, so it is never replaced. Choose another name, "
            "or remove it yourself."
        )
    if not (overwrite or resume or part is not None):
        raise KrigingError(
            f"{location} exists. Finish it with --resume (resume=True), replace it with --overwrite "
            "(overwrite=True), or choose another name."
        )


def _check_switch(value: object, name: str) -> None:
    if value not in (True, False):
        raise KrigingError(f"{name} must be True or False, not {value!r}.")


def _check_folder(folder: Path, output: object) -> None:
    existing = nearest_existing(folder)
    if not existing.is_dir():
        raise KrigingError(f"Cannot write {output}, because {existing} is a file. Choose another name.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise KrigingError(f"Cannot write {output}, because {existing} is read-only. Choose another folder.")
