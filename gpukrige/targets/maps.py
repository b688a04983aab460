"""Maps of what is known everywhere, as rasters, polygons or plain arrays."""

import hashlib
from collections.abc import Sequence
from os import PathLike
from typing import Any, Literal, Protocol

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gpukrige.checks import numbers
from gpukrige.errors import KrigingError
from gpukrige.space.grids.raster import Raster
from gpukrige.space.locations import Locations
from gpukrige.space.polygons.layers import Polygons, are_polygons

Role = Literal["covariate", "mask", "strata"]


class Map(Protocol):
    @property
    def files(self) -> tuple[str, ...]: ...

    @property
    def copy_name(self) -> str | None:
        """What a Dask key needs besides the digest, if the content is known by window."""

    @property
    def digest(self) -> str: ...

    def at(self, locations: Locations) -> NDArray[Any]:
        """One entry for each location; NaN where there is none."""


class Listed:
    """One entry for each cell or point of the target, in its order."""

    copy_name = None

    def __init__(self, entries: NDArray[Any], files: tuple[str, ...] = ()) -> None:
        self.entries = entries
        self.files = files

    @property
    def digest(self) -> str:
        plain = self.entries.astype(str) if self.entries.dtype == object else self.entries
        return hashlib.sha256(plain.tobytes()).hexdigest()[:32]

    def at(self, locations: Locations) -> NDArray[Any]:
        return self.entries[locations.window].ravel()


def joined_digest(texts: Sequence[object]) -> str:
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
        return joined_digest(names) if any(names) else None

    @property
    def digest(self) -> str:
        return joined_digest([each.digest for each in self.maps])


def is_map(source: Any) -> bool:
    """Whether `source` has coordinates of its own."""
    if isinstance(source, xr.DataArray):
        return any(dim in source.coords for dim in set(source.dims) - {"point", "sample", "index"})
    return isinstance(source, str | PathLike | xr.Dataset | Raster | Polygons) or are_polygons(source)


def as_map(source: Any, role: Role, shape: tuple[int, ...] | None = None) -> Map:
    """A map, or an array of the target's `shape`."""
    if isinstance(source, Raster | Polygons):
        return source
    if are_polygons(source):
        if role == "covariate":
            raise KrigingError("A covariate cannot be polygons. Give a raster, or use them as strata.")
        return Polygons(source, labelled=role == "strata")
    if is_map(source):
        return Raster(source, classes=role != "covariate")
    if shape is None:
        raise KrigingError(
            f"The {role} must be a raster (a DataArray or a path), not {type(source).__name__}."
        )
    entries = np.array(source) if role == "strata" else numbers(source, f"The {role}")
    if entries.shape != shape:
        raise KrigingError(
            f"The {role} has shape {entries.shape} and the target {shape}. Match them, or give a raster."
        )
    return Listed(entries)
