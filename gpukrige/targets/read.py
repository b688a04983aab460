"""The target of a method, which may be a file of points that has to be read first."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from pyproj import CRS

from gpukrige.errors import FileError, MissingPackageError
from gpukrige.lazy.target import Target
from gpukrige.readers.points import read_points
from gpukrige.space.rasters.files import files_of
from gpukrige.space.rasters.opening import open_source
from gpukrige.space.sources import TABLE_SUFFIXES, PathLike, is_url

_TABLES = (*TABLE_SUFFIXES, ".xls", ".ods")
_TABLES_OR_RASTERS = (".txt", ".dat", ".xyz", ".gz", ".bz2", ".xz", ".zip")


def read_target(source: Any, ndim: int | None, crs: CRS | None) -> Target:
    """As `Target.of`. Without samples to give `ndim`, the points of a file are in 2-D."""
    if not isinstance(source, str | os.PathLike) or not _holds_a_table(source):
        return Target.of(source, ndim, crs)
    table = read_points(source, ndim=ndim or 2, planar=ndim is not None and crs is None)
    return replace(Target.of(table, ndim, crs), files=files_of(source))


def _holds_a_table(path: PathLike) -> bool:
    """Where the suffix does not tell, a file that GDAL reads as a raster is a template."""
    suffix = Path(path).suffix.lower()
    if suffix not in _TABLES_OR_RASTERS or is_url(path):
        return suffix in _TABLES
    try:
        open_source(path).close()
    except (FileError, MissingPackageError):
        return True
    return False
