"""Means over blocks of cells. Every n-th cell would turn the fine detail of a standard error to speckle."""

from collections.abc import Mapping
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

_SIDE = 1024  # cells along a chunk, where the data have none of their own


def block_means(layer: xr.Dataset, steps: Mapping[str, int]) -> xr.Dataset:
    """Lazily, for floats. Classes and coordinates are those of each block's middle cell."""
    if set(steps.values()) == {1}:
        return layer
    middles = {}
    for dim, step in steps.items():
        starts = np.arange(0, layer.sizes[dim], step)
        middles[dim] = (starts + np.minimum(starts + step, layer.sizes[dim]) - 1) // 2
    coarse = layer.isel(middles)
    for dim, step in steps.items():
        if dim in layer.coords and layer[dim].dtype.kind == "f":
            coarse[dim] = dim, _means(layer[dim].to_numpy(), [step]), layer[dim].attrs
    for name, array in layer.data_vars.items():
        if array.dtype.kind == "f" and "flag_values" not in array.attrs:
            coarse[name] = array.dims, _lazy_means(array, steps), array.attrs
    return coarse


def _lazy_means(array: xr.DataArray, steps: Mapping[str, int]) -> da.Array:
    own = [steps[str(dim)] for dim in array.dims]
    stored = array.encoding.get("preferred_chunks", {})
    first = {dim: stored.get(dim, _SIDE) for dim in array.dims}
    cells = (array.chunk(first) if array.chunks is None else array).data
    lengths = [step * max(length // step, 1) for step, length in zip(own, cells.chunksize, strict=True)]
    cells = cells.rechunk(lengths)
    chunks = [
        tuple(-(-length // step) for length in each) for step, each in zip(own, cells.chunks, strict=True)
    ]
    return cells.map_blocks(_means, own, chunks=chunks, dtype=np.float64)


def _means(values: NDArray[Any], steps: list[int]) -> NDArray[Any]:
    """Of the cells that have a value. The last block along each axis may be short."""
    known = ~np.isnan(values)
    totals, counts = np.where(known, values, 0), known
    for axis, step in enumerate(steps):
        starts = np.arange(0, values.shape[axis], step)
        totals = np.add.reduceat(totals, starts, axis, np.float64)
        counts = np.add.reduceat(counts, starts, axis, np.int64)
    with np.errstate(invalid="ignore"):
        return totals / counts
