"""What the empirical variograms share: the samples that they see, and the labels of their results."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from gpukrige.model.transforms.catalog import fit_transform, values_of
from gpukrige.space.names.units import distance_units, product, split_header
from gpukrige.space.samples.samples import Samples
from gpukrige.targets.at_samples import Drift, drift_maps, with_maps
from gpukrige.variogram.empirical.observations import Observations, drift_names, numeric_values


def prepared(
    samples: Samples, trend: int, drift: Drift, transform: str | None
) -> tuple[Samples, dict[str, Any]]:
    """The samples with rasters of drift as covariates and with transformed values; the attributes of that."""
    if not isinstance(samples, Samples) or samples.categories is not None:
        numeric_values(samples)  # which says what is wrong
    if samples.kind in ("censored", "period"):
        samples.check_plain("An empirical variogram")
    if isinstance(drift, Mapping):
        rasters = {name: source for name, source in drift.items() if source is not None}
        samples = with_maps(samples, drift_maps(rasters, samples), None)
    attrs = {"trend": trend} | ({"drift": names} if (names := drift_names(drift)) else {})
    if transform is None:
        return samples, attrs
    fitted = fit_transform(transform, samples)
    values = fitted.forward(values_of(samples), samples.points)
    scale = fitted.attrs["transform"]
    name = f"{scale} {split_header(samples.name or 'value')[0]}"
    return samples.changed(values=values, name=name, units=None), attrs | {"transform": scale}


def described(
    result: xr.Dataset, data: Observations, samples: Samples, other: Samples | None = None
) -> xr.Dataset:
    """The estimates, with what they were made from, and with the units that are known."""
    lengths, squares = distance_units(samples.crs), product(samples.units, (other or samples).units)
    known = {"name": samples.name, "units": samples.units, "distance_units": lengths}
    source = {"samples": len(data.points), "ndim": data.ndim, "spherical": int(data.spherical)}
    result.attrs = source | {name: text for name, text in known.items() if text} | result.attrs
    units = dict.fromkeys(("semivariance", "covariance"), squares)
    units |= dict.fromkeys(("distance", "lower", "upper", "dx", "dy", "dz"), lengths)
    for name, text in units.items():
        if text and name in result.variables:
            result[name].attrs["units"] = text
    return result
