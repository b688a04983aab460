"""Fitting variogram models, and the record of a fit."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gpukrige.checks import Immutable, one_of
from gpukrige.engine.threads import serial_blas
from gpukrige.errors import KrigingError, warn
from gpukrige.space.samples import Samples
from gpukrige.variogram.empirical.observations import Observations, observe, observe_together
from gpukrige.variogram.fit.constraints import AXES, Limits, read_limits, read_shapes
from gpukrige.variogram.fit.diagnosis import explanation, fit_warnings
from gpukrige.variogram.fit.html import fit_html
from gpukrige.variogram.fit.least_squares import METHODS, select_by_least_squares
from gpukrige.variogram.fit.likelihood import Likelihood
from gpukrige.variogram.fit.selection import FINAL_PAIRS, SINGLE, Selection, is_flat, select_by_likelihood
from gpukrige.variogram.fit.semivariances import Semivariances
from gpukrige.variogram.model.file import save_model
from gpukrige.variogram.model.text import model_text


class VariogramFit(Immutable):
    """What `fit_variogram` returns."""

    variogram: Any
    """The best model; for several variables, their direct and cross models by pair of names."""
    method: str
    warnings: tuple[str, ...]
    explanation: str
    """The method, the candidates with their scores, and the warnings, in plain text."""
    _selection: Selection
    _samples: Samples | dict[str, Samples] | None
    _data: list[Observations]
    _drifts: dict[str, Any]

    def __init__(self, selection: Selection, method: str, **sources: Any) -> None:
        self._set(_selection=selection, method=method, **sources)
        self._set(
            variogram=self._model(0),
            warnings=tuple(fit_warnings(selection)),
            explanation=explanation(selection),
        )

    @cached_property
    def empirical(self) -> xr.Dataset:
        """The estimates that were fitted, or else the default ones, by direction if the model has axes."""
        if not isinstance(self._samples, Samples):
            raise KrigingError("Several variables have no one empirical variogram. Use empirical_variogram.")
        return _default_estimates(
            self._samples, bool(self._selection.candidates[0].family.axes), self._drifts
        )

    def table(self, *, cross_validate: bool = False) -> pd.DataFrame:
        """The candidates from best to worst, with every score that the fit's input allows.

        `rms` and `r2` compare a model with `empirical`, unweighted. `log_likelihood` (restricted) and `bic`
        need the samples. So does `cross_validate`, which adds the leave-one-out `cv_rmse`, `cv_crps` and
        `cv_msse` at the cost of kriging with every candidate.
        """
        table = self._scores.copy()
        if cross_validate:
            if self._samples is None:
                raise KrigingError("Cross-validation needs the samples. Give fit_variogram samples= too.")
            results = [self._kriging(rank).cross_validate() for rank in range(len(table))]
            for score in ("rmse", "crps", "msse"):
                table[f"cv_{score}"] = [float(result[score]) for result in results]
        return table

    def save(self, path: str | PathLike[str]) -> None:
        """Write the best model, or the models of several variables, as a model file."""
        save_model(self.variogram, path)

    @cached_property
    def _scores(self) -> pd.DataFrame:
        candidates = [*self._selection.candidates, *self._selection.beaten]
        table = pd.DataFrame(
            [(str(c.family), model_text(c.family.model(c.vector), 4), len(c.vector)) for c in candidates],
            columns=["shape", "model", "parameters"],
            index=pd.RangeIndex(1, len(candidates) + 1, name="rank"),
        )
        if not isinstance(self._samples, dict):
            with suppress(KrigingError):  # a handful of samples may have no pair within the cutoff
                empirical = Semivariances(self.empirical)
                table[["rms", "r2"]] = [empirical.misfit(each.family, each.vector) for each in candidates]
        if self._data and self._selection.varies:
            likelihood = Likelihood(self._data, FINAL_PAIRS)
            with serial_blas():
                scores = [likelihood.score(each.family, each.vector) for each in candidates]
            deviance = np.array([np.inf if score is None else score.value for score in scores])
            table["log_likelihood"] = -deviance / 2
            table["bic"] = list(map(likelihood.criterion, deviance, table["parameters"]))
        return table

    def _model(self, rank: int) -> Any:
        if isinstance(self._samples, dict):
            return self._selection.models(list(self._samples), rank)
        return self._selection.model(rank)

    def _kriging(self, rank: int) -> Any:
        from gpukrige.methods.cokriging.cokriging import Cokriging
        from gpukrige.methods.kriging import Kriging

        if isinstance(self._samples, dict):
            return Cokriging(self._samples, self._model(rank), trend=self._drifts["trend"])
        assert self._samples is not None
        return Kriging(self._samples, self._model(rank), **self._drifts)

    def __repr__(self) -> str:
        models = self.variogram if isinstance(self.variogram, dict) else {(): self.variogram}
        lines = [
            f"{' × '.join(pair)}{': ' * bool(pair)}{model_text(model, 4)}" for pair, model in models.items()
        ]
        return f"<VariogramFit by {self.method}: {'; '.join(lines)}>"

    def _repr_html_(self) -> str:
        return fit_html(self.variogram, self._selection)


def fit_variogram(
    data: Samples | xr.Dataset | Mapping[str, Samples],
    shapes: Any = None,
    *,
    method: str | None = None,
    anisotropy: bool | None = None,
    fixed: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    trend: int = 0,
    drift: Sequence[str] = (),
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
        drift: The samples' covariates that are part of the trend.
        samples: The samples behind an empirical variogram, for "gls" and for the scores of `table`.

    Returns:
        The fit, with `variogram`, `warnings`, `explanation`, `empirical`, `table()` and `save(path)`.

    >>> x = np.arange(400.0)
    >>> walk = gk.Samples(x, np.random.default_rng(0).normal(size=400).cumsum())
    >>> fit = gk.fit_variogram(walk, ["linear", "gaussian"], fixed={"nugget": 0})
    >>> fit.table()["shape"].tolist(), round(float(fit.variogram(1)), 1)
    (['Linear', 'Gaussian'], 0.5)
    """
    estimated = isinstance(data, xr.Dataset)
    method = one_of(
        ("wls" if estimated else "reml") if method is None else method, ["reml", *METHODS], "method"
    )
    nests = None if shapes is None else read_shapes(shapes)
    limits = read_limits(fixed, bounds, nests or SINGLE)
    drifts: dict[str, Any] = {"trend": trend, "drift": [drift] if isinstance(drift, str) else list(drift)}
    sources: dict[str, Any] = {}
    if isinstance(data, xr.Dataset):
        if trend or drifts["drift"]:
            raise KrigingError("The estimates are made already. Give trend and drift to empirical_variogram.")
        drifts = {
            "trend": data.attrs.get("trend", 0),
            "drift": np.atleast_1d(data.attrs.get("drift", [])).tolist(),
        }
        observed = [] if samples is None else [observe(samples, **drifts)]
        sources = {"_samples": samples, "empirical": data}
        if method == "reml" and samples is None:
            raise KrigingError("A likelihood is of samples, not of estimates. Give the samples as the data.")
    elif samples is not None:
        raise KrigingError("samples= goes with an empirical variogram. Leave it out.")
    elif isinstance(data, Mapping):
        observed, sources = _several(data, method, limits, drifts), {"_samples": dict(data)}
    else:
        observed, sources = [observe(data, **drifts)], {"_samples": data}
        if method != "reml" and not is_flat(observed[0]):
            turned = bool(anisotropy) or any(name in AXES for name, _ in limits)
            sources["empirical"] = _default_estimates(data, turned and data.ndim > 1, drifts)

    with serial_blas():
        if method == "reml" or "empirical" not in sources:
            selection = select_by_likelihood(observed, nests, anisotropy, limits)
        else:
            empirical = Semivariances(sources["empirical"])
            selection = select_by_least_squares(empirical, method, nests, anisotropy, limits, *observed)
    fit = VariogramFit(selection, method, _data=observed, _drifts=drifts, **sources)
    for message in fit.warnings:
        warn(message)
    return fit


