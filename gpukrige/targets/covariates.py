"""What a job reads at its target: the covariates, with the strata and the mask."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from gpukrige.checks import Booleans, Floats, numbers
from gpukrige.errors import KrigingError, suggestion
from gpukrige.lazy.runner import map_on_threads
from gpukrige.lazy.target import Target
from gpukrige.space.locations import Locations
from gpukrige.space.polygons.layers import are_polygons
from gpukrige.space.rasters.files import files_of
from gpukrige.space.rasters.identity import reading_as
from gpukrige.space.rasters.opening import open_variable
from gpukrige.space.rasters.several import are_rasters, named_rasters
from gpukrige.space.sources import RasterSource
from gpukrige.targets.barriers import OutsideBarriers
from gpukrige.targets.classes import Classes, Coded
from gpukrige.targets.maps import Listed, Map, Role, Several, as_map, is_map
from gpukrige.targets.series import LayerMaps, RasterSeries, Source, TargetTimes, as_covariate

_READERS = 4  # threads that digest rasters, each of which holds one in memory

CovariatesLike: TypeAlias = Mapping[str, RasterSource | ArrayLike] | RasterSource


def _is_listed(source: Map) -> bool:
    if isinstance(source, Several) and not isinstance(source, OutsideBarriers):
        return all(map(_is_listed, source.maps))
    return isinstance(source, Listed)


@dataclass(frozen=True, eq=False)
class Covariates:
    maps: Mapping[str, Map] = field(default_factory=dict)
    drift: tuple[str, ...] = ()
    """The covariates that are external drift."""
    strata: Map | None = None
    mask: Map | None = None

    @property
    def _all(self) -> list[Map]:
        return [each for each in (*self.maps.values(), self.strata, self.mask) if each is not None]

    @property
    def is_layered(self) -> bool:
        return any(isinstance(each, LayerMaps) for each in self.maps.values())

    @property
    def vary_in_space(self) -> bool:
        """Whether any is more than one entry for each target."""
        return not all(map(_is_listed, self._all))

    @property
    def small_maps(self) -> dict[str, Map]:
        """Those of the covariates that can be read at any places without delay."""
        placed = (name for name, each in self.maps.items() if not _is_listed(each) and not each.copy_name)
        return {name: self.maps[name] for name in placed if not isinstance(self.maps[name], LayerMaps)}

    def of_layer(self, layer: int) -> "Covariates":
        """Only such maps can be read, if some are layered."""
        own = {name: each.maps[layer] for name, each in self.maps.items() if isinstance(each, LayerMaps)}
        return replace(self, maps={**self.maps, **own})

    @property
    def files(self) -> list[str]:
        return [file for each in self._all for file in each.files]

    @property
    def copy_names(self) -> list[str]:
        return [name for each in self._all if (name := each.copy_name) is not None]

    @property
    def attrs(self) -> dict[str, str]:
        roles = {"strata": self.strata, "mask": self.mask}
        attrs = {f"{role}_digest": source.digest for role, source in roles.items() if source is not None}
        if self.maps:
            digests = map_on_threads(lambda each: each.digest, list(self.maps.values()), _READERS)
            attrs["covariates_digest"] = ", ".join(map("{}: {}".format, self.maps, digests))
        return attrs

    def read(self, locations: Locations) -> tuple[Booleans, dict[str, Floats], NDArray[Any] | None]:
        """Where nothing is masked and every map has an entry; the covariates; the strata."""
        active = np.ones(len(locations), dtype=bool)
        if self.mask is not None:
            with reading_as("mask"):
                active &= np.nan_to_num(self.mask.at(locations)) != 0
        if not locations.gridded:
            for axis in locations.axes:
                active &= np.isfinite(axis).ravel()

        wanted = active.any()
        covariates = {}
        for name, source in self.maps.items():
            with reading_as(f"covariate {name}"):
                covariates[name] = source.at(locations) if wanted else np.zeros(len(locations))
            active &= np.isfinite(covariates[name])
        strata = None
        if self.strata is not None and wanted:
            with reading_as("strata"):
                strata = self.strata.at(locations)
            active &= ~pd.isna(strata)
        return active, covariates, strata


def covariates_at(
    target: Target,
    needed: Mapping[str, Source | None],
    given: CovariatesLike | None,
    strata: object,
    mask: object,
    times: TargetTimes | None = None,
    classes: Classes | None = None,
) -> Covariates:
    """Each needed covariate comes from those given, or else from its own raster or the target's table."""
    given = given_by_name(given, needed)
    if unused := [name for name in given if name not in needed]:
        hint = suggestion(unused[0], needed) if needed else "Name it in drift, or leave it out."
        raise KrigingError(f"The covariate {unused[0]!r} is not one that the method uses. {hint}")
    covariates = {}
    for name, own in needed.items():
        sources = [each for each in (given.get(name), own, target.column(name)) if each is not None]
        if not sources:
            raise KrigingError(
                f"The drift {name!r} is not known at the targets. Give it as a raster or an array in "
                "covariates, or as a column of the target table."
            )
        if classes is None or name not in classes:
            covariates[name] = _covariate_at(target, sources[0], times)
        elif isinstance(sources[0], Coded):
            covariates[name] = sources[0]
        else:
            labelled = _on_the_mesh(target, sources[0]) or as_map(sources[0], "strata", target.shape)
            covariates[name] = Coded(name, labelled, classes[name])
    zones, where = _map_or_column(target, strata, "strata"), _map_or_column(target, mask, "mask")
    return Covariates(covariates, strata=zones, mask=where)


