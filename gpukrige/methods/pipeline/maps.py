"""Maps of what is known everywhere: covariates, masks and strata, as rasters, polygons or plain arrays."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from gpukrige.checks import Booleans, Floats, Integers, numbers
from gpukrige.errors import KrigingError, suggestion, warn
from gpukrige.lazy.target import Target
from gpukrige.methods.pipeline.arguments import Covariates, Stratum
from gpukrige.methods.pipeline.layered import Layered, Moments, Series, Several
from gpukrige.methods.pipeline.layered import Map as Map
from gpukrige.space.grids.raster import Raster
from gpukrige.space.locations import Locations
from gpukrige.space.polygons.layers import Polygons, are_polygons
from gpukrige.space.rasters.files import files_of
from gpukrige.space.rasters.identity import reading_as
from gpukrige.space.rasters.opening import open_series, open_variable
from gpukrige.space.samples.samples import Samples

Role = Literal["covariate", "mask", "strata"]


Source = Map | Series
"""A covariate as it is given. A series becomes a map once the times are known."""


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


def _is_listed(source: Map) -> bool:
    return all(map(_is_listed, source.maps)) if isinstance(source, Several) else isinstance(source, Listed)


@dataclass(frozen=True, eq=False)
class Maps:
    """Those that a job reads at its target."""

    covariates: Mapping[str, Map] = field(default_factory=dict)
    drift: tuple[str, ...] = ()
    """The covariates that are external drift."""
    strata: Map | None = None
    mask: Map | None = None

    @property
    def _all(self) -> list[Map]:
        return [each for each in (*self.covariates.values(), self.strata, self.mask) if each is not None]

    @property
    def is_layered(self) -> bool:
        return any(isinstance(each, Layered) for each in self.covariates.values())

    @property
    def vary_in_space(self) -> bool:
        """Whether any is more than one entry for each target."""
        return not all(map(_is_listed, self._all))

    def of_layer(self, layer: int) -> "Maps":
        """Only such maps can be read, if some are layered."""
        own = {name: each.maps[layer] for name, each in self.covariates.items() if isinstance(each, Layered)}
        return replace(self, covariates={**self.covariates, **own})

    def of_layers(self, layers: slice) -> list["Maps"]:
        """Those of each layer, or the one set that serves them all."""
        return list(map(self.of_layer, range(layers.start, layers.stop))) if self.is_layered else [self]

    def read_layers(self, locations: Locations, layers: slice) -> None:
        for maps in self.of_layers(layers):
            maps.read(locations)

    @property
    def files(self) -> list[str]:
        return [file for each in self._all for file in each.files]

    @property
    def copy_names(self) -> list[str]:
        return [name for each in self._all if (name := each.copy_name) is not None]

    @property
    def attrs(self) -> dict[str, str]:
        return self._attrs(lambda each: each.digest)

    @property
    def version1_attrs(self) -> dict[str, str]:
        return self._attrs(lambda each: each.version1_digest if isinstance(each, Raster) else each.digest)

    def _attrs(self, digest: Callable[[Map], str]) -> dict[str, str]:
        roles = {"strata": self.strata, "mask": self.mask}
        attrs = {f"{role}_digest": digest(source) for role, source in roles.items() if source is not None}
        if self.covariates:
            digests = [f"{name}: {digest(source)}" for name, source in self.covariates.items()]
            attrs["covariates_digest"] = ", ".join(digests)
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
        for name, source in self.covariates.items():
            with reading_as(f"covariate {name}"):
                covariates[name] = source.at(locations) if wanted else np.zeros(len(locations))
            active &= np.isfinite(covariates[name])
        strata = None
        if self.strata is not None and wanted:
            with reading_as("strata"):
                strata = self.strata.at(locations)
            active &= ~pd.isna(strata)
        return active, covariates, strata


def maps_at(
    target: Target,
    needed: Mapping[str, Source | None],
    given: Covariates | None,
    strata: object,
    mask: object,
    moments: Moments | None = None,
) -> Maps:
    """Each needed covariate comes from those given, or else from its own raster or the target's table."""
    if given is not None and not hasattr(given, "keys"):
        raise KrigingError("covariates must map names to rasters or arrays, as in {'elevation': dem}.")
    given = {} if given is None else dict(given)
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
        covariates[name] = _covariate_at(target, sources[0], moments)
    return Maps(
        covariates, strata=_map_or_column(target, strata, "strata"), mask=_map_or_column(target, mask, "mask")
    )


def _covariate_at(target: Target, source: Any, moments: Moments | None) -> Map:
    if (cells := _on_the_mesh(target, source, moments)) is not None:
        return cells
    if moments is None:
        return as_map(source, "covariate", target.shape)
    if is_map(source):
        opened = as_covariate(source, timed=True)
        if not isinstance(opened, Series):
            return opened
        if moments.of_points:
            return Listed(opened.at_points(target.points, target.crs, moments))
        return opened.layered(moments)
    if not moments.of_points and np.shape(source) == (len(moments.labels), *target.shape):
        return Layered([Listed(layer) for layer in numbers(source, "The covariate")])
    return as_map(source, "covariate", target.shape)


def as_covariate(source: Any, *, timed: bool) -> Source:
    """A raster. For samples that are `timed`, it may have a layer for each time."""
    if isinstance(source, Series):
        return source
    is_raster = is_map(source) and not isinstance(source, Raster | Polygons) and not are_polygons(source)
    series = open_series(source) if timed and is_raster else None
    return as_map(source, "covariate") if series is None else Series(*series)


def has_times(samples: Samples) -> bool:
    return samples.times is not None or samples.sample_times is not None


