"""Disjunctive kriging, by Hermite polynomials of the normal scores.

The data are Z = φ(Y) = Σₖ fₖ·Hₖ(Y). If pairs of scores are Gaussian with the correlation ρ, the polynomials
are uncorrelated fields with the covariances ρᵏ. So each is kriged alone, about its mean of zero:

    prediction = Σₖ fₖ·H*ₖ        variance = Σₖ fₖ²·σₖ²

What the series leaves of each sample is kriged as one order more, so the map honours the samples.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from gpukrige.checks import Floats, Integers, set_attributes, whole
from gpukrige.engine.covariance import Covariance
from gpukrige.engine.devices import Device
from gpukrige.engine.dispatch import Kriger
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.engine.system import Query, Solution
from gpukrige.errors import KrigingError, notice, quietly, warn
from gpukrige.lazy.job import Arrays, Output
from gpukrige.methods.choosing.choose import declustering
from gpukrige.methods.local.variations import altered
from gpukrige.methods.method import Method, measured
from gpukrige.methods.models import Models, as_model, check_model
from gpukrige.methods.pipeline.arguments import DeviceName, ModelLike
from gpukrige.methods.pipeline.neighborhoods import as_neighborhood, neighborhood_for
from gpukrige.methods.pipeline.pool import Pool
from gpukrige.methods.pipeline.provenance import Provenance
from gpukrige.methods.pipeline.systems import build_system
from gpukrige.methods.uncertainty.factors import anamorphosis_attrs, factor_names
from gpukrige.methods.uncertainty.hermite import normal_quadrature, polynomials
from gpukrige.methods.uncertainty.normal_score import NormalScore
from gpukrige.space.samples.samples import Samples
from gpukrige.variogram.model.model import Variogram
from gpukrige.variogram.model.text import model_text

MOST_TERMS = 100
_KEPT_RISE = 0.3  # of the smaller sill: a fitted model keeps the lag at which it has risen so far


class DisjunctiveKriging(Method):
    """Disjunctive kriging (Matheron 1976): the best sum of functions of single samples.

    `exceedance`, `quantile` and `confidence_interval` read its result's variables `hermite_1`, `hermite_2`
    and so on, which are the kriged polynomials. The means of blocks and polygons have a variance, and none
    of those.

    Args:
        samples: The data, as one layer without strata or an error variance.
        variogram: The model of the normal scores, which is scaled to a sill of 1. By default it is fitted.
        terms: How many polynomials are kriged.
        decluster, neighborhood, device: As for `Kriging`.

    >>> samples = gk.Samples(np.arange(10.0), [1, 2, 2.5, 4, 9, 20, 7, 3, 1.5, 0.5])
    >>> result = gk.DisjunctiveKriging(samples, "0.1 Nug(0) + 0.9 Sph(5)").predict([0.5, 4.5])
    >>> gk.exceedance(result, 5).values.round(1)
    array([0. , 0.9])
    """

    variogram: Variogram
    """That of the normal scores."""
    neighborhood: Neighborhood

    def __init__(
        self,
        samples: Samples,
        variogram: ModelLike | None = None,
        *,
        terms: int = 20,
        decluster: bool | float = False,
        neighborhood: Neighborhood | int | None = None,
        device: DeviceName = "auto",
    ) -> None:
        samples, runner = _one_layer(samples), Device(device)
        if whole(terms, "terms") > MOST_TERMS:
            raise KrigingError(f"terms is at most {MOST_TERMS}, not {terms}. Twenty are usually enough.")
        pool = Pool.of([samples])
        values = pool.values[:, 0]
        table = NormalScore.of(values, declustering(samples, decluster, has_table=True))
        scores = table.forward(values, pool.coords)
        model, reasons = _model_of(samples.changed(values=scores), variogram)
        neighborhood = as_neighborhood(neighborhood)
        search = neighborhood_for(neighborhood, [samples])

        covariance = Covariance.of([[model]], pool.coords.shape[1], pool.frame.tolerance)
        system = build_system(pool, covariance, search, 0, np.zeros((1, 1)))
        coefficients = _coefficients(table, terms)
        at_samples = polynomials(scores, terms)
        columns = [*at_samples[1:], values - coefficients[:-1] @ at_samples]
        krigers = [
            Kriger(
                system.variant(values=column[:, None], covariance=replace(covariance, power=order)), runner
            )
            for order, column in enumerate(columns, 1)
        ]
        options = {
            "variogram": None if variogram is None else model,
            "terms": terms,
            "decluster": decluster,
            "neighborhood": neighborhood,
            "device": device,
        }
        settings = {"variogram": model_text(model), "neighborhood": repr(search), "terms": int(terms)}
        settings |= anamorphosis_attrs(table)
        set_attributes(
            self,
            samples=samples,
            variogram=model,
            neighborhood=search,
            _at_points_alone=factor_names(terms),
            _interpolator=_Series(krigers, coefficients),
            frame=pool.frame,
            _provenance=Provenance.of(
                "disjunctive kriging", [samples], options, settings, model_text(model, 4), reasons
            ),
        )

    def _with_choices(self, settings: Mapping[str, Any]) -> Self:
        return self._remade(self.samples, variogram=settings["variogram"])

    def _outputs(self, dtype: str, variance: bool) -> dict[str, Output]:
        factors = {
            name: Output(dtype, {"long_name": "kriged Hermite polynomial"}) for name in self._at_points_alone
        }
        return super()._outputs(dtype, variance) | (factors if variance else {})

    def _finish(
        self, solution: Solution, covariates: Mapping[str, Floats], layers: Integers | None = None
    ) -> Arrays:
        arrays = super()._finish(replace(solution, prediction=solution.prediction[:1]), covariates)
        return arrays | dict(zip(self._at_points_alone, solution.prediction[1:], strict=False))


@dataclass(frozen=True, eq=False)
class _Series:
    """Its solutions hold the prediction and then, at points, each kriged polynomial."""

    krigers: list[Kriger]
    coefficients: Floats
    """f₀ and so on. The last is the standard deviation of what the others leave."""

    @property
    def cost(self) -> float:
        return sum(kriger.cost for kriger in self.krigers)

    def prepare(self) -> None:
        for kriger in self.krigers:
            kriger.prepare()

    def solve(self, query: Query, layers: Integers | None = None) -> Solution:
        solution = self._summed(lambda kriger: kriger.solve(query))
        at_points = query.nodes is None and query.regions is None
        return solution if at_points else replace(solution, prediction=solution.prediction[:1])

    def hold_out(self, folds: Integers, lagrange: bool = False) -> Solution:
        return self._summed(lambda kriger: kriger.hold_out(folds))

    def _summed(self, solve: Callable[[Kriger], Solution]) -> Solution:
        solutions = list(map(solve, self.krigers[:2]))
        with quietly():  # the higher powers would repeat the second one's notices
            solutions += map(solve, self.krigers[2:])
        kriged = np.vstack([each.prediction for each in solutions])
        prediction = self.coefficients[0] + self.coefficients[1:-1] @ kriged[:-1] + kriged[-1]
        variance = None
        if solutions[0].variance is not None:
            variance = self.coefficients[1:] ** 2 @ np.array([each.variance for each in solutions])
        status = np.maximum.reduce([each.status for each in solutions])
        return Solution(np.vstack([prediction, kriged[:-1]]), variance, None, status)


def _one_layer(samples: Samples) -> Samples:
    samples = measured(samples, "DisjunctiveKriging")
    if samples.values is None or samples.times is not None or samples.strata is not None:
        raise KrigingError(
            "Disjunctive kriging takes one layer of values with one histogram. Make one for each layer or "
            "stratum, or use Kriging with transform='normal-score'."
        )
    if samples.error_variance is not None:
        raise KrigingError("An error variance of the values says nothing of their polynomials. Leave it out.")
    return samples


def _coefficients(table: NormalScore, terms: int) -> Floats:
    scores, weights = normal_quadrature(8, 0.002)
    values = table.back(scores)
    mean = weights @ values
    coefficients = polynomials(scores, terms)[1:] @ (weights * (values - mean))
    rest = weights @ (values - mean) ** 2 - coefficients @ coefficients
    return np.array([mean, *coefficients, np.sqrt(np.maximum(rest, 0.0))])


def _model_of(scores: Samples, given: ModelLike | None) -> tuple[Variogram, str | None]:
    """A model with a sill of 1, and why it was chosen."""
    if given is not None:
        model = as_model(given)
        if np.isinf(model.sill):
            raise KrigingError(f"Normal scores have a sill of 1, and {model} has none. Give a bounded model.")
        check_model(model, scores, simple=True)
        if abs(model.sill - 1) > 1e-9:
            notice(f"The model's sill of {model.sill:.4g} is scaled to 1, which is that of normal scores.")
            model = model * (1 / model.sill)
        return model, None
    chosen = Models.chosen(scores, mean=0.0)
    for doubt in chosen.doubts:
        warn(doubt)
    model = _with_unit_sill(chosen.each[0])
    notice(f"Chose the variogram {model_text(model, 4)}")
    return (
        model,
        f"{chosen.explanation}\nThe sill is brought to 1, and the ranges follow so that short lags stay.",
    )


def _with_unit_sill(model: Variogram) -> Variogram:
    """It keeps the nugget and the first part of the rise, on which kriging depends most."""
    rise = model.sill - model.nugget
    if not rise or model.nugget >= 1:
        return model * (1 / model.sill)
    gain = (1 - model.nugget) / rise
    lags = model.display_distance * np.geomspace(1e-6, 1, 400)
    risen = np.maximum.accumulate(model(lags) - model.nugget)
    level = _KEPT_RISE * rise * min(gain, 1)
    stretch = float(np.interp(level, risen, lags) / np.interp(level / gain, risen, lags))
    return Variogram(
        altered(each, psill=gain * each.psill, scale=each.scale and stretch * each.scale)
        if each.continuous
        else each
        for each in model.structures
    )
