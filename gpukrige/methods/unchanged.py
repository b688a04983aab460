"""Whether a result's variables still belong together, after whatever xarray has done to it.

A result's transform is in its attributes, which xarray keeps from the first of several results, and through
arithmetic. But the prediction and its variance follow from the Gaussian scale and that transform, so some
cells of each chunk show whether it is still the right one.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from gpukrige.checks import Booleans, Floats
from gpukrige.engine.system import Status
from gpukrige.errors import KrigingError
from gpukrige.model.transforms.transform import Transform

_PRECISION = "absolute_precision"  # the attribute of a rounded variable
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
    check = _Check(
        transform,
        precision=max(float(result[name].attrs.get(_PRECISION, 0)) for name in names[:2]),
        gaussian_precision=float(mean.attrs.get(_PRECISION, 0)),
        keeps_a_sum="total" in result.attrs,
        strays=_STRAY_AREAS if "block" in result.attrs else _STRAYS,
    )
    arrays = [mean, *(result[name] for name in names), *layers]
    return xr.apply_ufunc(
        check.passed, *arrays, dask="parallelized", output_dtypes=[mean.dtype], keep_attrs=True
    )


@dataclass(frozen=True)
class _Check:
    transform: Transform
    precision: float
    gaussian_precision: float
    keeps_a_sum: bool
    strays: float

    def passed(self, mean: Floats, *arrays: Floats) -> Floats:
        """`arrays` are the prediction, variance and status, and then any Gaussian scale and layers."""
        picked = np.random.default_rng(0).integers(np.size(mean) or 1, size=min(np.size(mean), _PROBED))
        cells = np.array([np.broadcast_to(each, np.shape(mean)).flat[picked] for each in arrays], dtype=float)
        prediction, variance, status, *more = cells[:, np.isfinite(cells).all(axis=0) & (cells[1] > 0)]
        wrong = ~np.isin(status, list(Status))
        if more:
            positions = more[2].astype(int) if len(more) > 2 else np.zeros(len(wrong), dtype=int)
            transforms = self.transform.by_layer()
            for position in np.unique(positions):
                own = positions == position
                known = (each[own] for each in (prediction, variance, *more[:2]))
                wrong[own] |= self._misses(transforms[position][1], *known)
        if np.count_nonzero(wrong) > self.strays * len(wrong):
            raise KrigingError(
                "The result's variables no longer agree with each other and with its transform, as after "
                "arithmetic, a mean over times or cells, or joining separate results. Take quantiles and "
                "probabilities of each result first, or join them with to_zarr(append=True)."
            )
        return mean

    def _misses(
        self, transform: Transform, prediction: Floats, variance: Floats, mean: Floats, gaussian: Floats
    ) -> Booleans:
        deviation = np.sqrt(np.maximum(gaussian, 0))
        step = 2 * self.gaussian_precision + _ROUNDING * np.abs(mean)
        expected, spread = transform.raw_moments(mean, deviation**2)
        moved, wider = transform.raw_moments(mean + step, (deviation + step) ** 2)
        slack = _TOLERANCE * np.sqrt(variance) + 2 * self.precision + _ROUNDING * np.abs(prediction)
        slack += np.abs(moved - expected) + np.abs(np.sqrt(wider) - np.sqrt(spread))
        shift = np.abs(expected - prediction)
        misses = np.abs(np.sqrt(spread + shift**2) - np.sqrt(variance)) > slack
        may_shift = transform.corrects_bias or self.keeps_a_sum
        return misses if may_shift else misses | (shift > slack)