def _several(
    variables: Mapping[Any, Any], method: str, limits: Limits, drifts: dict[str, Any]
) -> list[Observations]:
    if not variables:
        raise KrigingError("There are no variables. Give samples by name, as in {'zinc': a, 'lead': b}.")
    if method != "reml" or drifts["drift"]:
        raise KrigingError(
            "A coregionalization is fitted by 'reml', without drift. Leave out method and drift."
        )
    if any(name == "psill" or (name == "nugget" and high) for (name, _), (_, high) in limits.items()):
        raise KrigingError(
            "Each variable has its own psills. Limit only ranges, shapes and axes, or fix nugget at 0."
        )
    observed = observe_together(list(variables.values()), **drifts)
    for name, each in zip(variables, observed, strict=True):
        if is_flat(each):
            raise KrigingError(f"{name!r} does not vary, so it is linked to no other variable. Leave it out.")
    return observed


def _default_estimates(samples: Samples, directional: bool, drifts: dict[str, Any]) -> xr.Dataset:
    from gpukrige.variogram.empirical.binned import empirical_variogram

    directions: dict[str, Any] = {"azimuth": [0, 45, 90, 135]} if directional else {}
    if directional and samples.ndim == 3:
        directions = {
            "azimuth": [0, 45, 90, 135, 0, 90, 180, 270, 0],
            "dip": [0, 0, 0, 0, 45, 45, 45, 45, 90],
        }
    return empirical_variogram(samples, **directions, **drifts)