def given_by_name(given: CovariatesLike | None, needed: Collection[str]) -> dict[str, Any]:
    """Of a folder or a file of several rasters, those that are not needed are left out."""
    table: Any = {} if given is None else given
    if hasattr(table, "keys") and not isinstance(table, xr.Dataset):
        return dict(table)
    if not are_rasters(table):
        raise KrigingError("covariates must map names to rasters or arrays, as in {'elevation': dem}.")
    return {name: each for name, each in named_rasters(table).items() if name in needed}


def _covariate_at(target: Target, source: Any, times: TargetTimes | None) -> Map:
    if (cells := _on_the_mesh(target, source, times)) is not None:
        return cells
    if times is None:
        return as_map(source, "covariate", target.shape)
    if isinstance(source, RasterSeries) or is_map(source):
        opened = source if isinstance(source, RasterSeries) else as_covariate(source, timed=True)
        if not isinstance(opened, RasterSeries):
            return opened
        if times.of_points:
            return Listed(opened.at_points(target.points, target.crs, times))
        return opened.layered(times)
    if not times.of_points and np.shape(source) == (len(times.labels), *target.shape):
        return LayerMaps([Listed(layer) for layer in numbers(source, "The covariate")])
    return as_map(source, "covariate", target.shape)


def _map_or_column(target: Target, source: object, role: Role) -> Map | None:
    if source is None:
        return None
    column = target.column(source)
    if column is not None:
        return as_map(column, role, target.shape)
    return _on_the_mesh(target, source) or as_map(source, role, target.shape)


def _on_the_mesh(target: Target, source: Any, times: TargetTimes | None = None) -> Map | None:
    """A raster that lies on the very cells of a model grid, read whole. For anything else it is None."""
    is_raster = isinstance(source, str | PathLike | xr.DataArray | xr.Dataset) and not are_polygons(source)
    cells = target.mesh.cells_of(open_variable(source)) if target.mesh is not None and is_raster else None
    if cells is None:
        return None
    files, extra = files_of(source), cells.dims[: -len(target.shape)]
    if not extra:
        return Listed(cells.to_numpy(), files)
    if times is None or len(extra) > 1:
        raise KrigingError(f"The raster varies along {extra[0]!r} too. Select one layer.")
    own = cells.indexes.get(extra[0], times.labels if len(cells) == len(times.labels) else [])
    layers = pd.Index(own).get_indexer(pd.Index(times.labels))
    if (layers < 0).any():
        raise KrigingError(f"The raster has no layer for {times.labels[layers < 0][0]}. Give it that time.")
    return LayerMaps([Listed(cells[layer].to_numpy(), files) for layer in layers])
