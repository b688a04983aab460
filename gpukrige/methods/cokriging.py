"""Cokriging of several variables."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike

import xarray as xr

from gpukrige.checks import finite
from gpukrige.engine.devices import Arithmetic, DeviceName
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.errors import KrigingError
from gpukrige.methods.arguments import BlockSize, HasVariogram, MapLike, ModelLike, Settings, TargetLike
from gpukrige.methods.simulating import Simulating
from gpukrige.methods.variables import posed
from gpukrige.methods.weights import weights_at
from gpukrige.model.coregionalization import Coregionalization, as_coregionalization
from gpukrige.model.mean import KnownMeans
from gpukrige.model.variograms import Variograms, check_scale
from gpukrige.space.samples.samples import Samples
from gpukrige.space.samples.strata import Stratum
from gpukrige.space.sources import PolygonSource, RasterSource
from gpukrige.targets.at_samples import Drift
from gpukrige.targets.covariates import CovariatesLike


class Cokriging(Simulating):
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
        local: Let the variance vary over the map, as the errors of the predicted variable alone do.
        barriers, choices, device, arithmetic: As for `Kriging`.

    >>> zinc, lead = gk.Samples([0, 10], [1, 3]), gk.Samples([0, 5, 10], [1, 4, 3])
    >>> models = {("zinc", "zinc"): "1 Exp(5)", ("zinc", "lead"): "0.5 Exp(5)", ("lead", "lead"): "1 Exp(5)"}
    >>> gk.Cokriging({"zinc": zinc, "lead": lead}, models).predict([5]).prediction.values.round(6)
    array([3.])
    """

    def __init__(
        self,
        variables: Mapping[str, Samples | RasterSource],
        variogram: Mapping[tuple[str, str], ModelLike] | str | PathLike[str] | HasVariogram | None = None,
        *,
        primary: str | None = None,
        mean: Mapping[str, float] | None = None,
        trend: int = 0,
        drift: Drift = (),
        transform: str | Mapping[str, str] | None = None,
        strata: MapLike | None = None,
        neighborhood: Neighborhood | int | None = None,
        choices: Settings | None = None,
        device: DeviceName = "auto",
        arithmetic: Arithmetic = "float64",
        barriers: PolygonSource | None = None,
        local: bool = False,
    ) -> None:
        data, given, transforms = posed(variables, primary, drift, strata, trend, transform)
        check_scale(variogram, transform)
        given = replace(given, mean=replace(given.mean, known=_known_means(mean, given.variables)))
        if variogram is not None:
            models = as_coregionalization(variogram, given.variables)
            given = replace(given, variograms=Variograms.of_pairs(models))
        more = {"transforms": transforms, "local": local}
        super().__init__(data.among(barriers), given, neighborhood, choices, device, arithmetic, **more)

    @property
    def variogram(self) -> Coregionalization:
        """The model of each pair. It is a copy, so to change a model, make another Cokriging."""
        return self.fitted.model.variograms.as_given

    def weights(
        self,
        point: TargetLike,
        *,
        block: BlockSize | None = None,
        covariates: CovariatesLike | None = None,
        strata: Stratum | MapLike | None = None,
    ) -> dict[str, xr.DataArray]:
        """The weight of each variable's samples at one point, by name."""
        arrays = weights_at(self.fitted, point, block, covariates, strata)
        return dict(zip(self.fitted.model.variables, arrays, strict=True))


def _known_means(mean: Mapping[str, float] | None, names: Sequence[str]) -> KnownMeans | None:
    if mean is None:
        return None
    if not isinstance(mean, Mapping) or set(mean) != set(names):
        raise KrigingError(f"Simple cokriging needs the mean of every variable, by name: {', '.join(names)}.")
    return {None: tuple(finite(mean[name], f"The mean of {name}") for name in names)}
