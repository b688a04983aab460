"""Cokriging of several variables."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import xarray as xr
from pyproj import CRS

from gpukrige.checks import Floats, Integers, finite, one_of, set_attributes
from gpukrige.engine.devices import Device
from gpukrige.engine.dispatch import Kriger
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.errors import KrigingError, notice, warn
from gpukrige.methods.cokriging.choice import choose_coregionalization
from gpukrige.methods.cokriging.collocated import Collocated
from gpukrige.methods.cokriging.coregionalization import Coregionalization, as_coregionalization, flattened
from gpukrige.methods.cokriging.variables import Variables
from gpukrige.methods.method import Method
from gpukrige.methods.models import check_model, check_scale, models_in
from gpukrige.methods.pipeline.arguments import (
    Arithmetic,
    BlockSize,
    Covariates,
    DeviceName,
    Drift,
    Fitted,
    MapLike,
    ModelLike,
    Stratum,
    TargetLike,
)
from gpukrige.methods.pipeline.maps import Map, as_map
from gpukrige.methods.pipeline.neighborhoods import as_neighborhood, neighborhood_for
from gpukrige.methods.pipeline.partition import Interpolator, Partition
from gpukrige.methods.pipeline.pool import Pool
from gpukrige.methods.pipeline.provenance import Provenance, method_name
from gpukrige.methods.pipeline.systems import (
    build_system,
    mixed,
)
from gpukrige.methods.uncertainty.transforms import Transform
from gpukrige.methods.weights import queries_at_point, weights_of
from gpukrige.space.samples.samples import Samples
from gpukrige.space.sources import PathLike, RasterSource
from gpukrige.variogram.fit.diagnosis import outlier_warning
from gpukrige.variogram.model.text import model_text


class Cokriging(Method):
    """Kriging of one variable with the help of others, sampled at the same places or elsewhere.

    Args:
        variables: Samples by name, in any CRSs. Secondary variables may be rasters instead, for
            collocated cokriging: they are then read at the predicted variable's samples and at each target.
        variogram: A model for each pair of names, a model file or a fit. They must form a linear model of
            coregionalization. By default a valid one is fitted.
        primary: The variable to predict; by default the first.
        mean: The known mean of each variable, by name, for simple cokriging.
        trend: 1 or 2 gives each variable its own linear or quadratic trend.
        drift: As for `Kriging`. Each variable has its own coefficients, if its samples have the covariate.
        transform: As for `Kriging`: one name for all variables that are samples, or a dict by variable.
            The models and means are then those of the transformed values.
        strata: A class raster or polygons. Each stratum uses its own samples, and the one set of models.
        neighborhood: Its limits hold for each variable. By default all samples, or seamless patches.
        device: "auto", "cuda", "cpu" or "numpy".
        arithmetic: "float32" trades digits for speed on a GPU.

    >>> zinc, lead = gk.Samples([0, 10], [1, 3]), gk.Samples([0, 5, 10], [1, 4, 3])
    >>> models = {("zinc", "zinc"): "1 Exp(5)", ("zinc", "lead"): "0.5 Exp(5)", ("lead", "lead"): "1 Exp(5)"}
    >>> gk.Cokriging({"zinc": zinc, "lead": lead}, models).predict([5]).prediction.values.round(6)
    array([3.])
    """

    _models: Coregionalization
    neighborhood: Neighborhood
    _variables: dict[str, Samples]
    _rasters: dict[str, Map]

    def __init__(
        self,
        variables: Mapping[str, Samples | RasterSource],
        variogram: Mapping[tuple[str, str], ModelLike] | PathLike | Fitted | None = None,
        *,
        primary: str | None = None,
        mean: Mapping[str, float] | None = None,
        trend: int = 0,
        drift: Drift = (),
        transform: str | Mapping[str, str] | None = None,
        strata: MapLike | None = None,
        neighborhood: Neighborhood | int | None = None,
        device: DeviceName = "auto",
        arithmetic: Arithmetic = "float64",
    ) -> None:
        runner, trend = Device(device, arithmetic), int(one_of(trend, (0, 1, 2), "trend"))
        zones = None if strata is None else as_map(strata, "strata")
        gathered = Variables.of(variables, primary, drift, zones)
        sampled, rasters, drifts = gathered
        names, first = list(sampled), next(iter(sampled.values()))
        check_scale(variogram, transform)
        transforms = gathered.transforms(transform, trend, runner)
        kriged = gathered.on_scale(transforms)
        means = _known_means(mean, names, bool(trend or drifts))
        reasons = None
        if variogram is None:
            plain = {name: samples.changed(strata=None) for name, samples in kriged.items()}
            choice = choose_coregionalization(plain, trend=trend, drift=tuple(drifts), device=runner)
            reasons = choice.explanation
            for doubt in choice.doubts:
                warn(doubt)
            if choice.outliers:
                warn(outlier_warning(choice.outliers, first, transformed=True))
        models = as_coregionalization(choice if variogram is None else variogram, names)
        if variogram is None:
            notice(f"Chose the variograms {_text(models, 4)}")
        for name in names:
            check_model(models[name, name], first, simple=means is not None)
        neighborhood = as_neighborhood(neighborhood)
        search = neighborhood_for(neighborhood, list(sampled.values()))

        pool = Pool.of(list(kriged.values()))
        covariance = flattened(models, names, pool.coords.shape[1], pool.frame.tolerance)
        offsets = np.array([transforms.get(name, Transform()).offset for name in names])

        # The systems of collocated cokriging must all pick the same stations for their patches.
        guide = covariance.direct(0) if rasters else None

        def split(mixture: list[Samples], mixing: Floats) -> Partition[Kriger]:
            def build(subset: Pool, stratum: Stratum | None, layers: Integers) -> Kriger:
                known = None if means is None else np.outer(mixing @ (means + offsets), np.ones(len(layers)))
                return Kriger(
                    build_system(subset, mixed(covariance, mixing), search, trend, known, guide), runner
                )

            return Partition(Pool.of(mixture, tuple(drifts)), build)

        if rasters:
            spreads = np.diag(covariance.nugget + covariance.sills.sum(axis=0))
            interpolator: Interpolator = Collocated(list(kriged.values()), list(rasters), spreads, split)
        else:
            interpolator = split(list(kriged.values()), np.eye(len(names)))
        own = transforms.get(names[0])
        options = {
            "variogram": None if variogram is None else models,
            "mean": None if mean is None else dict(mean),
            "trend": trend,
            "drift": drifts,
            "transform": transform,
            "strata": zones,
            "neighborhood": neighborhood,
            "device": device,
            "arithmetic": arithmetic,
        }
        settings = {
            "variables": ", ".join(names),
            "variogram": _text(models),
            "neighborhood": repr(search),
            "mean": None if means is None else ", ".join(map(repr, means.tolist())),
            "trend": trend,
            "drift": ", ".join(drifts),
            "transformed": ", ".join(
                f"{name}: {each.attrs['transform']}" for name, each in transforms.items()
            ),
            **(own.attrs if own else {}),
        }
        name = method_name(first, _kind(means is not None, bool(trend or drifts), bool(rasters)))
        set_attributes(
            self,
            samples=first,
            _models=models,
            neighborhood=search,
            _variables=sampled,
            _interpolator=interpolator,
            frame=pool.frame,
            _covariates={**drifts, **rasters},
            _drift=tuple(drifts),
            _rasters=rasters,
            _transform=own,
            _strata=zones,
            _provenance=Provenance.of(
                name, list(sampled.values()), options, settings, _text(models, 4), reasons
            ),
        )

    @property
    def variogram(self) -> Coregionalization:
        """The model of each pair. It is a copy, so to change a model, make another Cokriging."""
        return dict(self._models)

    @property
    def _files(self) -> tuple[str, ...]:
        return (*super()._files, *(file for samples in self._variables.values() for file in samples.files))

    @property
    def _points(self) -> Floats:
        sampled = [samples for name, samples in self._variables.items() if name not in self._rasters]
        return self.frame.place(np.vstack([samples.coords for samples in sampled]))

    def _check_block(self) -> None:
        if self._rasters and self._transform is not None:
            raise KrigingError(
                "Collocated cokriging under a transform has no blocks or polygons. Use the rasters as drift."
            )

    def _with_choices(self, settings: Mapping[str, Any]) -> Self:
        return self._remade(self.samples, variogram=models_in(settings["variogram"], list(self._variables)))

    def _data_in(self, crs: CRS | None) -> object:
        return {
            name: self._rasters.get(name) or samples.reprojected(crs)
            for name, samples in self._variables.items()
        }

    def weights(
        self,
        point: TargetLike,
        *,
        block: BlockSize | None = None,
        covariates: Covariates | None = None,
        strata: Stratum | MapLike | None = None,
    ) -> dict[str, xr.DataArray]:
        """The weight of each variable's samples at one point, by name."""
        method, where = self._aimed_at(point)
        if not isinstance(method._interpolator, Partition):
            raise KrigingError(
                "Collocated cokriging has no one set of weights. Give the secondary as Samples."
            )
        query = queries_at_point(method, where, block, covariates, strata)
        arrays = weights_of(method._interpolator, query, list(self._variables.values()), self._layers)
        return dict(zip(self._variables, arrays, strict=True))


def _kind(simple: bool, drifting: bool, collocated: bool) -> str:
    name = "collocated cokriging" if collocated else "cokriging"
    if simple:
        return f"simple {name}"
    return f"universal {name}" if drifting else f"ordinary {name}"


def _text(models: Coregionalization, digits: int | None = None) -> str:
    return "; ".join(f"{a}, {b}: {model_text(model, digits)}" for (a, b), model in models.items())


def _known_means(mean: Any, names: list[str], drifting: bool) -> Floats | None:
    if mean is None:
        return None
    if drifting:
        raise KrigingError(
            "Known means leave nothing for a trend or drift to estimate. Give one or the other."
        )
    if not isinstance(mean, Mapping) or set(mean) != set(names):
        raise KrigingError(f"Simple cokriging needs the mean of every variable, by name: {', '.join(names)}.")
    return np.array([finite(mean[name], f"The mean of {name}") for name in names])
