"""Simple, ordinary and universal kriging, and kriging with external drift."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import xarray as xr
from pyproj import CRS

from gpukrige.checks import Floats, Integers, numbers, one_of
from gpukrige.engine.covariance import Covariance
from gpukrige.engine.devices import Device
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.errors import KrigingError, notice
from gpukrige.lazy.chunks import Chunks
from gpukrige.lazy.job import Output
from gpukrige.methods.method import Arrays, Method, float_type, measured, method_name
from gpukrige.methods.pipeline.ingredients import Kriger, as_neighborhood, build_system, chosen_neighborhood
from gpukrige.methods.pipeline.maps import as_field, drift_fields, is_map, stratum_key, with_fields
from gpukrige.methods.pipeline.models import Models, by_stratum, check_model
from gpukrige.methods.pipeline.partition import Estimate, Parts, Pool
from gpukrige.methods.simulation.simulation import simulation_of
from gpukrige.methods.uncertainty.transforms import Transform, fit_transform
from gpukrige.methods.weights import weights_of
from gpukrige.space.samples import Samples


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
        neighborhood: By default it is chosen from the data. `Neighborhood()` is all samples.
        transform: "log", "box-cox", "box-cox(0.5)", "normal-score" or "rank". The variogram, mean and
            error variance are then those of the transformed values, and results are in the data's units.
        device: "auto", "cuda", "cpu" or "numpy".
        arithmetic: "float32" trades digits for speed on a GPU.

    >>> samples = gk.Samples([[0, 0], [10, 0], [0, 10], [10, 10]], [1, 2, 3, 6])
    >>> kriging = gk.Kriging(samples, gk.Nugget(psill=0.1) + gk.Spherical(psill=1, range=20))
    >>> kriging.predict([[5, 5], [10, 10]]).prediction.values.round(6)
    array([3., 6.])
    """

    variogram: Any
    """The model in use, in the form in which it was given."""
    neighborhood: Neighborhood
    _estimator: Parts
    _transform: Transform | None
    _mean: Any

    def __init__(
        self,
        samples: Samples,
        variogram: Any = None,
        *,
        mean: Any = None,
        trend: int = 0,
        drift: str | Sequence[str] | Mapping[str, Any] = (),
        strata: Any = None,
        neighborhood: Neighborhood | None = None,
        transform: str | None = None,
        device: str = "auto",
        arithmetic: str = "float64",
    ) -> None:
        samples = measured(samples, "Kriging")
        runner = Device(device, arithmetic)
        trend = int(one_of(trend, (0, 1, 2), "trend"))
        drifts = drift_fields(drift, samples)
        if mean is not None and (trend or drifts):
            raise KrigingError(
                "A known mean leaves nothing for a trend or drift to estimate. Give one or the other."
            )
        covariates = {"mean": as_field(mean, "covariate")} if is_map(mean) else drifts
        zones = None if strata is None else as_field(strata, "strata")
        samples = with_fields(samples, covariates, zones)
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
        search = as_neighborhood(neighborhood) or chosen_neighborhood(working, models.each[0])

        def build(pool: Pool, stratum: Any, layers: Integers) -> Kriger:
            covariance = Covariance.of(
                [[models.of(stratum, layers[0])]], pool.coords.shape[1], pool.frame.tolerance
            )
            means = None if known is None else known[stratum][None, layers]
            return Kriger(build_system(pool, covariance, search, trend, means), runner)

        kinds = models.models if isinstance(models.models, tuple) else None
        self._set(
            variogram=models.models,
            neighborhood=search,
            _summary=models.text(4),
            _reasons=models.explanation,
            _estimator=Parts(Pool.of([working], self._drift), build, kinds),
            _needs_lagrange=transform is not None,
            _lengths_given=variogram is not None or (neighborhood is not None and search.radius is not None),
            _isotropic=not any(part._anisotropic for model in models.each for part in model.structures),
            _options={
                "variogram": None if variogram is None else models.models,
                "mean": covariates["mean"] if is_map(mean) else mean,
                "trend": trend,
                "drift": drifts,
                "strata": zones,
                "neighborhood": neighborhood,
                "transform": transform,
                "device": device,
                "arithmetic": arithmetic,
            },
        )
        self._set(_attrs=self._describe(models))

    def _working_samples(self) -> Samples:
        """The samples as they are kriged: transformed, and less a mean that is a raster."""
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

    def _describe(self, models: Models) -> dict[str, Any]:
        trend, samples = self._options["trend"], self.samples
        kind = "external drift" if self._drift else "universal" if trend else "ordinary"
        attrs = {
            "method": method_name(samples, f"{'simple' if self._mean else kind} kriging"),
            "variogram": models.text(),
            "neighborhood": repr(self.neighborhood),
            "samples": len(samples),
            "samples_digest": samples._digest,
        }
        means = (
            self._mean
            and not self._has_mean_raster
            and "; ".join(
                ("" if key is None else f"{key}: ") + ", ".join(map(repr, each.tolist()))
                for key, each in self._mean.items()
            )
        )
        optional = {
            "mean": means,
            "trend": trend,
            "drift": ", ".join(self._drift),
            "arithmetic": self._options["arithmetic"] == "float32" and "float32",
        }
        attrs |= {name: value for name, value in optional.items() if value}
        return attrs if self._transform is None else attrs | self._transform.attrs

    def _rebuilt(self, crs: CRS) -> Self:
        return type(self)(self.samples._reprojected(crs), **self._options)

    def _outputs(self, dtype: str, variance: bool) -> dict[str, Output]:
        outputs = super()._outputs(dtype, variance)
        if self.samples.values is None:
            if not variance:
                raise KrigingError("A layout without values has only a variance. Leave variance on.")
            del outputs["prediction"]
        return outputs | self._transform.outputs(dtype) if self._transform and variance else outputs

    def _finish(self, estimate: Estimate, covariates: Mapping[str, Floats]) -> Arrays:
        if self._has_mean_raster:
            np.add(estimate.prediction, covariates["mean"], out=estimate.prediction)
        arrays = super()._finish(estimate, covariates)
        return arrays if self._transform is None else arrays | self._transform.moments(estimate)

    def _check_block(self) -> None:
        if self._transform is not None:
            raise KrigingError(
                "The mean of a block does not survive a back-transform. Leave out the transform, or average "
                "predictions or realizations on a finer grid."
            )

    def weights(
        self,
        point: Any,
        *,
        block: Any = None,
        covariates: Mapping[str, Any] | None = None,
        strata: Any = None,
    ) -> xr.DataArray:
        """The weight of each sample at one point; 0 outside its neighbourhood.

        >>> kriging = gk.Kriging(gk.Samples([-2, -1, 3], [1, 2, 3]), "1 Sph(6)")
        >>> kriging.weights(0).values.round(4)
        array([-0.0407,  0.7955,  0.2452])
        """
        return weights_of(self, point, block, covariates, strata)[0]

    def simulate(
        self,
        target: Any,
        *,
        realizations: int = 1,
        seed: int = 0,
        conditional: bool = True,
        covariates: Mapping[str, Any] | None = None,
        mask: Any = None,
        chunks: Chunks = None,
        dtype: Any = "float64",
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
        request = (
            method._request(where, covariates, method._strata, mask, None)
            if self.samples.strata is None
            else None
        )
        return where.dataset(
            simulation_of(method, request, realizations, seed, conditional, float_type(dtype)), chunks
        )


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
