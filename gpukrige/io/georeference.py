"""A Dataset made ready to write, and where it lies on the Earth. Only its coordinates decide that."""

import json
import math
import re
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from gpukrige.errors import KrigingError
from gpukrige.io.classes import with_class_codes
from gpukrige.lazy.cf_mapping import NOT_CF
from gpukrige.lazy.frames import as_dataset, with_outlines
from gpukrige.lazy.labels import GRID_MAPPING, grid_mapping
from gpukrige.space.crs import crs_code
from gpukrige.space.grids.grid import Axis, geometry_of, geotransform_text
from gpukrige.space.rasters.opening import crs_of, stated_geotransform

_CONVENTIONS = {
    "proj": "f17cb550-5864-4468-aeb7-f3180cfb622f",
    "spatial": "689b58e2-cf7b-45e0-9fff-9cfc0883d6b4",
    "multiscales": "d35379db-88df-4056-af3a-620245f8e347",
}
FILL_ATTRS = ("_FillValue", "missing_value")
_SAMPLE_PLACES = re.compile(r"(\S+ ){4}(1024|256) \S+")  # as a result of 0.2.0 holds them, and no copy may


def convention(name: str) -> dict[str, str]:
    """The entry of `zarr_conventions` that declares one."""
    return {
        "name": name,
        "uuid": _CONVENTIONS[name],
        "schema_url": f"https://raw.githubusercontent.com/zarr-conventions/{name}/refs/tags/v0.1/schema.json",
        "spec_url": f"https://github.com/zarr-conventions/{name}/blob/v0.1/README.md",
    }


def fill_values(attrs: Mapping[Any, Any]) -> list[Any]:
    """The numbers that stand for no-data in a variable, beside NaN."""
    stated = [np.ravel(attrs[key]) for key in FILL_ATTRS if attrs.get(key) is not None]
    return [fill for fills in stated for fill in fills.tolist() if fill == fill]


def writable(data: xr.Dataset | xr.DataArray | pd.DataFrame) -> xr.Dataset:
    """A copy without the encoding of any earlier file, whose grid mapping agrees with its coordinates."""
    if isinstance(data, pd.DataFrame) and hasattr(data, "geometry"):
        data = with_outlines(as_dataset(data), data)
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name="values" if data.name is None else data.name)
    if not isinstance(data, xr.Dataset):
        raise KrigingError(
            f"Only a Dataset, DataArray or GeoDataFrame can be written, not {type(data).__name__}."
        )
    for name in (*data.variables, *data.dims):
        if (
            not isinstance(name, str)
            or "/" in name
            or name[:1] in ("", ".")
            or name in ("gpukrige", "zarr.json")
        ):
            raise KrigingError(f"{name!r} cannot be the name of a stored variable or dimension. Rename it.")
    dataset = with_class_codes(data.copy())  # drop_encoding would load the values, in older xarray
    dataset.encoding = {}
    for variable in dataset.variables.values():
        variable.encoding = {}
    if GRID_MAPPING in dataset.data_vars:
        dataset = dataset.set_coords(GRID_MAPPING)
    crs = crs_of(dataset)
    axes = raster_axes(dataset)
    for holder in _attribute_holders(dataset):
        holder.attrs = {key: value for key, value in holder.attrs.items() if not _is_derived(key)}
    if _SAMPLE_PLACES.fullmatch(str(dataset.attrs.get("footprint"))):
        del dataset.attrs["footprint"]
    if GRID_MAPPING not in dataset.coords:
        dataset = dataset.assign_coords(grid_mapping(crs))
    if GRID_MAPPING in dataset.coords:
        if axes:
            dataset.variables[GRID_MAPPING].attrs["GeoTransform"] = geotransform_text(*axes)
        for name in dataset.data_vars:
            dataset.variables[name].attrs["grid_mapping"] = GRID_MAPPING
    return dataset


def _attribute_holders(dataset: xr.Dataset) -> list[xr.Dataset | xr.Variable]:
    return [dataset, *dataset.variables.values()]


def _is_derived(key: Hashable) -> bool:
    """Whether an attribute is one that slicing makes untrue, or that is written anew."""
    return key in ("GeoTransform", "grid_mapping", "coordinates") or is_for_geozarr_or_gdal(key)


def is_for_geozarr_or_gdal(key: Hashable) -> bool:
    return key in ("_CRS", "zarr_conventions", "multiscales") or str(key).startswith(("proj:", "spatial:"))


