"""The drift and the strata at the samples."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gpukrige.checks import Floats
from gpukrige.errors import KrigingError, suggestion, warn
from gpukrige.space.grids.raster import Raster
from gpukrige.space.locations import Locations
from gpukrige.space.polygons.layers import Polygons
from gpukrige.space.samples.samples import Samples
from gpukrige.space.sources import RasterSource
from gpukrige.targets.maps import Map
from gpukrige.targets.series import RasterSeries, Source, TargetTimes, as_covariate

Drift: TypeAlias = str | Sequence[str] | Mapping[str, RasterSource | None]
"""Names of the samples' covariates, or rasters by name."""


def drift_maps(drift: Drift, samples: Samples) -> dict[str, Source | None]:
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
    timed = samples.times is not None or samples.sample_times is not None
    rasters = {name: as_covariate(each, timed=timed) for name, each in drift.items() if each is not None}
    return {str(name): rasters.get(name) for name in drift}


def with_maps(samples: Samples, covariates: Mapping[str, Source | None], strata: Map | None) -> Samples:
    """The samples with what the maps hold at their places, without those where something is missing."""
    locations = Locations.of_points(samples.coords, samples.crs)
    for source in (*covariates.values(), strata):
        if isinstance(source, Raster | Polygons | RasterSeries) and source.crs is None:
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
