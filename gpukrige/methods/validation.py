"""Folds for cross-validation, and the scores of its predictions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy import special

from gpukrige.checks import Floats, Integers, positive, whole
from gpukrige.errors import KrigingError, warn
from gpukrige.lazy.dataset import labelled
from gpukrige.lazy.job import Job
from gpukrige.lazy.labels import point_coords
from gpukrige.methods.uncertainty.transforms import Transform, transform_from
from gpukrige.space.samples import Samples

LEVEL = 0.95
SCORES = {
    "bias": "mean of prediction less observed",
    "mae": "mean absolute error",
    "rmse": "root mean squared error",
    "msse": "mean squared standardised error, ideally 1",
    "crps": "mean continuous ranked probability score",
    "coverage": "share of observations inside the 95% interval",
}


def assign_folds(samples: Samples, folds: Any, block_size: float | None, seed: int) -> Integers:
    """The fold of each sample, from 0."""
    units = np.arange(len(samples))
    if block_size is not None:
        coords = samples._frame.place(samples.coords)[:, : samples.ndim]
        squares = np.floor((coords - coords.min(axis=0)) / positive(block_size, "block_size"))
        units = np.unique(squares, axis=0, return_inverse=True)[1].ravel()
    if np.ndim(folds) > 0:
        labels = np.asarray(folds)
        if block_size is not None:
            raise KrigingError("The folds are given, so block_size has no use. Leave one out.")
        if labels.ndim == 1 and len(labels) != len(samples) and len(labels) > samples.rows.max():
            labels = labels[samples.rows]
        if labels.shape != units.shape or pd.isna(labels).any():
            raise KrigingError(
                f"folds must be a number, or a label for each of the {len(samples):,} samples."
            )
        units = pd.factorize(labels)[0]
    elif folds is not None:
        count = units.max() + 1
        if whole(folds, "folds", 2) > count:
            raise KrigingError(f"There are {folds} folds for {count} samples or blocks. Use fewer.")
        units = (np.random.default_rng(whole(seed, "seed", 0)).permutation(count) % folds)[units]
    if units.max() == 0:
        raise KrigingError(
            "All samples fall in one fold, which leaves none to predict from. Use smaller folds."
        )
    return units


def scored(job: Job, arrays: Mapping[str, NDArray[Any]], observed: Floats, samples: Samples) -> xr.Dataset:
    """The held-out predictions beside what was observed, with their scores."""
    full = {name: np.broadcast_to(array, observed.shape) for name, array in arrays.items()}
    predicted = full["probability" if "probability" in full else "prediction"]
    known = ~np.isnan(observed) & ~np.isnan(predicted)
    if lost := np.count_nonzero(~np.isnan(observed) & ~known):
        warn(f"{lost:,} samples could not be predicted, and the scores leave them out. See the status.")

    def shaped(array: NDArray[Any]) -> NDArray[Any]:
        return np.array(array[0] if job.layers is None else array)

    coords = point_coords("sample", samples.coords, samples.crs) | {
        "sample": xr.Variable("sample", samples.rows)
    }
    result = labelled(job, {name: shaped(array) for name, array in full.items()}, ["sample"], coords)
    result["observed"] = (result["status"].dims, shaped(observed), {"long_name": samples.name or "observed"})

    if samples.error_variance is not None:
        result["error_variance"] = ("sample", np.array(samples.error_variance))

    errors = (predicted - observed)[known]
    terms = {"bias": errors, "mae": np.abs(errors), "rmse": errors**2, "crps": np.abs(errors)}
    if "probability" in full:
        terms["crps"] = errors**2  # for an indicator, this is the Brier score
    elif "variance" in job.outputs:
        noise = 0.0 if samples.error_variance is None else samples.error_variance
        transform = transform_from(job.attrs)
        mean = full.get("gaussian_mean", predicted)[known]
        spread = np.sqrt((full.get("gaussian_variance", full["variance"]) + noise)[known])
        variance = spread**2 if type(transform) is Transform else full["variance"][known]
        low, high = (
            transform.back(mean + spread * special.ndtri(0.5 + side * LEVEL / 2)) for side in (-1, 1)
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            terms["msse"] = errors**2 / variance
        terms["crps"] = _crps(observed[known], mean, spread, transform)
        terms["coverage"] = (low <= observed[known]) & (observed[known] <= high)
    for name, meaning in SCORES.items():
        score = terms[name].mean() if name in terms and known.any() else np.nan
        result[name] = ((), np.sqrt(score) if name == "rmse" else score, {"long_name": meaning})
    return result


def _crps(observed: Floats, mean: Floats, spread: Floats, transform: Transform) -> Floats:
    if type(transform) is Transform:
        z = (observed - mean) / np.maximum(spread, 1e-150)
        density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        return (observed - mean) * special.erf(z / np.sqrt(2)) + spread * (2 * density - 1 / np.sqrt(np.pi))
    # Twice the mean of the quantile loss over all levels, taken over their normal scores.
    nodes = np.linspace(-6, 6, 481)
    weights = np.exp(-(nodes**2) / 2)
    total = np.zeros_like(observed)
    for node, weight in zip(nodes, weights / weights.sum(), strict=True):
        miss = observed - transform.back(mean + spread * node)
        total += 2 * weight * miss * (special.ndtr(node) - (miss < 0))
    return total
