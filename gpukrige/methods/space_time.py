"""Kriging in space and time."""

from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, DTypeLike, NDArray

from gpukrige.checks import finite, one_of
from gpukrige.engine.devices import Arithmetic, DeviceName
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.engine.system import Status
from gpukrige.errors import KrigingError
from gpukrige.fitting.folds import Unit, folds_of_records
from gpukrige.fitting.scores import compared, scored
from gpukrige.lazy.chunks import Chunks
from gpukrige.lazy.job import Arrays, Layers
from gpukrige.lazy.target import USUAL_NODES, Target
from gpukrige.methods import validation
from gpukrige.methods.arguments import BlockSize, MapLike, Settings, TargetLike
from gpukrige.methods.data import Data
from gpukrige.methods.fitted import Fitted
from gpukrige.methods.method import Method, lazy_map
from gpukrige.model.mean import Mean, known_means
from gpukrige.model.model import SPACE_TIME, Model
from gpukrige.predictors.space_time import time_unit
from gpukrige.space.crs import is_geographic
from gpukrige.space.samples.samples import Samples
from gpukrige.targets.at_samples import Drift
from gpukrige.targets.covariates import Covariates, CovariatesLike
from gpukrige.targets.queries import TimeQueries
from gpukrige.targets.series import TargetTimes
from gpukrige.variogram.space_time.likelihood import FAMILIES
from gpukrige.variogram.space_time.model import SpaceTime
from gpukrige.variogram.space_time.records import Records, as_times

_TIMES_PER_CHUNK = 32


class SpaceTimeKriging(Method):
    """Kriging from the records of all times together, so that a station's yesterday tells of its today.

    Args:
        samples: A stack with gaps, or records that each have a time.
        model: A `SpaceTime`, its text or its file; or the family to fit: "separable", "product-sum",
            "metric" or "sum-metric". By default all four are fitted, and `explain` says why one won.
        neighborhood: `max_samples` takes the records that covary most with the target. A `radius` counts
            time as distance too. By default all records are used, or from 1,000 on, 64. `seamless`
            blends patches instead, which is slower.
        mean: The known mean, for simple kriging.
        trend: 1 or 2, for a linear or quadratic trend in space.
        drift: Names of the samples' covariates, or rasters by name. A raster with a time dimension is
            interpolated linearly in time.
        transform: "log", "box-cox", "box-cox(0.5)", "normal-score" or "rank", for all records together.
        choices, device, arithmetic: As for `Kriging`.

    >>> stack = gk.Samples([0, 10], [[1, 2, 3], [5, np.nan, 7]])
    >>> kriging = gk.SpaceTimeKriging(stack, gk.SpaceTime.separable("1 Exp(20)", "1 Gau(3)", sill=4))
    >>> kriging.predict([10], times=[0, 1, 1.5]).prediction.values.round(2)
    array([[5.  ],
           [6.3 ],
           [6.76]])
    """

    def __init__(
        self,
        samples: Samples,
        model: SpaceTime | str | PathLike[str] | None = None,
        *,
        neighborhood: Neighborhood | int | None = None,
        mean: float | None = None,
        trend: int = 0,
        drift: Drift = (),
        transform: str | None = None,
        choices: Settings | None = None,
        device: DeviceName = "auto",
        arithmetic: Arithmetic = "float64",
    ) -> None:
        records = Data.of(Records.of(samples).samples, drift)
        if is_geographic(samples.crs) and samples.ndim == 3:
            raise KrigingError(
                "Lon/lat with a height and time make five axes. Project them to a CRS in metres."
            )
        known = None if mean is None else known_means(finite(mean, "mean"), records.samples, 1)
        given = Model(SPACE_TIME, Mean(trend, records.drift, known), space_time=_given(model))
        data = replace(records, samples=samples, variables=(records.samples.changed(frame=samples.frame),))
        more = {"transforms": (transform,), "family": None if given.space_time else model}
        super().__init__(data, given, neighborhood, choices, device, arithmetic, **more)

    @property
    def model(self) -> SpaceTime:
        """The model in use, of the transformed values if there is a transform."""
        assert self.fitted.model.space_time is not None
        return self.fitted.model.space_time

    def predict(
        self,
        target: TargetLike,
        times: ArrayLike | None = None,
        *,
        block: BlockSize | None = None,
        block_nodes: int = USUAL_NODES,
        covariates: CovariatesLike | None = None,
        strata: MapLike | ArrayLike | None = None,
        mask: MapLike | ArrayLike | None = None,
        variance: bool = True,
        chunks: Chunks = None,
        dtype: DTypeLike = "float64",
        max_distance: float | None = None,
    ) -> xr.Dataset:
        """Predict lazily onto a grid or points, as a cube with `time` first.

        Args:
            target: As for `Kriging.predict`, like the other arguments. Blocks and strata are refused.
            times: Any times, between and beyond those of the samples; by default those of a stack. The
                name of a column of the target gives each point its own time, and the result has no layers.
                So do Samples that each have a time.
        """
        fitted, where = self.fitted.aimed_at(target)
        where = where.with_blocks(block, block_nodes)
        if where.nodes is not None or where.areas is not None:
            raise KrigingError(
                "Space-time kriging has no blocks or polygons. Average its predictions on a finer grid."
            )
        own = where.column(times)
        if times is None and isinstance(target, Samples):
            own = target.sample_times
        if times is None and own is None and self.samples.times is None:
            raise KrigingError("The records have no layers to predict. Give the times that you want.")
        wanted = next(each for each in (own, times, self.samples.times) if each is not None)
        when = TargetTimes(as_times(wanted, "The target times"), between=True, of_points=own is not None)
        known = fitted.data.at(where, covariates, strata, mask, max_distance, when)
        if when.of_points:
            placing = None if where.placing is None else (*where.placing, getattr(own, "name", None))
            where = replace(where, labels={"time": xr.Variable("point", when.labels)}, placing=placing)
        return lazy_map(fitted, _queries(fitted, where, known, when), dtype, variance, chunks)

    def cross_validate(
        self,
        *,
        by: Unit | None = None,
        span: float | None = None,
        folds: int | ArrayLike | None = None,
        block_size: float | None = None,
        seed: int = 0,
        test: Samples | None = None,
    ) -> xr.Dataset:
        """Predict each record from the others, with the same model, and score the result.

        Args:
            by: What is held out at once. "stations", the default, takes all records of a place, and so
                judges the map. "records" judges the filling of gaps, and "times" the steps between layers.
            span: Hold out spans of time that are this long, in days for dates.
            folds: Deal those units into so many folds. Or give a label for each sample, or each value.
            block_size, seed: As for `Kriging.cross_validate`.
            test: Predict these samples from all of the method's own instead. Their times may be any.

        Returns:
            As for `Kriging.cross_validate`, along `time` and `sample` for a stack, and else along `sample`.
        """
        if test is None:
            records = Records(self.fitted.data.variables[0])
            held = folds_of_records(self.samples, records, by, span, folds, block_size, seed)
            job = validation.job_at(self.fitted, records.samples)
            arrays = validation.held_out(job, records.samples, held)
            return _scored(self.fitted, self.samples, records, arrays)
        if any(option is not None for option in (by, span, folds, block_size)):
            raise KrigingError("A test set needs no folds. Give either test, or how to hold samples out.")
        records = Records.of(test)
        fitted, where = self.fitted.aimed_at(records.samples)
        when = TargetTimes(np.asarray(records.samples.sample_times), between=True, of_points=True)
        job = fitted.job(_queries(fitted, where, fitted.data.at(where, times=when), when))
        return _scored(fitted, test, records, validation.at_its_points(job))


