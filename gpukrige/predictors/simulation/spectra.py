"""The spectrum of each bounded shape, for a unit scale."""

from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np
from scipy import special

from gpukrige.checks import Floats
from gpukrige.errors import KrigingError
from gpukrige.variogram.model import shapes
from gpukrige.variogram.model.model import Structure

HIGHEST = 1e6  # above this a phase would be lost to rounding
_TABLE_END = 600.0


def _stable_rate(tail: Floats, exponent: float) -> Floats:
    """Kanter's construction of a positive stable variable of index exponent/2."""
    a, angle = exponent / 2, np.pi * (1 - tail)
    exponential = -np.log((np.arange(1, len(tail) + 1) * (np.sqrt(5) - 1) / 2) % 1)  # spread evenly
    with np.errstate(over="ignore"):
        power = (np.sin((1 - a) * angle) / exponential) ** ((1 - a) / a)
        return np.sin(a * angle) / np.sin(angle) ** (1 / a) * power


def _matern_rate(tail: Floats, smoothness: float) -> Floats:
    return 0.25 / np.maximum(special.gammaincinv(smoothness, tail), 1e-300)


# These correlations are means of exp(−t·h²) over a random rate t, and given t a frequency is N(0, 2t).
_RATES: dict[type[Structure], Callable[[Floats, float], Floats]] = {
    shapes.Gaussian: lambda tail, p: np.ones(len(tail)),
    shapes.Exponential: lambda tail, p: _matern_rate(tail, 0.5),
    shapes.Whittle: lambda tail, p: _matern_rate(tail, 1.0),
    shapes.Matern: lambda tail, p: _matern_rate(tail, p),
    shapes.RationalQuadratic: lambda tail, p: -np.log(tail),
    shapes.Stable: _stable_rate,
}


def check_spectrum(structure: Structure, ndim: int) -> None:
    if ndim > 3 and type(structure) not in _RATES and structure.bounded:
        raise KrigingError(
            f"{type(structure).__name__} ({structure}) cannot be simulated here, as it is no covariance on "
            "four axes. Use Exponential or Matern."
        )
    if not (structure.compact or type(structure) in _RATES or isinstance(structure, shapes.HoleEffect)):
        raise KrigingError(
            f"{type(structure).__name__} ({structure}) cannot be simulated, as it has no "
            f"{'known spectrum' if structure.bounded else 'sill'}. "
            "Use a shape with a sill and a long range, such as Exponential or Stable."
        )


def frequency_lengths(structure: Structure, ndim: int, shares: Floats) -> Floats:
    """The lengths of frequencies in `ndim` dimensions below which these shares of the variance lie."""
    if type(structure) not in _RATES and not structure.compact:  # the hole effect: one wave, seen aslant
        return {1: shares, 2: np.sqrt(shares * (2 - shares)), 3: np.ones(len(shares))}[ndim]
    logits, log_lengths = _quantile_table(type(structure), structure.parameter, ndim)  # type: ignore[arg-type]
    return np.exp(np.interp(special.logit(shares), logits, log_lengths))


@lru_cache(maxsize=64)
def _quantile_table(shape: type[Structure], parameter: float, ndim: int) -> tuple[Floats, Floats]:
    """On these two scales both ends of a spectrum are nearly straight."""
    if shape in _RATES:
        lengths = np.geomspace(1 / HIGHEST, HIGHEST, 600)
        below = _mixture_shares(shape, parameter, ndim, lengths)
    else:
        radii, tails, decay = _radial_table(shape, ndim)  # type: ignore[arg-type]
        low, high = np.geomspace(1e-4, radii[1], 20)[:-1], np.geomspace(radii[-1], HIGHEST, 20)[1:]
        lengths = np.concatenate([low, radii[1:], high])
        beyond = tails[-1] * (radii[-1] / high) ** decay
        below = np.concatenate([(1 - tails[1]) * (low / radii[1]) ** ndim, 1 - tails[1:], 1 - beyond])
    usable = (below > 0) & (below < 1 - 1e-14) & (np.diff(below, prepend=0) > 0)
    return special.logit(below[usable]), np.log(lengths[usable])


def _mixture_shares(shape: type[Structure], parameter: float, ndim: int, lengths: Floats) -> Floats:
    """Given its rate t, a frequency's squared length is 2t times a chi-square."""
    nodes = 8000 if shape is shapes.Stable else 800  # its rate has a second random factor
    edges = special.expit(np.linspace(-24, 14, nodes + 1))
    tails = special.expit(np.linspace(-24, 14, 2 * nodes + 1)[1::2])
    rates = np.minimum(_RATES[shape](tails, parameter), HIGHEST**2)  # type: ignore[arg-type]
    weights = np.diff(edges) / (edges[-1] - edges[0])
    with np.errstate(divide="ignore"):
        return special.gammainc(ndim / 2, lengths[:, None] ** 2 / (4 * rates)) @ weights


@cache
def _radial_table(shape: type[Structure], ndim: int) -> tuple[Floats, Floats, float]:
    """For a shape of finite range: lengths of frequencies, the chance of exceeding each, and the power
    by which that falls. The distribution is a Hankel transform of the correlation."""
    radii = np.concatenate([np.linspace(0, 40, 800, endpoint=False), np.linspace(40, _TABLE_END, 1200)])
    nodes, weights = special.roots_legendre(512)
    h = (nodes + 1) / 2
    phase = radii[:, None] * h
    if ndim == 2:
        kernel = radii[:, None] * special.j1(phase)
    else:
        kernel = 2 / np.pi * (np.sin(phase) - (ndim == 3) * phase * np.cos(phase)) / h
    tails = np.minimum.accumulate(1 - kernel @ ((1 - shape.formula(h, 0.0, np)) * weights / 2))
    half = np.searchsorted(radii, _TABLE_END / 2)
    return radii, tails, float(np.round(np.log2(tails[half] / tails[-1])))
