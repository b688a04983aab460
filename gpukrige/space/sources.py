"""What may be given as a path, a CRS, a raster, polygons or a table, and what a file's suffix means.

The aliases are for annotations, not for `isinstance`. `typing.get_type_hints` resolves them whichever
optional packages are installed.
"""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, ForwardRef, Protocol, TypeAlias

import numpy as np
from pyproj import CRS

from gpukrige.redaction import redacted

if TYPE_CHECKING:
    from pandas import DataFrame
    from xarray import DataArray, Dataset
else:
    # These packages are slow to import, so they are imported only when the annotations are resolved.
    DataFrame = ForwardRef("__import__('pandas').DataFrame")
    DataArray = ForwardRef("__import__('xarray').DataArray")
    Dataset = ForwardRef("__import__('xarray').Dataset")


class HasWKT(Protocol):
    """The CRS class of another library, such as rasterio's."""

    def to_wkt(self) -> str: ...


class Geometries(Protocol):
    """A Shapely geometry, a GeoSeries or a GeoDataFrame."""

    @property
    def geom_type(self) -> object: ...


class OpenFile(Protocol):
    """A file that is open for reading, as text or as bytes."""

    def read(self) -> str | bytes: ...


PathLike: TypeAlias = str | os.PathLike[str]
CRSLike: TypeAlias = CRS | str | int | np.integer | Sequence[str | int] | Mapping[str, object] | HasWKT
"""What pyproj takes: "EPSG:4326", 4326, ("EPSG", 4326), WKT, or PROJ parameters as text or as a dict."""
RasterSource: TypeAlias = DataArray | Dataset | PathLike
PolygonSource: TypeAlias = Geometries | Sequence[Geometries] | PathLike
TableSource: TypeAlias = DataFrame | DataArray | Dataset | OpenFile | PathLike

ZARR_SUFFIX = ".zarr"
GEOTIFF_SUFFIXES = (".tif", ".tiff")
NETCDF_SUFFIXES = (".nc", ".nc4")
RARE_NETCDF_SUFFIXES = (".cdf", ".netcdf")  # opened as NetCDF where a raster is expected
RASTER_SUFFIXES = (*GEOTIFF_SUFFIXES, *NETCDF_SUFFIXES, ZARR_SUFFIX, ".vrt", ".asc", ".img")
POLYGON_SUFFIXES = (".gpkg", ".shp", ".geojson", ".json", ".fgb")
TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet")  # refused where a raster is expected
RESULT_SUFFIXES = (ZARR_SUFFIX, ".nc")  # drawn by `gpukrige plot` as a result, not as samples
PICTURE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg")
OUTPUT_FORMATS = {
    ZARR_SUFFIX: "Zarr",
    **dict.fromkeys(GEOTIFF_SUFFIXES, "GeoTIFF"),
    **dict.fromkeys(NETCDF_SUFFIXES, "NetCDF"),
    ".csv": "CSV",
    ".gpkg": "GeoPackage",
    ".parquet": "Parquet",
}

# The keys by which a reader knows a gpukrige store, and that it is finished.
JOB_RECORD_KEY = "gpukrige/job.json"
COMPLETE_KEY = "gpukrige/complete.json"

_WITH_VARIABLE = re.compile(r"(.+\.\w+/?):(\w+)")
_RASTER_URL = re.compile(rf".+://.+({'|'.join(map(re.escape, (ZARR_SUFFIX, *GEOTIFF_SUFFIXES)))})/?")


def is_url(place: object) -> bool:
    return isinstance(place, str) and "://" in place


def shown(place: object) -> str:
    """A path, or a URL without its user, password and query."""
    return redacted(str(place)) if is_url(place) else str(place)


def split_path(source: PathLike) -> tuple[str, str | None]:
    """A path, and the variable, band or column that follows it as `:name`."""
    path = os.fspath(source)
    named = None if os.path.exists(path) else _WITH_VARIABLE.fullmatch(path)
    return (named[1], named[2]) if named else (path, None)


def suffix_of(source: PathLike) -> str:
    """The file's suffix in lower case, without any `:name` that follows it."""
    path, _ = split_path(source)
    return Path(path).suffix.lower()


def is_raster_address(text: str) -> bool:
    """Whether a text is a path that ends in `:name`, or the URL of a Zarr store or a GeoTIFF."""
    return bool(_WITH_VARIABLE.fullmatch(text) or _RASTER_URL.fullmatch(text))
