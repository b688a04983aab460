"""Covariates that change with time, such as a radar image for each day."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from pyproj import CRS

from gpukrige.checks import Floats
from gpukrige.errors import KrigingError
from gpukrige.space.grids.raster import Raster
from gpukrige.space.locations import Locations
from gpukrige.space.rasters.files import files_of
from gpukrige.variogram.space_time.records import Clock, as_times

_SAME_TIME = 1e-6  # of the raster's step


class Map(Protocol):
    @property
    def files(self) -> tuple[str, ...]: ...

    @property
    def copy_name(self) -> str | None:
        """What a Dask key needs besides the digest, if the content is known by window."""

    @property
    def digest(self) -> str: ...

    def at(self, locations: Locations) -> NDArray[Any]:
        """One entry for each site; NaN where there is none."""


@dataclass(frozen=True, eq=False)
class Moments:
    """The times at which covariates are wanted."""

    labels: NDArray[Any]
    between: bool = False
    """Whether a raster may be interpolated between its times."""
    of_points: bool = False
    """Whether there is one for each point, and not for each layer."""


def _joined(texts: Sequence[object]) -> str:
    return hashlib.sha256(repr(list(texts)).encode()).hexdigest()[:32]


class Several:
    """A map that is made of others."""

    def __init__(self, maps: Sequence[Map]) -> None:
        self.maps = maps

    @property
    def files(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(file for each in self.maps for file in each.files))

    @property
    def copy_name(self) -> str | None:
        names = [each.copy_name for each in self.maps]
        return _joined(names) if any(names) else None

    @property
    def digest(self) -> str:
        return _joined([each.digest for each in self.maps])


class Layered(Several):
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
        return _joined([super().digest, self._share])

    def at(self, locations: Locations) -> Floats:
        before, after = (each.at(locations) for each in self.maps)
        return before + self._share * (after - before)


class Series:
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

    def layered(self, moments: Moments) -> Layered:
        maps: list[Map] = []
        for before, after, share in zip(*self._positions(moments), strict=True):
            own = self._layer(before)
            maps.append(Between(own, self._layer(after), share) if share else own)
        return Layered(maps)

    def at_points(self, coords: Floats, crs: CRS | None, moments: Moments) -> Floats:
        """The value at each point's own time."""
        before, after, share = self._positions(moments)
        values = np.zeros(len(coords))
        for layers, weights in ((before, 1 - share), (after, share)):
            weighted = np.flatnonzero(weights)
            for layer, some in pd.Series(weighted).groupby(layers[weighted]):
                rows = some.to_numpy()
                values[rows] += weights[rows] * self._layer(layer).at(Locations.of_points(coords[rows], crs))
        return values

    def _positions(self, moments: Moments) -> tuple[NDArray[Any], NDArray[Any], Floats]:
        """For each time: the layer before it, the layer after it, and the share of the later."""
        count, labels = self._array.sizes[self._dim], moments.labels
        if self._dim == "band" or self._dim not in self._array.coords:
            if moments.between or count != len(labels):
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
        if moments.between:
            own = as_times(own, "The raster's times")
            order, clock = np.argsort(own), Clock(labels.min())
            axis, times = clock.count(own[order], "The raster's times"), clock.count(labels, "The times")
            position = np.interp(times, axis, np.arange(count), left=np.nan, right=np.nan)
            position = np.where(
                np.abs(position - np.rint(position)) < _SAME_TIME, np.rint(position), position
            )
            found = np.where(np.isnan(position), -1, 0)
            if (found >= 0).all():
                return (
                    order[np.floor(position).astype(int)],
                    order[np.ceil(position).astype(int)],
                    position % 1,
                )
        raise KrigingError(
            f"The raster has no layer for {labels[found < 0][0]}: its {self._dim!r} runs from {own[0]} to "
            f"{own[-1]}. Give it that time, or leave the time out."
        )
