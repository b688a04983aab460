"""Whether a result's variables still belong together, after whatever xarray has done to it.

A result's transform is in its attributes, which xarray keeps from the first of several results, and through
arithmetic. But the prediction and its variance follow from the Gaussian scale and that transform, so some
cells of each chunk show whether it is still the right one.
"""

from functools import partial

import numpy as np
import xarray as xr

from gpukrige.checks import Booleans, Floats
from gpukrige.engine.system import Status
from gpukrige.errors import KrigingError
from gpukrige.model.transforms.transform import Transform

_PROBED = 512  # cells of a chunk
_TOLERANCE = 0.05  # of the standard error
_STRAYS = 0.02  # the share of cells that may miss it
_STRAY_AREAS = 0.5  # whose Gaussian scale is only matched to them
_ROUNDING = 1e-6  # float32's


def checked_mean(
    result: xr.Dataset, mean: xr.DataArray, transform: Transform, layers: list[xr.DataArray]
) -> xr.DataArray:
    """The same array, which raises as it is computed if the result has been changed.

    `layers` holds the position of each cell's transform, if there are several.
    """
    names = ["prediction", "variance", "status"]
    names += ["gaussian_mean", "gaussian_variance"] if "transform" in result.attrs else []
    if not all(name in result and set(result[name].dims) <= set(mean.dims) for name in names):
        return mean
    precision = max(float(result[name].attrs.get("absolute_precision", 0)) for name in names[:2])
    scale_precision = float(mean.attrs.get("absolute_precision", 0))
    strays = _STRAY_AREAS if "block" in result.attrs else _STRAYS
    check = partial(
        _check, transform, precision, scale_precision, "total" in result.attrs, strays, len(names)
    )
    arrays = [mean, *(result[name] for name in names), *layers]
    return xr.apply_ufunc(check, *arrays, dask="parallelized", output_dtypes=[mean.dtype], keep_attrs=True)


def _check(
    transform: Transform,
    precision: float,
    scale_precision: float,
    is_closed: bool,
    strays: float,
    count: int,
    mean: Floats,
    *arrays: Floats,
) -> Floats:
    picked = np.random.default_rng(0).integers(np.size(mean) or 1, size=min(np.size(mean), _PROBED))
    cells = np.array([np.broadcast_to(array, np.shape(mean)).flat[picked] for array in arrays], dtype=float)
    cells = cells[:, np.isfinite(cells).all(axis=0) & (cells[1] > 0)]
    wrong = ~np.isin(cells[2], list(Status))
    if count > 3:
        positions = cells[count].astype(int) if len(cells) > count else np.zeros(cells.shape[1], dtype=int)
        transforms = transform.by_layer()
        for position in np.unique(positions):
            own = positions == position
            wrong[own] |= _misses(
                transforms[position][1], precision, scale_precision, is_closed, cells[:5, own]
            )
    if np.count_nonzero(wrong) > strays * len(wrong):
        raise KrigingError(
            "The result's variables no longer agree with each other and with its transform, as after "
            "arithmetic, a mean over times or cells, or joining separate results. Take quantiles and "
            "probabilities of each result first, or join them with to_zarr(append=True)."
        )
    return mean


def _misses(
    transform: Transform, precision: float, scale_precision: float, is_closed: bool, cells: Floats
) -> Booleans:
    prediction, variance, _, mean, gaussian_variance = cells
    deviation, step = (
        np.sqrt(np.maximum(gaussian_variance, 0)),
        2 * scale_precision + _ROUNDING * np.abs(mean),
    )
    expected, spread = transform.raw_moments(mean, deviation**2)
    moved, wider = transform.raw_moments(mean + step, (deviation + step) ** 2)
    slack = (
        2 * precision
        + _ROUNDING * np.abs(prediction)
        + np.abs(moved - expected)
        + np.abs(wider**0.5 - spread**0.5)
    )
    slack += _TOLERANCE * np.sqrt(variance)
    misses = np.abs(np.sqrt(spread + (expected - prediction) ** 2) - np.sqrt(variance)) > slack
    return (
        misses if transform.corrects_bias or is_closed else misses | (np.abs(expected - prediction) > slack)
    )
