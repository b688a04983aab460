"""Finding samples that stand at the same place, and merging their values."""

import numpy as np
import pandas as pd

from gpukrige.checks import Floats, Integers

# No lattice is perpendicular to this direction, so distinct samples seldom project to one spot.
_DIRECTION = np.array([0.7548776662466927, 0.5698402909980532, 0.3247179572447460])


def _suspects(points: Floats, tolerance: float) -> Integers:
    """The points that are close to another along one direction: few, and all the coincident ones."""
    along = points @ _DIRECTION[: points.shape[1]]
    along -= along.min()
    # Sorting keys that end in their own index is several times quicker than an argsort.
    bits = len(along).bit_length()
    along /= max(2 * tolerance, along.max() / 2.0 ** (62 - bits))
    keys = along.astype(np.int64)
    keys <<= bits
    keys |= np.arange(len(keys))
    keys.sort()
    close = np.flatnonzero(np.diff(keys) < 2 << bits)
    return np.union1d(keys[close] % 2**bits, keys[close + 1] % 2**bits)


def leaders(points: Floats, tolerance: float) -> Integers | None:
    """For each point, the first point at its place; None when all stand alone."""
    suspects = _suspects(points, tolerance)
    if not suspects.size:
        return None

    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    places, place_of = np.unique(points[suspects], axis=0, return_inverse=True)
    pairs = KDTree(places).query_pairs(tolerance, output_type="ndarray")
    links = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(places),) * 2)
    count, cluster = connected_components(links, directed=False)
    if count == len(suspects):
        return None
    cluster = cluster[place_of.ravel()]
    leader = np.arange(len(points))
    leader[suspects] = suspects[np.unique(cluster, return_index=True)[1]][cluster]
    return leader


def group_mean(values: Floats, group: Integers) -> Floats:
    """The mean of each group's rows, ignoring NaN.

    pandas sums with compensation, which would change the last bit of some values, and with it the digest by
    which a store knows its samples.
    """
    known = ~np.isnan(values)
    total = np.zeros((group.max() + 1, *values.shape[1:]))
    count = np.zeros_like(total)
    np.add.at(total, group, np.where(known, values, 0.0))
    np.add.at(count, group, known)
    return np.divide(total, count, out=np.full_like(total, np.nan), where=count > 0)


def group_first(values: Floats, group: Integers) -> Floats:
    """The first value in each group's rows that is not NaN."""
    firsts = pd.DataFrame(values.reshape(len(values), -1)).groupby(group).first()
    return np.array(firsts, order="C").reshape(-1, *values.shape[1:])