def _queries(fitted: Fitted, target: Target, covariates: Covariates, times: TargetTimes) -> TimeQueries:
    if not times.of_points and len(np.unique(times.labels)) < len(times.labels):
        raise KrigingError("Some target times are repeated. Give each once.")
    records = Records(fitted.data.variables[0])
    instants = time_unit(records) * records.clock.count(times.labels, "The target times")
    layers = None if times.of_points else Layers("time", times.labels, _TIMES_PER_CHUNK)
    return TimeQueries(target, covariates, records.samples.frame, instants, layers=layers)


def _scored(fitted: Fitted, source: Samples, records: Records, arrays: Arrays) -> xr.Dataset:
    """Score outputs at the records, in the layout of the samples that they came from."""

    def laid_out(array: NDArray[Any]) -> NDArray[Any]:
        gap = np.nan if array.dtype.kind == "f" else Status.MASKED
        full = np.full(source.columns.shape, gap, array.dtype)
        full.flat[records.samples.rows] = array.ravel()
        return full

    job = validation.job_at(fitted, source)
    job.layers = None if source.times is None else Layers("time", source.times)
    arrays = {name: laid_out(each) for name, each in arrays.items()}
    result = scored(job, compared(fitted.model, arrays, source), source)
    return result if job.layers else result.assign_coords(time=("sample", source.sample_times))


def fit_space_time(
    samples: Samples,
    family: str | None = None,
    *,
    trend: int = 0,
    drift: Drift = (),
    transform: str | None = None,
) -> SpaceTime:
    """Fit a space-time model by composite restricted likelihood.

    Args:
        samples: A stack with gaps, or records that each have a time.
        family: "separable", "product-sum", "metric" or "sum-metric". By default all are fitted, and the one
            that predicts held-out records and stations best is returned.
        trend, drift, transform: As for `SpaceTimeKriging`.

    >>> x, t = np.meshgrid(np.arange(8.0), np.arange(12.0), indexing="ij")
    >>> model = gk.fit_space_time(gk.Samples(x[:, 0], np.sin(x / 2 + t / 4)), "metric")
    >>> 0.3 < model.speed < 0.7
    True
    """
    if family is not None:
        one_of(family, FAMILIES, "family")
    return SpaceTimeKriging(samples, family, trend=trend, drift=drift, transform=transform).model


def _given(model: object) -> SpaceTime | None:
    """The model, unless it is to be fitted."""
    if model is None or isinstance(model, SpaceTime):
        return model
    if isinstance(model, PathLike) or (isinstance(model, str) and model.lower().endswith(".json")):
        return SpaceTime.load(model)
    if isinstance(model, str) and ":" in model:
        return SpaceTime.parse(model)
    if isinstance(model, str) and model in FAMILIES:
        return None
    raise KrigingError(
        f"model cannot be {model!r}. Give a SpaceTime, its text or its file, or one of {', '.join(FAMILIES)}."
    )
