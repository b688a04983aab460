"""Kernel means over the nearest held-out samples."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from gpukrige.checks import Floats, Integers
from gpukrige.model.local import WIDTHS

_MOST_OF_A_FOLD = 128
_TELLTALES = 2
_LEAST_SIZE = 0.1


@dataclass(frozen=True, eq=False)
class Nearby:
    """The nearest samples of some chosen ones."""

    chosen: Integers
    nearest: Integers
    distances: Floats

    @classmethod
    def of(cls, points: Floats, most: int, folds: Integers | None = None) -> "Nearby":
        """For `most` samples at most. With `folds`, a sample does not see those of its own fold.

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
        """The biweight mean of the samples' values. Where none is known, it is the mean of all."""
        width = min(width, self.nearest.shape[1] - 1)
        reach = self.distances[:, width, None] * (1 + 1e-9)
        weights = (1 - (self.distances[:, :width] / reach) ** 2) ** 2
        found = values[self.nearest[:, :width]]
        weights = np.where(np.isnan(found), 0.0, weights)
        total = (weights * np.nan_to_num(found)).sum(axis=1) + 1e-6 * np.nanmean(values)
        return total / (weights.sum(axis=1) + 1e-6)


def nearby_sizes(standardised: Floats, nearby: Nearby) -> Floats:
    """(widths, chosen) from errors (layers, held)."""
    sizes = over_layers(np.abs(standardised))
    sizes = sizes / (np.nanmean(sizes) or 1.0)
    return np.log([_LEAST_SIZE + nearby.mean(sizes, width) for width in WIDTHS])


def over_layers(values: Floats) -> Floats:
    """The mean of each sample's layers, or NaN where it has none."""
    counts = np.count_nonzero(~np.isnan(values), axis=0)
    return np.nansum(values, axis=0) / np.where(counts > 0, counts, np.nan)
