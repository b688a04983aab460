"""Finding samples that stand at the same place, and merging their values."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gpukrige.arrays import BLOCK, MANY, in_blocks
from gpukrige.checks import Floats, Integers
from gpukrige.resources import usable_cores
from gpukrige.space.frame import Frame

# No lattice is perpendicular to these directions, so distinct samples seldom project to one spot.
_DIRECTION = np.array([0.7548776662466927, 0.5698402909980532, 0.3247179572447460])
_ACROSS = np.array([-0.5698402909980532, 0.7548776662466927, -0.2451223337533073])


def _suspects(coords: Floats, frame: Frame, direction: Floats) -> Integers:
    """The points that are close to another along one direction: few, and all the coincident ones."""
    # Sorting keys that end in their own index is several times quicker than an argsort.
    bits = len(coords).bit_length()
    reach = frame.reach * np.abs(direction).sum()
    step = max(2 * frame.tolerance, 2 * reach / 2.0 ** (62 - bits))
    keys = np.empty(len(coords), dtype=np.int64)

    def fill(rows: slice) -> None:
        block = keys[rows]
        axes = frame.place_axes(list(coords[rows].T))
        terms = (axis * (weight / step) for axis, weight in zip(axes, direction, strict=False))
        block[:] = sum(terms, reach / step)
        block <<= bits
        block |= np.arange(rows.start, rows.stop)

    in_blocks(fill, len(keys))
    _sort(keys)
    blocks = range(0, len(keys), BLOCK)
    close = np.concatenate(
        [start + np.flatnonzero(np.diff(keys[start : start + BLOCK + 1]) < 2 << bits) for start in blocks]
    )
    return np.union1d(keys[close] % 2**bits, keys[close + 1] % 2**bits)


def _sort(keys: Integers) -> None:
    """In place; many keys in two halves at once."""
    if len(keys) < MANY or usable_cores() < 2:
        keys.sort()
        return
    middle = len(keys) // 2
    keys.partition(middle)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(np.ndarray.sort, (keys[:middle], keys[middle:])))


def leaders(coords: Floats, frame: Frame) -> Integers | None:
    """For each point, the first point at its place; None when all stand alone. The frame is theirs."""
    suspects = _suspects(coords, frame, _DIRECTION)
    for direction in (_ACROSS, _DIRECTION):  # Each pass leaves fewer that are close by chance.
        if suspects.size:
            suspects = suspects[_suspects(coords[suspects], frame, direction)]
    if not suspects.size:
        return None

    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    places, place_of = np.unique(frame.place(coords[suspects]), axis=0, return_inverse=True)
    pairs = KDTree(places).query_pairs(frame.tolerance, output_type="ndarray")
    links = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(places),) * 2)
    count, cluster = connected_components(links, directed=False)
    if count == len(suspects):
        return None
    cluster = cluster[place_of.ravel()]
    leader = np.arange(len(coords))
    leader[suspects] = suspects[np.unique(cluster, return_index=True)[1]][cluster]
    return leader


def groups_of(leader: Integers) -> tuple[Integers, Integers]:
    """The first row of each place, and the place of each row."""
    leads = leader == np.arange(len(leader))
    return np.flatnonzero(leads), np.cumsum(leads)[leader] - 1


def within_strata(leader: Integers, strata: NDArray[Any]) -> Integers | None:
    """As `leaders`, of the points that are also in one stratum."""
    keys = [leader, pd.factorize(strata)[0]]
    rows = pd.Series(np.arange(len(leader)))
    firsts = rows.groupby(keys).transform("first").to_numpy()
    return None if (firsts == rows).all() else firsts


def by_precision(error_variance: Floats, group: Integers) -> tuple[Floats, Floats]:
    """Each row's weight in the best mean of its group, and the error variance of that mean.

    Beside an exact row the others have a weight of next to nothing, which counts only where that has a gap.
    """
    least = pd.Series(error_variance).groupby(group).min().to_numpy()
    with np.errstate(invalid="ignore"):
        weights = np.where(error_variance == least[group], 1.0, least[group] / error_variance)
    total = np.bincount(group, weights)
    alike = total == np.bincount(group)
    return np.maximum(weights, 1e-100), np.where(alike, group_mean(error_variance, group), least) / total


def by_precision_in_layers(error_variance: Floats, values: Floats, group: Integers) -> tuple[Floats, Floats]:
    """As `by_precision` in each layer, where a gap has no weight. The weights are (layers, n)."""
    vague = 1e200
    layers = [by_precision(column, group) for column in np.where(np.isnan(values), vague, error_variance).T]
    merged = np.column_stack([variance for _, variance in layers])
    return np.array([weights for weights, _ in layers]), np.where(merged < 1e-10 * vague, merged, 0.0)


def group_mean(values: Floats, group: Integers, weights: Floats | None = None) -> Floats:
    """The mean of each group's rows, ignoring NaN.

    pandas sums with compensation, which would change the last bit of some values, and with it the digest by
    which a store knows its samples.
    """
    known = ~np.isnan(values)
    shares = (known.T * (1.0 if weights is None else weights)).T
    total = np.zeros((group.max() + 1, *values.shape[1:]))
    count = np.zeros_like(total)
    np.add.at(total, group, np.where(known, values, 0.0) * shares)
    np.add.at(count, group, shares)
    return np.divide(total, count, out=np.full_like(total, np.nan), where=count > 0)


def group_first(values: Floats, group: Integers) -> Floats:
    """The first value in each group's rows that is not NaN."""
    firsts = pd.DataFrame(values.reshape(len(values), -1)).groupby(group).first()
    return np.array(firsts, order="C").reshape(-1, *values.shape[1:])
