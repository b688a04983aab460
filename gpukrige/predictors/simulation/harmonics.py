"""The frequencies and amplitudes of the waves whose sum is one structure of a random field."""

import numpy as np

from gpukrige.checks import Floats
from gpukrige.predictors.simulation.spectra import frequency_lengths
from gpukrige.variogram.model.model import Structure

HARMONICS = 1500
_LOW_SHARE = _HIGH_SHARE = 0.4  # of the harmonics, which crowd towards that end of the spectrum
_GOLDEN = 0.6180339887498949
# Its inverse powers spread points over a square as the golden ratio does on a line.
_PLASTIC = 1.324717957244746


def harmonics(structure: Structure, ndim: int, random: np.random.Generator) -> tuple[Floats, Floats]:
    """Waves (harmonics, ndim) and amplitudes. Each has the variance of one stratum of the spectrum.

    The lowest frequencies hold little variance, but all of that of block means, and the highest hold all of
    the roughness. So both get many strata. Only the phases are left wholly to chance.
    """
    metric = np.linalg.qr(structure.metric(ndim)[: structure.max_ndim], mode="r")
    edges = _strata(len(metric))
    shares = edges[:-1] + np.diff(edges) * random.uniform(1e-9, 1 - 1e-9, HARMONICS)
    lengths = frequency_lengths(structure, len(metric), shares)
    waves = lengths[:, None] * _directions(len(metric), random) @ metric
    return waves, np.sqrt(2 * structure.psill * np.diff(edges))


def _strata(ndim: int) -> Floats:
    """Their edges, as shares of the variance at lower frequencies."""
    ends = np.geomspace(1e-15, 0.5, 2000)
    shares = np.concatenate([[0], ends, 1 - ends[-2::-1], [1]])
    counts = _LOW_SHARE * shares ** (2 / (3 * ndim)) + _HIGH_SHARE * (1 - np.cbrt(1 - shares))
    counts += (1 - _LOW_SHARE - _HIGH_SHARE) * shares
    return np.interp(np.linspace(0, 1, HARMONICS + 1), counts, shares)


def _directions(ndim: int, random: np.random.Generator) -> Floats:
    """Unit vectors, each uniform. Any run of them is spread evenly, so that no direction makes stripes."""
    steps = np.arange(HARMONICS)
    if ndim == 1:
        return np.ones((HARMONICS, 1))
    if ndim == 2:
        angle = np.pi * (steps * _GOLDEN + random.uniform())
        return np.column_stack([np.cos(angle), np.sin(angle)])
    angle = 2 * np.pi * (steps / _PLASTIC + random.uniform())
    up = (steps / _PLASTIC**2 + random.uniform()) % 1
    across = np.sqrt(1 - up**2)
    return np.column_stack([across * np.cos(angle), across * np.sin(angle), up])
