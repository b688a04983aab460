"""The values at which a transform has its knots.

Results hold their transform, and samples can be confidential. So a knot is a mean of several samples, or lies
on a coarse lattice between such means, and tells no single one.
"""

import math

import numpy as np

from gpukrige.checks import Floats

GROUP = 5  # samples behind a mean
_TAIL = 2  # intervals at either end, which are wide
_PARTS = 8  # into which those are cut


def means_at(data: Floats, levels: Floats) -> Floats:
    """Quantiles of sorted data, each as the mean of the samples around it."""
    size = min(GROUP, len(data))
    starts = np.clip(np.rint(levels * (len(data) - 1) - size // 2).astype(int), 0, len(data) - size)
    groups = data[starts[:, None] + np.arange(size)]
    return np.clip(groups.mean(axis=1), groups[:, 0], groups[:, -1])  # Ties keep their very value.


def beyond(extreme: float, knot: float, unit: float) -> float:
    """A value past an extreme, whose distance from the last knot is `unit` times a power of √2."""
    if extreme == knot:
        return knot
    steps = math.ceil(2 * math.log2(abs(extreme - knot) / unit) + 0.01)
    return knot + math.copysign(unit * 2 ** (steps / 2), extreme - knot)


def edges(data: Floats) -> Floats:
    """Those of a histogram of sorted data that follows it closely, without the two ends."""
    groups = max(len(data) // GROUP, 1)
    means = means_at(
        data, np.linspace(GROUP // 2, len(data) - 1 - GROUP // 2, groups) / max(len(data) - 1, 1)
    )
    coarse = np.unique([data[0], *means, data[-1]])
    positions = np.arange(1, _PARTS * _TAIL) / _PARTS
    fine = np.interp([*positions, *(len(coarse) - 1 - positions)], np.arange(len(coarse)), coarse)
    found = np.union1d(coarse, fine)
    return found[(found > data[0]) & (found < data[-1])]
