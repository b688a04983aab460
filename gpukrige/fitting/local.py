"""Fitting a local model to held-out errors."""

import numpy as np

from gpukrige.fitting.spread import fit_spread
from gpukrige.model.local import LocalModel, Spread, variations_for
from gpukrige.predictors.local.cross_validation import CrossValidation

FEWEST = 30
"""With fewer samples, held-out errors say less than the model does."""
_MOST_VARIATIONS = 3  # each costs one more kriging of every cell
_WORTH = 0.007  # the share of the mean absolute error that a variation must save
_SURE = 1.5  # and the standard errors of that saving


def spread_of(validation: CrossValidation, variations: tuple[str, ...], *, varying: bool = True) -> Spread:
    errors, chosen = validation.errors, validation.judged.chosen
    standardised, censored = errors.of(validation.mixed(variations)), errors.censored
    sizes = validation.sizes(variations, validation.judged)
    return fit_spread(standardised[:, chosen], censored[:, chosen], sizes, varying=varying)


def fit_local(validation: CrossValidation) -> tuple[LocalModel, str]:
    """The local model, and why it is as it is."""
    if validation.count < FEWEST:
        reason = f"A local model needs {FEWEST} samples that vary, so the model is the same everywhere."
        return LocalModel(validation.spacing, (), Spread(0.0, ())), reason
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
    return LocalModel(validation.spacing, variations, spread), "\n".join(lines)


def _worthwhile(validation: CrossValidation) -> tuple[tuple[str, ...], float]:
    """Add the best variation for as long as that pays. Return them, and the share of error that they save."""
    chosen: tuple[str, ...] = ()
    first = misses = validation.misses(validation.mixed(()))
    offered = variations_for(validation.samples.ndim)
    validation.predictions(tuple(offered))  # all at once, on all cores
    while len(chosen) < _MOST_VARIATIONS:
        names = [name for name in offered if name not in chosen]
        tried = {name: validation.misses(validation.mixed((*chosen, name))) for name in names}
        best = min(tried, key=lambda name: np.nanmean(tried[name]))
        savings = (misses - tried[best])[~np.isnan(misses)]
        if not savings.mean() > max(_WORTH * np.nanmean(misses), _SURE * savings.std() / len(savings) ** 0.5):
            break
        chosen = (*chosen, best)
        misses = tried[best]
    return chosen, 1 - float(np.nanmean(misses) / np.nanmean(first)) if chosen else 0.0