def withdraw_false_claim(outline: xr.Dataset) -> None:
    """A file whose projection CF lacks does not say that it follows CF."""
    mapping = outline.variables[GRID_MAPPING].attrs if GRID_MAPPING in outline.variables else {}
    if str(mapping.get("grid_mapping_name")).startswith(NOT_CF):
        outline.attrs.pop("Conventions", None)


def raster_axes(dataset: xr.Dataset) -> tuple[Axis, Axis] | None:
    """The x and y axes, if the Dataset is a regular raster."""
    if any(label.ndim > 1 and label.attrs.get("axis") == "X" for label in dataset.coords.values()):
        return None  # It is a model grid, whose dimensions may merely count its cells.
    try:
        axes = geometry_of(dataset)[0]
    except KrigingError:
        return None
    if len(axes) < 2:
        return None
    # An edge that follows from cell centres is off by a rounding; the stated one is exact while it holds.
    mapping = dataset.variables[GRID_MAPPING].attrs if GRID_MAPPING in dataset.variables else {}
    edges = stated_geotransform(mapping)[::3] or [math.nan] * 2
    x, y = (
        replace(axis, edge=edge) if abs(axis.edge - edge) < 1e-6 * abs(axis.step) else axis
        for axis, edge in zip(axes, edges, strict=False)
    )
    return x, y


def facing_north(x: Axis, y: Axis) -> tuple[Axis, Axis]:
    """The same cells with x ascending and y descending, as a GeoTIFF holds them."""

    def reversed_(axis: Axis) -> Axis:
        return replace(axis, edge=axis.edge + axis.size * axis.step, step=-axis.step, labels=None)

    return x if x.step > 0 else reversed_(x), y if y.step < 0 else reversed_(y)


def zarr_attrs(dataset: xr.Dataset) -> dict[str, Any]:
    """GeoZarr's attributes for each raster."""
    crs = crs_of(dataset)
    axes = raster_axes(dataset)
    attrs: dict[str, Any] = {}
    if crs is not None:
        code = crs_code(crs)
        attrs |= {"proj:code": code} if code else {"proj:wkt2": crs.to_wkt()}
    if axes is not None:
        x, y = axes
        attrs |= {
            "spatial:dimensions": [y.name, x.name],
            **extent_attrs(x, y),
            "spatial:registration": "pixel",
        }
    used = [name for name in _CONVENTIONS if any(key.startswith(f"{name}:") for key in attrs)]
    if used:
        attrs["zarr_conventions"] = [convention(name) for name in used]
    return attrs


def extent_attrs(x: Axis, y: Axis) -> dict[str, Any]:
    return transform_attrs(x, y) | {"spatial:bbox": [x.span[0], y.span[0], x.span[1], y.span[1]]}


def transform_attrs(x: Axis, y: Axis) -> dict[str, Any]:
    return {
        "spatial:shape": [y.size, x.size],
        "spatial:transform": [x.step, 0.0, x.edge, 0.0, y.step, y.edge],
    }


def hollow(dataset: xr.Dataset, variables: Mapping[str, xr.Variable]) -> xr.Dataset:
    """The labels in memory, and stand-ins for `variables` with which xarray lays out a file at no cost."""
    labels = dataset.drop_vars(list(variables)).compute()
    stand_ins = {
        name: (array.dims, da.empty(array.shape, dtype=array.dtype.newbyteorder("="), chunks=-1), array.attrs)
        for name, array in variables.items()
    }
    dataset = labels.assign(stand_ins).copy()
    for holder in _attribute_holders(dataset):
        holder.attrs = {key: _portable(value) for key, value in holder.attrs.items()}
    return dataset


def _portable(value: Any) -> Any:
    """Text, a number or a list of either as it is, and what NetCDF cannot hold as JSON text."""
    value = as_json(value)
    items = value if isinstance(value, list) else [value]
    text = all(type(item) is str for item in items)
    numbers = all(type(item) is float or (type(item) is int and abs(item) < 2**63) for item in items)
    return value if text or numbers else attr_text(value)


def as_json(value: Any) -> Any:
    """A value as JSON reads it back."""

    def convert(other: Any) -> Any:
        return other.tolist() if isinstance(other, np.ndarray | np.generic) else str(other)

    return json.loads(json.dumps(value, default=convert))


def attr_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(as_json(value), ensure_ascii=False)
