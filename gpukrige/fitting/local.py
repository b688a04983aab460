"""Fitting a local model to held-out errors."""

from dataclasses import replace

import numpy as np

from gpukrige.checks import Floats
from gpukrige.fitting.spread import fit_spread, heavier_tails
from gpukrige.model.local import LocalModel, Spread, variations_for
from gpukrige.model.model import Model
from gpukrige.model.transforms.laws import STUDENT
from gpukrige.predictors.local.cross_validation import CrossValidation
from gpukrige.variogram.model.model import Structure

FEWEST = 30
"""With fewer samples, held-out errors say less than the model does."""
_MOST_VARIATIONS = 3  # each costs one more kriging of every cell
_WORTH = 0.007  # the share of the mean absolute error that a variation must save
_SURE = 1.5  # and the standard errors of that saving
_CORRECTIONS = {"rougher": _SURE, "less nugget": 2.5, "more nugget": 2.5}
"""In their order, with the standard errors that each must save. Too smooth a model digs pits in a map."""
_MOST_CORRECTIONS = 2


def spread_of(validation: CrossValidation, variations: tuple[str, ...], *, varying: bool = True) -> Spread:
    errors, chosen = validation.errors, validation.judged.chosen
    standardised, censored = errors.of(validation.mixed(variations)), errors.censored
    sizes = validation.sizes(variations, validation.judged)
    return fit_spread(standardised[:, chosen], censored[:, chosen], sizes, varying=varying)


def corrected(validation: CrossValidation) -> tuple[CrossValidation, str]:
    """With a variation in place of the variogram, where that clearly predicts better, and why.

    The likelihood is led by the closest pairs: smooth clusters, or crossing tracks that disagree.
    """
    taken: list[str] = []
    while len(taken) < _MOST_CORRECTIONS and validation.count >= FEWEST:
        names = tuple(name for name in _CORRECTIONS if name in _offered(validation))
        own, *others = (_misses(validation, each) for each in validation.predictions(names))
        tried = zip(names, others, strict=True)
        better = [name for name, misses in tried if _sureness(own - misses) > _CORRECTIONS[name]]
        if not better:
            break
        taken.append(better[0])
        validation = replace(validation, model=validation.varied(better[0]))
    reason = f"Held-out errors then called for {' and '.join(map(repr, taken))} everywhere."
    return validation, reason if taken else ""


def _offered(validation: CrossValidation) -> list[str]:
    """Those that change the model."""

    def structures(model: Model) -> list[list[Structure]]:
        return [[each for each in variogram.structures if each.psill] for variogram in model.variograms.each]

    names = variations_for(validation.samples.ndim)
    return [name for name in names if structures(validation.varied(name)) != structures(validation.model)]


def _misses(validation: CrossValidation, predicted: Floats) -> Floats:
    """Two values that are both under a floor do not differ."""
    errors = validation.errors
    observed, predicted = np.clip([errors.observed, predicted], errors.floor, errors.ceiling)
    return validation.misses(errors.observed + predicted - observed)


def _sureness(savings: Floats) -> float:
    """Their mean, in its standard errors."""
    savings = savings[~np.isnan(savings)]
    return float(savings.mean() * len(savings) ** 0.5 / (savings.std() or np.inf))


def fit_local(validation: CrossValidation, leverage: float, *, chooses_tails: bool) -> tuple[Model, str]:
    """The model with its local part, and why that is as it is.

    Covariates that spent a `leverage` of parameters on each value have made the errors too small, twice over.
    """
    model, optimism = validation.model, round(float(np.log(1 / (1 - leverage))), 4)
    if validation.count < FEWEST:
        reason = f"A local model needs {FEWEST} samples that vary, so the model is the same everywhere."
        return replace(model, local=LocalModel(validation.spacing, (), Spread(optimism, ()))), reason
    variations, saving = _worthwhile(validation)
    spread = spread_of(validation, variations)
    held = "one by one"
    if validation.spacing.piece:
        held = f"in pieces {validation.spacing.piece:.3g} long, since they lie on lines"
    factors = np.exp(spread.logs(validation.sizes(variations, validation.judged)))
    low, high = np.quantile(factors, [0.05, 0.95])
    lines = [f"For the local model, samples were held out {held}."]
    if spread.slopes:
        lines.append(
            f"The standard error follows the errors nearby: {low:.2g} to {high:.2g} times the model's."
        )
    else:
        lines.append(
            f"The errors are alike everywhere, and the standard error is {low:.2g} times the model's."
        )
    if variations:
        lines.append(f"Blending in {', '.join(map(repr, variations))} lowers the errors by {saving:.1%}.")
    else:
        lines.append("No other nugget, range or direction is clearly better anywhere.")
    errors, chosen = validation.errors, validation.judged.chosen
    reduced = errors.of(validation.mixed(variations))[:, chosen] / factors
    if chooses_tails and not errors.censored.any() and (log := heavier_tails(reduced[~np.isnan(reduced)])):
        assert model.transform is not None
        model = replace(model, transforms=(model.transform.with_errors(STUDENT),))
        spread = spread._replace(constant=spread.constant + log)
        lines.append("Most errors are small and a few are large, so they are taken to follow Student's t.")
    spread = spread._replace(constant=round(spread.constant + optimism, 4))
    return replace(model, local=LocalModel(validation.spacing, variations, spread)), "\n".join(lines)


def _worthwhile(validation: CrossValidation) -> tuple[tuple[str, ...], float]:
    """Add the best variation for as long as that pays. Return them, and the share of error that they save."""
    chosen: tuple[str, ...] = ()
    first = misses = _misses(validation, validation.mixed(()))
    offered = _offered(validation)
    validation.predictions(tuple(offered))  # all at once, on all cores
    while len(chosen) < min(_MOST_VARIATIONS, len(offered)):
        names = [name for name in offered if name not in chosen]
        tried = {name: _misses(validation, validation.mixed((*chosen, name))) for name in names}
        best = min(tried, key=lambda name: np.nanmean(tried[name]))
        savings = misses - tried[best]
        if not (np.nanmean(savings) > _WORTH * np.nanmean(misses) and _sureness(savings) > _SURE):
            break
        chosen = (*chosen, best)
        misses = tried[best]
    return chosen, 1 - float(np.nanmean(misses) / np.nanmean(first)) if chosen else 0.0
