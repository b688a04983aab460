"""The layers of a stack share the shape of one model, and each has a sill of its own."""

import numpy as np
from scipy import special

from gpukrige.checks import Floats
from gpukrige.engine.devices import Device
from gpukrige.model.model import Model
from gpukrige.predictors.local.hold_out import HoldOut
from gpukrige.space.samples.samples import Samples

_HELD = 1000
_CHANCE = 0.01  # how often layers that are alike may be taken for different
_PRIOR_VALUES = 2  # a layer's own errors are joined by this many of the usual size
_FEWEST_EQUAL = 3  # values that make a layer constant, as a dry day is
_LEAST = 1e-12


def layer_sills(samples: Samples, model: Model, device: Device) -> tuple[float, ...]:
    """The factor on the model for each layer, or none where they differ no more than by chance.

    A factor makes the mean square of the layer's standardised leave-one-out errors about 1.
    """
    columns = samples.columns
    if len(columns) == 1:
        return ()
    errors = HoldOut.of(samples, 0.0, _HELD, every_layer=True).errors(samples, model, device)
    counts = np.count_nonzero(~np.isnan(errors.standardised), axis=1)
    squares = np.nan_to_num(errors.mean_squares())
    constant = np.fmax.reduce(columns, axis=1) == np.fmin.reduce(columns, axis=1)
    constant &= np.count_nonzero(~np.isnan(columns), axis=1) >= _FEWEST_EQUAL
    judged = (counts > 1) & ~constant
    if not judged.any() or (not constant.any() and _alike(squares[judged], counts[judged])):
        return ()
    usual = np.median(squares[judged])
    factors = (counts * squares + _PRIOR_VALUES * np.minimum(usual, 10 * squares)) / (counts + _PRIOR_VALUES)
    factors = np.where(constant, 0.0, np.where(judged, factors, 1.0))
    return tuple(float(f"{max(factor, _LEAST):.4g}") for factor in factors)


def _alike(squares: Floats, counts: np.ndarray) -> bool:
    """Bartlett's test. Neighbouring errors are correlated, so each counts as two thirds of a value."""
    if len(squares) == 1 or not squares.any():
        return True
    freedom = 2 * counts / 3
    pooled = freedom @ squares / freedom.sum()
    statistic = freedom @ np.log(pooled / np.maximum(squares, _LEAST * pooled + 1e-300))
    return bool(statistic < special.chdtri(len(squares) - 1, _CHANCE))
