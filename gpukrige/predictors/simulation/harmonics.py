"""The frequencies of the waves whose sum is one structure of a random field."""

from functools import cache

import numpy as np
from scipy import special

from gpukrige.checks import Floats
from gpukrige.predictors.simulation.spectra import frequency_lengths
from gpukrige.variogram.model.model import Structure

_LOW_SHARE = _HIGH_SHARE = 0.4  # of the harmonics, which crowd towards that end of the spectrum
_GOLDEN = 0.6180339887498949
# Its inverse powers spread points over a square as the golden ratio does on a line.
_PLASTIC = 1.324717957244746


def harmonics(
    structure: Structure, ndim: int, count: int, random: np.random.Generator, *, even: bool = False
) -> tuple[Floats, Floats]:
    """Frequencies (count, ndim) in turns for a unit scale, and the share of the variance that each has.

    Each stands for one stratum of the spectrum. The lowest frequencies hold little variance, but all of that
    of block means, and the highest hold all of the roughness. So both get many strata, unless those are to
    be `even`.
    """
    edges = np.linspace(0, 1, count + 1) if even else _strata(ndim, count)
    levels = edges[:-1] + np.diff(edges) * random.uniform(1e-9, 1 - 1e-9, count)
    lengths = frequency_lengths(structure, ndim, levels) / (2 * np.pi)
    return lengths[:, None] * _directions(ndim, count, random), np.diff(edges)


@cache
def _strata(ndim: int, count: int) -> Floats:
    """Their edges, as shares of the variance at lower frequencies."""
    ends = np.geomspace(1e-15, 0.5, 2000)
    shares = np.concatenate([[0], ends, 1 - ends[-2::-1], [1]])
    counts = _LOW_SHARE * shares ** (2 / (3 * ndim)) + _HIGH_SHARE * (1 - np.cbrt(1 - shares))
    counts += (1 - _LOW_SHARE - _HIGH_SHARE) * shares
    return np.interp(np.linspace(0, 1, count + 1), counts, shares)


def _directions(ndim: int, count: int, random: np.random.Generator) -> Floats:
    """Unit vectors, each uniform. Any run of them is spread evenly, so that no direction makes stripes."""
    steps = np.arange(count)
    if ndim == 1:
        return np.ones((count, 1))
    if ndim == 2:
        angle = np.pi * (steps * _GOLDEN + random.uniform())
        return np.column_stack([np.cos(angle), np.sin(angle)])
    angle = 2 * np.pi * (steps / _PLASTIC + random.uniform())
    up = (steps / _PLASTIC**2 + random.uniform()) % 1
    across = np.sqrt(1 - up**2)
    in_space = np.column_stack([across * np.cos(angle), across * np.sin(angle), up])
    if ndim == 3:
        return in_space
    fourth = 2 * special.betaincinv(1.5, 1.5, (steps * _GOLDEN + random.uniform()) % 1) - 1
    return np.column_stack([np.sqrt(1 - fourth**2)[:, None] * in_space, fourth])
