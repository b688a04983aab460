"""The samples as the solvers get them: Gaussian values on the kriged scale, with error variances.

Limits and counts become pseudo-values by expectation propagation. Each is predicted from the other samples,
that prediction meets its likelihood, and the rounds go on until the pseudo-values settle.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from gpukrige.checks import Booleans, Floats
from gpukrige.engine.devices import Device
from gpukrige.engine.threads import serial_blas
from gpukrige.model import likelihoods
from gpukrige.model.model import Model
from gpukrige.predictors.angles import components
from gpukrige.predictors.local.hold_out import held_out_neighborhood
from gpukrige.predictors.systems import kriged
from gpukrige.space.samples.kinds import BESIDE_VALUES
from gpukrige.space.samples.samples import Samples
from gpukrige.stages import still_working

_ROUNDS = 12  # always as many, so that every machine gives the same map
_DAMPING = 0.3  # the share of each pseudo-value that a round keeps, since all move at once


def for_solvers(variables: Sequence[Samples], model: Model, device: Device) -> list[Samples]:
    """Before the model has a variogram, pseudo-values are rough."""
    if variables[0].period is not None:
        return [components(variables[0])]
    if variables[0].is_indirect:
        with serial_blas():
            return [_propagated(variables[0], model, device)]
    return model.on_kriged_scale(variables)


def _propagated(samples: Samples, model: Model, device: Device) -> Samples:
    offset = _by_layer(samples.covariates["mean"], samples) if model.mean.raster else 0 * samples.columns
    values, variances = _rough(samples, model, offset)
    indirect = ~np.isnan(values) & (samples.censored is None or _by_layer(samples.censored, samples) != 0)
    for _ in range(_ROUNDS if model.has_variogram else 0):
        still_working()
        held = from_the_others(
            _with(samples, values, variances), np.asarray(indirect.any(axis=0)), model, device
        )
        rows = indirect & (held[1] > 0)
        mean, variance = (each[rows] for each in held)
        moved = _moved(samples, model, rows, mean + offset[rows], variance)
        value, noise = likelihoods.as_gaussian(mean, variance, *moved)
        kept, new = _DAMPING / variances[rows], (1 - _DAMPING) / noise
        values[rows], variances[rows] = (kept * values[rows] + new * value) / (kept + new), 1 / (kept + new)
    return _with(samples, values, variances)


def from_the_others(pseudo: Samples, rows: Booleans, model: Model, device: Device) -> tuple[Floats, Floats]:
    """(layers, n) The mean and the variance that the other pseudo-values give to some."""
    nearest = partial(held_out_neighborhood, len(pseudo))
    held = kriged(pseudo, model, device.on_host(), nearest).hold_out(
        np.where(rows, np.arange(len(pseudo)), -1)
    )
    assert held.variance is not None
    return held.prediction, held.variance


def _by_layer(column: Floats | None, samples: Samples) -> Floats:
    """(layers, n), and zeros for None."""
    return np.broadcast_to(0.0 if column is None else column.T, samples.columns.shape)


def _with(samples: Samples, values: Floats, variances: Floats) -> Samples:
    shape = np.asarray(samples.values).shape
    columns = {"values": values.T.reshape(shape).copy(), "error_variance": variances.T.reshape(shape).copy()}
    return samples.changed(**columns, **dict.fromkeys(BESIDE_VALUES))


def _sizes(samples: Samples) -> Floats:
    return _by_layer(samples.trials if samples.exposure is None else samples.exposure, samples)


def _rough(samples: Samples, model: Model, offset: Floats) -> tuple[Floats, Floats]:
    """(layers, n) each."""
    if samples.censored is None:
        sizes = np.where(np.isnan(samples.columns), np.nan, _sizes(samples))
        values, variances = likelihoods.counted_alone(
            samples.columns, sizes, binomial=samples.exposure is None
        )
        return values - offset, np.nan_to_num(variances)
    values = model.on_kriged_scale([likelihoods.completed(samples)])[0].columns.copy()
    doubt = np.where(_by_layer(samples.censored, samples) != 0, np.nanvar(values) or 1.0, 0.0)
    return values, doubt + _by_layer(samples.error_variance, samples)


def _moved(
    samples: Samples, model: Model, rows: np.ndarray, mean: Floats, variance: Floats
) -> tuple[Floats, Floats]:
    """What the measurements in some cells (layers, n) do to their predictions from the others."""
    if samples.censored is None:
        sizes = _sizes(samples)[rows]
        counts = samples.columns[rows] * sizes
        return likelihoods.with_a_count(mean, variance, counts, sizes, binomial=samples.exposure is None)
    limits = np.asarray(samples.values)
    limits = limits if model.transform is None else model.transform.forward(limits, samples.points)
    limit, side, noise = (
        _by_layer(each, samples)[rows] for each in (limits, samples.censored, samples.error_variance)
    )
    return likelihoods.beyond_a_limit(mean, variance, limit, side, noise)
