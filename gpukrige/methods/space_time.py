"""Kriging in space and time."""

import math
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, DTypeLike, NDArray

from gpukrige.checks import Integers, finite, float_type, one_of
from gpukrige.engine.devices import Arithmetic, DeviceName
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.engine.system import Status
from gpukrige.errors import KrigingError
from gpukrige.fitting.folds import Unit, folds_of_records
from gpukrige.fitting.scores import compared, scored
from gpukrige.lazy.chunks import Chunks
from gpukrige.lazy.dataset import lazy_dataset
from gpukrige.lazy.frames import as_frame
from gpukrige.lazy.job import Arrays, Layers
from gpukrige.lazy.target import USUAL_NODES, NodeCounts, Target
from gpukrige.methods import validation
from gpukrige.methods.arguments import BlockSize, MapLike, Settings, TargetLike
from gpukrige.methods.data import Data
from gpukrige.methods.fitted import Fitted
from gpukrige.methods.method import Method, lazy_map
from gpukrige.model.choices import model_in_settings
from gpukrige.model.mean import Mean, known_means
from gpukrige.model.model import SPACE_TIME, Model
from gpukrige.model.transforms.catalog import AUTO
from gpukrige.predictors.simulation.draws import Draws
from gpukrige.predictors.simulation.simulation import check_target
from gpukrige.predictors.space_time import USUAL_NEIGHBORS, time_unit
from gpukrige.space.crs import is_geographic
from gpukrige.space.polygons.areas import Areas
from gpukrige.space.samples.samples import Samples
from gpukrige.space.sources import PolygonSource
from gpukrige.space.spans import Span, spans_of
from gpukrige.targets.at_samples import Drift
from gpukrige.targets.covariates import Covariates, CovariatesLike
from gpukrige.targets.series import TargetTimes
from gpukrige.targets.times import TimeQueries
from gpukrige.variogram.space_time.likelihood import FAMILIES
from gpukrige.variogram.space_time.model import SpaceTime
from gpukrige.variogram.space_time.records import Records, as_times

_TIMES_PER_CHUNK = 32
_MOST_PATCHED_FOLDS = 10
_UNSTATED = "auto, unless a model is given"


