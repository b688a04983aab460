"""The drift and the strata at the samples."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from gpukrige.checks import Floats
from gpukrige.errors import KrigingError, suggestion, warn
from gpukrige.space.grids.raster import Raster
from gpukrige.space.locations import Locations
from gpukrige.space.polygons.layers import Polygons, are_polygons
from gpukrige.space.rasters.several import are_rasters, named_rasters
from gpukrige.space.samples.classes import has_words
from gpukrige.space.samples.samples import Samples
from gpukrige.space.sources import RasterSource
from gpukrige.targets.classes import Classes, Coded, holds_classes
from gpukrige.targets.maps import Map, as_map
from gpukrige.targets.series import RasterSeries, Source, TargetTimes, as_covariate

Drift: TypeAlias = str | Sequence[str] | Mapping[str, RasterSource | None]
"""Names of the samples' covariates, or rasters by name."""
ManyCovariates: TypeAlias = Drift | RasterSource
"""The same, or a folder or a file of several rasters."""


def drift_sources(drift: ManyCovariates, samples: Samples) -> dict[str, RasterSource | None]:
    """Each drift's raster as it was given, or None where it is a column of the samples."""
    if isinstance(drift, xr.Dataset) or not isinstance(drift, Mapping):
        entries: Any = drift if isinstance(drift, list | tuple) else [drift]
        named: dict[str, RasterSource | None] = {}
        for entry in entries:
            if isinstance(entry, str) and (entry in samples.covariates or not are_rasters(entry)):
                named[entry] = None
            elif are_rasters(entry):
                named |= named_rasters(entry)
            else:
                raise KrigingError("drift is a list of covariate names, or a dict of rasters by name.")
        drift = named
    for name, source in drift.items():
        if source is None and name not in samples.covariates:
            hint = suggestion(name, samples.covariates) if samples.covariates else "Give them that covariate."
            raise KrigingError(f"The samples have no covariate {name!r} for the drift. {hint}")
    return {str(name): source for name, source in drift.items()}


def drift_maps(drift: ManyCovariates, samples: Samples) -> dict[str, Source | None]:
    """Of numbers alone."""
    sources = drift_sources(drift, samples)
    for name, source in sources.items():
        if source is None and has_words(samples.classes.get(name, ())):
            raise KrigingError(
                f"The covariate {name!r} is classes, which are no linear drift. Use AutoKriging or "
                "RegressionKriging on plain values, or give them as strata."
            )
    return {name: None if each is None else _of_numbers(each, samples) for name, each in sources.items()}


def _of_numbers(source: RasterSource, samples: Samples) -> Source:
    return as_covariate(source, timed=samples.times is not None or samples.sample_times is not None)


def covariate_maps(
    drift: ManyCovariates, samples: Samples, said: str | Sequence[str] | None
) -> tuple[dict[str, Source | None], Classes]:
    """Of numbers or classes. Unless it is `said` which are classes, the data show it."""
    sources, places = drift_sources(drift, samples), Locations.of_points(samples.coords, samples.crs)
    said = [said] if isinstance(said, str) else said
    if unknown := [name for name in said or () if name not in sources]:
        raise KrigingError(
            f"classes names {unknown[0]!r}, which is no covariate. {suggestion(unknown[0], sources)}"
        )
    maps: dict[str, Source | None] = {}
    classes = {}
    for name, source in sources.items():
        if source is None:
            maps[name], labels = None, samples.classes.get(name, ())
            if has_words(labels) or (labels if said is None else name in said):
                classes[name] = labels
            continue
        maps[name] = as_map(source, "strata") if are_polygons(source) else _of_numbers(source, samples)
        if isinstance(maps[name], Polygons) or (
            holds_classes(name, maps[name], places) if said is None else name in said
        ):
            labelled = as_map(source, "strata")
            _place(labelled, samples)
            maps[name], classes[name] = Coded(name, labelled, ()), ()
    return maps, classes


def _place(source: object, samples: Samples) -> None:
    """A map without a CRS is in the samples', and there it stays if they are reprojected."""
    if isinstance(source, Raster | Polygons | RasterSeries) and source.crs is None:
        source.crs = samples.crs


def with_maps(samples: Samples, covariates: Mapping[str, Source | None], strata: Map | None) -> Samples:
    """The samples with what the maps hold at their places, without those where something is missing."""
    locations = Locations.of_points(samples.coords, samples.crs)
    for source in (*covariates.values(), strata):
        _place(source, samples)
    read = {name: _at_samples(source, samples) for name, source in covariates.items() if source is not None}
    if read:
        samples = samples.changed(covariates={**samples.covariates, **read})
    needed = {repr(name): samples.covariates[name] for name in covariates}
    for name in [name for name, column in needed.items() if column.ndim == 2]:
        samples, needed[name] = _with_gaps(samples, needed[name], name)
    if strata is not None and samples.strata is None:
        samples = samples.changed(strata=strata.at(locations))
        needed["the strata"] = samples.strata  # type: ignore[assignment]
    gaps = {name: gap for name, column in needed.items() if (gap := pd.isna(column)).any()}
    if not gaps:
        return samples
    lost = np.logical_or.reduce(list(gaps.values()))
    if lost.all():
        raise KrigingError(f"No sample has a value of {' and '.join(gaps)}. Check its extent and its CRS.")
    warn(f"Dropped {lost.sum():,} of {len(samples):,} samples that have no value of {' or '.join(gaps)}.")
    return samples.subset(~lost)


def _at_samples(source: Source, samples: Samples) -> NDArray[Any]:
    if isinstance(source, RasterSeries) and samples.times is None:
        times = TargetTimes(np.asarray(samples.sample_times), between=True, of_points=True)
        return source.at_points(samples.coords, samples.crs, times)
    if isinstance(source, RasterSeries):
        source = source.layered(TargetTimes(np.asarray(samples.times)))
    return source.at(Locations.of_points(samples.coords, samples.crs))


def _with_gaps(stack: Samples, covariate: Floats, name: str) -> tuple[Samples, Floats]:
    """The stack with a gap wherever a layered covariate has one, and NaN for each sample left empty."""
    assert stack.values is not None
    values = np.where(np.isnan(covariate), np.nan, stack.values)
    if lost := np.count_nonzero(np.isnan(values)) - np.count_nonzero(np.isnan(stack.values)):
        warn(f"Dropped {lost:,} values of the stack that have no value of {name}.")
        stack = stack.changed(values=values)
    return stack, np.fmax.reduce(values, axis=1)
