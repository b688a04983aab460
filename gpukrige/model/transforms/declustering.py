"""Cell declustering (Journel 1983): samples that crowd into one cell share its weight."""

import numpy as np
import pandas as pd

from gpukrige.checks import Floats, Integers

_ORIGINS = 5
_ROUNDS = 3


def cell_weights(points: Floats, size: float | None = None) -> Floats:
    """Weights with a mean of 1, averaged over several origins of the cells.

    Without a `size`, the cells are about as large as the spacing where the samples are sparse.
    """
    extents = np.ptp(points, axis=0)
    if not extents.any():
        return np.ones(len(points))
    shares = (points - points.min(axis=0))[:, extents > 0]
    extents = extents[extents > 0]
    side = _sparse_spacing(shares, extents) if size is None else size
    weights = np.zeros(len(points))
    for origin in range(_ORIGINS):
        cells = _cells(shares / side + origin / _ORIGINS)
        weights += 1 / np.bincount(cells)[cells]
    return weights / weights.mean()


def _sparse_spacing(points: Floats, extents: Floats) -> float:
    """Start from one cell for each sample, and let the cells grow to one for each cell that was occupied."""
    count = len(points)
    for _ in range(_ROUNDS):
        count = _cells(points / _side(extents, count)).max() + 1
    return _side(extents, count)


def _side(extents: Floats, count: int) -> float:
    """Of `count` cubes that fill a box. An axis that is thinner than one cube is not cut."""
    thick = np.sort(extents)[::-1]
    return max((thick[:axes].prod() / count) ** (1 / axes) for axes in range(1, len(thick) + 1))


def _cells(places: Floats) -> Integers:
    """The number of the cell that holds each place, from 0."""
    indices = pd.DataFrame(np.floor(places))
    return indices.groupby(list(indices.columns), sort=False).ngroup().to_numpy()
