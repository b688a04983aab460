"""A STAC item, by which a catalogue finds a result."""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from gpukrige.errors import KrigingError, warn
from gpukrige.io.georeference import as_json, facing_north, raster_axes, transform_attrs
from gpukrige.io.paths import check_not_an_input
from gpukrige.io.staging import OutputFile
from gpukrige.space.crs import crs_code
from gpukrige.space.grids.grid import shortest_arc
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
_OWN_PROPERTIES = ("gpukrige:", "proj:", "datetime", "start_datetime", "end_datetime")
_STEP = 1.0  # degrees between the places that are tried, for a box that reaches beyond the globe

Box = tuple[float, float, float, float]


class Item:
    """The item that is asked for, of an output of some format."""

    def __init__(
        self, path: PathLike, output: PathLike, kind: str, storage_options: Mapping[str, object] | None
    ) -> None:
        if not isinstance(path, str | os.PathLike) or not shown(path).lower().endswith(".json"):
            raise KrigingError(f"stac takes the path of the item, such as 'item.json', not {shown(path)}.")
        self._file = OutputFile(path, storage_options if is_url(path) else None)
        self._href = self._file.href_of(output)
        self._kind = kind

    def check(self, inputs: list[str], *, overwrite: bool, goes_on: bool = False) -> None:
        """Raise what writing it would. A job that `goes_on` may replace its own item, and nothing else."""
        self._file.check(overwrite=overwrite or (goes_on and bool(self._own())))
        check_not_an_input(self._file.name, inputs)

    def _own(self) -> dict[str, Any]:
        """The item that is there, if it is this output's."""
        record = self._file.record()
        with suppress(KeyError, TypeError):
            if record["properties"] and record["assets"]["data"]["href"] == self._href:
                return record
        return {}

    def write(self, dataset: xr.Dataset, *, overwrite: bool, zarr_format: int | None = None) -> None:
        """What a catalogue has added to the output's item stays, unless that is to be overwritten."""
        media_type = _MEDIA_TYPES[self._kind] + ("" if zarr_format is None else f"; version={zarr_format}")
        item = _item(dataset, self._href, media_type, north_up=self._kind == "GeoTIFF")
        if before := {} if overwrite else self._own():
            item = _updated(before, item)
        with self._file.staged(overwrite=overwrite or bool(before)) as draft:
            draft.write_text(json.dumps(item, indent=2, allow_nan=False) + "\n", encoding="utf-8")


def _updated(before: dict[str, Any], item: dict[str, Any]) -> dict[str, Any]:
    added = {key: each for key, each in before["properties"].items() if not key.startswith(_OWN_PROPERTIES)}
    asset = before["assets"]["data"] | item["assets"]["data"]
    updated = before | {key: item[key] for key in item.keys() & {"geometry", "bbox"}}
    return updated | {"properties": added | item["properties"], "assets": before["assets"] | {"data": asset}}


def _item(dataset: xr.Dataset, href: str, media_type: str, *, north_up: bool) -> dict[str, Any]:
    crs, box = crs_of(dataset), _own_box(dataset)
    place = _place(crs, box) if crs is not None and box is not None else None
    if place is None:
        warn("The result has no place on the Earth, so its STAC item has no footprint.")
    settings = {f"gpukrige:{key}": dataset.attrs[key] for key in _SETTINGS if key in dataset.attrs}
    asset: dict[str, Any] = {"href": href, "type": media_type, "roles": ["data"]}
    asset["description"] = f"The variables {', '.join(map(str, dataset.data_vars))}"
    return {
        "type": "Feature",
        "stac_version": "1.1.0",
        "stac_extensions": [] if crs is None else [_PROJECTION],
        "id": PurePosixPath(href).stem,
        **(place or {"geometry": None}),
        "properties": as_json(_times(dataset) | _projection(dataset, crs, north_up) | settings),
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
    try:
        to_degrees = Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    except ProjError:  # It is a site's own grid, or another planet's.
        return None
    bounds = (
        to_degrees.transform_bounds(*box, densify_pts=101)
        if crs.is_geographic
        else _in_degrees(to_degrees, box)
    )
    if bounds is None or not np.isfinite(bounds).all():
        return None
    west, south, east, north = bounds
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


def _in_degrees(to_degrees: Transformer, box: Box) -> Box | None:
    """The corners of a world map lie off the globe. So places on the globe are tried for being in the box."""
    x, y = np.meshgrid(np.linspace(box[0], box[2], 41), np.linspace(box[1], box[3], 41))
    inside = np.array(to_degrees.transform(x, y))
    back = np.array(to_degrees.transform(inside[0], inside[1], direction="INVERSE"))
    is_on_globe = np.isclose(back, [x, y], 0, 1e-3 * max(np.ptp(x), np.ptp(y), 1e3)).all(axis=0)
    globe = np.array(
        np.meshgrid(np.arange(_STEP / 2 - 180, 180, _STEP), np.arange(_STEP / 2 - 90, 90, _STEP))
    )
    across, up = to_degrees.transform(globe[0], globe[1], direction="INVERSE")
    is_in_box = (box[0] <= across) & (across <= box[2]) & (box[1] <= up) & (up <= box[3])
    goes_round = is_in_box.any(axis=0).all()
    if is_on_globe.all():
        west, south, east, north = to_degrees.transform_bounds(*box, densify_pts=101)
        return (-180.0, south, 180.0, north) if goes_round else (west, south, east, north)
    lon, lat = np.hstack([inside[:, is_on_globe], globe[:, is_in_box]])
    if not lon.size:
        return None
    west, east = shortest_arc(lon)
    return float(west - _STEP), float(lat.min() - _STEP), float(east + _STEP), float(lat.max() + _STEP)


def _times(dataset: xr.Dataset) -> dict[str, str | None]:
    """STAC needs a time. Without dates, it is that of writing."""
    times = [pd.Timestamp(datetime.now(UTC)).floor("s")]
    if "time" in dataset.coords and dataset["time"].dtype.kind == "M":
        times = list(pd.DatetimeIndex(dataset["time"].to_numpy().ravel()).dropna()) or times
    first, last = (f"{time.tz_localize(None).isoformat()}Z" for time in (min(times), max(times)))
    if first == last:
        return {"datetime": first}
    return {"datetime": None, "start_datetime": first, "end_datetime": last}


def _projection(dataset: xr.Dataset, crs: CRS | None, north_up: bool) -> dict[str, Any]:
    if crs is None:
        return {}
    fields: dict[str, Any] = {"proj:code": crs_code(crs) or None}
    if fields["proj:code"] is None:
        fields["proj:wkt2"] = crs.to_wkt()
    if (axes := raster_axes(dataset)) is not None:
        axes = facing_north(*axes) if north_up else axes
        fields |= {key.replace("spatial:", "proj:"): value for key, value in transform_attrs(*axes).items()}
    return fields
