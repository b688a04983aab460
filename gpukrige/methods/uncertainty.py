"""Maps of uncertainty from a result. They are lazy if it is, and right under a transform."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from gpukrige.checks import Floats, finite, numbers
from gpukrige.errors import KrigingError
from gpukrige.lazy.dataset import as_product
from gpukrige.lazy.frames import takes_frames
from gpukrige.methods.own_transform import Formula, through_own_transform
from gpukrige.model.transforms.factors import anamorphosis_from, exceedance_from, factor_names, quantile_from
from gpukrige.model.transforms.transform import Transform
from gpukrige.space.names.units import quantity_attrs, square_root


@takes_frames
def standard_error(result: xr.Dataset) -> xr.DataArray:
    """The square root of the variance, in the data's units.

    >>> result = xr.Dataset({"prediction": ("point", [10.0]), "variance": ("point", [4.0])})
    >>> gk.standard_error(result).values
    array([2.])
    """
    (variance,) = _variables(result, "variance")
    with as_product("standard error"):
        return _named(variance**0.5, result, "standard_error", "standard error", _units_of(result))


@takes_frames
def quantile(result: xr.Dataset, probability: ArrayLike) -> xr.DataArray:
    """The value that is not exceeded with this probability; 0.5 gives the median.

    A list of probabilities adds the dimension `quantile`.

    >>> result = xr.Dataset({"prediction": ("point", [10.0]), "variance": ("point", [4.0])})
    >>> gk.quantile(result, 0.975).values.round(2)
    array([13.92])
    """
    levels = _levels(probability, "quantile")
    if not ((levels > 0) & (levels < 1)).all():
        raise KrigingError(f"A probability must lie between 0 and 1, not {probability!r}. Give 0.9 for 90%.")
    with as_product("quantile", levels.to_numpy().tolist()):
        found = _apply(_quantile, quantile_from, result, levels)
    return _named(found, result, "quantiles" if levels.ndim else "quantile", "quantile", _units_of(result))


@takes_frames
def confidence_interval(result: xr.Dataset, level: float = 0.95) -> xr.Dataset:
    """The central interval that holds the true value with this probability, as `lower` and `upper`.

    >>> result = xr.Dataset({"prediction": ("point", [10.0]), "variance": ("point", [4.0])})
    >>> gk.confidence_interval(result, 0.9).lower.values.round(2)
    array([6.71])
    """
    if not 0 < finite(level, "level") < 1:
        raise KrigingError(f"The level must lie between 0 and 1, not {level!r}. Give 0.95 for 95%.")
    ends = {"lower": (1 - level) / 2, "upper": (1 + level) / 2}
    bounds = {
        name: quantile(result, end).assign_attrs(long_name=f"{name} end of the {100 * level:g}% interval")
        for name, end in ends.items()
    }
    return xr.Dataset(bounds, attrs=result.attrs | {"level": level})


@takes_frames
def exceedance(result: xr.Dataset, threshold: ArrayLike) -> xr.DataArray:
    """The probability that the true value is above a threshold.

    A list of thresholds adds the dimension `threshold`.

    >>> result = xr.Dataset({"prediction": ("point", [10.0]), "variance": ("point", [4.0])})
    >>> gk.exceedance(result, 12).values.round(3)
    array([0.159])
    """
    if "period" in getattr(result, "attrs", {}):
        raise KrigingError(
            "No angle is above another. Use confidence_interval for an arc about the prediction."
        )
    limits = _levels(threshold, "threshold")
    what = "the threshold" if limits.ndim else f"{float(limits):.12g}"
    with as_product("exceedance", limits.to_numpy().tolist()):
        found = _apply(_exceedance, exceedance_from, result, limits)
    return _named(found, result, "probability", f"probability of exceeding {what}")


def _quantile(mean: Floats, variance: Floats, level: Floats, transform: Transform) -> Floats:
    return transform.back(mean + np.sqrt(variance) * transform.deviate(level)).astype(mean.dtype)


def _exceedance(mean: Floats, variance: Floats, limit: Floats, transform: Transform) -> Floats:
    excess = mean - transform.to_gaussian(limit)
    with np.errstate(divide="ignore", invalid="ignore"):
        probability = transform.level(excess / np.sqrt(variance))
    return np.where((variance == 0) & (excess == 0), 0.0, probability).astype(mean.dtype)


def _levels(given: Any, dim: str) -> xr.DataArray:
    levels = numbers(given, dim)
    if levels.ndim > 1 or not levels.size or not np.isfinite(levels).all():
        raise KrigingError(f"The {dim} cannot be {given!r}. Give a finite number, or a list of them.")
    return xr.DataArray(levels, {dim: levels}, dim) if levels.ndim else xr.DataArray(levels)


def _variables(result: Any, *names: str) -> list[xr.DataArray]:
    if not isinstance(result, xr.Dataset) or not all(name in result for name in names):
        raise KrigingError(
            f"This needs a Dataset with {' and '.join(names)}. Give the whole result of predict."
        )
    return [result[name] for name in names]


def _apply(
    formula: Formula, from_factors: Callable[..., Floats], result: xr.Dataset, levels: xr.DataArray
) -> xr.DataArray:
    attrs, present = getattr(result, "attrs", {}), getattr(result, "data_vars", ())
    for variable, attribute in (("gaussian_mean", "transform"), ("hermite_1", "anamorphosis_values")):
        if variable in present and attribute not in attrs:
            raise KrigingError(
                "The result has lost the attributes that record its transform. Keep its attrs."
            )
    if "anamorphosis_values" in attrs:
        if "block" in attrs:
            raise KrigingError(
                "Disjunctive kriging gives no distribution for the mean of a block. Use Kriging with "
                "transform='normal-score', or predict at points."
            )
        arrays = _variables(result, "prediction", "variance", *factor_names(int(attrs["terms"])))
        function, dtypes = partial(from_factors, anamorphosis_from(attrs)), [arrays[0].dtype]
        return xr.apply_ufunc(
            function, levels, *arrays, dask="parallelized", output_dtypes=dtypes, keep_attrs=True
        )
    names = ("gaussian_mean", "gaussian_variance") if "transform" in attrs else ("prediction", "variance")
    mean, variance = _variables(result, *names)
    return through_own_transform(formula, result, mean, variance, levels).transpose(*levels.dims, ...)


def _stated(result: xr.Dataset, variable: str, attribute: str) -> str | None:
    return result[variable].attrs.get(attribute) if variable in result else None


def _units_of(result: xr.Dataset) -> str | None:
    return _stated(result, "prediction", "units") or square_root(_stated(result, "variance", "units"))


def _named(
    array: xr.DataArray, source: xr.Dataset, name: str, long_name: str, units: str | None = None
) -> xr.DataArray:
    array = array.rename(name)
    quantity = _stated(source, "prediction", "quantity") or _stated(source, "variance", "quantity")
    array.attrs = {"long_name": long_name} | quantity_attrs(quantity, units)
    if "spatial_ref" in source.coords:
        array.attrs["grid_mapping"] = "spatial_ref"
    return array
