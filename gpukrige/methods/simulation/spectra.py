"""Frequencies drawn from the spectrum of each bounded shape, for a unit scale.

Each draw takes a tail probability: the smaller it is, the higher the frequency. That lets a field spend
many of its harmonics on the fine detail, which holds little variance but all of the roughness.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import special

from gpukrige.checks import Floats
from gpukrige.errors import KrigingError
from gpukrige.variogram.model import shapes
from gpukrige.variogram.model.model import Structure

HIGHEST = 1e6  # above this a phase would be lost to rounding
_TABLE_END = 600.0


def _stable_rate(tail: Floats, exponent: float, random: np.random.Generator) -> Floats:
    """Kanter's construction of a positive stable variable of index exponent/2."""
    a, angle = exponent / 2, np.pi * (1 - tail)
    with np.errstate(over="ignore"):
        power = (np.sin((1 - a) * angle) / random.exponential(size=len(tail))) ** ((1 - a) / a)
        return np.sin(a * angle) / np.sin(angle) ** (1 / a) * power


def _matern_rate(tail: Floats, smoothness: float) -> Floats:
    return 0.25 / np.maximum(special.gammaincinv(smoothness, tail), 1e-300)


# These correlations are means of exp(−t·h²) over a random rate t, and given t a frequency is N(0, 2t).
_RATES: dict[type[Structure], Callable[[Floats, float, np.random.Generator], Floats]] = {
    shapes.Gaussian: lambda tail, p, random: np.ones(len(tail)),
    shapes.Exponential: lambda tail, p, random: _matern_rate(tail, 0.5),
    shapes.Whittle: lambda tail, p, random: _matern_rate(tail, 1.0),
    shapes.Matern: lambda tail, p, random: _matern_rate(tail, p),
    shapes.RationalQuadratic: lambda tail, p, random: -np.log(tail),
    shapes.Stable: _stable_rate,
}


def check_spectrum(structure: Structure) -> None:
    if not (structure.compact or type(structure) in _RATES or isinstance(structure, shapes.HoleEffect)):
        raise KrigingError(
            f"{type(structure).__name__} ({structure}) cannot be simulated, as it has no "
            f"{'known spectrum' if structure.bounded else 'sill'}. "
            "Use a shape with a sill and a long range, such as Exponential or Stable."
        )


def frequencies(structure: Structure, tail: Floats, random: np.random.Generator) -> Floats:
    """(harmonics, 3) angular frequencies along the structure's own axes."""
    vectors = random.standard_normal((len(tail), 3))
    if type(structure) in _RATES:
        return (
            vectors
            * np.sqrt(
                2 * np.minimum(_RATES[type(structure)](tail, structure._parameter, random), HIGHEST**2)
            )[:, None]
        )
    vectors[:, structure.max_ndim :] = 0
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    if not structure.compact:
        return vectors  # the hole effect is the mean of a single wave over all directions
    radii, tails, decay = _radial_table(type(structure))  # type: ignore[arg-type]
    beyond = np.minimum(radii[-1] * (tails[-1] / tail) ** (1 / decay), HIGHEST)
    return vectors * np.where(tail < tails[-1], beyond, np.interp(-tail, -tails, radii))[:, None]


@cache
def _radial_table(shape: type[Structure]) -> tuple[Floats, Floats, float]:
    """For a shape of finite range: lengths of frequencies, the chance of exceeding each, and the power
    by which that falls. The distribution is a Hankel transform of the correlation."""
    radii = np.concatenate([np.linspace(0, 40, 800, endpoint=False), np.linspace(40, _TABLE_END, 1200)])
    nodes, weights = special.roots_legendre(512)
    h = (nodes + 1) / 2
    phase = radii[:, None] * h
    if shape.max_ndim == 2:
        kernel = radii[:, None] * special.j1(phase)
    else:
        kernel = 2 / np.pi * (np.sin(phase) - (shape.max_ndim == 3) * phase * np.cos(phase)) / h
    tails = np.minimum.accumulate(1 - kernel @ ((1 - shape.formula(h, 0.0, np)) * weights / 2))
    half = np.searchsorted(radii, _TABLE_END / 2)
    return radii, tails, float(np.round(np.log2(tails[half] / tails[-1])))
