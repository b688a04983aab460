"""A Dataset as the bands of a GeoTIFF, which share one type and one no-data value."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gpukrige.errors import KrigingError, warn
from gpukrige.io.georeference import FILL_ATTRS, attr_text, facing_north, fill_values, raster_axes
from gpukrige.lazy.labels import GRID_MAPPING
from gpukrige.lazy.slabs import Slab, Slabs
from gpukrige.space.grids.mesh import cell_coordinates

MAX_BANDS = 65_535


class Bands:
    """A Dataset as the bands of one north-up raster: each layer of each variable in turn."""

    def __init__(self, dataset: xr.Dataset, slabs: Slabs) -> None:
        axes = raster_axes(dataset)
        if axes is None:
            raise KrigingError(
                "GeoTIFF holds only regular rasters with x and y. Write .zarr, .nc, .csv or .gpkg."
            )
        self.x, self.y = facing_north(*axes)
        self._flipped = {axis.name for axis in axes if axis not in (self.x, self.y)}
        self._variables = slabs.variables
        plane = {self.x.name, self.y.name}
        for name in dataset.data_vars:
            if name not in self._variables or not plane <= set(dataset[name].dims):
                raise KrigingError(
                    f"{name} is no raster of numbers, so it cannot be a band. Drop it, or write .nc."
                )
        count = sum(array.size for array in self._variables.values()) // (self.x.size * self.y.size)
        if count > MAX_BANDS:
            raise KrigingError(f"GeoTIFF holds {MAX_BANDS:,} bands, not {count:,}. Write .zarr or .nc.")
        self.dtype, self.nodata = _shared_type(list(self._variables.values()))
        self.nbytes = count * self.x.size * self.y.size * self.dtype.itemsize
        self.file_tags = _tags(_plane_labels(dataset, plane) | dataset.attrs)
        self.attrs: list[dict[Any, Any]] = []
        self.descriptions: list[str] = []
        self.tags: list[dict[str, str]] = []
        self._numbers = {}
        for name, array in self._variables.items():
            layers = {dim: size for dim, size in array.sizes.items() if dim not in plane}
            first = len(self.descriptions) + 1
            shape = tuple(layers.values())
            self._numbers[name] = first + np.arange(math.prod(shape)).reshape(shape)
            labels = [dataset.get_index(dim).astype(str).map(f"{dim}={{}}".format) for dim in layers]
            for layer in itertools.product(*map(range, shape)):
                words = [each[k] for each, k in zip(labels, layer, strict=True)]
                self.descriptions.append(" ".join([name, *words]))
                position = dict(zip(layers, layer, strict=True))
                self.tags.append(_tags(_layer_labels(dataset, position) | array.attrs))
                self.attrs.append(array.attrs)

    def pieces(self, slab: Slab) -> Iterator[tuple[list[int], Any, tuple[tuple[int, int], ...]]]:
        """For each variable of a slab: its band numbers, its (bands, rows, columns), and its window."""
        for name, array in slab.arrays.items():
            dims = self._variables[name].dims
            window = dict(zip(dims, slab.windows[name], strict=True))
            array = np.moveaxis(array, [dims.index(self.y.name), dims.index(self.x.name)], [-2, -1])
            ranges = []
            for position, axis in ((-2, self.y), (-1, self.x)):
                span = window.pop(axis.name)
                if axis.name in self._flipped:
                    array = np.flip(array, position)
                    span = slice(axis.size - span.stop, axis.size - span.start)
                ranges.append((span.start, span.stop))
            numbers = self._numbers[name][tuple(window.values())].ravel().tolist()
            values = self._converted(name, array).reshape(-1, *array.shape[-2:])
            yield numbers, values, tuple(ranges)

    def _converted(self, name: str, array: NDArray[Any]) -> NDArray[Any]:
        values = np.ascontiguousarray(array, self.dtype)
        if fills := fill_values(self._variables[name].attrs):
            gaps = np.isin(array, fills)
            values = np.where(gaps, np.array(self.nodata, self.dtype), values)
            array = np.where(gaps, array.dtype.type(0), array)
        if (
            array.dtype.kind in "iu"
            and self.dtype.kind == "f"
            and max(-int(array.min()), int(array.max())) > 2**53
        ):
            raise KrigingError(
                f"{name} holds whole numbers that the floats of the other bands cannot. Write it to a file "
                "of its own, or write .zarr or .nc."
            )
        return values


def _shared_type(variables: list[xr.Variable]) -> tuple[np.dtype[Any], Any]:
    """The type and the no-data value. Whole numbers that disagree on the latter become floats."""
    dtype = np.result_type(np.uint8, *(variable.dtype for variable in variables))
    fills = {next(iter(fill_values(variable.attrs)), None) for variable in variables}
    if dtype.kind != "f" and len(fills) == 1:
        return dtype, fills.pop()
    return np.result_type(dtype, np.float32), math.nan


def _plane_labels(dataset: xr.Dataset, plane: set[str]) -> dict[Any, Any]:
    """The coordinates that label the whole raster, such as the day of one layer."""
    labels = {}
    implied = cell_coordinates(dataset)  # by the transform
    for name, label in dataset.coords.items():
        if name in implied:
            continue
        if name not in plane and plane & set(label.dims):
            warn(f"GeoTIFF has no place for the coordinate {name}. To keep it, write .zarr or .nc.")
        elif name != GRID_MAPPING and not label.ndim:
            labels[name] = str(label.to_numpy())
    return labels


def _layer_labels(dataset: xr.Dataset, layer: dict[Any, int]) -> dict[Any, Any]:
    """The coordinates of one layer that are not in its description."""
    return {
        name: str(label.isel(layer, missing_dims="ignore").to_numpy())
        for name, label in dataset.coords.items()
        if name not in layer and label.ndim and set(label.dims) <= set(layer)
    }


def _tags(attrs: dict[Any, Any]) -> dict[str, str]:
    # rasterio takes tags as keywords, beside two of its own.
    renamed = {"ns": "NS", "bidx": "BIDX"}
    return {
        renamed.get(key, str(key)): attr_text(value)
        for key, value in attrs.items()
        if key not in ("grid_mapping", *FILL_ATTRS)
    }
