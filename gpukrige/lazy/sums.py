"""Sums over the cells of a lazy map, within polygons and above limits. Each chunk is summed as it is made."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from gpukrige.checks import Floats, Integers
from gpukrige.errors import KrigingError
from gpukrige.lazy.target import Target
from gpukrige.space.crs import EARTH_RADIUS, is_geographic
from gpukrige.space.frame import bounding_box
from gpukrige.space.locations import Locations
from gpukrige.space.polygons.areas import Areas
from gpukrige.space.rasters.opening import crs_of

_HAIR = np.array([1e-11, 0.7e-11])  # of the coordinates; a centre on a border belongs to one side of it
_TURN = 360.0


@dataclass(frozen=True, eq=False)
class Cells:
    target: Target
    areas: Areas | None

    @classmethod
    def of(cls, array: xr.DataArray, areas: Areas | None) -> "Cells":
        if "point" in array.dims:
            points = np.column_stack([array[axis] for axis in "xyz" if axis in array.coords])
            target = Target(None, points, crs_of(array))
        else:
            axes = (each for each in array.coords.values() if each.attrs.get("axis") in ("X", "Y", "Z"))
            placed = {dim for each in axes for dim in each.dims} or set(array.dims[-2:]) - {"realization"}
            layers = [dim for dim in array.dims if dim not in placed]
            target = Target.of(array.isel(dict.fromkeys(layers, 0), drop=True), None, None)
        if areas is not None and target.points.shape[1] < 2:
            raise KrigingError("Polygons need a map with x and y. Leave them out.")
        return cls(target, areas)

    @property
    def measure(self) -> str:
        """What the size of a cell is. Points are counted."""
        ndim = self.target.points.shape[1]
        has_cells = not self.target.is_point_list and len(self.target.sizes) == ndim
        return ("length", "area", "volume")[ndim - 1] if has_cells else "count"

    def sizes(self, window: tuple[slice, ...]) -> Floats:
        """(cells,)"""
        target, locations = self.target, self.target.locations(window)
        if self.measure == "count":
            return np.ones(len(locations))
        sizes = np.prod(target.grid.resolution) if target.grid is not None else self._of_a_mesh(window)
        if is_geographic(target.crs):
            sizes = sizes * (np.radians(1) * EARTH_RADIUS) ** 2 * np.cos(np.radians(locations.axes[1]))
        return np.broadcast_to(sizes, locations.shape).ravel()

    def _of_a_mesh(self, window: tuple[slice, ...]) -> Floats:
        """A cell reaches half way to its neighbours."""
        wider = tuple(slice(max(span.start - 1, 0), span.stop + 1) for span in window)
        assert self.target.mesh is not None
        axes = self.target.mesh.axes_in(wider)
        sides = np.empty((*axes[0].shape, len(axes), len(axes)))
        for dim, number in np.ndindex(len(axes), len(axes)):
            is_longitude = number == 0 and is_geographic(self.target.crs)
            axis = np.unwrap(axes[number], period=_TURN, axis=dim) if is_longitude else axes[number]
            sides[..., dim, number] = np.gradient(axis, axis=dim)
        own = tuple(
            slice(span.start - wide.start, span.stop - wide.start)
            for span, wide in zip(window, wider, strict=True)
        )
        return np.nan_to_num(np.abs(np.linalg.det(sides[own])))

    def inside(self, locations: Locations) -> Iterator[tuple[int, Integers | slice]]:
        """Each polygon that may meet some cells, with those whose centres it holds."""
        if self.areas is None:
            yield 0, slice(None)
            return
        import shapely

        crs, bounds = self.areas.crs or locations.crs, shapely.bounds(self.areas.shapes)
        x, y = locations.flattened(locations.axes_in(crs) if locations.crs else locations.axes)[:2]
        hair = _HAIR * np.nanmax(np.abs(bounds), initial=0.0)
        x, y, west = x + hair[0], y + hair[1], np.nanmin(bounds[:, 0], initial=np.inf)
        x = (x - west) % _TURN + west if is_geographic(crs) else x
        if not (placed := np.isfinite(x + y)).any():
            return
        low, high = bounding_box(np.column_stack([x[placed], y[placed]]))
        may_meet = ((bounds[:, :2] <= high) & (bounds[:, 2:] >= low)).all(axis=1)
        for number in np.flatnonzero(may_meet).tolist():
            left, bottom, right, top = bounds[number]
            near = np.flatnonzero((x >= left) & (x <= right) & (y >= bottom) & (y <= top))
            own = shapely.transform(self.areas.shapes[number], np.copy)  # for this thread to prepare
            shapely.prepare(own)
            yield number, near[shapely.contains_xy(own, x[near], y[near])]


def chunk_sums(array: xr.DataArray, cells: Cells, limits: Floats, classes: pd.Series | None) -> Floats:
    """(layers…, polygons, 1 + limits or classes, 2) The size, and the size times the value.

    The cells come last among the array's dimensions.
    """
    data, ndim = da.asarray(array.data), len(cells.target.sizes)
    summer = _Summer(cells, limits, None if classes is None else classes.index)
    chunks = (
        *data.chunks[:-ndim],
        *((1,) * count for count in data.numblocks[-ndim:]),
        *zip(summer.shape, strict=True),
    )
    name = f"sums-{uuid4().hex}"
    new_axes = list(range(data.ndim, data.ndim + 3))
    sums = data.map_blocks(
        summer, chunks=chunks, new_axis=new_axes, name=name, meta=np.empty((0,) * len(chunks))
    )
    return sums.sum(axis=tuple(range(data.ndim - ndim, data.ndim))).compute()


@dataclass(frozen=True, eq=False)
class _Summer:
    cells: Cells
    limits: Floats
    classes: pd.Index | None

    @property
    def shape(self) -> tuple[int, int, int]:
        polygons = 1 if self.cells.areas is None else len(self.cells.areas.shapes)
        return polygons, 1 + len(self.limits if self.classes is None else self.classes), 2

    def __call__(self, block: NDArray[Any], block_info: Any = None) -> Floats:
        ndim, bins = len(self.cells.target.sizes), self.shape[1]
        window = tuple(slice(*span) for span in block_info[0]["array-location"][-ndim:])
        sizes = self.cells.sizes(window)
        maps = block.reshape(-1, len(sizes))
        sums = np.zeros((len(maps), *self.shape))
        for polygon, inside in self.cells.inside(self.cells.target.locations(window)):
            for own, values in zip(sums[:, polygon], maps, strict=True):
                places, amounts = self._binned(values[inside])
                for column, weights in enumerate((sizes[inside], sizes[inside] * amounts)):
                    own[:, column] = np.bincount(places, weights, bins + 1)[:bins]
        if self.classes is None:
            sums = np.cumsum(sums[:, :, ::-1], axis=2)[:, :, ::-1]
        else:
            sums[:, :, 0] = sums.sum(axis=2)
        return sums.reshape(*block.shape[:-ndim], *[1] * ndim, *self.shape)

    def _binned(self, values: NDArray[Any]) -> tuple[Integers, Floats | float]:
        """A cell without a value comes after the last bin."""
        if self.classes is None:
            return np.searchsorted(np.r_[self.limits, np.inf], values), values
        found = self.classes.get_indexer(pd.Index(values, dtype=self.classes.dtype))
        return np.where(found < 0, self.shape[1], found + 1), 0.0
