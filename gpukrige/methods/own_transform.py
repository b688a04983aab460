"""The transform of each layer of a result, after whatever xarray has done to it.

A result's transform is in its attributes, which xarray keeps from the first of several results, and through
arithmetic. It cannot be a coordinate, since two results that differ in one cannot be merged. But the
prediction and its variance follow from the Gaussian scale and the transform. So some cells of each layer
show whether the stated one is right, or else which of those that this process has lately used.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from gpukrige.checks import Booleans, Floats
from gpukrige.engine.system import Status
from gpukrige.errors import KrigingError
from gpukrige.model.transforms.by_layer import ByLayer
from gpukrige.model.transforms.catalog import transform_from
from gpukrige.model.transforms.transform import Transform
from gpukrige.space.names.layers import STACK_DIMENSION

Formula = Callable[[Floats, Floats, Floats, Transform], Floats]
"""Takes a mean and a variance on the Gaussian scale, a level or a threshold, and the transform."""

_PRECISION = "absolute_precision"  # the attribute of a rounded variable
_PROBED = 256  # cells of a layer
_EXACT = 1e-4  # of the standard error
_TOLERANCE = 0.05  # the same, for the stated transform when no other fits exactly
_STRAYS = 0.02  # the share of cells that may miss it
_STRAY_AREAS = 0.5  # whose Gaussian scale is only matched to them
_ROUNDING = 1e-6  # float32's

_lately: deque[Transform] = deque(maxlen=4096)


def remember(transform: Transform | None) -> None:
    """Its results may be joined to others."""
    known = set(_lately)
    _lately.extend(each for _, each in (transform.by_layer() if transform else ()) if each not in known)


def through_own_transform(
    formula: Formula, result: xr.Dataset, mean: xr.DataArray, variance: xr.DataArray, levels: xr.DataArray
) -> xr.DataArray:
    """It raises as it is computed if no transform fits some layer."""
    transform, times = transform_from(result.attrs), xr.DataArray(np.nan)
    if (dim := result.attrs.get(STACK_DIMENSION, "time")) in result.coords:
        times = result[dim]
    positions = xr.DataArray(0)
    if isinstance(transform, ByLayer):
        positions = xr.DataArray(transform.positions(times.to_numpy()), dims=times.dims)
    evidence = [result.get(name) for name in ("prediction", "variance", "status")]
    arrays = [each for each in evidence if each is not None and set(each.dims) <= set(mean.dims)]
    if len(arrays) < len(evidence):
        arrays = []
    layered = {*positions.dims, *_joined_dims(result)}
    layers = _Layers(
        formula,
        axes=tuple(axis for axis, dim in enumerate(mean.dims) if dim in layered),
        stated=tuple(each for _, each in transform.by_layer()),
        others=tuple(_lately) if "transform" in result.attrs else (),
        precision=max((float(each.attrs.get(_PRECISION, 0)) for each in arrays), default=0.0),
        gaussian_precision=float(mean.attrs.get(_PRECISION, 0)),
        keeps_a_sum="total" in result.attrs,
        strays=_STRAY_AREAS if {"block", "cell_methods"} & set(result.attrs) else _STRAYS,
    )
    arguments = (mean, variance, levels, positions, *arrays)
    return xr.apply_ufunc(
        layers, *arguments, dask="parallelized", output_dtypes=[mean.dtype], keep_attrs=True
    )


def _joined_dims(result: xr.Dataset) -> set[object]:
    """Those along which the places stay the same."""
    places = [each for each in result.coords.values() if each.attrs.get("axis") in ("X", "Y", "Z")]
    return set(result.dims).difference(*(each.dims for each in places)) if places else set()


@dataclass(frozen=True)
class _Layers:
    formula: Formula
    axes: tuple[int, ...]
    stated: tuple[Transform, ...]
    others: tuple[Transform, ...] = field(repr=False)
    precision: float
    gaussian_precision: float
    keeps_a_sum: bool
    strays: float

    def __call__(self, *arrays: Floats) -> Floats:
        """The mean, the variance, the levels, the position of the stated transform, and any evidence."""
        leading = range(len(self.axes))
        arrays = tuple(np.moveaxis(each, self.axes, leading) for each in np.broadcast_arrays(*arrays))
        found, others = np.empty(arrays[0].shape, arrays[0].dtype), deque(self.others)
        for layer in np.ndindex(found.shape[: len(self.axes)] if found.size else 0):
            mean, variance, levels, position, *evidence = (np.asarray(each[layer]) for each in arrays)
            stated = None if position.flat[0] < 0 else self.stated[int(position.flat[0])]
            transform = self._own(stated, others, [mean, variance, *evidence]) if evidence else stated
            if transform is None:
                raise KrigingError(
                    "The result's variables no longer agree with each other and with its transform, as after "
                    "arithmetic, a mean over times or cells, new labels for its layers, or joining stored "
                    "results. Take quantiles and probabilities first, or join with to_zarr(append=True)."
                )
            found[layer] = self.formula(mean, variance, levels, transform)
        return np.moveaxis(found, leading, self.axes)

    def _own(
        self, stated: Transform | None, others: deque[Transform], arrays: list[Floats]
    ) -> Transform | None:
        picked = np.random.default_rng(0).integers(arrays[0].size, size=min(arrays[0].size, _PROBED))
        cells = np.array([each.flat[picked] for each in arrays], dtype=float)
        cells = cells[:, np.isfinite(cells).all(axis=0) & (cells[3] > 0)]

        def fits(transform: Transform, tolerance: float) -> bool:
            return bool(self._misses(transform, tolerance, *cells).sum() <= self.strays * cells.shape[1])

        if not cells.size or (stated and fits(stated, _EXACT)):
            return stated or self.stated[0]
        for _ in others.copy():  # Layers tend to be joined in the order in which they were made.
            others.rotate(-1)
            if fits(others[-1], _EXACT):
                return others[-1]
        return stated if stated and fits(stated, _TOLERANCE) else None

    def _misses(self, transform: Transform, tolerance: float, *cells: Floats) -> Booleans:
        mean, gaussian, prediction, variance, status = cells
        deviation = np.sqrt(np.maximum(gaussian, 0))
        step = 2 * self.gaussian_precision + _ROUNDING * np.abs(mean)
        with np.errstate(all="ignore"):  # Another result's transform can overflow.
            expected, spread = transform.raw_moments(mean, deviation**2)
            moved, wider = transform.raw_moments(mean + step, (deviation + step) ** 2)
            slack = tolerance * np.sqrt(variance) + 2 * self.precision + _ROUNDING * np.abs(prediction)
            slack += np.abs(moved - expected) + np.abs(np.sqrt(wider) - np.sqrt(spread))
            shift = np.abs(expected - prediction)
            agrees = np.abs(np.sqrt(spread + shift**2) - np.sqrt(variance)) < slack
        if not (transform.corrects_bias or self.keeps_a_sum):
            agrees &= shift < slack
        return ~(agrees & np.isin(status, list(Status)))
