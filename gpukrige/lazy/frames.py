"""Results for polygons, as a GeoDataFrame and as a Dataset along `point`."""

import re
from collections.abc import Callable, Collection
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
import xarray as xr

from gpukrige.lazy.labels import grid_mapping
from gpukrige.space.names.carried import CARRIED

Function = TypeVar("Function", bound=Callable[..., Any])

OUTLINE_ATTRS = {"long_name": "outline as well-known text"}
# The columns of a table that are results. All others are the user's own.
_OF_A_PREDICTION = re.compile(r"prediction|variance|standard_error|gaussian_(mean|variance)|hermite_\d+")
_OF_OTHERS = re.compile("probability|correction|simulation|variance|standard_error")


def as_frame(result: xr.Dataset, layer: Any) -> Any:
    """Compute a result into the polygons' GeoDataFrame. Layers become further levels of its index."""
    result = result.compute()
    layers = [str(dim) for dim in result["status"].dims if dim != "point"]
    count = result["status"].size // len(layer)
    frame = layer.iloc[np.repeat(np.arange(len(layer)), count)]
    taken = [*result.data_vars, *layers]
    frame = frame.rename(columns={name: free_name(name, [*taken, *frame]) for name in frame if name in taken})
    if layers:
        labels = pd.MultiIndex.from_product([result[dim].to_numpy() for dim in layers], names=layers)
        tiled = labels[np.tile(np.arange(count), len(layer))]
        frame = frame.set_index([tiled.get_level_values(dim) for dim in layers], append=True)
    columns = {str(name): array.transpose("point", ...).to_numpy().ravel() for name, array in result.items()}
    frame = frame.assign(**columns)
    frame.attrs = dict(result.attrs)
    if units := {name: array.attrs["units"] for name, array in result.items() if "units" in array.attrs}:
        frame.attrs["units"] = units
    return frame


def as_dataset(frame: pd.DataFrame) -> xr.Dataset:
    """A table's rows along `point`: its numbers as variables, and its index and text as coordinates."""
    geometry = getattr(frame, "active_geometry_name", None)
    dataset = xr.Dataset(attrs=frame.attrs)
    units = dataset.attrs.pop("units") if isinstance(frame.attrs.get("units"), dict) else {}
    kriged = _OF_A_PREDICTION if "prediction" in frame else _OF_OTHERS
    for name, column in frame.items():
        if name != geometry:
            values = plain(column)
            kept = dataset if values.dtype.kind in "biuf" else dataset.coords
            attrs = {"units": units[name]} if name in units else {}
            is_carried = kept is dataset and not kriged.fullmatch(str(name))
            kept[str(name)] = ("point", values, attrs | (CARRIED if is_carried else {}))
    for level, name in enumerate(frame.index.names):
        label = free_name("index" if name is None else name, [*frame, *dataset.variables, "point"])
        dataset.coords[label] = ("point", plain(frame.index.get_level_values(level)))
    return dataset


def takes_frames(function: Function) -> Function:
    """Let a function of a result take that of polygons too, and give a Series or a table on its index."""

    @wraps(function)
    def call(result: Any, *arguments: Any, **options: Any) -> Any:
        if not isinstance(result, pd.DataFrame):
            return function(result, *arguments, **options)
        found = function(as_dataset(result), *arguments, **options).reset_coords(drop=True)
        return found.transpose("point", ...).to_pandas().set_axis(result.index)

    return cast(Function, call)


def with_outlines(dataset: xr.Dataset, layer: Any) -> xr.Dataset:
    """With each row's geometry as text, which every format can hold."""
    outlines = layer.geometry.to_wkt(rounding_precision=-1).fillna("").to_numpy(dtype=object)
    name = free_name("geometry", dataset.variables)
    return dataset.assign_coords({name: ("point", outlines, OUTLINE_ATTRS)} | grid_mapping(layer.crs))


def free_name(name: object, taken: Collection[object]) -> str:
    label = str(name).replace("/", "_")
    while label in taken:
        label += "_input"
    return label


def plain(column: pd.Series | pd.Index) -> np.ndarray:
    """In a type of NumPy's own."""
    if pd.api.types.is_numeric_dtype(column) and column.hasnans:
        return column.to_numpy(np.float64, na_value=np.nan)
    return column.to_numpy()
