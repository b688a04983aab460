"""The layers of a stack, and small strata, share the shape of one model. Each has a sill of its own."""

from dataclasses import replace

import numpy as np
from scipy import special

from gpukrige.checks import Floats, Integers
from gpukrige.engine.devices import Device
from gpukrige.errors import notice
from gpukrige.fitting.variogram import FEWEST_FOR_OWN_MODEL
from gpukrige.model.model import Model
from gpukrige.predictors.local.hold_out import HoldOut
from gpukrige.space.samples.samples import Samples
from gpukrige.space.samples.strata import stratum_codes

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
    return factors_of(np.nan_to_num(errors.mean_squares()), counts, columns)


def factors_of(squares: Floats, counts: Integers, columns: Floats) -> tuple[float, ...]:
    """From the mean square and the count of each layer's standardised errors, and its values."""
    constant = np.fmax.reduce(columns, axis=1) == np.fmin.reduce(columns, axis=1)
    constant &= np.count_nonzero(~np.isnan(columns), axis=1) >= _FEWEST_EQUAL
    judged = (counts > 1) & ~constant
    if not judged.any() or (not constant.any() and _alike(squares[judged], counts[judged])):
        return ()
    usual = np.median(squares[judged])
    factors = np.where(constant, 0.0, np.where(judged, _shrunk(squares, counts, usual), 1.0))
    return tuple(float(f"{max(factor, _LEAST):.4g}") for factor in factors)


def with_sills_of_small_strata(samples: Samples, model: Model, device: Device) -> Model:
    """Those have the shape of all strata together. Their own leave-one-out errors then set their sills."""
    if samples.strata is None:
        return model
    codes, keys = stratum_codes(samples.strata)
    each = list(model.variograms.each)
    for code in np.flatnonzero(np.bincount(codes) < FEWEST_FOR_OWN_MODEL):
        own, factor = samples.part(np.flatnonzero(codes == code)), 1.0
        errors = HoldOut.of(own, 0.0, every_layer=True).errors(own, model, device).standardised
        if (errors := errors[np.isfinite(errors)]).any() and len(own) > _FEWEST_EQUAL:
            count = len(errors) * (1 - 1 / len(own))
            widening = (special.stdtrit(count + _PRIOR_VALUES, 0.975) / special.ndtri(0.975)) ** 2
            factor = float(f"{widening * _shrunk(np.asarray(np.mean(errors**2)), count, 1.0):.4g}")
        each[code] = each[code] * factor
        notice(
            f"The stratum {keys[code]!r} has too few samples, and takes the model of all, times {factor:.3g}."
        )
    return replace(model, variograms=replace(model.variograms, each=tuple(each)))


def _shrunk(squares: Floats, counts: Integers | float, usual: float) -> Floats:
    """Mean squares, drawn towards the usual one. A far smaller one is no chance, and stays small."""
    return (counts * squares + _PRIOR_VALUES * np.minimum(usual, 10 * squares)) / (counts + _PRIOR_VALUES)


def _alike(squares: Floats, counts: np.ndarray) -> bool:
    """Bartlett's test. Neighbouring errors are correlated, so each counts as two thirds of a value."""
    if len(squares) == 1 or not squares.any():
        return True
    freedom = 2 * counts / 3
    pooled = freedom @ squares / freedom.sum()
    statistic = freedom @ np.log(pooled / np.maximum(squares, _LEAST * pooled + 1e-300))
    return bool(statistic < special.chdtri(len(squares) - 1, _CHANCE))
