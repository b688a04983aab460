"""Kriging with a regressor's predictions as the external drift."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from gpukrige.checks import Floats, Integers, set_attributes
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.errors import KrigingError, require
from gpukrige.lazy.target import Target
from gpukrige.methods.choosing.choices import Choices
from gpukrige.methods.kriging import Kriging
from gpukrige.methods.learning.learned import Learned, Regression
from gpukrige.methods.method import measured
from gpukrige.methods.pipeline.arguments import Arithmetic, Covariates, DeviceName, Drift, MapLike, ModelsLike
from gpukrige.methods.pipeline.layered import Moments
from gpukrige.methods.pipeline.maps import Maps, Source, drift_maps, with_maps
from gpukrige.methods.pipeline.provenance import Provenance, method_name
from gpukrige.methods.uncertainty.catalog import AUTO, fit_transform, parsed
from gpukrige.methods.validation import assign_folds
from gpukrige.space.samples.samples import Samples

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
        samples: The data, as one layer.
        regressor: Any scikit-learn regressor or pipeline. Copies of it are fitted, on a DataFrame.
        covariates: Its features: names of the samples' covariates, or a dict of rasters by name. By default
            all that the samples have.
        folds: The number of random folds in which samples are held out of it, or each sample's fold.
        seed: For those folds, and for any `random_state` that the regressor leaves open.
        variogram, transform, local: As for `Kriging`. If none of them is given, all are chosen as
            `AutoKriging` does. Under a named transform, the regressor learns the transformed values.
        trend, strata, neighborhood, choices, device, arithmetic: As for `Kriging`.

    >>> from sklearn.neighbors import KNeighborsRegressor
    >>> height = np.random.default_rng(0).uniform(-1, 1, 200)
    >>> samples = gk.Samples(np.arange(200), height**2, covariates={"height": height})
    >>> kriging = gk.RegressionKriging(samples, KNeighborsRegressor(), variogram="0.01 Nug(0) + 0.01 Exp(9)")
    >>> kriging.predict([20.5, 90.5], covariates={"height": [0, -0.7]}).prediction.values.round(1) + 0
    array([0. , 0.5])
    """

    regressor: Any
    """The copy that was fitted to all samples."""
    _regression: Regression
    _features: Mapping[str, Source | None]
    _own_options: Mapping[str, Any]

    def __init__(
        self,
        samples: Samples,
        regressor: Regressor,
        covariates: Drift | None = None,
        *,
        variogram: ModelsLike | None = None,
        folds: int | ArrayLike = 10,
        seed: int = 0,
        trend: int = 0,
        strata: MapLike | None = None,
        neighborhood: Neighborhood | int | None = None,
        transform: str | None = None,
        local: bool | None = None,
        choices: Mapping[str, object] | None = None,
        device: DeviceName = "auto",
        arithmetic: Arithmetic = "float64",
    ) -> None:
        require("sklearn", "sklearn", "Regression kriging")
        samples = measured(samples, "RegressionKriging")
        if samples.values is None or samples.times is not None:
            raise KrigingError("Regression kriging takes one layer of values. Make one for each layer.")
        features = drift_maps(list(samples.covariates) if covariates is None else covariates, samples)
        if not features or DRIFT in features:
            raise KrigingError(
                f"The regressor needs covariates, with names other than {DRIFT!r}. Name columns of the "
                "samples, or give rasters by name."
            )
        if variogram is None and transform is None and local is None:
            transform, local = AUTO, True
        if np.ndim(folds) > 0:
            folds = _by_input_row(samples, folds)
        samples = with_maps(samples, features, None)
        columns = {name: samples.covariates[name] for name in features}
        dealt = assign_folds(
            samples, min(folds, len(samples)) if isinstance(folds, int) else folds, None, seed
        )
        regression = Regression.of(regressor, columns, _learnt(samples, transform), dealt, seed)
        set_attributes(
            self,
            regressor=regression.fitted,
            _regression=regression,
            _features=features,
            _own_options={
                "regressor": regression.fitted,
                "covariates": features,
                "folds": folds,
                "seed": seed,
            },
        )
        super().__init__(
            samples.changed(covariates={**samples.covariates, DRIFT: regression.held_out}),
            variogram,
            trend=trend,
            drift=[DRIFT],
            strata=strata,
            neighborhood=neighborhood,
            transform=transform,
            local=False if local is None else local,
            choices=choices,
            device=device,
            arithmetic=arithmetic,
        )
        set_attributes(self, _covariates=features)

    def _record(self, options: Mapping[str, Any], choices: Choices) -> Provenance:
        plain = super()._record(options, choices)
        kept = {name: each for name, each in options.items() if name not in ("drift", "decluster")}
        attrs = plain.attrs | {
            "method": method_name(self._problem.samples, "regression kriging"),
            "drift": f"{type(self.regressor).__name__} of {', '.join(self._features)}",
        }
        reasons = "\n\n".join(filter(None, [self._regression.account, plain.reasons]))
        return replace(plain, options=kept | dict(self._own_options), attrs=attrs, reasons=reasons)

    @property
    def _learns_from_errors(self) -> bool:
        return True

    def _without(self, kept: Integers) -> Self:
        options: dict[str, Any] = {**self._provenance.options, "choices": None}
        return type(self)(self.samples.subset(kept).changed(frame=self.frame), **options)

    def _maps_at(
        self,
        where: Target,
        covariates: Covariates | None = None,
        strata: object = None,
        mask: object = None,
        max_distance: float | None = None,
        moments: Moments | None = None,
    ) -> Maps:
        maps = super()._maps_at(where, covariates, strata, mask, max_distance, moments)
        return replace(maps, covariates={DRIFT: Learned(maps.covariates, self._regression)})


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
    return fit_transform(transform, samples).forward(values, samples.frame.place(samples.coords))
