"""Simple, ordinary and universal kriging, and kriging with external drift."""

from dataclasses import replace

import pandas as pd
import xarray as xr

from gpukrige.engine.devices import Arithmetic, DeviceName
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.errors import KrigingError
from gpukrige.methods.arguments import BlockSize, MapLike, MeansLike, ModelsLike, Settings, TargetLike
from gpukrige.methods.data import Data, measured
from gpukrige.methods.simulating import Simulating
from gpukrige.methods.weights import weights_at
from gpukrige.model.mean import Mean, known_means
from gpukrige.model.model import KRIGING, Model
from gpukrige.model.variograms import Variograms, check_scale
from gpukrige.predictors.coefficients import coefficient_table
from gpukrige.predictors.strata import kriged_in
from gpukrige.predictors.systems import kriged
from gpukrige.space.samples.samples import Samples
from gpukrige.space.samples.strata import Stratum
from gpukrige.space.sources import PolygonSource, RasterSource
from gpukrige.targets.at_samples import ManyCovariates
from gpukrige.targets.covariates import CovariatesLike
from gpukrige.targets.maps import is_map
from gpukrige.targets.series import as_covariate
from gpukrige.variogram.model.model import Variogram


class Kriging(Simulating):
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
        barriers: Lines or polygons that correlation goes round, as a GeoSeries, a GeoDataFrame or a file.
            Targets inside a polygon are masked.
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

    def __init__(
        self,
        samples: Samples,
        variogram: ModelsLike | None = None,
        *,
        mean: MeansLike | RasterSource | None = None,
        trend: int = 0,
        drift: ManyCovariates = (),
        strata: MapLike | None = None,
        neighborhood: Neighborhood | int | None = None,
        transform: str | None = None,
        device: DeviceName = "auto",
        arithmetic: Arithmetic = "float64",
        decluster: bool | float = False,
        local: bool = False,
        choices: Settings | None = None,
        barriers: PolygonSource | None = None,
    ) -> None:
        samples = measured(samples, type(self).__name__)
        check_scale(variogram, transform)
        rasters = {"mean": as_covariate(mean, timed=samples.times is not None)} if is_map(mean) else {}
        data = Data.of(samples, drift, strata, rasters).among(barriers)
        known = known_means(0.0 if rasters else mean, data.samples, samples.layer_count)
        means = Mean(trend, data.drift, known, bool(rasters))
        given = Model(KRIGING, means, Variograms.given(variogram, data.samples))
        more = {"transforms": (transform,), "decluster": decluster, "local": local}
        super().__init__(data, given, neighborhood, choices, device, arithmetic, **more)

    @property
    def variogram(self) -> Variogram | tuple[Variogram, ...] | dict[Stratum, Variogram]:
        """The stationary model in use, in the form in which it was given."""
        return self.fitted.model.variograms.as_given

    def weights(
        self,
        point: TargetLike,
        *,
        block: BlockSize | None = None,
        covariates: CovariatesLike | None = None,
        strata: Stratum | MapLike | None = None,
    ) -> xr.DataArray:
        """The weight of each sample at one point; 0 outside its neighbourhood.

        >>> kriging = gk.Kriging(gk.Samples([-2, -1, 3], [1, 2, 3]), "1 Sph(6)")
        >>> kriging.weights(0).values.round(4)
        array([-0.0407,  0.7955,  0.2452])
        """
        return weights_at(self.fitted, point, block, covariates, strata)[0]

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
        if self.fitted.model.mean.known is not None:
            raise KrigingError("Simple kriging has a known mean, and estimates no trend. Leave out the mean.")
        if self.samples.period:
            self.samples.check_plain("A table of coefficients")
        if self.samples.values is None:
            raise KrigingError("A layout without values has no trend to estimate. Give the samples values.")
        model, systems = self.fitted.model, kriged_in(self.fitted.predictor)
        if model.mean.covariates:
            numbers = tuple(name for name in model.mean.covariates if name not in model.mean.classes)
            model = replace(model, mean=Mean(model.mean.trend, numbers))
            (on_scale,) = model.on_kriged_scale(self.fitted.data.variables)
            systems = kriged(on_scale, model, self.fitted.options.device)
        return coefficient_table(systems, self.samples, model)
