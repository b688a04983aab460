"""A result cut down to what a picture can show, without ever holding the whole."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from pyproj import CRS

from gpukrige.errors import KrigingError, read_error, suggestion
from gpukrige.plot.canvas import sparse
from gpukrige.plot.coarsening import block_means
from gpukrige.plot.layers import LayerLabels, pick
from gpukrige.redaction import safe_cause
from gpukrige.space.names.columns import position_names
from gpukrige.space.names.layers import STACK_DIMENSION
from gpukrige.space.rasters.files import warn_if_unfinished
from gpukrige.space.rasters.opening import crs_of, spatial_dims
from gpukrige.space.sources import shown

MAX_SIDE = 800
_FIRST_CHOICES = ["probability", "prediction", "standard_error", "simulation"]
_LAYERS = ("time", "realization", "threshold", "category")


@dataclass(frozen=True)
class Overview:
    """One layer, in memory."""

    data: xr.Dataset
    axes: list[str]
    """The names of the x and y coordinates; one name on a line."""
    scattered: bool
    crs: CRS | None
    caption: str

    def cells(self, name: str) -> tuple[NDArray[Any], ...]:
        """x, y and a variable of a grid, each with an entry for every cell."""
        y, x, values = xr.broadcast(*(self.data[each] for each in (*self.axes[::-1], name)))
        return tuple(each.transpose(*y.dims).to_numpy() for each in (x, y, values))


ResultSource = xr.Dataset | xr.DataArray | str | PathLike[str]
"""A result, one of its variables, or the path of its Zarr store."""


def open_result(source: ResultSource) -> xr.Dataset:
    """The result, or the coarsest of a store's overviews that still fills a picture."""
    result = _as_dataset(source)
    unfinished = warn_if_unfinished(result)  # The coarse levels of such a store are still blank.
    if unfinished or not isinstance(source, str | PathLike):
        return result
    pyramid = result.attrs.get("multiscales")
    levels = pyramid.get("layout", [])[1:] if isinstance(pyramid, dict) else []
    large = [level["asset"] for level in levels if max(level.get("spatial:shape", [0])) > MAX_SIDE / 2]
    return _open_store(source, large[-1]).assign_attrs(result.attrs) if large else result


def _open_store(path: str | PathLike[str], group: str | None = None) -> xr.Dataset:
    try:
        return xr.open_zarr(path, group=group, chunks=None, consolidated=False)
    except (OSError, ValueError, KeyError) as error:
        raise read_error(
            f"Cannot open {shown(path)} as a Zarr store. Check the path.", error
        ) from safe_cause(error, path)


def _as_dataset(source: ResultSource) -> xr.Dataset:
    if isinstance(source, str | PathLike):
        return _open_store(source)
    if isinstance(source, xr.DataArray):
        return source.to_dataset(name=source.name or "value")
    if hasattr(source, "geometry") and not isinstance(source, xr.Dataset):
        raise KrigingError("A GeoDataFrame draws itself. Call its own method, as in .plot('prediction').")
    if not isinstance(source, xr.Dataset):
        raise KrigingError(
            f"Cannot draw a {type(source).__name__}. Give a Dataset or the path of a Zarr store."
        )
    return source


def drawable(result: xr.Dataset, variable: str | None) -> list[str]:
    """The variable asked for; by default the main one, with its standard error if it has one."""
    names = [str(name) for name, array in result.data_vars.items() if array.ndim]
    if "variance" in names:
        names.append("standard_error")
    if variable is not None or not names:
        if variable not in names:
            raise KrigingError(
                f"The result has no variable {variable!r} to draw. {suggestion(variable, names)}"
            )
        return [str(variable)]
    main = [name for name in _FIRST_CHOICES if name in names]
    if not main:
        return names[:1]
    return main[:2] if main[0] == "prediction" else main[:1]


def overview(result: xr.Dataset, names: Sequence[str], select: LayerLabels | None) -> Overview:
    """A layer as means over blocks of cells, or every n-th of its points.

    The variables are computed together, so that a chunk is solved once.
    """
    stored = [name if name in result else "variance" for name in names]
    data = result[stored]
    scattered = next((dim for dim in ("point", "sample") if dim in data.dims), None)
    position = position_names({name: label.attrs for name, label in data.coords.items()})[:2]
    plane = list(dict.fromkeys(str(dim) for name in position for dim in data[name].dims))
    if not scattered and len(position) == 2 and not set(position) & set(plane):  # a model grid
        axes, steps = position, {dim: sparse(data.sizes[dim], MAX_SIDE) for dim in plane}
        if len(plane) != 2 or not all(np.isfinite(data[name]).all() for name in position):
            data = data.stack(cell=plane, create_index=False).dropna("cell", subset=position)
            scattered, steps = "cell", {"cell": sparse(data.sizes["cell"])}
    elif scattered:
        axes = [name for name in "xy" if name in data.coords]
        steps = {scattered: sparse(data.sizes[scattered])}
        if not axes:
            raise KrigingError("The points have no coordinates named x and y. Assign them.")
    else:
        layers = (*_LAYERS, result.attrs.get(STACK_DIMENSION))
        axes = spatial_dims(data.isel({dim: 0 for dim in layers if dim in data.dims}))[:2]
        most = MAX_SIDE if len(axes) == 2 else 10 * MAX_SIDE
        steps = {dim: sparse(data.sizes[dim], most) for dim in axes}
    if not all(data.sizes.values()):
        raise KrigingError("The result is empty. Check the window that was selected; y descends.")
    if len(axes) == 1 and len(names) > 1:  # a profile's interval needs the whole distribution
        distribution = [name for name in result if str(name).startswith(("gaussian_", "hermite_"))]
        data = result[[*stored, *distribution]]
    layer, caption = pick(data, list(steps), select)
    if scattered or len(axes) == 1:
        layer = layer.isel(steps).compute()
    else:
        layer = block_means(layer, {dim: step.step for dim, step in steps.items()}).compute()
    if stored != list(names):
        layer["standard_error"] = (layer["variance"].clip(min=0) ** 0.5).drop_attrs(deep=False)
    return Overview(layer, axes, bool(scattered), crs_of(result), caption)
