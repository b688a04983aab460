"""Kernel means over the nearest probes."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from gpukrige.checks import Floats, Integers

WIDTHS = (8, 48)
"""The numbers of neighbours in a narrow and in a wide mean."""
_MOST_OF_A_FOLD = 128
_TELLTALES = 2


@dataclass(frozen=True, eq=False)
class Nearby:
    """The nearest probes of some chosen ones."""

    chosen: Integers
    nearest: Integers
    distances: Floats

    @classmethod
    def of(cls, points: Floats, most: int, folds: Integers | None = None) -> "Nearby":
        """For `most` probes at most. With `folds`, a probe does not see those of its own fold.

        Nor does it then see the next two, whose errors were made with its value and so give its own away.
        """
        chosen = np.sort(np.random.default_rng(0).permutation(len(points))[:most])
        width = min(WIDTHS[-1] + 1, len(points))
        spare = 0 if folds is None else min(np.bincount(folds).max(), _MOST_OF_A_FOLD) + _TELLTALES
        ranks = range(1, min(width + spare, len(points)) + 1)
        distances, nearest = KDTree(points).query(points[chosen], ranks)
        if folds is None:
            return cls(chosen, nearest, distances)
        own = folds[nearest] == folds[chosen, None]
        order = np.argsort(own, axis=1, kind="stable")[:, _TELLTALES : _TELLTALES + width]
        distances = np.where(own, distances[:, -1:], distances)  # where the kernel has no weight
        return cls(chosen, np.take_along_axis(nearest, order, 1), np.take_along_axis(distances, order, 1))

    def mean(self, values: Floats, width: int) -> Floats:
        """The biweight mean of the probes' values. Where none is known, it is the mean of all."""
        width = min(width, self.nearest.shape[1] - 1)
        reach = self.distances[:, width, None] * (1 + 1e-9)
        weights = (1 - (self.distances[:, :width] / reach) ** 2) ** 2
        found = values[self.nearest[:, :width]]
        weights = np.where(np.isnan(found), 0.0, weights)
        total = (weights * np.nan_to_num(found)).sum(axis=1) + 1e-6 * np.nanmean(values)
        return total / (weights.sum(axis=1) + 1e-6)