class SpaceTimeKriging(Method):
    """Kriging from the records of all times together, so that a station's yesterday tells of its today.

    Args:
        samples: A stack with gaps, or records that each have a time.
        model: A `SpaceTime`, its text or its file; or the family to fit: "separable", "product-sum",
            "metric" or "sum-metric". By default all four are fitted, and `explain` says why one won.
        neighborhood: By default all records are used, or from 1,000 on, seamless patches. `max_samples` takes
            the records that covary most with the target instead. A `radius` counts time as distance too.
        mean: The known mean, for simple kriging.
        trend: 1 or 2, for a linear or quadratic trend in space.
        drift: Names of the samples' covariates, or rasters by name. A raster with a time dimension is
            interpolated linearly in time.
        transform: As for `Kriging`, for all records together. By default it is "auto" unless a model or a
            family is given. None kriges the values as they are.
        local: Let the variance vary over the map, as the errors of separate maps do.
        strata, barriers, choices, device, arithmetic: As for `Kriging`. Strata share the one model.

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
        transform: str | None = _UNSTATED,
        choices: Settings | None = None,
        device: DeviceName = "auto",
        arithmetic: Arithmetic = "float64",
        strata: MapLike | None = None,
        barriers: PolygonSource | None = None,
        local: bool = False,
    ) -> None:
        records = Data.of(Records.of(samples).samples, drift, strata)
        if samples.ndim == 3 and (is_geographic(samples.crs) or barriers is not None):
            raise KrigingError(
                "A height and time make five axes on lon/lat or among barriers. Project the samples to a CRS "
                "in metres, and give strata in place of barriers."
            )
        if transform is _UNSTATED:
            was_plain = choices is not None and model_in_settings(choices).transform is None
            transform = None if model is not None or was_plain else AUTO
        known = None if mean is None else known_means(finite(mean, "mean"), records.samples, 1)
        given = Model(SPACE_TIME, Mean(trend, records.drift, known), space_time=_given(model))
        data = replace(records, samples=samples, variables=(records.samples.changed(frame=samples.frame),))
        more = {"transforms": (transform,), "family": None if given.space_time else model, "local": local}
        super().__init__(data.among(barriers), given, neighborhood, choices, device, arithmetic, **more)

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
        block_nodes: NodeCounts = USUAL_NODES,
        covariates: CovariatesLike | None = None,
        strata: MapLike | ArrayLike | None = None,
        mask: MapLike | ArrayLike | None = None,
        variance: bool = True,
        chunks: Chunks = None,
        dtype: DTypeLike = "float64",
        max_distance: float | None = None,
        span: Span | None = None,
        diagnostics: bool = False,
    ) -> xr.Dataset:
        """Predict lazily onto a grid or points, as a cube with `time` first, or the means of polygons.

        Args:
            target: As for `Kriging.predict`, like the other arguments.
            times: Any times, between and beyond those of the samples; by default those of a stack. The
                name of a column of the target gives each point its own time, and the result has no layers.
                So do Samples that each have a time.
            span: Predict the mean over those times in each span: a frequency of pandas such as "MS" or "7D",
                a length in the times' own unit, or "all".
            diagnostics: These are refused in space and time.
        """
        fitted, where = self.fitted.aimed_at(target)
        where, when = self._when(target, where.with_blocks(block, block_nodes), times)
        if span is not None:
            if when.of_points:
                raise KrigingError(
                    "Each point has a time of its own, so there are no spans. Give a list of times."
                )
            when = replace(when, labels=np.sort(when.labels))
        known = fitted.data.at(where, covariates, strata, mask, max_distance, when)
        queries = _queries(fitted, where, known, when, span)
        result = lazy_map(fitted, queries, dtype, variance, chunks, diagnostics)
        if where.areas is None or isinstance(target, Areas):
            return result
        return as_frame(result, where.areas.layer)

    def simulate(
        self,
        target: TargetLike,
        times: ArrayLike | None = None,
        *,
        realizations: int = 1,
        seed: int = 0,
        conditional: bool = True,
        block: BlockSize | None = None,
        block_nodes: NodeCounts = USUAL_NODES,
        covariates: CovariatesLike | None = None,
        strata: MapLike | ArrayLike | None = None,
        mask: MapLike | ArrayLike | None = None,
        chunks: Chunks = None,
        dtype: DTypeLike = "float64",
    ) -> xr.Dataset:
        """Draw realizations lazily on (time, realization, y, x), which vary in time as the model says.

        `times` are as for `predict`, and the other arguments as for `Kriging.simulate`.
        """
        fitted, where = self.fitted.aimed_at(target)
        check_target(where)
        where, when = self._when(target, where.with_blocks(block, block_nodes), times)
        queries = _queries(fitted, where, fitted.data.at(where, covariates, strata, mask, None, when), when)
        places = math.prod(where.shape) + len(fitted.data.variables[0])
        draws = Draws(realizations, seed, where.nodes, bool(conditional), places)
        job = fitted.job(replace(queries, together=False), float_type(dtype), variance=False, draws=draws)
        return lazy_dataset(job, chunks)

    def _when(self, target: TargetLike, where: Target, times: ArrayLike | None) -> tuple[Target, TargetTimes]:
        """The times, and the target with those of its points."""
        own = where.column(times)
        if times is None and isinstance(target, Samples):
            own = target.sample_times
        if times is None and own is None and self.samples.times is None:
            raise KrigingError("The records have no layers to predict. Give the times that you want.")
        wanted = next(each for each in (own, times, self.samples.times) if each is not None)
        when = TargetTimes(as_times(wanted, "The target times"), between=True, of_points=own is not None)
        if not when.of_points:
            return where, when
        if where.areas is not None:
            raise KrigingError("Polygons cannot each have a time of their own. Give a list of times.")
        placing = None if where.placing is None else (*where.placing, getattr(own, "name", None))
        return replace(where, labels={"time": xr.Variable("point", when.labels)}, placing=placing), when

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
            job = validation.job_at(_for_folds(self.fitted, held), records.samples)
            arrays = validation.held_out(job, records.samples, held)
            return _scored(self.fitted, self.samples, records, arrays)
        if any(option is not None for option in (by, span, folds, block_size)):
            raise KrigingError("A test set needs no folds. Give either test, or how to hold samples out.")
        records = Records.of(test)
        fitted, where = self.fitted.aimed_at(records.samples)
        when = TargetTimes(np.asarray(records.samples.sample_times), between=True, of_points=True)
        strata = None if fitted.data.variables[0].strata is None else records.samples.strata
        job = fitted.job(_queries(fitted, where, fitted.data.at(where, strata=strata, times=when), when))
        return _scored(fitted, test, records, validation.at_its_points(job))


def _for_folds(fitted: Fitted, folds: Integers) -> Fitted:
    """Patches are made anew without each large fold. For many folds the nearest records stand in."""
    is_default = fitted.options.neighborhood is None and fitted.model.neighborhood.seamless
    if not is_default or np.count_nonzero(np.bincount(folds) > 1) <= _MOST_PATCHED_FOLDS:
        return fitted
    return Fitted.of(
        fitted.data, fitted.options, replace(fitted.model, neighborhood=Neighborhood(USUAL_NEIGHBORS))
    )


def _queries(
    fitted: Fitted, target: Target, covariates: Covariates, times: TargetTimes, span: Span | None = None
) -> TimeQueries:
    """With a span, the times are in their order."""
    if not times.of_points and len(np.unique(times.labels)) < len(times.labels):
        raise KrigingError("Some target times are repeated. Give each once.")
    records, in_space = Records(fitted.data.variables[0]), fitted.queries(target, covariates)
    instants = time_unit(records) * records.clock.count(times.labels, "The target times")
    layers, spans = None if times.of_points else Layers("time", times.labels, _TIMES_PER_CHUNK), []
    if span is not None:
        labels, members = spans_of(times.labels, span)
        layers, spans = Layers("time", labels, 1), [range(rows[0], rows[-1] + 1) for rows in members]
    return TimeQueries(
        target, covariates, in_space.frame, layers=layers, in_space=in_space, instants=instants, spans=spans
    )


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
