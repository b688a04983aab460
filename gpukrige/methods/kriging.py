"""Simple, ordinary and universal kriging, and kriging with external drift."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, DTypeLike

from gpukrige.checks import Floats, Integers, float_type, one_of, set_attributes
from gpukrige.engine.devices import Device
from gpukrige.engine.dispatch import Kriger
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.engine.system import Solution
from gpukrige.engine.threads import serial_blas
from gpukrige.errors import KrigingError, notice
from gpukrige.lazy.chunks import Chunks
from gpukrige.lazy.dataset import lazy_dataset
from gpukrige.lazy.job import Arrays, Job, Output
from gpukrige.lazy.target import USUAL_NODES
from gpukrige.methods.baselines.trend_surface import TrendSurface
from gpukrige.methods.choosing.choices import Choices
from gpukrige.methods.choosing.choose import Wishes, choose, choose_again
from gpukrige.methods.choosing.moving import similarity
from gpukrige.methods.coefficients import coefficient_table
from gpukrige.methods.local.blend import Blend
from gpukrige.methods.local.model import Evidence
from gpukrige.methods.local.realizations import LocalErrors
from gpukrige.methods.local.trial import Trial
from gpukrige.methods.method import Method, measured
from gpukrige.methods.models import Models, check_model, check_scale
from gpukrige.methods.pipeline.arguments import (
    Arithmetic,
    BlockSize,
    Covariates,
    DeviceName,
    Drift,
    MapLike,
    MeansLike,
    ModelsLike,
    Stratum,
    TargetLike,
)
from gpukrige.methods.pipeline.maps import (
    Maps,
    as_covariate,
    as_map,
    drift_maps,
    has_times,
    is_map,
    with_maps,
)
from gpukrige.methods.pipeline.neighborhoods import as_neighborhood
from gpukrige.methods.pipeline.partition import Partition
from gpukrige.methods.pipeline.provenance import Provenance, method_name
from gpukrige.methods.problem import Problem, known_means, means_text
from gpukrige.methods.simulation.simulation import Simulation
from gpukrige.methods.simulation.stack import StackSimulation
from gpukrige.methods.simulation.strata import StrataSimulation
from gpukrige.methods.uncertainty.normal_score import Rank
from gpukrige.methods.uncertainty.transforms import OfRealizations, Transform
from gpukrige.methods.weights import queries_at_point, weights_of
from gpukrige.space.names.units import quantity_attrs
from gpukrige.space.samples.samples import Samples
from gpukrige.space.sources import RasterSource
from gpukrige.variogram.model.model import Variogram


class Kriging(Method):
    """Kriging of one variable. It is ordinary unless a mean, a trend or a drift is given.

    Args:
        samples: The data. A stack gives a result for each layer.
        variogram: A model, its text, its file or a fit; a list of one for each layer; or a dict of one
            for each stratum. By default it is chosen from the data, and `explain` says why.
        mean: The known mean, for simple kriging: a number, one for each layer, a dict by stratum, or a
            raster.
        trend: 1 or 2, for universal kriging with a linear or quadratic trend.
        drift: External drift: names of the samples' covariates, or a dict of rasters by name, which
            are read at the samples and at the targets. For a stack, a raster of drift or of the mean may
            have a layer for each time.
        strata: A class raster or polygons. Each stratum is kriged from its own samples.
        neighborhood: A `Neighborhood`, or a number of nearest samples. By default all samples are used, or
            seamless patches where those would be slow.
        transform: "auto", "log", "box-cox", "box-cox(0.5)", "normal-score" or "rank". The variogram, mean
            and error variance are then those of the transformed values, and results are in the data's units.
        decluster: Weight the table of normal scores or ranks by cells: True, or the size of a cell.
        local: Let the variance, and where it pays the nugget, range and direction, vary over the map.
        choices: `store_info(store).settings`, to go on with an unfinished store. Whatever the other
            arguments leave open is taken from them, and is not chosen again.
        device: "auto", "cuda", "cpu" or "numpy".
        arithmetic: "float32" trades digits for speed on a GPU.

    >>> samples = gk.Samples([[0, 0], [10, 0], [0, 10], [10, 10]], [1, 2, 3, 6])
    >>> kriging = gk.Kriging(samples, gk.Nugget(psill=0.1) + gk.Spherical(psill=1, range=20))
    >>> kriging.predict([[5, 5], [10, 10]]).prediction.values.round(6)
    array([3., 6.])
    """

    variogram: Variogram | tuple[Variogram, ...] | dict[Stratum, Variogram]
    """The stationary model in use, in the form in which it was given."""
    neighborhood: Neighborhood
    _interpolator: Partition[Kriger]
    _problem: Problem
    _choices: Choices
    _blend: Blend | None

    def __init__(
        self,
        samples: Samples,
        variogram: ModelsLike | None = None,
        *,
        mean: MeansLike | RasterSource | None = None,
        trend: int = 0,
        drift: Drift = (),
        strata: MapLike | None = None,
        neighborhood: Neighborhood | int | None = None,
        transform: str | None = None,
        device: DeviceName = "auto",
        arithmetic: Arithmetic = "float64",
        decluster: bool | float = False,
        local: bool = False,
        choices: Mapping[str, object] | None = None,
    ) -> None:
        options = self._pose(samples, mean, trend, drift, strata, device, arithmetic)
        neighborhood = as_neighborhood(neighborhood)
        check_scale(variogram, transform)
        wishes = Wishes(variogram, neighborhood, transform, decluster, local)
        if choices is None:
            made = choose(self._problem, wishes)
        else:
            made = choose_again(self._problem, wishes, choices)
        options["variogram"] = None if variogram is None else made.models.models
        options |= {"neighborhood": neighborhood, "transform": transform, "choices": choices}
        self._adopt(made, options | {"decluster": decluster, "local": local})

    def _pose(
        self,
        samples: Samples,
        mean: MeansLike | RasterSource | None = None,
        trend: int = 0,
        drift: Drift = (),
        strata: MapLike | None = None,
        device: DeviceName = "auto",
        arithmetic: Arithmetic = "float64",
    ) -> dict[str, Any]:
        """Check and keep what is to be kriged. Return the arguments, with their rasters opened."""
        samples = measured(samples, type(self).__name__)
        runner = Device(device, arithmetic)
        trend = int(one_of(trend, (0, 1, 2), "trend"))
        drifts = drift_maps(drift, samples)
        if mean is not None and (trend or drifts):
            raise KrigingError(
                "A known mean leaves nothing for a trend or drift to estimate. Give one or the other."
            )
        covariates = {"mean": as_covariate(mean, timed=has_times(samples))} if is_map(mean) else drifts
        zones = None if strata is None else as_map(strata, "strata")
        samples = with_maps(samples, covariates, zones)
        _say_where_idle(samples, tuple(drifts))
        means = None if mean is None else known_means(0.0 if is_map(mean) else mean, samples)
        problem = Problem(samples, trend, tuple(drifts), means, is_map(mean), runner)
        set_attributes(self, _problem=problem, _covariates=covariates, _drift=problem.drift, _strata=zones)
        options = {
            "trend": trend,
            "drift": drifts,
            "strata": zones,
            "device": device,
            "arithmetic": arithmetic,
        }
        return options if mean is None else options | {"mean": covariates["mean"] if is_map(mean) else mean}

    def _adopt(self, choices: Choices, options: Mapping[str, Any]) -> None:
        """Build the systems that the choices describe."""
        problem = self._problem
        for model in choices.models.each:
            check_model(model, problem.samples, simple=problem.means is not None)
        working = problem.on_scale(choices.transform)
        stationary = working.partition(choices.models, choices.neighborhood, choices.sills)
        blend = None
        if choices.local is not None:
            spacing = choices.local.spacing
            trial = Trial.of(working, spacing.piece)
            evidence = Evidence(trial, spacing, working, choices.models, choices.transform, choices.sills)
            with serial_blas():
                blend = Blend.of(choices.local, evidence, stationary, choices.neighborhood)
        models = choices.models.models
        set_attributes(
            self,
            samples=problem.samples,
            variogram=dict(models) if isinstance(models, dict) else models,
            neighborhood=choices.neighborhood,
            _choices=choices,
            _interpolator=stationary,
            _blend=blend,
            frame=stationary.pool.frame,
            _transform=choices.transform,
            _provenance=self._record(options, choices),
        )

    @property
    def _predictor(self) -> Partition[Kriger] | Blend:
        return self._blend or self._interpolator

    @property
    def _learns_from_errors(self) -> bool:
        return self._blend is not None or self._provenance.attrs.get("transform") == "auto"

    def _record(self, options: Mapping[str, Any], choices: Choices) -> Provenance:
        problem = self._problem
        if problem.means is not None:
            kind = "simple"
        elif problem.drift:
            kind = "external drift"
        else:
            kind = "universal" if problem.trend else "ordinary"
        settings = choices.attrs | {
            "mean": None if problem.means is None or problem.mean_raster else means_text(problem.means),
            "trend": problem.trend,
            "drift": ", ".join(problem.drift),
        }
        name = method_name(problem.samples, f"{kind} kriging")
        models = choices.models.text(4)
        return Provenance.of(name, [problem.samples], options, settings, models, choices.reasons)

    def _moved(self, samples: Samples) -> Self:
        """Chosen models go along to the other CRS, if it does little more than scale and turn the map."""
        change = similarity(self.samples, samples)
        options = self._provenance.options
        in_target_crs = options.get("variogram") is not None or isinstance(options["choices"], Mapping)
        if change is None or in_target_crs:
            return self._remade(samples)
        return self._with(replace(self._problem, samples=samples), self._choices.moved(*change))

    def _with(self, problem: Problem, choices: Choices) -> Self:
        other = copy.copy(self)
        for cached in ("_footprint", "_elsewhere"):
            other.__dict__.pop(cached, None)
        set_attributes(other, _problem=problem)
        other._adopt(choices, self._provenance.options)
        return other

    def _with_choices(self, settings: Mapping[str, Any]) -> Self:
        return self._with(self._problem, choose_again(self._problem, self._wishes, settings))

    def _without(self, kept: Integers) -> Self:
        problem = self._problem
        rest = replace(problem, samples=problem.samples.subset(kept).changed(frame=self.frame))
        return self._with(rest, choose(rest, self._wishes))

    @property
    def _wishes(self) -> Wishes:
        options = self._provenance.options
        return Wishes(**{name: options[name] for name in Wishes.__annotations__ if name in options})

    def _outputs(self, dtype: str, variance: bool) -> dict[str, Output]:
        outputs = super()._outputs(dtype, variance)
        if self.samples.values is None:
            if not variance:
                raise KrigingError("A layout without values has only a variance. Leave variance on.")
            del outputs["prediction"]
        return outputs

    @property
    def _keeps_solutions(self) -> bool:
        altered = self._choices.transform is not None or self._choices.sills is not None
        return self._predictor is self._interpolator and not altered and not self._problem.mean_raster

    def _finish(
        self, solution: Solution, covariates: Mapping[str, Floats], layers: Integers | None = None
    ) -> Arrays:
        sills = self._choices.sills
        if self._problem.mean_raster:
            np.add(solution.prediction, covariates["mean"], out=solution.prediction)
        if sills is not None and self.samples.error_variance is None:
            solution = solution.scaled((sills if layers is None else sills[layers])[:, None])
        return super()._finish(solution, covariates, layers)

    def weights(
        self,
        point: TargetLike,
        *,
        block: BlockSize | None = None,
        covariates: Covariates | None = None,
        strata: Stratum | MapLike | None = None,
    ) -> xr.DataArray:
        """The weight of each sample at one point; 0 outside its neighbourhood.

        >>> kriging = gk.Kriging(gk.Samples([-2, -1, 3], [1, 2, 3]), "1 Sph(6)")
        >>> kriging.weights(0).values.round(4)
        array([-0.0407,  0.7955,  0.2452])
        """
        method, where = self._aimed_at(point)
        queries = queries_at_point(method, where, block, covariates, strata)
        return weights_of(method._predictor, queries, [method.samples], self._layers)[0]

    def trend_coefficients(self) -> pd.DataFrame:
        """The mean, trend and drift by generalised least squares, as `coefficient` and `standard_error`.

        The terms are `intercept`, powers of the samples' own coordinates, and the names of the drift. They
        are estimated from all samples under `variogram`, whatever the neighbourhood, and on the scale of any
        transform. Each layer and stratum has its own. With over 4,096 samples they are approximate.

        >>> samples = gk.Samples([0, 10, 20, 30], [1.0, 3.1, 4.9, 7.0])
        >>> gk.Kriging(samples, "0.01 Nug(0) + 0.04 Sph(15)", trend=1).trend_coefficients().round(3)
        ... # doctest: +NORMALIZE_WHITESPACE
                   coefficient  standard_error
        term
        intercept        1.024           0.196
        x                0.198           0.010
        """
        if self._problem.means is not None:
            raise KrigingError("Simple kriging has a known mean, and estimates no trend. Leave out the mean.")
        if self.samples.values is None:
            raise KrigingError("A layout without values has no trend to estimate. Give the samples values.")
        sills = self._choices.sills if self.samples.error_variance is None else None
        offset = 0.0 if self._transform is None else self._transform.offset
        return coefficient_table(self._interpolator, self.samples, self._problem.drift, sills, offset)

    def simulate(
        self,
        target: TargetLike,
        *,
        realizations: int = 1,
        seed: int = 0,
        conditional: bool = True,
        block: BlockSize | None = None,
        block_nodes: int = USUAL_NODES,
        covariates: Covariates | None = None,
        strata: MapLike | ArrayLike | None = None,
        mask: MapLike | ArrayLike | None = None,
        chunks: Chunks = None,
        dtype: DTypeLike = "float64",
    ) -> xr.Dataset:
        """Draw Gaussian realizations lazily, as `simulation` and `status` on (realization, y, x).

        A stack gives (time, realization, y, x), and its layers are independent of each other. So are strata.

        A realization depends on the seed and its own number alone, so any window of it can be drawn
        without the rest. With `conditional=False` it varies about the known mean or the least-squares
        trend, and ignores the samples. The other arguments are those of `predict`.

        >>> kriging = gk.Kriging(gk.Samples([0, 10], [1, 5]), "0.1 Nug(0) + 1 Exp(5)")
        >>> kriging.simulate([10], realizations=2, seed=1).simulation.values.round(6)
        array([[5.],
               [5.]])
        """
        method, where = self._aimed_at(target)
        method._check_simulation()
        where = where.with_blocks(block, block_nodes)
        maps = method._maps_at(where, covariates, strata, mask)
        draws = {"realizations": realizations, "seed": seed, "dtype": float_type(dtype), "target": where}
        if method._layers is None:
            job = method._simulation(method._interpolator, maps, conditional, draws)
        else:
            jobs: list[Job | None] = [None] * len(method._layers.labels)
            for layer, partition in method._of_each_layer():
                jobs[layer] = method._simulation(partition, maps.of_layer(layer), conditional, draws, layer)
            job = StackSimulation(jobs, method._layers, maps)
        job.method_files = method._files
        return lazy_dataset(job, chunks)

    def _models_of(self, layer: int) -> Models:
        """Those of one layer, with its own sill."""
        models, sills = self._choices.models, self._choices.sills
        if isinstance(models.models, tuple):
            models = Models(models.models[layer])
        return models if sills is None else models.changed(lambda model: model * sills[layer])

    def _of_each_layer(self) -> Iterator[tuple[int, Partition[Kriger]]]:
        """Each layer of a stack that has values, and its systems."""
        working = self._problem.on_scale(self._transform)
        for layer, column in enumerate(working.columns):
            rows = np.flatnonzero(~np.isnan(column))
            if len(rows):
                part = working.part(rows, np.array([layer]))
                yield layer, part.partition(self._models_of(layer), self.neighborhood)

    def _simulation(
        self,
        partition: Partition[Kriger],
        maps: Maps,
        conditional: bool,
        draws: Mapping[str, Any],
        layer: int | None = None,
    ) -> Job:
        """That of one layer."""
        kind = "conditional" if conditional else "unconditional"
        attrs = self._provenance.attrs
        own = (self._transform or Transform()).at(np.array([layer or 0]))
        jobs: dict[Any, Simulation] = {}
        for number, (stratum, kriger) in enumerate(partition.by_stratum.items()):
            centre = kriger if conditional else TrendSurface(kriger.system)
            stream = () if layer is None else (layer,)
            jobs[stratum] = Simulation(
                model=self._models_of(layer or 0).of(stratum, 0),
                maps=maps,
                frame=self.frame,
                attrs=attrs | {"method": f"{kind} simulation, {attrs['method']}"},
                centre=centre,
                transform=OfRealizations(own.by_layer()[0][1]),
                adds_mean_raster=self._problem.mean_raster,
                device=self._provenance.device,
                stream=stream if stratum is None else (*stream, number),
                local=None if self._blend is None else LocalErrors(centre, self._blend, layer),
                quantity=quantity_attrs(self.samples.name, self.samples.units),
                **draws,
            )
        return jobs[None] if self.samples.strata is None else StrataSimulation(jobs)

    def _check_simulation(self) -> None:
        if self.samples.values is None:
            raise KrigingError("Simulation takes values. Without them, use gpukrige.simulate.")
        if isinstance((self._choices.transform or Transform()).by_layer()[0][1], Rank):
            raise KrigingError(
                "Ranks are not Gaussian, so they cannot be simulated. Use the 'normal-score' transform."
            )


def _say_where_idle(samples: Samples, drift: tuple[str, ...]) -> None:
    for name in drift:
        if samples.covariates[name].ndim == 2:
            known = np.where(np.isnan(np.asarray(samples.values)), np.nan, samples.covariates[name])
            if count := np.count_nonzero(np.fmax.reduce(known) == np.fmin.reduce(known)):
                notice(
                    f"In {count:,} layers {name!r} is the same at all samples, so they are kriged without it."
                )
