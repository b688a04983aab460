"""The variables of cokriging, gathered in one CRS."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from gpukrige.checks import one_of
from gpukrige.errors import KrigingError, notice, suggestion
from gpukrige.methods.arguments import MapLike
from gpukrige.methods.data import Data, measured
from gpukrige.model.mean import Mean
from gpukrige.model.model import COKRIGING, Model
from gpukrige.space.samples.samples import Samples
from gpukrige.space.sources import RasterSource
from gpukrige.targets.at_samples import Drift, with_maps
from gpukrige.targets.maps import as_map, is_map
from gpukrige.targets.series import RasterSeries, Source

MAX_VARIABLES = 16


def posed(
    variables: Mapping[str, Samples | RasterSource],
    primary: str | None,
    drift: Drift,
    strata: MapLike | None,
    trend: int,
    transform: str | Mapping[str, str] | None,
) -> tuple[Data, Model, tuple[str | None, ...]]:
    """The data, with any rasters right after the primary; a model without variograms; the transforms."""
    if not isinstance(variables, Mapping) or not 2 <= len(variables) <= MAX_VARIABLES:
        raise KrigingError(
            f"Cokriging takes 2 to {MAX_VARIABLES} variables by name, as in {{'zinc': a, 'lead': b}}."
        )
    primary = next(iter(variables)) if primary is None else one_of(primary, variables, "primary")
    rasters = {name: as_map(source, "covariate") for name, source in variables.items() if is_map(source)}
    if primary in rasters:
        raise KrigingError("The predicted variable cannot be a raster. Give its Samples first.")
    data = Data.of(measured(variables[primary], "Cokriging"), drift, strata, rasters)
    if both := sorted(rasters.keys() & set(data.drift)):
        raise KrigingError(f"{both[0]!r} is both a variable and a drift. Make it one or the other.")
    first, drifts = data.samples, {name: data.covariates[name] for name in data.drift}
    if first.values is None:
        raise KrigingError(
            f"{primary!r} has no values. For a planned layout, give zeros and read the variance."
        )
    sampled = {primary: first.changed(name=first.name or primary)}
    for name in rasters:
        values = (first.values.T * 0 + first.covariates[name]).T  # with the primary's gaps
        sampled[name] = first.changed(values=values, error_variance=None, name=name)
    for name in [name for name in variables if name not in sampled]:
        other = _beside(first, measured(variables[name], "Cokriging"), primary, name)
        if other.times is None and any(isinstance(each, RasterSeries) for each in drifts.values()):
            other = other.changed(values=np.tile(other.columns.T, first.layer_count), times=first.times)
        sampled[name] = other = with_maps(_with_drift(other, name, drifts), drifts, data.strata)
        if (other.strata is None) != (first.strata is None):
            raise KrigingError(
                f"Only one of {primary!r} and {name!r} has strata. Give them to all variables or none."
            )
    names = tuple(sampled)
    given = Model(COKRIGING, Mean(trend, data.drift), variables=names, collocated=tuple(rasters))
    data = replace(data, samples=sampled[primary], variables=tuple(sampled.values()))
    transforms = _transforms_by_variable(transform, names, list(rasters))
    return data, replace(given, transforms=(None,) * len(names)), transforms


def _transforms_by_variable(
    wanted: str | Mapping[str, str] | None, names: Sequence[str], rasters: Sequence[str]
) -> tuple[str | None, ...]:
    """One name serves all variables that are samples."""
    sampled = [name for name in names if name not in rasters]
    if not isinstance(wanted, Mapping):
        return tuple(wanted if name in sampled else None for name in names)
    for name in wanted:
        if name in rasters:
            raise KrigingError(f"The raster {name!r} is used as it is. Transform its cells beforehand.")
        if name not in sampled:
            raise KrigingError(
                f"There is a transform for {name!r}, which is not a variable. {suggestion(name, sampled)}"
            )
    return tuple(map(wanted.get, names))


def _beside(first: Samples, other: Samples, primary: str, name: str) -> Samples:
    """A secondary variable in the primary's CRS."""
    if first.crs is None and other.crs is not None:
        raise KrigingError(f"{name!r} has a CRS and {primary!r} has none. Give each its CRS.")
    if other.values is None or other.ndim != first.ndim:
        raise KrigingError(f"{name!r} must have values, and {first.ndim} coordinates as {primary!r} has.")
    if other.times is not None and not np.array_equal(other.times, np.asarray(first.times)):
        raise KrigingError(
            f"{name!r} has other layers than {primary!r}. Give it the same times, or one layer."
        )
    return other.reprojected(first.crs)


def _with_drift(samples: Samples, name: str, drifts: Mapping[str, Source | None]) -> Samples:
    """A column that a secondary lacks becomes zeros, which give it no term."""
    lacking = [each for each, raster in drifts.items() if raster is None and each not in samples.covariates]
    if not lacking:
        return samples
    notice(f"{name!r} has no covariate {' or '.join(map(repr, lacking))}, so that is no drift of its own.")
    zeros = dict.fromkeys(lacking, np.zeros(len(samples)))
    return samples.changed(covariates={**samples.covariates, **zeros})
