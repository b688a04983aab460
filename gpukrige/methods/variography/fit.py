"""Fitting variogram models, and the record of a fit."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from os import PathLike
from typing import Any, Literal, cast

import numpy as np
import pandas as pd
import xarray as xr

from gpukrige.checks import Immutable, one_of, set_attributes
from gpukrige.engine.threads import serial_blas
from gpukrige.errors import KrigingError, suggestion, warn
from gpukrige.methods.cokriging import Cokriging
from gpukrige.methods.kriging import Kriging
from gpukrige.methods.variography.binned import empirical_variogram
from gpukrige.methods.variography.common import prepared
from gpukrige.space.samples.samples import Samples
from gpukrige.targets.at_samples import Drift
from gpukrige.variogram.empirical.observations import Observations, drift_names, observe, observe_together
from gpukrige.variogram.fit.constraints import AXES, Bounds, CandidateShapes, Limits, read_limits, read_shapes
from gpukrige.variogram.fit.diagnosis import explanation, fit_warnings, outlier_warning
from gpukrige.variogram.fit.html import fit_html
from gpukrige.variogram.fit.least_squares import METHODS, select_by_least_squares
from gpukrige.variogram.fit.likelihood import Likelihood
from gpukrige.variogram.fit.selection import FINAL_PAIRS, SINGLE, Selection, is_flat, select_by_likelihood
from gpukrige.variogram.fit.semivariances import Semivariances
from gpukrige.variogram.model.file import save_model
from gpukrige.variogram.model.model import Variogram
from gpukrige.variogram.model.text import model_text

FitMethod = Literal["reml", "ols", "pairs", "wls", "cressie", "gls"]
FittedModel = Variogram | dict[tuple[str, str], Variogram]
"""One variable's model, or the direct and cross models of several by pair of names."""
Drifts = dict[str, Any]
"""The `trend` and the names of the `drift`, which come off the samples first."""


class VariogramFit(Immutable):
    """What `fit_variogram` returns: the best model, the other candidates, and the reasons for the choice.

    A method takes the fit itself as its variogram.

    >>> x = np.arange(60.0)
    >>> fit = gk.fit_variogram(gk.Samples(x, np.random.default_rng(0).normal(size=60).cumsum()), "linear")
    >>> isinstance(fit, gk.VariogramFit), fit.method, fit.variogram.sill
    (True, 'reml', inf)
    """

    variogram: FittedModel
    """The best model; for several variables, their direct and cross models by pair of names."""
    method: FitMethod
    transform: str | Mapping[str, str] | None = None
    """The transform of the values that were fitted, if there was one."""
    warnings: tuple[str, ...]
    explanation: str
    """The method, the candidates with their scores, and the warnings, in plain text."""
    _selection: Selection
    _samples: Samples | dict[str, Samples] | None
    _observed: list[Observations]
    _drifts: Drifts

    def __init__(
        self,
        selection: Selection,
        method: FitMethod,
        samples: Samples | dict[str, Samples] | None,
        observed: list[Observations],
        drifts: Drifts,
        empirical: xr.Dataset | None,
        transform: str | Mapping[str, str] | None = None,
    ) -> None:
        set_attributes(self, method=method, transform=transform)
        set_attributes(self, _selection=selection, _samples=samples, _observed=observed, _drifts=drifts)
        if empirical is not None:
            set_attributes(self, empirical=empirical)
        warnings = fit_warnings(selection)
        if selection.outliers and samples is not None:
            first = samples if isinstance(samples, Samples) else next(iter(samples.values()))
            warnings.append(outlier_warning(selection.outliers, first))
        set_attributes(self, variogram=self._model(0), warnings=tuple(warnings))
        set_attributes(self, explanation=explanation(selection))

    @cached_property
    def empirical(self) -> xr.Dataset:
        """The estimates that were fitted, or else the default ones, by direction if the model has axes."""
        if not isinstance(self._samples, Samples):
            raise KrigingError("Several variables have no one empirical variogram. Use empirical_variogram.")
        directional = bool(self._selection.candidates[0].family.axes)
        empirical = _default_empirical(self._samples, directional, self._drifts)
        return empirical if self.transform is None else empirical.assign_attrs(transform=self.transform)

    def table(self, *, cross_validate: bool = False) -> pd.DataFrame:
        """The chosen model, and then the others from best to worst, with every score that the input allows.

        The others are in the order of `bic`, or for a least-squares fit of its `criterion`. The chosen model
        need not have the lowest, since a smooth or anisotropic one must win by a margin.
        `rms` and `r2` compare a model with `empirical`, unweighted. `log_likelihood` (restricted) and `bic`
        need the samples. So does `cross_validate`, which adds the leave-one-out `cv_rmse`, `cv_crps` and
        `cv_msse` at the cost of kriging with every candidate.
        """
        table = self._scores.copy()
        if cross_validate:
            if self._samples is None:
                raise KrigingError("Cross-validation needs the samples. Give fit_variogram samples= too.")
            results = [self._cross_validate(position) for position in table.index]
            for score in ("rmse", "crps", "msse"):
                table[f"cv_{score}"] = [float(result[score]) for result in results]
        return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="rank"))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the best model, or the models of several variables, as a model file."""
        save_model(self.variogram, path)

    @cached_property
    def _scores(self) -> pd.DataFrame:
        """Indexed by each candidate's position in the selection."""
        candidates = [*self._selection.candidates, *self._selection.beaten]
        rows = [
            (str(each.family), model_text(each.family.model(each.vector), 4), len(each.vector))
            for each in candidates
        ]
        table = pd.DataFrame(rows, columns=["shape", "model", "parameters"])
        if not isinstance(self._samples, dict):
            with suppress(KrigingError):  # a handful of samples may have no pair within the cutoff
                empirical = Semivariances(self.empirical)
                table[["rms", "r2"]] = [empirical.misfit(each.family, each.vector) for each in candidates]
        if self._observed and self._selection.varies:
            likelihood = Likelihood(self._observed, FINAL_PAIRS)
            with serial_blas():
                scores = [likelihood.score(each.family, each.vector) for each in candidates]
            deviance = np.array([np.inf if score is None else score.value for score in scores])
            table["log_likelihood"] = -deviance / 2
            table["bic"] = list(map(likelihood.criterion, deviance, table["parameters"]))
        if self.method != "reml":
            table["criterion"] = [each.criterion for each in candidates]
        ranking = [name for name in ("criterion", "bic") if name in table][:1]
        return pd.concat([table[:1], table[1:].sort_values(ranking, kind="stable")])

    def _model(self, rank: int) -> FittedModel:
        if isinstance(self._samples, dict):
            return self._selection.models(list(self._samples), rank)
        return self._selection.model(rank)

    def _cross_validate(self, rank: int) -> xr.Dataset:
        if isinstance(self._samples, dict):
            models = self._selection.models(list(self._samples), rank)
            return Cokriging(self._samples, models, **self._drifts).cross_validate()
        assert self._samples is not None
        return Kriging(self._samples, self._selection.model(rank), **self._drifts).cross_validate()

    def __repr__(self) -> str:
        if isinstance(self.variogram, Variogram):
            text = model_text(self.variogram, 4)
        else:
            text = "; ".join(
                f"{' × '.join(pair)}: {model_text(model, 4)}" for pair, model in self.variogram.items()
            )
        return f"<VariogramFit by {self.method}: {text}>"

    def _repr_html_(self) -> str:
        return fit_html(self.variogram, self._selection)


