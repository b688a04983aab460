"""The method, and its fit."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, DTypeLike, NDArray

from gpukrige.checks import finite, float_type, one_of, set_attributes
from gpukrige.engine.devices import Device
from gpukrige.engine.dispatch import Kriger
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.engine.system import Status
from gpukrige.errors import KrigingError, notice
from gpukrige.lazy.chunks import Chunks
from gpukrige.lazy.job import Arrays, Layers
from gpukrige.lazy.target import USUAL_NODES, Target
from gpukrige.methods.method import Method
from gpukrige.methods.pipeline.arguments import (
    Arithmetic,
    BlockSize,
    Covariates,
    DeviceName,
    Drift,
    MapLike,
    TargetLike,
)
from gpukrige.methods.pipeline.layered import Moments
from gpukrige.methods.pipeline.maps import Maps, drift_maps, with_maps
from gpukrige.methods.pipeline.neighborhoods import as_neighborhood, neighborhood_in
from gpukrige.methods.pipeline.provenance import Provenance
from gpukrige.methods.prediction import Prediction
from gpukrige.methods.space_time.choice import choose_model
from gpukrige.methods.space_time.cube import Cube
from gpukrige.methods.space_time.folds import Unit, folds_of_records
from gpukrige.methods.space_time.system import USUAL_NEIGHBORS, Design
from gpukrige.methods.uncertainty.catalog import fit_transform
from gpukrige.methods.uncertainty.transforms import Transform
from gpukrige.methods.validation import compared, scored
from gpukrige.space.crs import is_geographic
from gpukrige.space.locations import Locations
from gpukrige.space.samples.samples import Samples
from gpukrige.variogram.space_time.likelihood import FAMILIES
from gpukrige.variogram.space_time.model import SpaceTime
from gpukrige.variogram.space_time.records import Records, as_times

ALL_RECORDS = 1000
"""Up to this many, each prediction uses all records by default."""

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
        device, arithmetic: As for `Kriging`.

    >>> stack = gk.Samples([0, 10], [[1, 2, 3], [5, np.nan, 7]])
    >>> kriging = gk.SpaceTimeKriging(stack, gk.SpaceTime.separable("1 Exp(20)", "1 Gau(3)", sill=4))
    >>> kriging.predict([10], times=[0, 1, 1.5]).prediction.values.round(2)
    array([[5.  ],
           [6.3 ],
           [6.76]])
    """

    model: SpaceTime
    """The model in use, of the transformed values if there is a transform."""
    neighborhood: Neighborhood
    _interpolator: Kriger
    _design: Design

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
        device: DeviceName = "auto",
        arithmetic: Arithmetic = "float64",
    ) -> None:
        runner = Device(device, arithmetic)
        records = Records.of(samples)
        drifts = drift_maps(drift, records.samples)
        trend = int(one_of(trend, (0, 1, 2), "trend"))
        if mean is not None and (trend or drifts):
            raise KrigingError("A known mean leaves nothing for a trend or drift to estimate. Give only one.")
        records = records.having(with_maps(records.samples, drifts, None))
        fitted = None if transform is None else fit_transform(transform, records.samples)
        centre = None if mean is None else finite(mean, "mean") + (fitted.offset if fitted else 0.0)
        design = Design(_on_scale(records, fitted), trend, tuple(drifts), centre)

        neighborhood = as_neighborhood(neighborhood)
        search = neighborhood or Neighborhood(None if len(records) <= ALL_RECORDS else USUAL_NEIGHBORS)
        given = _given(model)
        family = None if given or model is None else str(model)
        chosen, reasons = _checked(given, family, design, runner)

        options: dict[str, Any] = {
            "variogram": given,
            "family": family,
            "neighborhood": neighborhood,
            "mean": mean,
        }
        options |= {"trend": trend, "drift": drifts, "transform": transform}
        options |= {"device": device, "arithmetic": arithmetic}
        settings = {
            "variogram": str(chosen),
            "neighborhood": repr(search),
            "mean": None if mean is None else repr(float(mean)),
            "trend": trend,
            "drift": ", ".join(drifts),
            **(fitted.attrs if fitted else {}),
        }
        name = "space-time kriging" if mean is None else "simple space-time kriging"
        set_attributes(
            self,
            samples=samples,
            model=chosen,
            neighborhood=search,
            _design=design,
            _transform=fitted,
            _interpolator=Kriger(design.system(chosen, search), runner),
            frame=samples.frame,
            _covariates=drifts,
            _drift=tuple(drifts),
            _provenance=Provenance.of(name, [records.samples], options, settings, chosen.text(4), reasons),
        )

    def _remade(self, samples: Samples, **changes: Any) -> Self:
        options = {**self._provenance.options, **changes}
        model, family = options.pop("variogram"), options.pop("family")
        return type(self)(samples, model or family, **options)

    def _with_choices(self, settings: Mapping[str, Any]) -> Self:
        neighborhood = self._provenance.options["neighborhood"] or neighborhood_in(settings["neighborhood"])
        return self._remade(self.samples, variogram=settings["variogram"], neighborhood=neighborhood)

    def _check_block(self) -> None:
        raise KrigingError(
            "Space-time kriging has no blocks or polygons. Average its predictions on a finer grid."
        )

    def predict(
        self,
        target: TargetLike,
        times: ArrayLike | None = None,
        *,
        block: BlockSize | None = None,
        block_nodes: int = USUAL_NODES,
        covariates: Covariates | None = None,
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
        method, where = self._aimed_at(target)
        where = where.with_blocks(block, block_nodes)
        own = where.column(times)
        if times is None and isinstance(target, Samples):
            own = target.sample_times
        if times is None and own is None and self.samples.times is None:
            raise KrigingError("The records have no layers to predict. Give the times that you want.")
        wanted = next(each for each in (own, times, self.samples.times) if each is not None)
        moments = Moments(as_times(wanted, "The target times"), between=True, of_points=own is not None)
        maps = method._maps_at(where, covariates, strata, mask, max_distance, moments)
        if moments.of_points:
            placing = None if where.placing is None else (*where.placing, getattr(own, "name", None))
            where = replace(where, labels={"time": xr.Variable("point", moments.labels)}, placing=placing)
        return method._lazy(method._cube(where, maps, moments, float_type(dtype), bool(variance)), chunks)

    def _cube(self, where: Target, maps: Maps, moments: Moments, dtype: str, variance: bool) -> Cube:
        labels = moments.labels
        if not moments.of_points and len(np.unique(labels)) < len(labels):
            raise KrigingError("Some target times are repeated. Give each once.")
        instants = self._design.time_unit * self._design.records.clock.count(labels, "The target times")
        layers = None if moments.of_points else Layers("time", labels, _TIMES_PER_CHUNK)
        return Cube(self, where, maps, dtype, variance, instants, layers)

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
            records = self._design.records
            held = folds_of_records(self.samples, records, by, span, folds, block_size, seed)
            return self._scored(self.samples, records, self._hold_out(held))
        if any(option is not None for option in (by, span, folds, block_size)):
            raise KrigingError("A test set needs no folds. Give either test, or how to hold samples out.")
        records = Records.of(test)
        method, where = self._aimed_at(records.samples)
        moments = Moments(np.asarray(records.samples.sample_times), between=True, of_points=True)
        job = method._cube(where, method._maps_at(where, moments=moments), moments, "float64", True)
        job.prepare()
        return method._scored(
            test, records, job.compute(Locations.of_points(where.points, where.crs), slice(None))
        )

    def _scored(self, source: Samples, records: Records, arrays: Arrays) -> xr.Dataset:
        """Score results at the records, in the layout of the samples that they came from."""
        observed = self._observed(source)

        def laid_out(array: NDArray[Any]) -> NDArray[Any]:
            full = np.full(observed.size, np.nan if array.dtype.kind == "f" else Status.MASKED, array.dtype)
            full[records.samples.rows] = array.ravel()
            return full.reshape(observed.shape)

        job = Prediction(self, Target(None, source.coords, source.crs), Maps())
        job.layers = None if source.times is None else Layers("time", source.times)
        held = compared(job, {name: laid_out(array) for name, array in arrays.items()}, observed, source)
        result = scored(job, held, observed, source)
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


def _checked(
    given: SpaceTime | None, family: str | None, design: Design, device: Device
) -> tuple[SpaceTime, str | None]:
    """The model that is given or else chosen, and the reason for a choice."""
    samples = design.records.samples
    spherical = is_geographic(samples.crs)
    if spherical and samples.ndim == 3:
        raise KrigingError("Lon/lat with a height and time make five axes. Project them to a CRS in metres.")
    model, reasons = (given, None) if given else choose_model(design, family, device)
    if given is None:
        notice(f"Chose the model {model.text(4)}")
    model.check_space(samples.ndim, spherical=spherical)
    if design.mean is not None and np.isinf(model.sill):
        raise KrigingError(f"Simple kriging needs a sill, and {model} has none. Leave out the mean.")
    return model, reasons


def _on_scale(records: Records, transform: Transform | None) -> Records:
    samples = records.samples
    if transform is None or samples.values is None:
        return records
    values = transform.forward(samples.values, samples.frame.place(samples.coords))
    return replace(records, samples=samples.changed(values=values))
