"""Covariates that change with time, such as a radar image for each day."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from pyproj import CRS

from gpukrige.checks import Floats
from gpukrige.errors import KrigingError
from gpukrige.space.grids.raster import Raster
from gpukrige.space.locations import Locations
from gpukrige.space.polygons.layers import Polygons, are_polygons
from gpukrige.space.rasters.files import files_of
from gpukrige.space.rasters.opening import open_series
from gpukrige.targets.maps import Map, Several, as_map, is_map, joined_digest
from gpukrige.variogram.space_time.records import Clock, as_times

_SAME_TIME = 1e-6  # of the raster's step


@dataclass(frozen=True, eq=False)
class TargetTimes:
    """The times at which covariates are wanted."""

    labels: NDArray[Any]
    between: bool = False
    """Whether a raster may be interpolated between its times."""
    of_points: bool = False
    """Whether there is one for each point, and not for each layer."""


class LayerMaps(Several):
    """A map for each layer."""

    def at(self, locations: Locations) -> Floats:
        """(locations, layers)"""
        return np.column_stack([each.at(locations) for each in self.maps])


class Between(Several):
    """Two rasters, interpolated linearly."""

    def __init__(self, before: Map, after: Map, share: float) -> None:
        super().__init__([before, after])
        self._share = share

    @property
    def digest(self) -> str:
        return joined_digest([super().digest, self._share])

    def at(self, locations: Locations) -> Floats:
        before, after = (each.at(locations) for each in self.maps)
        return before + self._share * (after - before)


class RasterSeries:
    """A raster with one more dimension. Its layers are matched by time, or else by their order."""

    def __init__(self, array: xr.DataArray, dim: str) -> None:
        self._array = array
        self._dim = dim
        self._layers: dict[int, Raster] = {}
        self.files = files_of(array)
        self.crs: CRS | None = self._opened(0).crs

    def _opened(self, number: int) -> Raster:
        if number not in self._layers:
            self._layers[number] = Raster(self._array.isel({self._dim: number}, drop=True), classes=False)
        return self._layers[number]

    def _layer(self, number: int) -> Raster:
        raster = self._opened(number)
        raster.crs = self.crs
        return raster

    def layered(self, times: TargetTimes) -> LayerMaps:
        maps: list[Map] = []
        for before, after, share in zip(*self._positions(times), strict=True):
            own = self._layer(before)
            maps.append(Between(own, self._layer(after), share) if share else own)
        return LayerMaps(maps)

    def at_points(self, coords: Floats, crs: CRS | None, times: TargetTimes) -> Floats:
        """The value at each point's own time."""
        before, after, share = self._positions(times)
        values = np.zeros(len(coords))
        for layers, weights in ((before, 1 - share), (after, share)):
            weighted = np.flatnonzero(weights)
            for layer, some in pd.Series(weighted).groupby(layers[weighted]):
                rows = some.to_numpy()
                values[rows] += weights[rows] * self._layer(layer).at(Locations.of_points(coords[rows], crs))
        return values

    def _positions(self, times: TargetTimes) -> tuple[NDArray[Any], NDArray[Any], Floats]:
        """For each time: the layer before it, the layer after it, and the share of the later."""
        count, labels = self._array.sizes[self._dim], times.labels
        if self._dim == "band" or self._dim not in self._array.coords:
            if times.between or count != len(labels):
                raise KrigingError(
                    f"The raster's {count} layers along {self._dim!r} have no times. Give it a time "
                    "coordinate, or for a stack one layer for each of the stack's."
                )
            return np.arange(count), np.arange(count), np.zeros(count)
        own = self._array[self._dim].to_numpy()
        if not pd.Index(own).is_unique:
            raise KrigingError(f"The raster repeats a label along {self._dim!r}. Give each layer its own.")
        found = pd.Index(own).get_indexer(pd.Index(labels))
        if (found >= 0).all():
            return found, found, np.zeros(len(found))
        if times.between:
            own = as_times(own, "The raster's times")
            order, clock = np.argsort(own), Clock(labels.min())
            axis, counted = clock.count(own[order], "The raster's times"), clock.count(labels, "The times")
            position = np.interp(counted, axis, np.arange(count), left=np.nan, right=np.nan)
            nearest = np.rint(position)
            position = np.where(np.abs(position - nearest) < _SAME_TIME, nearest, position)
            found = np.where(np.isnan(position), -1, 0)
            if (found >= 0).all():
                before, after = (order[near(position).astype(int)] for near in (np.floor, np.ceil))
                return before, after, position % 1
        raise KrigingError(
            f"The raster has no layer for {labels[found < 0][0]}: its {self._dim!r} runs from {own[0]} to "
            f"{own[-1]}. Give it that time, or leave the time out."
        )


Source = Map | RasterSeries
"""A covariate as it is given. A series becomes a map once the times are known."""


def as_covariate(source: Any, *, timed: bool) -> Source:
    """A raster. For samples that are `timed`, it may have a layer for each time."""
    is_raster = is_map(source) and not isinstance(source, Raster | Polygons) and not are_polygons(source)
    series = open_series(source) if timed and is_raster else None
    return as_map(source, "covariate") if series is None else RasterSeries(*series)
