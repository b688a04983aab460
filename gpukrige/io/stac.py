"""A STAC item, by which a catalogue finds a result."""

import json
import os
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pyproj import CRS, Transformer

from gpukrige.errors import KrigingError, warn
from gpukrige.io.georeference import as_json, raster_axes, transform_attrs
from gpukrige.io.paths import check_not_an_input
from gpukrige.io.staging import OutputFile
from gpukrige.space.crs import crs_code
from gpukrige.space.names.columns import position_names
from gpukrige.space.rasters.opening import crs_of
from gpukrige.space.sources import PathLike, is_url, shown

_PROJECTION = "https://stac-extensions.github.io/projection/v2.0.0/schema.json"
_MEDIA_TYPES = {
    "Zarr": "application/vnd.zarr",
    "GeoTIFF": "image/tiff; application=geotiff; profile=cloud-optimized",
    "NetCDF": "application/netcdf",
    "CSV": "text/csv",
    "GeoPackage": "application/geopackage+sqlite3",
    "Parquet": "application/vnd.apache.parquet",
}
_SETTINGS = ("method", "variogram", "neighborhood", "transform", "samples", "samples_digest", "source")

Box = tuple[float, float, float, float]


class Item:
    """The item that is asked for, of an output of some format."""

    def __init__(
        self, path: PathLike, output: PathLike, kind: str, storage_options: Mapping[str, object] | None
    ) -> None:
        if not isinstance(path, str | os.PathLike) or not shown(path).lower().endswith(".json"):
            raise KrigingError(f"stac takes the path of the item, such as 'item.json', not {shown(path)}.")
        self._file = OutputFile(path, storage_options if is_url(path) else None)
        self._output = output
        self._kind = kind

    def check(self, inputs: list[str], *, overwrite: bool) -> None:
        """Raise what writing it would."""
        self._file.check(overwrite=overwrite)
        check_not_an_input(self._file.name, inputs)

    def write(self, dataset: xr.Dataset) -> None:
        text = json.dumps(_item(dataset, self._href(), self._kind), indent=2, allow_nan=False)
        with self._file.staged(overwrite=True) as draft:
            draft.write_text(text + "\n", encoding="utf-8")

    def _href(self) -> str:
        """A local file is named from the item's own folder, so that the two can move together."""
        if is_url(self._output):
            return shown(self._output)
        output = Path(self._output).expanduser().resolve()
        if self._file.path is None:
            return output.as_posix()
        return Path(os.path.relpath(output, self._file.path.resolve().parent)).as_posix()


def _item(dataset: xr.Dataset, href: str, kind: str) -> dict[str, Any]:
    crs, box = crs_of(dataset), _own_box(dataset)
    place = _place(crs, box) if crs is not None and box is not None else None
    if place is None:
        warn("The result has no place on the Earth, so its STAC item has no footprint. Give it a CRS.")
    settings = {f"gpukrige:{key}": dataset.attrs[key] for key in _SETTINGS if key in dataset.attrs}
    asset: dict[str, Any] = {"href": href, "type": _MEDIA_TYPES[kind], "roles": ["data"]}
    asset["description"] = f"The variables {', '.join(map(str, dataset.data_vars))}"
    return {
        "type": "Feature",
        "stac_version": "1.1.0",
        "stac_extensions": [] if crs is None else [_PROJECTION],
        "id": PurePosixPath(href).stem,
        **(place or {"geometry": None}),
        "properties": as_json(_times(dataset) | _projection(dataset, crs) | settings),
        "links": [],
        "assets": {"data": asset},
    }


def _own_box(dataset: xr.Dataset) -> Box | None:
    """In the Dataset's CRS: the edges of a raster, or else the extent of the points."""
    if (axes := raster_axes(dataset)) is not None:
        x, y = axes[0].span, axes[1].span
    else:
        names = position_names({name: label.attrs for name, label in dataset.coords.items()})[:2]
        if len(names) < 2:
            return None
        x, y = ((float(dataset[name].min()), float(dataset[name].max())) for name in names)
    return x[0], y[0], x[1], y[1]


def _place(crs: CRS, box: Box) -> dict[str, Any] | None:
    """The box in longitude and latitude. One that crosses the date line has its west beyond its east."""
    if crs.geodetic_crs is None:
        return None
    to_degrees = Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    west, south, east, north = to_degrees.transform_bounds(*box, densify_pts=101)
    if not np.isfinite([west, south, east, north]).all():
        return None
    south, north = max(south, -90.0), min(north, 90.0)
    if east - west >= 360:
        west, east = -180.0, 180.0
    west = west if -180 <= west < 180 else (west + 180) % 360 - 180
    east = east if -180 < east <= 180 else 180 - (180 - east) % 360

    def ring(left: float, right: float) -> list[list[list[float]]]:
        return [[[left, south], [right, south], [right, north], [left, north], [left, south]]]

    geometry: dict[str, Any] = {"type": "Polygon", "coordinates": ring(west, east)}
    if west > east:
        geometry = {"type": "MultiPolygon", "coordinates": [ring(west, 180.0), ring(-180.0, east)]}
    return {"geometry": geometry, "bbox": [west, south, east, north]}


def _times(dataset: xr.Dataset) -> dict[str, str | None]:
    """STAC needs a time. Without dates, it is that of writing."""
    times = [pd.Timestamp(datetime.now(UTC)).floor("s")]
    if "time" in dataset.coords and dataset["time"].dtype.kind == "M":
        times = list(pd.DatetimeIndex(dataset["time"].to_numpy().ravel()).dropna()) or times
    first, last = (f"{time.tz_localize(None).isoformat()}Z" for time in (min(times), max(times)))
    if first == last:
        return {"datetime": first}
    return {"datetime": None, "start_datetime": first, "end_datetime": last}


def _projection(dataset: xr.Dataset, crs: CRS | None) -> dict[str, Any]:
    if crs is None:
        return {}
    fields: dict[str, Any] = {"proj:code": crs_code(crs) or None}
    if fields["proj:code"] is None:
        fields["proj:wkt2"] = crs.to_wkt()
    if (axes := raster_axes(dataset)) is not None:
        fields |= {key.replace("spatial:", "proj:"): value for key, value in transform_attrs(*axes).items()}
    return fields
