"""The scores of held-out predictions."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import special

from gpukrige.checks import Floats, Integers
from gpukrige.errors import KrigingError, warn
from gpukrige.lazy.dataset import labelled
from gpukrige.lazy.job import Job
from gpukrige.lazy.labels import point_coords
from gpukrige.model.model import Model
from gpukrige.model.transforms.factors import factor_names, quantile_from
from gpukrige.model.transforms.normal_score import NormalScore
from gpukrige.model.transforms.transform import Transform
from gpukrige.space.names.units import squared
from gpukrige.space.samples.kinds import nearest_turn
from gpukrige.space.samples.samples import Samples

LEVEL = 0.95
_ROUNDING = 1e-12  # of a value
_NO_VARIANCE = 1e-12  # of the largest variance
_EXACT = 1e-6  # of the largest value
_QUANTILES = 50
SCORES = {
    "bias": "mean of prediction less observed",
    "mae": "mean absolute error",
    "rmse": "root mean squared error",
    "msse": "mean squared standardised error, ideally 1",
    "crps": "mean continuous ranked probability score",
    "coverage": "share of observations inside the 95% interval",
}


class Comparison(NamedTuple):
    """Held-out results and each one's term in the scores, all (layers, samples)."""

    observed: Floats
    arrays: dict[str, NDArray[Any]]
    terms: dict[str, Floats]