def _map_or_column(target: Target, source: object, role: Role) -> Map | None:
    if source is None:
        return None
    column = target.column(source)
    if column is not None:
        return as_map(column, role, target.shape)
    return _on_the_mesh(target, source) or as_map(source, role, target.shape)


def _on_the_mesh(target: Target, source: Any, moments: Moments | None = None) -> Map | None:
    """A raster that lies on the very cells of a model grid, read whole. For anything else it is None."""
    is_raster = isinstance(source, str | PathLike | xr.DataArray | xr.Dataset) and not are_polygons(source)
    cells = target.mesh.cells_of(open_variable(source)) if target.mesh is not None and is_raster else None
    if cells is None:
        return None
    files, extra = files_of(source), cells.dims[: -len(target.shape)]
    if not extra:
        return Listed(cells.to_numpy(), files)
    if moments is None or len(extra) > 1:
        raise KrigingError(f"The raster varies along {extra[0]!r} too. Select one layer.")
    own = cells.indexes.get(extra[0], moments.labels if len(cells) == len(moments.labels) else [])
    layers = pd.Index(own).get_indexer(pd.Index(moments.labels))
    if (layers < 0).any():
        raise KrigingError(f"The raster has no layer for {moments.labels[layers < 0][0]}. Give it that time.")
    return Layered([Listed(cells[layer].to_numpy(), files) for layer in layers])


def is_map(source: Any) -> bool:
    """Whether `source` has coordinates of its own."""
    if isinstance(source, xr.DataArray):
        return any(dim in source.coords for dim in set(source.dims) - {"point", "sample", "index"})
    return isinstance(source, str | PathLike | xr.Dataset | Raster | Polygons | Series) or are_polygons(
        source
    )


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


def drift_maps(drift: Any, samples: Samples) -> dict[str, Source | None]:
    """Each drift's raster, or None where it is a column of the samples."""
    if not isinstance(drift, Mapping):
        names = [drift] if isinstance(drift, str) else drift
        if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
            raise KrigingError("drift is a list of covariate names, or a dict of rasters by name.")
        drift = dict.fromkeys(names)
    for name, source in drift.items():
        if source is None and name not in samples.covariates:
            hint = suggestion(name, samples.covariates) if samples.covariates else "Give them that covariate."
            raise KrigingError(f"The samples have no covariate {name!r} for the drift. {hint}")
    timed = has_times(samples)
    return {
        str(name): None if each is None else as_covariate(each, timed=timed) for name, each in drift.items()
    }


def stratum_key(label: Any) -> Stratum:
    """One spelling for 2, 2.0 and "2", since tables, rasters and polygons each have their own."""
    try:
        number = float(label)
    except (TypeError, ValueError):
        return str(label)
    return int(number) if number.is_integer() else number


def stratum_codes(labels: NDArray[Any]) -> tuple[Integers, list[Any]]:
    """Each label's position among the distinct keys, or -1 where it is missing, and those keys."""
    codes, distinct = pd.factorize(labels)
    keys = list(dict.fromkeys(map(stratum_key, distinct)))
    return np.array([*(keys.index(stratum_key(label)) for label in distinct), -1])[codes], keys


def with_maps(samples: Samples, covariates: Mapping[str, Source | None], strata: Map | None) -> Samples:
    """The samples with what the maps hold at their places, without those where something is missing."""
    locations = Locations.of_points(samples.coords, samples.crs)
    for source in (*covariates.values(), strata):
        if isinstance(source, Raster | Polygons | Series) and source.crs is None:
            source.crs = samples.crs  # and there it stays, if the samples are reprojected
    read = {name: _at_samples(source, samples) for name, source in covariates.items() if source is not None}
    if read:
        samples = samples.changed(covariates={**samples.covariates, **read})
    needed = {repr(name): samples.covariates[name] for name in covariates}
    for name in [name for name, column in needed.items() if column.ndim == 2]:
        samples, needed[name] = _with_gaps(samples, needed[name], name)
    if strata is not None and samples.strata is None:
        samples = samples.changed(strata=strata.at(locations))
        needed["the strata"] = samples.strata  # type: ignore[assignment]
    gaps: dict[str, Booleans] = {
        name: gap for name, column in needed.items() if (gap := pd.isna(column)).any()
    }
    if not gaps:
        return samples
    lost = np.logical_or.reduce(list(gaps.values()))
    if lost.all():
        raise KrigingError(f"No sample has a value of {' and '.join(gaps)}. Check its extent and its CRS.")
    warn(f"Dropped {lost.sum():,} of {len(samples):,} samples that have no value of {' or '.join(gaps)}.")
    return samples.subset(~lost)


def _at_samples(source: Source, samples: Samples) -> NDArray[Any]:
    if isinstance(source, Series) and samples.times is None:
        moments = Moments(np.asarray(samples.sample_times), between=True, of_points=True)
        return source.at_points(samples.coords, samples.crs, moments)
    if isinstance(source, Series):
        source = source.layered(Moments(np.asarray(samples.times)))
    return source.at(Locations.of_points(samples.coords, samples.crs))


def _with_gaps(stack: Samples, covariate: Floats, name: str) -> tuple[Samples, Floats]:
    """The stack with a gap wherever a layered covariate has one, and NaN for each sample left empty."""
    assert stack.values is not None
    values = np.where(np.isnan(covariate), np.nan, stack.values)
    if lost := np.count_nonzero(np.isnan(values)) - np.count_nonzero(np.isnan(stack.values)):
        warn(f"Dropped {lost:,} values of the stack that have no value of {name}.")
        stack = stack.changed(values=values)
    return stack, np.fmax.reduce(values, axis=1)
