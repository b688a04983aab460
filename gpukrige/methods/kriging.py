"""Simple, ordinary and universal kriging, and kriging with external drift."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, DTypeLike

from gpukrige.checks import Floats, Integers, float_type, numbers, one_of
from gpukrige.engine.covariance import Covariance
from gpukrige.engine.devices import Device
from gpukrige.engine.dispatch import Kriger
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.engine.system import Solution
from gpukrige.errors import KrigingError, notice
from gpukrige.lazy.chunks import Chunks
from gpukrige.lazy.dataset import lazy_dataset
from gpukrige.lazy.job import Arrays, Output
from gpukrige.methods.baselines.trend_surface import TrendSurface
from gpukrige.methods.method import Method, measured
from gpukrige.methods.models import Models, as_model, by_stratum, check_model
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
from gpukrige.methods.pipeline.maps import as_map, drift_maps, is_map, stratum_key, with_maps
from gpukrige.methods.pipeline.neighborhoods import neighborhood_for
from gpukrige.methods.pipeline.partition import Partition
from gpukrige.methods.pipeline.pool import Pool
from gpukrige.methods.pipeline.provenance import Provenance, method_name
from gpukrige.methods.pipeline.systems import build_system
from gpukrige.methods.simulation.simulation import Simulation
from gpukrige.methods.uncertainty.transforms import Rank, Transform, fit_transform
from gpukrige.methods.weights import query_at_point, weights_of
from gpukrige.space.samples import Samples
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
            are read at the samples and at the targets.
        strata: A class raster or polygons. Each stratum is kriged from its own samples.
        neighborhood: By default all samples, or seamless patches where those would be slow.
        transform: "log", "box-cox", "box-cox(0.5)", "normal-score" or "rank". The variogram, mean and
            error variance are then those of the transformed values, and results are in the data's units.
        device: "auto", "cuda", "cpu" or "numpy".
        arithmetic: "float32" trades digits for speed on a GPU.

    >>> samples = gk.Samples([[0, 0], [10, 0], [0, 10], [10, 10]], [1, 2, 3, 6])
    >>> kriging = gk.Kriging(samples, gk.Nugget(psill=0.1) + gk.Spherical(psill=1, range=20))
    >>> kriging.predict([[5, 5], [10, 10]]).prediction.values.round(6)
    array([3., 6.])
    """

    variogram: Variogram | tuple[Variogram, ...] | dict[Stratum, Variogram]
    """The model in use, in the form in which it was given."""
    neighborhood: Neighborhood
    _interpolator: Partition[Kriger]
    _transform: Transform | None
    _mean: dict[Stratum | None, Floats] | None

    def __init__(
        self,
        samples: Samples,
        variogram: ModelsLike | None = None,
        *,
        mean: MeansLike | RasterSource | None = None,
        trend: int = 0,
        drift: Drift = (),
        strata: MapLike | None = None,
        neighborhood: Neighborhood | None = None,
        transform: str | None = None,
        device: DeviceName = "auto",
        arithmetic: Arithmetic = "float64",
    ) -> None:
        samples = measured(samples, "Kriging")
        runner = Device(device, arithmetic)
        trend = int(one_of(trend, (0, 1, 2), "trend"))
        drifts = drift_maps(drift, samples)
        if mean is not None and (trend or drifts):
            raise KrigingError(
                "A known mean leaves nothing for a trend or drift to estimate. Give one or the other."
            )
        covariates = {"mean": as_map(mean, "covariate")} if is_map(mean) else drifts
        zones = None if strata is None else as_map(strata, "strata")
        samples = with_maps(samples, covariates, zones)
        known = None if mean is None else _known_means(0.0 if is_map(mean) else mean, samples)
        self._set(samples=samples, _covariates=covariates, _drift=tuple(drifts), _strata=zones, _mean=known)
        self._set(_transform=None if transform is None else fit_transform(transform, samples))

        working = self._working_samples()
        if variogram is None:
            simple = {"mean": None if known is None else 0.0}
            models = Models.chosen(_residuals(working, known), trend=trend, drift=self._drift, **simple)
            notice(f"Chose the variogram {models.text(4)}")
        else:
            models = Models.given(variogram, samples)
        for model in models.each:
            check_model(model, samples, simple=known is not None)
        search = neighborhood_for(neighborhood, [working])

        def build(pool: Pool, stratum: Stratum | None, layers: Integers) -> Kriger:
            covariance = Covariance.of(
                [[models.of(stratum, layers[0])]], pool.coords.shape[1], pool.frame.tolerance
            )
            means = None if known is None else known[stratum][None, layers]
            return Kriger(build_system(pool, covariance, search, trend, means), runner)

        pool = Pool.of([working], self._drift)
        kinds = models.models if isinstance(models.models, tuple) else None
        options = {
            "variogram": None if variogram is None else models.models,
            "mean": covariates["mean"] if is_map(mean) else mean,
            "trend": trend,
            "drift": drifts,
            "strata": zones,
            "neighborhood": neighborhood,
            "transform": transform,
            "device": device,
            "arithmetic": arithmetic,
        }
        self._set(
            variogram=models.models,
            neighborhood=search,
            _interpolator=Partition(pool, build, kinds),
            _frame=pool.frame,
            _needs_lagrange=transform is not None,
            _provenance=self._record(options, models, search),
        )

    def _working_samples(self) -> Samples:
        """The samples as they are kriged: transformed, and minus a mean that is a raster."""
        values = self.samples.values
        if values is None:
            return self.samples
        if self._transform is not None:
            values = self._transform.forward(values)
        if self._has_mean_raster:
            values = (values.T - self.samples.covariates["mean"]).T
        return self.samples if values is self.samples.values else self.samples._replace(values=values)

    @property
    def _has_mean_raster(self) -> bool:
        return self._mean is not None and "mean" in self._covariates

    def _record(self, options: dict[str, Any], models: Models, search: Neighborhood) -> Provenance:
        if self._mean is not None:
            kind = "simple"
        elif self._drift:
            kind = "external drift"
        else:
            kind = "universal" if options["trend"] else "ordinary"
        settings = {
            "variogram": models.text(),
            "neighborhood": repr(search),
            "mean": None if self._mean is None or self._has_mean_raster else _means_text(self._mean),
            "trend": options["trend"],
            "drift": ", ".join(self._drift),
            **({} if self._transform is None else self._transform.attrs),
        }
        name = method_name(self.samples, f"{kind} kriging")
        return Provenance.of(name, [self.samples], options, settings, models.text(4), models.explanation)

    def _outputs(self, dtype: str, variance: bool) -> dict[str, Output]:
        outputs = super()._outputs(dtype, variance)
        if self.samples.values is None:
            if not variance:
                raise KrigingError("A layout without values has only a variance. Leave variance on.")
            del outputs["prediction"]
        return outputs | self._transform.outputs(dtype) if self._transform and variance else outputs

    def _finish(self, solution: Solution, covariates: Mapping[str, Floats]) -> Arrays:
        if self._has_mean_raster:
            np.add(solution.prediction, covariates["mean"], out=solution.prediction)
        arrays = super()._finish(solution, covariates)
        return arrays if self._transform is None else arrays | self._transform.moments(solution)

    def _check_block(self) -> None:
        if self._transform is not None:
            raise KrigingError(
                "The mean of a block does not survive a back-transform. Leave out the transform, or average "
                "predictions or realizations on a finer grid."
            )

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
        query = query_at_point(method, where, block, covariates, strata)
        return weights_of(method._interpolator, query, [method.samples], self._layers)[0]

    def simulate(
        self,
        target: TargetLike,
        *,
        realizations: int = 1,
        seed: int = 0,
        conditional: bool = True,
        covariates: Covariates | None = None,
        mask: MapLike | ArrayLike | None = None,
        chunks: Chunks = None,
        dtype: DTypeLike = "float64",
    ) -> xr.Dataset:
        """Draw Gaussian realizations lazily, as `simulation` and `status` on (realization, y, x).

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
        kind = "conditional" if conditional else "unconditional"
        attrs = method._provenance.attrs
        kriger = method._interpolator.whole
        job = Simulation(
            model=as_model(method.variogram),
            target=where,
            maps=method._maps_at(where, covariates, mask=mask),
            frame=method._frame,
            realizations=realizations,
            seed=seed,
            dtype=float_type(dtype),
            attrs=attrs | {"method": f"{kind} simulation, {attrs['method']}"},
            centre=kriger if conditional else TrendSurface(kriger.system),
            transform=method._transform or Transform(),
            adds_mean_raster=method._has_mean_raster,
            device=method._provenance.device,
        )
        return lazy_dataset(job, chunks)

    def _check_simulation(self) -> None:
        samples = self.samples
        if samples.strata is not None or samples.times is not None or samples.values is None:
            raise KrigingError(
                "Simulation takes one layer of values and one stratum at a time. Make a Kriging for each, "
                "and use a mask for a stratum; without values, use gpukrige.simulate."
            )
        if isinstance(self._transform, Rank):
            raise KrigingError(
                "Ranks are not Gaussian, so they cannot be simulated. Use the 'normal-score' transform."
            )


def _means_text(means: Mapping[Stratum | None, Floats]) -> str:
    entries = []
    for stratum, layers in means.items():
        label = "" if stratum is None else f"{stratum}: "
        entries.append(label + ", ".join(map(repr, layers.tolist())))
    return "; ".join(entries)


def _known_means(mean: Any, samples: Samples) -> dict[Any, Floats]:
    """The mean of each layer, by stratum."""
    layers = 1 if samples.times is None else len(samples.times)
    if isinstance(mean, Mapping):
        entries = by_stratum(mean, samples, "mean")
    else:
        entries = dict.fromkeys([None] if samples.strata is None else map(stratum_key, samples.strata), mean)
    means = {key: numbers(entry, "mean") for key, entry in entries.items()}
    if not all(each.shape in ((), (layers,)) and np.isfinite(each).all() for each in means.values()):
        raise KrigingError(f"mean cannot be {mean!r}. Give a finite number, one for each layer, or a raster.")
    return {key: np.full(layers, each) for key, each in means.items()}


def _residuals(samples: Samples, known: dict[Any, Floats] | None) -> Samples:
    if known is None or samples.values is None:
        return samples
    means = (
        known[None]
        if samples.strata is None
        else np.array([known[stratum_key(key)] for key in samples.strata])
    )
    return samples._replace(
        values=(samples.values.reshape(len(samples), -1) - means).reshape(samples.values.shape)
    )
