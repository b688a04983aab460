"""How the size of an error follows from the sizes of the errors around it.

    log(standard deviation / kriging's) = c₀ + Σₖ cₖ log(0.1 + mean size of the k-th width's neighbours)

The sizes are those of standardised errors, over their mean. The coefficients are fitted by the likelihood
of logistic errors, which a few gross ones do not lead, and none but c₀ may be negative. Where the tails are
heavier still, c₀ is raised until the 95% interval holds.
"""

import numpy as np
import scipy
from scipy import special

from gpukrige.checks import Booleans, Floats
from gpukrige.model.local import Spread
from gpukrige.model.transforms.laws import LAWS, LOGISTIC, LOGISTIC_SCALE, STUDENT

_PRIOR_MEAN = 0.1
_PRIOR_WEIGHT = 5.0
_STEEPEST = 1.0
_WORTH = 0.5  # of log likelihood; for less, the spread is the same everywhere
_LEVEL = 0.95
_LEVELS = (np.arange(24) + 0.5) / 24
_TAILS_WORTH = 0.005  # the share of the CRPS that heavier tails must save
_WIDEST = 1.2  # the most by which the spread is widened, so that the interval of that level holds
_CHOICES = 6  # about how many numbers were fitted to the very errors that are judged


def fit_spread(standardised: Floats, censored: Booleans, sizes: Floats, *, varying: bool) -> Spread:
    """A `censored` error is only known to be at most what `standardised` (layers, chosen) holds."""
    known = ~np.isnan(standardised)
    errors, censored = standardised[known], censored[known]
    design = np.vstack([np.ones(len(errors)), sizes[:, np.nonzero(known)[1]]])
    unit = np.abs(errors).mean() or 1.0
    coefficients, loss = _fit(errors / unit, censored, design[:1])
    if varying:
        local, lower = _fit(errors / unit, censored, design)
        coefficients = local if loss - lower > _WORTH else coefficients
    reduced = errors / unit * np.exp(-coefficients @ design[: len(coefficients)])
    misses = np.where(censored, np.maximum(-reduced, 0), np.abs(reduced))
    widening = np.clip(np.quantile(misses, _LEVEL) / special.logit((1 + _LEVEL) / 2), 1, _WIDEST)
    optimism = np.log1p(_CHOICES / len(errors)) / 2
    constant = coefficients[0] + np.log(widening * unit / LOGISTIC_SCALE) + optimism
    return Spread(round(float(constant), 4), tuple(coefficients[1:].round(4).tolist()))


def heavier_tails(reduced: Floats) -> float | None:
    """The log of the factor that keeps the interval under Student's errors, if those suit better.

    `reduced` are exact errors over their standard deviation.
    """
    end = (1 + _LEVEL) / 2
    factor = LAWS[LOGISTIC].deviate(end) / LAWS[STUDENT].deviate(end)
    losses = []
    for quantiles in (LAWS[LOGISTIC].deviate(_LEVELS), factor * LAWS[STUDENT].deviate(_LEVELS)):
        misses = reduced[:, None] - quantiles
        losses.append((misses * (_LEVELS - (misses < 0))).mean(axis=1))
    savings = losses[0] - losses[1]
    least = max(_TAILS_WORTH * losses[0].mean(), savings.std() / len(savings) ** 0.5)
    return float(np.log(factor)) if savings.mean() > least else None


def _fit(errors: Floats, censored: Booleans, design: Floats) -> tuple[Floats, float]:
    """The coefficients of the log of the logistic scale, and minus their log posterior."""
    penalised = np.arange(len(design)) > 0

    def loss(coefficients: Floats) -> tuple[float, Floats]:
        logs = coefficients @ design
        reduced = errors * np.exp(-logs)
        softplus = np.logaddexp(0, -reduced)
        terms = np.where(censored, softplus, logs + reduced + 2 * softplus)
        slopes = np.where(censored, reduced * special.expit(-reduced), 1 - reduced * np.tanh(reduced / 2))
        away = penalised * (coefficients - _PRIOR_MEAN)
        total = terms.sum() + _PRIOR_WEIGHT * away @ away
        return total / len(errors), (design @ slopes + 2 * _PRIOR_WEIGHT * away) / len(errors)

    bounds = [(-5.0, 5.0)] + [(0.0, _STEEPEST)] * (len(design) - 1)
    found = scipy.optimize.minimize(loss, penalised * _PRIOR_MEAN, jac=True, bounds=bounds, method="L-BFGS-B")
    return found.x, found.fun * len(errors)