def fit_variogram(
    data: Samples | xr.Dataset | Mapping[str, Samples],
    shapes: CandidateShapes | None = None,
    *,
    method: FitMethod | None = None,
    anisotropy: bool | None = None,
    fixed: Mapping[str, float] | None = None,
    bounds: Bounds | None = None,
    trend: int = 0,
    drift: Drift = (),
    transform: str | Mapping[str, str] | None = None,
    samples: Samples | None = None,
) -> VariogramFit:
    """Fit candidate models, each a nugget and some structures, and keep the best. No start is needed.

    With samples and no options the result is the model that `Kriging(samples)` chooses.

    Args:
        data: Samples; an empirical variogram or a cloud; or samples by name, for a coregionalization.
        shapes: A candidate such as "spherical", "Sph + Exp" or "matern(1.5)", or a list of candidates.
        method: "reml" (restricted maximum likelihood, the default for samples), or least squares: "ols",
            "pairs" (weights N), "wls" (N/h², the default for estimates), "cressie" (N/γ²) or "gls".
        anisotropy: True, False, or None to use it where the likelihood supports it or, in least
            squares, where the estimates have the directions for it and it improves the fit.
        fixed: Values to hold, by name: nugget, psill, range, scale, smoothness, exponent, azimuth, ratio,
            dip, roll, vertical_ratio. `range_2` is the range of the second structure alone.
        bounds: (lowest, highest) by the same names; None leaves an end open.
        trend: The degree of a polynomial trend in the samples.
        drift: The covariates that belong to the trend: names of the samples' own, or rasters by name.
        transform: Fit the values on this scale, as for `empirical_variogram`. Several variables may have a
            dict of transforms by name.
        samples: The samples behind an empirical variogram, for "gls" and for the scores of `table`.

    Returns:
        The fit, with `variogram`, `warnings`, `explanation`, `empirical`, `table()` and `save(path)`.

    >>> x = np.arange(400.0)
    >>> walk = gk.Samples(x, np.random.default_rng(0).normal(size=400).cumsum())
    >>> fit = gk.fit_variogram(walk, ["linear", "gaussian"], fixed={"nugget": 0})
    >>> fit.table()["shape"].tolist(), round(float(fit.variogram(1)), 1)
    (['Linear', 'Gaussian'], 0.5)
    """
    if method is None:
        method = "wls" if isinstance(data, xr.Dataset) else "reml"
    one_of(method, ["reml", *METHODS], "method")
    nests = None if shapes is None else read_shapes(shapes)
    limits = read_limits(fixed, bounds, nests or SINGLE)
    drifts: Drifts = {"trend": trend, "drift": drift_names(drift)}
    source: Samples | dict[str, Samples] | None
    empirical = None
    if isinstance(data, xr.Dataset):
        removed = np.atleast_1d(data.attrs.get("drift", [])).tolist()
        # The estimates name their drift, but only the caller has its rasters.
        for_samples = samples is not None and isinstance(drift, Mapping) and drifts["drift"] == removed
        if trend or transform is not None or (drifts["drift"] and not for_samples):
            raise KrigingError(
                "The estimates are made already. Give trend, drift and transform to empirical_variogram."
            )
        drifts = {"trend": data.attrs.get("trend", 0), "drift": removed}
        transform = data.attrs.get("transform")
        if samples is not None:
            samples = prepared(samples, 0, drift, transform)[0]
        observed = [] if samples is None else [observe(samples, **drifts)]
        source = samples
        empirical = data
        if method == "reml" and samples is None:
            raise KrigingError("A likelihood is of samples, not of estimates. Give the samples as the data.")
    elif samples is not None:
        raise KrigingError("samples= goes with an empirical variogram. Leave it out.")
    elif isinstance(data, Mapping):
        source = _each_prepared(cast(Mapping[str, Samples], data), drift, transform)
        observed = _several(source, method, limits, drifts)
    else:
        if isinstance(transform, Mapping):
            raise KrigingError("A dict of transforms is for several variables. Give one, such as 'log'.")
        data, attrs = prepared(data, trend, drift, transform)
        transform = attrs.get("transform")
        observed = [observe(data, **drifts)]
        source = data
        if method != "reml" and not is_flat(observed[0]):
            turned = bool(anisotropy) or any(name in AXES for name, _ in limits)
            empirical = _default_empirical(data, turned and data.ndim > 1, drifts).assign_attrs(attrs)

    with serial_blas():
        if method == "reml" or empirical is None:
            selection = select_by_likelihood(observed, nests, anisotropy, limits)
        else:
            semivariances = Semivariances(empirical)
            selection = select_by_least_squares(semivariances, method, nests, anisotropy, limits, *observed)
    fit = VariogramFit(selection, method, source, observed, drifts, empirical, transform)
    for message in fit.warnings:
        warn(message)
    return fit


