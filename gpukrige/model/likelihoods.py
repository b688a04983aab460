"""Measurements that are not the value itself: a limit, a count, or successes in trials.

Each enters kriging as a pseudo-value with an error variance, on the kriged scale. Given what the other
samples say of the value there, N(m, v), the measurement moves the mean by `shift` and takes a `share` of the
variance away. A Gaussian measurement of m + shift/share with the variance v·(1 − share)/share does the same.
"""

import numpy as np
from scipy import special

from gpukrige.checks import Floats
from gpukrige.model.transforms.curve import Curve
from gpukrige.space.samples.samples import Samples

_LEAST_SHARE = 1e-4
_NEWTON_STEPS = 25
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(21)
_LINK_SCORES = np.linspace(-12, 12, 161)  # about the overall rate


def link_of(samples: Samples) -> Curve:
    """The logarithm of a rate or the logit of a proportion, as a fine table."""
    sizes = samples.trials if samples.exposure is None else samples.exposure
    assert sizes is not None
    count = np.nansum(np.asarray(samples.values) * sizes) + 0.5
    if samples.trials is None:
        scores = np.round(np.log(count / sizes.sum())) + _LINK_SCORES
        return Curve(np.exp(scores), scores, 0.0)
    scores = np.round(special.logit(count / (sizes.sum() + 1))) + _LINK_SCORES
    return Curve(special.expit(scores), scores, 0.0, highest=1.0)


def counted_alone(rates: Floats, sizes: Floats, *, binomial: bool) -> tuple[Floats, Floats]:
    """Rough pseudo-values and their variances, which need no model."""
    hits = rates * sizes + 0.5
    if not binomial:
        return np.log(hits / sizes), 1 / hits
    misses = sizes + 1 - hits
    return np.log(hits / misses), 1 / hits + 1 / misses


def as_gaussian(mean: Floats, variance: Floats, shift: Floats, share: Floats) -> tuple[Floats, Floats]:
    share = np.clip(share, _LEAST_SHARE, 1 - 1e-12)
    return mean + shift / share, variance * (1 - share) / share


def beyond_a_limit(
    mean: Floats | float, variance: Floats | float, limit: Floats, side: Floats, noise: Floats | float = 0.0
) -> tuple[Floats, Floats]:
    """The shift and the share, for a measurement with this `noise` that lay on one `side` of a limit."""
    spread = np.sqrt(variance + noise)
    room = np.maximum(side * (mean - limit) / spread, -1e3)
    hazard = np.exp(-room * room / 2 - special.log_ndtr(room)) / np.sqrt(2 * np.pi)
    return side * hazard * variance / spread, hazard * (hazard + room) * variance / spread**2


def with_a_count(
    mean: Floats, variance: Floats, counts: Floats, sizes: Floats, *, binomial: bool
) -> tuple[Floats, Floats]:
    """The shift and the share, by Gauss-Hermite quadrature about the most likely value."""
    mode = mean
    for _ in range(_NEWTON_STEPS):
        rate = special.expit(mode) if binomial else np.exp(mode)
        precision = sizes * rate * (1 - rate if binomial else 1) + 1 / variance
        mode = mode + np.clip((counts - sizes * rate - (mode - mean) / variance) / precision, -1, 1)
    steps = _NODES[:, None] / np.sqrt(precision)
    scores = mode + steps
    expected = np.logaddexp(0, scores) if binomial else np.exp(np.minimum(scores, 300))
    logs = counts * steps - sizes * expected - (scores - mean) ** 2 / (2 * variance)
    weights = special.softmax(logs + (np.log(_WEIGHTS) + _NODES**2 / 2)[:, None], axis=0)
    step = (weights * steps).sum(axis=0)
    return mode + step - mean, 1 - (weights * (steps - step) ** 2).sum(axis=0) / variance


def completed(samples: Samples) -> Samples:
    """With a plausible value in place of each limit, by the histogram alone. A transform is fitted to it."""
    if samples.censored is None:
        return samples
    sides = samples.censored.reshape(len(samples), -1).T
    is_positive = bool(np.nanmin(samples.columns) >= 0 and (samples.columns[sides != 0] > 0).all())
    columns = np.array([_completed(*pair, is_positive) for pair in zip(samples.columns, sides, strict=True)])
    low, high = samples.bounds or (None, None)
    columns = np.clip(columns, -np.inf if low is None else low, np.inf if high is None else high)
    return samples.changed(values=columns.T.reshape(samples.censored.shape), censored=None)


def _completed(values: Floats, sides: Floats, is_positive: bool) -> Floats:
    """A normal or lognormal distribution is fitted by expectation-maximisation, and its quantiles fill in."""
    hidden = sides != 0
    if not hidden.any():
        return values
    forward, back = (np.log, np.exp) if is_positive else (np.asarray, np.asarray)
    exact = forward(values[~hidden & (values > (0 if is_positive else -np.inf))])
    limits, sides = forward(values[hidden]), sides[hidden]
    stated = np.r_[exact, limits]
    mean, variance = stated.mean(), stated.var() if np.ptp(stated) and len(exact) else 1.0
    for _ in range(_NEWTON_STEPS):
        shift, share = beyond_a_limit(mean, variance, limits, sides)
        every = np.r_[exact, mean + shift]
        mean, variance = every.mean(), every.var() + (variance * (1 - share)).sum() / len(every)
    levels = (np.random.default_rng(0).permutation(len(limits)) + 0.5) / len(limits)
    room = special.log_ndtr(sides * (mean - limits) / np.sqrt(variance))
    filled = values.copy()
    filled[hidden] = back(mean - sides * np.sqrt(variance) * special.ndtri_exp(np.log(levels) + room))
    return filled
