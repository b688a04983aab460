"""Kriging with a regressor's predictions as the external drift."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from gpukrige.checks import Floats, Integers, set_attributes
from gpukrige.engine.devices import Arithmetic, DeviceName
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.errors import KrigingError, require
from gpukrige.fitting.folds import assign_folds, folds_of_clusters
from gpukrige.methods.arguments import MapLike, ModelsLike, Settings
from gpukrige.methods.data import Data, measured
from gpukrige.methods.kriging import Kriging
from gpukrige.methods.method import Method
from gpukrige.model.choices import model_in_settings
from gpukrige.model.mean import Mean
from gpukrige.model.model import KRIGING, Model
from gpukrige.model.transforms.catalog import AUTO, fit_transform, parsed
from gpukrige.model.variograms import Variograms, check_scale
from gpukrige.predictors.regression.regression import in_layer
from gpukrige.space.samples.samples import Samples
from gpukrige.space.sources import PolygonSource
from gpukrige.targets.at_samples import ManyCovariates
from gpukrige.targets.covariates import Covariates
from gpukrige.targets.learned import FittedRegressor, Learned
from gpukrige.targets.maps import Map
from gpukrige.targets.series import LayerMaps

DRIFT = "regression"


class Regressor(Protocol):
    """As in scikit-learn."""

    def fit(self, features: Any, values: Any, /) -> object: ...

    def predict(self, features: Any, /) -> Any: ...


class RegressionKriging(Kriging):
    """Kriging whose drift is a machine-learning model of some covariates. It has all of `Kriging`'s methods.

    At each sample the drift is predicted by a regressor that has not seen that sample. So the residuals are
    as large as they will be at the targets, and the variance is honest however closely the regressor fits.

    Args:
        samples: The data. Each layer of a stack gets a regressor of its own.
        regressor: Any scikit-learn regressor or pipeline. Copies of it are fitted, on a DataFrame.
        covariates: Its features: names of the samples' covariates, or a dict of rasters by name. By default
            all that the samples have.
        classes: Those of them that are classes, as for `AutoKriging`. It gets their codes.
        folds: The number of random folds in which samples are held out of it, or each sample's fold. By
            default there are ten, and a cluster of samples stays in one.
        seed: For those folds, and for any `random_state` that the regressor leaves open.
        variogram, transform, local: As for `Kriging`. If none of them is given, all are chosen as
            `AutoKriging` does. Under a named transform, the regressor learns the transformed values.
        trend, strata, barriers, neighborhood, choices, device, arithmetic: As for `Kriging`.

    >>> from sklearn.neighbors import KNeighborsRegressor
    >>> height = np.random.default_rng(0).uniform(-1, 1, 200)
    >>> samples = gk.Samples(np.arange(200), height**2, covariates={"height": height})
    >>> kriging = gk.RegressionKriging(samples, KNeighborsRegressor(), variogram="0.01 Nug(0) + 0.01 Exp(9)")
    >>> kriging.predict([20.5, 90.5], covariates={"height": [0, -0.7]}).prediction.values.round(1) + 0
    array([0. , 0.5])
    """

    regressor: Any
    """The copy that was fitted to all samples, or a tuple with that of each layer."""

    def __init__(
        self,
        samples: Samples,
        regressor: Regressor,
        covariates: ManyCovariates | None = None,
        *,
        variogram: ModelsLike | None = None,
        classes: str | Sequence[str] | None = None,
        folds: int | ArrayLike | None = None,
        seed: int = 0,
        trend: int = 0,
        strata: MapLike | None = None,
        neighborhood: Neighborhood | int | None = None,
        transform: str | None = None,
        local: bool | None = None,
        choices: Settings | None = None,
        device: DeviceName = "auto",
        arithmetic: Arithmetic = "float64",
        barriers: PolygonSource | None = None,
    ) -> None:
        require("sklearn", "sklearn", "Regression kriging")
        samples = measured(samples, "RegressionKriging")
        samples.check_plain("Regression kriging")
        if samples.values is None:
            raise KrigingError("A layout without values has nothing for a regressor to learn. Use Kriging.")
        folds = _by_input_row(samples, folds) if folds is not None and np.ndim(folds) > 0 else folds
        covariates = list(samples.covariates) if covariates is None else covariates
        features = Data.with_covariates(samples, covariates, strata, classes).among(barriers)
        if not features.covariates or DRIFT in features.covariates:
            raise KrigingError(
                f"The regressor needs covariates, with names other than {DRIFT!r}. Name columns of the "
                "samples, or give rasters by name."
            )
        if is_automatic := variogram is None and transform is None and local is None:
            transform, local = AUTO, True
        check_scale(variogram, transform)
        data = LearnedData.of_features(features, regressor, folds, seed, transform)
        mean = Mean(trend, data.drift)
        # The covariates stay beside the regressor, since a forest cannot follow a slope.
        if is_automatic and (choices is None or model_in_settings(choices).mean.covariates):
            mean = Mean(trend, covariates=(DRIFT, *data.covariates), classes=tuple(data.classes))
            data = replace(data, drift=())
        given = Model(KRIGING, mean, Variograms.given(variogram, data.samples))
        more = {"transforms": (transform,), "local": False if local is None else local}
        Method.__init__(self, data, given, neighborhood, choices, device, arithmetic, **more)
        copies = tuple(each.fitted for each in data.regressions)
        set_attributes(self, regressor=copies[0] if samples.times is None else copies)


@dataclass(frozen=True, eq=False, kw_only=True)
class LearnedData(Data):
    """Its covariates are a regressor's features, and its one drift is what the regressor makes of them."""

    regressions: tuple[FittedRegressor, ...]
    """That of each layer."""
    folds: int | ArrayLike | None
    seed: int
    transform: str | None

    @classmethod
    def of_features(
        cls, data: Data, regressor: Regressor, folds: int | ArrayLike | None, seed: int, transform: str | None
    ) -> Self:
        samples = data.samples
        at_most = min(folds, len(samples)) if isinstance(folds, int) else folds
        dealt = (
            folds_of_clusters(samples, seed) if folds is None else assign_folds(samples, at_most, None, seed)
        )
        regressions, drift = [], np.zeros(samples.columns.shape)
        for layer, values in enumerate(_learnt(samples, transform).reshape(len(samples), -1).T):
            rows = np.flatnonzero(~np.isnan(values))
            if len(np.unique(dealt[rows])) < 2:
                raise KrigingError(f"Layer {layer} has too few values for a regressor. Leave that layer out.")
            columns = {name: in_layer(samples.covariates[name], layer)[rows] for name in data.covariates}
            regressions.append(FittedRegressor.of(regressor, columns, values[rows], dealt[rows], seed))
            drift[layer, rows] = regressions[-1].held_out
        samples = samples.changed(
            covariates={**samples.covariates, DRIFT: drift.T.reshape(np.asarray(samples.values).shape)}
        )
        return cls(
            samples,
            (samples,),
            data.covariates,
            (DRIFT,),
            data.strata,
            data.classes,
            data.barriers,
            regressions=tuple(regressions),
            folds=folds,
            seed=seed,
            transform=transform,
        )

    @property
    def attrs(self) -> dict[str, object]:
        drift = f"{type(self.regressions[0].fitted).__name__} of {', '.join(self.covariates)}"
        return super().attrs | {"method": "regression kriging", "drift": drift}

    @property
    def account(self) -> str:
        return "\n".join(each.account for each in self.regressions)

    def part(self, rows: Integers) -> Self:
        features = super().part(rows)
        learned = self.of_features(
            features, self.regressions[0].fitted, self.folds, self.seed, self.transform
        )
        return replace(learned, drift=self.drift)

    def at(self, *arguments: Any, **options: Any) -> Covariates:
        features = super().at(*arguments, **options)
        beside = {} if self.drift else features.maps
        learned: list[Map] = [
            Learned(features.of_layer(k).maps, each) for k, each in enumerate(self.regressions)
        ]
        return replace(
            features, maps={DRIFT: learned[0] if self.samples.times is None else LayerMaps(learned), **beside}
        )


def _by_input_row(samples: Samples, folds: ArrayLike) -> Integers:
    """Folds in the form that serves any subset. The spare entry tells it from one for each sample."""
    by_row = np.zeros(samples.rows.max() + 2, dtype=np.int64)
    by_row[samples.rows] = assign_folds(samples, folds, None, 0)
    return by_row


def _learnt(samples: Samples, transform: str | None) -> Floats:
    """The values on the scale that is kriged, unless that is still to be chosen."""
    values = np.asarray(samples.values)
    if transform is None or parsed(transform)[0] == AUTO:
        return values
    return fit_transform(transform, samples).forward(values, samples.points)