def compared(model: Model, arrays: Mapping[str, NDArray[Any]], samples: Samples) -> Comparison:
    """Compare a model's outputs at some samples with what was observed there."""
    if samples.values is None:
        raise KrigingError("Validation needs values, and these samples are a layout without any.")
    observed = samples.columns if model.indicators is None else model.indicators.observed(samples)
    if samples.censored is not None:  # A limit has no error.
        observed = np.where(samples.censored.T != 0, np.nan, observed)
    full = {name: np.broadcast_to(array, observed.shape) for name, array in arrays.items()}
    near = nearest_turn(observed, full["prediction"], samples.period) if samples.period else observed
    errors = full["probability" if "probability" in full else "prediction"] - near
    terms = {"bias": errors, "mae": np.abs(errors), "rmse": errors**2, "crps": np.abs(errors)}
    if "probability" in full:
        terms["crps"] = errors**2  # for an indicator, this is the Brier score
    elif samples.kind in ("exposure", "trials"):
        plain = {name: full[name] for name in ("prediction", "variance")}
        terms |= _distribution_terms(plain, observed, _counting_noise(samples, **plain), Transform())
    elif "variance" in full:
        noise = 0.0 if samples.error_variance is None else samples.error_variance.T
        noise = np.broadcast_to(noise, observed.shape)
        parts = [
            _distribution_terms({name: full[name][rows] for name in full}, near[rows], noise[rows], transform)
            for rows, transform in (model.transform or Transform()).by_layer()
        ]
        terms |= {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    if model.anamorphosis is not None:
        terms |= _disjunctive_terms(full, observed, model.anamorphosis, model.terms)
    terms = {name: np.where(np.isnan(errors), np.nan, term) for name, term in terms.items()}
    return Comparison(observed, full, terms)


def _counting_noise(samples: Samples, prediction: Floats, variance: Floats) -> Floats:
    """The variance of an observed rate about the true one."""
    (sizes,) = samples.beside_values.values()
    of_one = prediction if samples.trials is None else np.maximum(prediction * (1 - prediction) - variance, 0)
    return of_one / np.where(sizes > 0, sizes, np.nan).T


def joined(parts: Sequence[Comparison], rows: Integers) -> Comparison:
    """The folds' results in the samples' order. Each fold has its own Gaussian scale, so that is left out."""
    order = np.argsort(rows)
    names = [name for name in parts[0].arrays if not name.startswith("gaussian_")]
    arrays = {name: np.hstack([part.arrays[name] for part in parts])[:, order] for name in names}
    terms = {name: np.hstack([part.terms[name] for part in parts])[:, order] for name in parts[0].terms}
    return Comparison(np.hstack([part.observed for part in parts])[:, order], arrays, terms)


def _distribution_terms(
    arrays: Mapping[str, Floats], observed: Floats, noise: Floats, transform: Transform
) -> dict[str, Floats]:
    """An observation carries its own error variance, so its distribution is wider than the prediction's."""
    prediction = arrays["prediction"]
    mean = arrays.get("gaussian_mean", prediction)
    widened = transform.with_noise(arrays.get("gaussian_variance", arrays["variance"]), noise)
    spread = np.sqrt(widened)
    variance = widened
    if type(transform) is not Transform:
        expected, variance = transform.raw_moments(mean, widened)
        variance = variance + (expected - prediction) ** 2
    ends = (transform.deviate(0.5 + side * LEVEL / 2) for side in (-1, 1))
    low, high = (transform.back(mean + spread * end) for end in ends)
    rounding = _ROUNDING * np.abs(observed)
    # A test sample at the very place of a sample has no variance, and so no standardised error.
    exact = variance <= _NO_VARIANCE * np.max(variance, initial=0.0, where=np.isfinite(variance))
    exact |= np.sqrt(variance) <= rounding
    return {
        "msse": (prediction - observed) ** 2 / np.where(exact, np.nan, variance),
        "crps": _crps(observed, mean, spread, transform),
        "coverage": ((low - rounding <= observed) & (observed <= high + rounding)).astype(float),
    }


def _disjunctive_terms(
    arrays: Mapping[str, Floats], observed: Floats, table: NormalScore, terms: int
) -> dict[str, Floats]:
    """Its distribution is known by its quantiles, and the CRPS is twice their mean loss."""
    known = [arrays[name] for name in ("prediction", "variance", *factor_names(terms))]

    def miss(level: float) -> Floats:
        return observed - quantile_from(table, np.array(level), *known)

    levels = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
    misses = zip(levels, map(miss, levels), strict=True)
    losses = (np.maximum(level * each, (level - 1) * each) for level, each in misses)
    rounding = _ROUNDING * np.abs(observed)
    inside = (miss((1 - LEVEL) / 2) >= -rounding) & (miss((1 + LEVEL) / 2) <= rounding)
    return {"crps": 2 * np.asarray(sum(losses)) / _QUANTILES, "coverage": inside.astype(float)}


def scored(job: Job, held: Comparison, samples: Samples) -> xr.Dataset:
    """The held-out predictions beside what was observed, with their scores."""
    observed = held.observed
    known = ~np.isnan(held.terms["bias"])
    if lost := np.count_nonzero(~np.isnan(observed) & ~known):
        warn(f"{lost:,} samples could not be predicted, and the scores leave them out. See the status.")
    if "msse" in held.terms:
        missed = held.terms["mae"] > _EXACT * np.nanmax(np.abs(observed))
        if exact := np.count_nonzero(missed & np.isnan(held.terms["msse"])):
            warn(
                f"{exact:,} samples differ from a prediction that has no variance, as at the very place of "
                "another sample, and msse leaves them out. If repeats differ, give an error variance."
            )

    def shaped(array: NDArray[Any]) -> NDArray[Any]:
        return np.array(array).reshape(*job.leading.values(), -1)

    coords = point_coords("sample", samples.coords, samples.crs)
    coords["sample"] = xr.Variable("sample", samples.rows)
    result = labelled(job, {name: shaped(array) for name, array in held.arrays.items()}, ["sample"], coords)
    quantity = next(iter(job.outputs.values())).quantity
    attrs = {"long_name": samples.name or "observed", **quantity}
    result["observed"] = (result["status"].dims, shaped(observed), attrs)
    units = quantity.get("units")
    if samples.error_variance is not None:
        noise = np.array(samples.error_variance.T)
        result["error_variance"] = ((result["status"].dims[0], "sample")[-noise.ndim :], noise)
        if units and "transform" not in job.attrs:
            result["error_variance"].attrs["units"] = squared(units)
    for name, meaning in SCORES.items():
        terms = held.terms.get(name, np.empty(0))
        terms = terms[~np.isnan(terms)]
        score = terms.mean() if terms.size else np.nan
        result[name] = ((), np.sqrt(score) if name == "rmse" else score, {"long_name": meaning})
        if units and name in ("bias", "mae", "rmse", "crps"):
            result[name].attrs["units"] = units
    return result


def _crps(observed: Floats, mean: Floats, spread: Floats, transform: Transform) -> Floats:
    if type(transform) is Transform:
        z = np.clip((observed - mean) / np.maximum(spread, 1e-150), -1e9, 1e9)
        density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        return (observed - mean) * special.erf(z / np.sqrt(2)) + spread * (2 * density - 1 / np.sqrt(np.pi))
    # Twice the mean of the quantile loss over all levels, taken over their normal scores.
    nodes = np.linspace(-6, 6, 481)
    weights = np.exp(-(nodes**2) / 2)
    total = np.zeros_like(observed)
    for level, weight in zip(special.ndtr(nodes), weights / weights.sum(), strict=True):
        miss = observed - transform.back(mean + spread * transform.deviate(level))
        total += 2 * weight * miss * (level - (miss < 0))
    return total