def _each_prepared(
    variables: Mapping[str, Samples], drift: Drift, transform: str | Mapping[str, str] | None
) -> dict[str, Samples]:
    transforms = transform if isinstance(transform, Mapping) else dict.fromkeys(variables, transform)
    if unknown := [name for name in transforms if name not in variables]:
        raise KrigingError(
            f"There is a transform for {unknown[0]!r}, which is not a variable. "
            f"{suggestion(unknown[0], variables)}"
        )
    return {name: prepared(each, 0, drift, transforms.get(name))[0] for name, each in variables.items()}


def _several(
    variables: Mapping[str, Samples], method: str, limits: Limits, drifts: Drifts
) -> list[Observations]:
    if not variables:
        raise KrigingError("There are no variables. Give samples by name, as in {'zinc': a, 'lead': b}.")
    if method != "reml":
        raise KrigingError("A coregionalization is fitted by 'reml'. Leave out the method.")
    if any(name == "psill" or (name == "nugget" and high) for (name, _), (_, high) in limits.items()):
        raise KrigingError(
            "Each variable has its own psills. Limit only ranges, shapes and axes, or fix nugget at 0."
        )
    observed = observe_together(list(variables.values()), **drifts)
    for name, each in zip(variables, observed, strict=True):
        if is_flat(each):
            raise KrigingError(f"{name!r} does not vary, so it is linked to no other variable. Leave it out.")
    return observed


def _default_empirical(samples: Samples, directional: bool, drifts: Drifts) -> xr.Dataset:
    """The empirical variogram in the default bins, with enough directions to fit an anisotropy if asked."""
    if not directional:
        return empirical_variogram(samples, **drifts)
    if samples.ndim < 3:
        return empirical_variogram(samples, azimuth=[0, 45, 90, 135], **drifts)
    azimuths = [0, 45, 90, 135, 0, 90, 180, 270, 0]
    dips = [0, 0, 0, 0, 45, 45, 45, 45, 90]
    return empirical_variogram(samples, azimuth=azimuths, dip=dips, **drifts)
