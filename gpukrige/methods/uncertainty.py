"""Maps of uncertainty from a result. They are lazy if it is, and right under a transform."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from gpukrige.checks import Floats, Integers, finite, numbers
from gpukrige.errors import KrigingError
from gpukrige.lazy.dataset import as_product
from gpukrige.lazy.frames import takes_frames
from gpukrige.methods.unchanged import checked_mean
from gpukrige.model.transforms.by_layer import ByLayer
from gpukrige.model.transforms.catalog import transform_from
from gpukrige.model.transforms.factors import anamorphosis_from, exceedance_from, factor_names, quantile_from
from gpukrige.model.transforms.transform import Transform
from gpukrige.space.names.layers import STACK_DIMENSION
from gpukrige.space.names.units import quantity_attrs, square_root

Formula = Callable[[Floats, Floats, Floats, Transform], Floats]
"""Takes a mean and a variance on the Gaussian scale, a level or a threshold, and the transform."""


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
        return _mapped(partial(from_factors, anamorphosis_from(attrs)), [levels, *arrays], arrays[0], levels)
    names = ("gaussian_mean", "gaussian_variance") if "transform" in attrs else ("prediction", "variance")
    arrays = [*_variables(result, *names), levels]
    transform = transform_from(attrs)
    function: Callable[..., Floats] = partial(formula, transform=transform)  # type: ignore[call-arg]
    layers = []
    if isinstance(transform, ByLayer):
        dim = attrs.get(STACK_DIMENSION, "time")
        times = result[dim] if dim in result.coords else xr.DataArray(np.nan)
        layers.append(xr.DataArray(transform.positions(times.to_numpy()), dims=times.dims))
        function = partial(_layer_by_layer, formula, transform)
    mean = checked_mean(result, arrays[0], transform, layers)
    return _mapped(function, [mean, *arrays[1:], *layers], mean, levels)


def _mapped(
    function: Callable[..., Floats], arrays: list[xr.DataArray], like: xr.DataArray, levels: xr.DataArray
) -> xr.DataArray:
    dtypes = [like.dtype]
    mapped = xr.apply_ufunc(function, *arrays, dask="parallelized", output_dtypes=dtypes, keep_attrs=True)
    return mapped.transpose(*levels.dims, ...)


def _layer_by_layer(
    formula: Formula, layered: ByLayer, mean: Floats, variance: Floats, levels: Floats, layers: Integers
) -> Floats:
    """`layers` broadcasts against the other arrays, and varies along one axis at most."""
    layers = np.asarray(layers)
    if layers.size == 1:
        return formula(mean, variance, levels, layered.transforms[layers.item()])
    axis = int(np.argmax(layers.shape)) - layers.ndim
    arrays = [np.moveaxis(array, axis, 0) for array in np.broadcast_arrays(mean, variance, levels)]
    rows = zip(*arrays, (layered.transforms[k] for k in layers.ravel()), strict=True)
    return np.stack([formula(*row) for row in rows], axis)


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
